"""The filter of `auto`: a gate, committees of filters, their blend, and a fallback."""

from typing import NamedTuple

import numpy as np

from benchbench_methods.auto.monitor import Diagnostics
from benchbench_methods.common.blending import Weights, blend
from benchbench_methods.common.filter import Call, Composite, Filter, State, Summary

OUTSIDE_VARIANCE = 2.0
"""Errors outside the range of training have up to this many times their variance inside it."""
EDGE_RISK, INCONSISTENT_RISK = 0.02, 0.1
"""The blend's added error at that range's edge, and when the innovations are too large."""


class Decision(NamedTuple):
    weights: Weights
    stretch: np.ndarray
    """The factor on each state's deviation that calibrates the blend's band."""
    fallback: Weights
    """The weights of the members that extrapolate, for when the others cannot be trusted."""
    fallback_stretch: np.ndarray
    misfit: np.ndarray
    """How much worse they are than the blend, as a share of each state's variance."""
    nis_limit: float
    gate: str | None
    """The member whose first model gates the readings."""
    details: str | None
    """The member that gives regimes, likelihood and forecasts, if it is not that one."""
    errors: dict[str, float]
    """The blend's held-out MSE, and for each member that, times its ratio on the same steps."""
    notes: dict[str, str]
    coverage: list[float]
    """Of each fold, under bands that were calibrated on the others."""
    state_errors: np.ndarray | None = None
    """The blend's held-out MSE for each standardised state."""
    variance_cap: float | None = None
    """Times the error that the estimate would have if the state were anywhere in training's spread.

    That is 1 plus its square, to which a far reading adds its own. Through a long gap, the variance
    of a linear filter with unstable regimes grows far beyond that before it starts again.
    """


class Novelty(NamedTuple):
    """The diagnostics of `auto`, each `[series, time]`."""

    unlike: np.ndarray
    """Whether the readings are in any way unlike those of training."""
    far: np.ndarray
    """Whether they lie well outside its range."""


class Committee(Composite):
    """The average of one member's models.

    Each model's variance is that of its own errors, and averaging takes the spread between the
    models out of those. But far from the training data, the spread itself is the larger.
    """

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        summaries = [call(name, rows) for name in self.parts]
        if len(summaries) == 1:
            return summaries[0]
        share, moments = 1 / len(summaries), np.array([each[:2] for each in summaries])
        mean, own = moments.sum(0) * share
        apart = np.square(moments[:, 0] - mean).sum(0) * share
        return Summary(mean, np.maximum(own - apart, apart))


def hand_over(
    blended: Summary, fallback: Summary, found: Diagnostics, inconsistent: np.ndarray,
    misfit: np.ndarray,
) -> Summary:  # fmt: skip
    """Average the blend and the fallback by the probability that the fallback errs less.

    All errors here are squared, and are shares of a state's variance. With probability `unlike`,
    the series is unlike those of training. The blend then stays at the edge of what it knows, and
    so adds the error `risk`: the square of the readings' excess, and a floor. The fallback adds
    `misfit` inside the range, and outside it that times a factor f, which is taken to be uniform
    between 1 and `OUTSIDE_VARIANCE`. So it errs less with probability P(f misfit < risk).

    The variance averages three cases in the same way: the series is like training's; it is not,
    and the blend is off by about its distance from the fallback; and the fallback is right.
    """
    unlike = np.maximum(found.outside, inconsistent)[..., None]
    risk = found.excess**2 + np.where(inconsistent, INCONSISTENT_RISK, EDGE_RISK)
    share = unlike * ((risk[..., None] / misfit - 1) / (OUTSIDE_VARIANCE - 1)).clip(0, 1)
    # Innovations that are too large measure by how much the variances are too small.
    factor = np.where(inconsistent, found.nis, OUTSIDE_VARIANCE)[..., None]
    apart = fallback.mean - blended.mean
    own = (1 - unlike) * blended.variance + unlike * (factor * blended.variance + apart**2)
    variance = (1 - share) * own + share * factor * fallback.variance
    return Summary(blended.mean + share * apart, variance)


class Blend(Composite):
    """Its parts are the monitor, and a committee for each member."""

    def __init__(self, parts: dict[str, Filter], decision: Decision) -> None:
        self.parts, self.decision = parts, decision

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        decision, gated = self.decision, call("monitor", rows)
        found, rows = gated.diagnostics, gated.diagnostics.accepted(rows)
        summaries = {name: call(name, rows) for name in decision.weights | decision.fallback}
        blended = blend(summaries, decision.weights, decision.stretch)
        inconsistent = (found.nis > decision.nis_limit) & ~found.coasting
        if inconsistent.any() or found.outside.any():
            fallback = blend(summaries, decision.fallback, decision.fallback_stretch)
            blended = hand_over(blended, fallback, found, inconsistent, decision.misfit)
        if decision.variance_cap is not None:
            far = np.fmax.reduce(np.square(rows), -1, keepdims=True, initial=0.0)
            most = decision.variance_cap * (1 + np.square(blended.mean) + far)
            blended = blended._replace(variance=np.minimum(blended.variance, most))
        lost = (found.outside >= 1) | inconsistent | found.coasting
        details = gated if decision.details is None else summaries[decision.details]
        return blended._replace(
            regime_probabilities=details.regime_probabilities,
            log_likelihood=details.log_likelihood,
            used=details.used,
            forecasts=details.forecasts,
            lost=lost,
            diagnostics=Novelty(lost | (found.outside > 0), found.outside >= 1),
        )
