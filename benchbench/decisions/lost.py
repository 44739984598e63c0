"""Whether a filter is lost: its innovations have been far too large for a while.

The test keeps a running mean of the normalised innovations squared, which is called the surprise.
It is near 1 while the model holds (Bar-Shalom, Li and Kirubarajan, Estimation with Applications to
Tracking and Navigation, section 5.4). It starts at 0.
"""

from typing import NamedTuple

from benchbench.tracing import symbols as s
from benchbench.tracing.kernels import scalar
from benchbench.tracing.symbols import Array


class LostTest(NamedTuple):
    largest_square: float = 36.0
    """One reading counts for at most 6 deviations, so that a lone outlier raises no alarm."""
    limit: float = 12.0
    """The surprise above which a filter is lost. Its bands are then over three times too narrow."""


LOST = LostTest()


def rate_for(patience: float) -> float:
    """Find the weight of the newest reading, with which `patience` wild ones in a row are lost."""
    return 1.0 - (1.0 - LOST.limit / LOST.largest_square) ** (1.0 / (patience - 0.5))


@scalar
def capped(squared_innovation: Array) -> Array:
    """What one normalised innovation squared counts for. One that is not a number counts fully."""
    within = s.less(squared_innovation, LOST.largest_square)
    return s.where(within, squared_innovation, LOST.largest_square)


@scalar
def surprised(surprise: Array, squared_innovation: Array, rate: Array) -> Array:
    """Add one reading to the running mean."""
    return surprise + rate * (capped(squared_innovation) - surprise)


@scalar
def is_lost(surprise: Array, limit: Array = LOST.limit) -> Array:
    """1 or 0. A filter may raise the limit above what its own training data gave."""
    return s.less(limit, surprise)
