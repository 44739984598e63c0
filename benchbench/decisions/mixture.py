"""How to combine estimates. These work alike on arrays of floats and of expressions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchbench.tracing import symbols as s
from benchbench.tracing.kernels import inlined
from benchbench.tracing.symbols import Array


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array
    """A matrix for each mean, or only the variances, which have the shape of the mean."""


def mixture(
    weights: Sequence[Array], parts: Sequence[Gaussian], turns: np.ndarray | None = None
) -> Gaussian:
    """Return the mean and covariance of a mixture whose weights sum to 1.

    With variances alone, each state may have a weight of its own. `turns` gives the full turn of
    each angle, and 0 for any other state. An angle is averaged on the side of the first part.
    """
    if len(parts) == 1:
        return parts[0]
    origin, full = parts[0].mean, np.ndim(parts[0].covariance) > np.ndim(parts[0].mean)
    shifts = [part.mean - origin for part in parts[1:]]
    shifts = [
        0.0 * origin,
        *(d if turns is None else s.nearest(d, turns) for d in shifts),
    ]
    centre, spread = sum(w * shift for w, shift in zip(weights, shifts, strict=True)), 0.0
    for weight, part, shift in zip(weights, parts, shifts, strict=True):
        apart = shift - centre
        between = apart[..., :, None] * apart[..., None, :] if full else apart * apart
        spread = spread + weight * (part.covariance + between)
    return Gaussian(origin + centre, s.symmetric(spread) if full else spread)


def by_precision(weights: Sequence[Array], variances: Sequence[Array]) -> list[Array]:
    """Change the weights so that an estimate counts for more the surer it is.

    This is Julier and Uhlmann's covariance intersection, which allows for errors that are shared.
    """
    each = [w / (variance + 1e-30) for w, variance in zip(weights, variances, strict=True)]
    total = sum(each)
    return [precision / total for precision in each]


@inlined
def moments(odds: np.ndarray, means: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """This is `mixture` for one quantity, in a numeric kernel."""
    centre, spread = 0.0, 0.0
    for k in range(len(odds)):
        centre += odds[k] * means[k]
    for k in range(len(odds)):
        spread += odds[k] * (variances[k] + (means[k] - centre) ** 2)
    return centre, max(spread, 0.0)
