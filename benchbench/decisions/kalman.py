"""The two halves of a step of the extended Kalman filter, on expressions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchbench.decisions.mixture import Gaussian
from benchbench.decisions.readings import Verdict
from benchbench.tracing import symbols as s
from benchbench.tracing.symbols import Array

Judge = Callable[[Array, Array, Array], Verdict]
"""It is given an innovation, the variance of what the filter expects, and that of the noise."""


class Observed(NamedTuple):
    belief: Gaussian
    verdict: Verdict
    innovation: Array
    """Over the standard deviation that it has if the reading is sound."""


def predict(
    belief: Gaussian, move: Callable[[Array], Array], noise: Array
) -> tuple[Gaussian, Array]:
    """Return the distribution of the next state, and its covariance with this one."""
    return propagate(belief, *s.linearise(move, belief.mean), noise)


def propagate(belief: Gaussian, mean: Array, slopes: Array, noise: Array) -> tuple[Gaussian, Array]:
    """Do so for a move that is already linearised."""
    cross = slopes @ belief.covariance
    return Gaussian(mean, s.symmetric(cross @ slopes.T + noise)), cross


def observe(
    belief: Gaussian, slope: Array, innovation: Array, noise: Array, judge: Judge
) -> Observed:
    """Weigh `belief` by one reading, which is linear in the state. A missing one has no slope.

    For an innovation whose log density has the slope -g and the curvature -c, the mean moves by
    P h g and the covariance by -P h c h' P (Masreliez's filter). A Gaussian has g = v/S, c = 1/S.
    """
    towards = belief.covariance @ slope
    foreseen = s.maximum(slope @ towards, 0.0)
    verdict = judge(innovation, foreseen, noise)
    mean = belief.mean + towards * (innovation * verdict.precision)
    covariance = s.symmetric(belief.covariance + np.outer(towards * -verdict.curvature, towards))
    return Observed(
        Gaussian(mean, covariance), verdict, innovation * s.sqrt(1.0 / (foreseen + noise))
    )
