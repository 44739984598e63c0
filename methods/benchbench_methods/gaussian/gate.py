"""What the linear filter does with a wild reading. The kernel and the exported C both call this.

The filter conditions on a reading exactly, so it cannot take part of one: it rejects a reading
that is more likely wild than sound. When a sensor's readings stay wild, the filter is lost.
"""

from functools import cache

from benchbench.decisions.lost import is_lost, rate_for, surprised
from benchbench.decisions.readings import GATE, gated
from benchbench.tracing import symbols as s
from benchbench.tracing.kernels import scalar
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.gaussian.limits import LIMITS

_RATE, _SLOW_RATE = rate_for(LIMITS.patience), rate_for(LIMITS.long_patience)
_SETTLING_STEPS = LIMITS.settling_steps
_DECISIVE = 1e9
"""So many votes outweigh those of all other sensors."""


@scalar
def surprise_rate(implausible: Array, age: Array, strayed: Array) -> Array:
    """How quickly wild readings convince a filter that it is lost.

    An `implausible` reading is far from all that training saw. A filter has `strayed` if that
    holds for what it expects, and not for the reading.
    """
    slow = implausible * (1.0 - s.less(age, _SETTLING_STEPS))
    return s.where(strayed, 1.0, s.where(slow, _SLOW_RATE, _RATE))


@scalar
def screen(
    surprise: Array, size: Array, threshold: Array, outside: Array, expects_outside: Array,
    drifts: Array, elsewhere: Array, age: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Return a sensor's next surprise, whether to reject its reading, and its vote to start again.

    `size` is the innovation in standard deviations. `elsewhere` says that no drifting reading of
    this row is within the range of training.
    """
    # Training may have shown that a sensor has heavy tails, but only within its range.
    size = size * s.where(outside, 1.0, GATE.threshold / threshold)
    wild = s.less(0.5, gated(size, 0.0, 1.0).doubt)
    # A series that starts with all its drifting readings out of range is elsewhere, not faulty.
    wild = s.where(outside * s.less(age, 1.0), 1.0 - drifts * elsewhere, wild)
    # So is one whose second reading confirms a first that was rejected.
    confirmed = outside * drifts * s.less(0.0, surprise) * s.less(age, 2.0)
    rate = surprise_rate(outside, age, expects_outside * (1.0 - outside))
    surprise = wild * surprised(surprise, size * size, rate)
    lost = is_lost(surprise)
    return surprise, wild * s.where(outside, 1.0, 1.0 - lost), lost + wild * confirmed * _DECISIVE


@scalar
def starts_again(votes: Array, seen: Array) -> Array:
    """The filter starts again when at least half of the row's sensors find it lost."""
    return s.less(0.0, votes) * (1.0 - s.less(2.0 * votes, seen))


@cache
def rules() -> dict[str, Recurrence]:
    """Trace both rules for the export. A sensor's surprise is the state of `screen`."""

    def screened(state: Named, row: Array) -> tuple[Named, Named]:
        surprise, rejected, vote = screen(state["surprise"][()], *row)
        return {"surprise": surprise}, {"rejected": rejected, "vote": vote}

    return {
        "screen": Recurrence(screened, {"surprise": ()}, 7),
        "starts_again": Recurrence(lambda _, row: ({}, {"again": starts_again(*row)}), {}, 2),
    }
