"""Calibrating the 90% band on held-out data, by split conformal prediction.

Each held-out state gets a score, which says how far the band would have to grow to hold it. The
band grows by a quantile of those scores (Lei et al., arXiv 1604.04173). Scores and errors are
`[step, state]`, and NaN where the state is not known.
"""

from statistics import NormalDist

import torch
from torch import Tensor

from benchbench import QUANTILE_LEVELS
from benchbench_methods.common.filter import Filter, Summary, Transformed, as_array
from benchbench_methods.common.limits import LIMITS

HALF_WIDTH = NormalDist().inv_cdf(0.95)
"""Of a Gaussian's 90% band, in standard deviations."""
DEVIATIONS = tuple(map(NormalDist().inv_cdf, QUANTILE_LEVELS))


def score_bound(scores: Tensor, coverage: float, groups: Tensor | None = None) -> Tensor:
    """Find what bounds this share of each state's scores, and most scores of every group."""
    bound = scores.nanquantile(coverage, 0)
    for group in () if groups is None else groups.unique():
        bound = bound.fmax(scores[groups == group].nanquantile(LIMITS.group_coverage, 0))
    return bound


def fit_stretch(errors: Tensor, variance: Tensor) -> Tensor:
    """Find the factor on each state's deviation with which a Gaussian band covers 90%."""
    scores = errors.abs() / variance.clamp(min=torch.finfo(variance.dtype).tiny).sqrt()
    return (score_bound(scores, 0.9) / HALF_WIDTH).nan_to_num(1.0).clamp(0.1, 100)


def widened(inner: Filter, margin: Tensor | None) -> Filter:
    """Add a margin to each side of each state's band, and move the rest as a Gaussian's would."""
    if margin is None:
        return inner
    levels = as_array(margin.new_tensor(DEVIATIONS)[:, None] * margin / HALF_WIDTH)
    side = as_array(margin)

    def widen(summary: Summary) -> Summary:
        if summary.variance is None:
            return summary
        return summary._replace(
            variance=(summary.variance**0.5 + side / HALF_WIDTH) ** 2,
            lower=summary.lower - side,
            upper=summary.upper + side,
            quantiles=summary.quantiles + levels[: summary.quantiles.shape[2]],
        )

    return Transformed(inner, after=widen)
