"""Weights for the members, and bands for the blend, from errors on held-out groups."""

import math
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch

from benchbench.decisions import mixture
from benchbench_methods.common.calibration import HALF_WIDTH, fit_stretch
from benchbench_methods.common.filter import Array, Summary, join
from benchbench_methods.common.limits import LIMITS

PICKS, RESAMPLES = 20, 40
SHARES = np.r_[0.0, 1 / (1 + np.exp(-np.arange(-4.0, 5.0))), 1.0]
"""The weights that are tried for one of two members: none, all, and even steps in the log odds."""
MOST_BLOCKS = 12
"""The jackknife leaves out at most so many parts, each a set of whole groups."""

Weights = dict[str, np.ndarray]
"""Each member's weight for each state."""


def weigh(means: Mapping[str, np.ndarray], states: np.ndarray, groups: np.ndarray) -> Weights:
    """Pick members greedily, with replacement, for each state. All arrays are `[step, ...]`.

    With few groups the picks would overfit, so they are averaged over resamples of the groups.
    """
    errors = np.nan_to_num(np.stack([mean - states for mean in means.values()], -1))
    products = _resampled(groups, lambda own: np.einsum("nsi,nsj->sij", *[errors[own]] * 2))
    counts, alone = np.zeros(products.shape[:-1]), np.einsum("rsii->rsi", products)
    for _ in range(PICKS):
        added = alone + 2 * np.einsum("rsij,rsj->rsi", products, counts)
        counts += np.eye(len(means))[added.argmin(-1)]
    return trimmed(dict(zip(means, counts.mean(0).T / PICKS, strict=True)))


def _resampled(groups: np.ndarray, total: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Add up the `total` of each group's steps, for each of several draws of the groups."""
    owners = np.unique(groups, return_inverse=True)[1] % 200
    totals = np.stack([total(owners == g) for g in range(owners.max() + 1)])
    shares = np.full(len(totals), 1 / len(totals))
    draws = np.random.default_rng(0).multinomial(len(totals), shares, RESAMPLES)
    return np.einsum("rg,g...->r...", draws, totals)


def by_precision(summaries: Mapping[str, Summary], weights: Weights) -> Weights:
    """Give each step weights of its own, on which a member counts for more the surer it is."""
    variances = [summaries[name].variance for name in weights]
    return dict(zip(weights, mixture.by_precision(list(weights.values()), variances), strict=True))


def trimmed(weights: Weights) -> Weights:
    """Leave out the members that count for next to nothing, which saves running them."""
    kept = {name: weight for name, weight in weights.items() if weight.max() >= LIMITS.least_weight}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def blend(summaries: Mapping[str, Summary], weights: Weights, stretch: Array = 1.0) -> Summary:
    """Take the mean and the calibrated variance of the weighted mixture."""
    parts = [mixture.Gaussian(*summaries[name][:2]) for name in weights]
    mean, variance = mixture.mixture(list(weights.values()), parts)
    return Summary(mean, variance * stretch**2)


class Fold(NamedTuple):
    """What the members said of the real steps of series that they had not seen, standardised."""

    states: np.ndarray
    groups: np.ndarray
    summaries: dict[str, Summary]
    spreads: np.ndarray
    """Of the states, in their own units."""

    def state_errors(self, summary: Summary) -> np.ma.MaskedArray:
        return np.ma.masked_invalid((summary.mean - self.states) ** 2).mean(0)

    def error(self, summary: Summary) -> float:
        """The MSE, in the states' own units."""
        return float(np.ma.filled((self.state_errors(summary) * self.spreads**2).mean(), np.inf))

    def errors(self) -> dict[str, float]:
        return {name: self.error(summary) for name, summary in self.summaries.items()}

    def weights(self, names: list[str]) -> Weights:
        return weigh({name: self.summaries[name].mean for name in names}, self.states, self.groups)

    def intersection(self, first: str, second: str) -> Weights:
        """Choose two members' weights for `by_precision`, averaged over resamples of the groups.

        Each group's errors count against its least, so that hard recordings do not decide alone.
        """
        tried = (by_precision(self.summaries, {first: 1 - s, second: s}) for s in SHARES)
        squares = np.square([blend(self.summaries, each).mean - self.states for each in tried])
        squares = np.nan_to_num(squares)

        def relative(own: np.ndarray) -> np.ndarray:
            sums = squares[:, own].sum(1)
            return own.sum() * sums / ((sums @ self.spreads**2).min() + 1e-300)

        totals = _resampled(self.groups, relative)
        share = np.interp(totals.argmin(1).mean(0), range(len(SHARES)), SHARES)
        usual = totals.mean(0)  # a small gain over `second` alone may be chance
        share[usual.min(0) > (1 - LIMITS.least_gain) * usual[-1]] = 1.0
        return {first: 1 - share, second: share}

    def stretch(self, summary: Summary) -> np.ndarray:
        """Find the factor on each deviation with which the band covers 90%, or more if unsure.

        Few groups say little about the next recording. So the band is widened until that is likely
        to be covered at least to `least_coverage`, which needs nothing where groups are many.
        Nor is the members' own band narrowed by more than the groups show for certain. It rests on
        every reading, whereas a few series with slow errors are often all lucky.
        """
        plain, doubt = self._plain_stretch(summary)
        slack = math.log(HALF_WIDTH / NormalDist().inv_cdf((1 + LIMITS.least_coverage) / 2))
        allowance = np.maximum(doubt - slack, np.minimum(doubt, -np.log(plain)))
        return plain * np.exp(allowance.clip(0, math.log(LIMITS.most_allowance)))

    def coverage(self, summary: Summary) -> list[float]:
        """The least, the likeliest and the most that the band will cover of a new recording."""
        plain, doubt = self._plain_stretch(summary)
        reaches = HALF_WIDTH * self.stretch(summary) / plain * np.exp([-doubt, 0 * doubt, doubt])
        return torch.erf(torch.from_numpy(reaches) / math.sqrt(2)).mean(1).tolist()

    def _plain_stretch(self, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
        """Return the stretch that covers 90% here, and how far a new recording's log may differ.

        The jackknife over the groups gives the standard error. A new recording of this size has as
        large an error of its own, and Student's quantile allows for how few the groups are.
        """
        from scipy.special import stdtrit  # It is slow to import, and filtering does not use it.

        errors, variance = (
            torch.from_numpy(p) for p in (summary.mean - self.states, summary.variance)
        )
        blocks = np.unique(self.groups, return_inverse=True)[1] % MOST_BLOCKS
        if blocks.max() < 2:  # Stretches of the steps stand in for groups.
            blocks = np.arange(len(blocks)) * min(4, len(blocks)) // len(blocks)
        plain, count = fit_stretch(errors, variance).numpy(), blocks.max() + 1
        if count < 2:
            return plain, np.full_like(plain, np.inf)
        rests = (torch.from_numpy(blocks != block) for block in range(count))
        logs = np.log([fit_stretch(errors[rest], variance[rest]).numpy() for rest in rests])
        return plain, stdtrit(count - 1, 0.9) * np.sqrt(2 * (count - 1) * logs.var(0))

    @staticmethod
    def join(folds: "list[Fold]") -> "Fold":
        """Join the members that answered in every fold."""
        states, groups, each, spreads = zip(*folds, strict=True)
        names = [name for name in each[0] if all(name in own for own in each)]
        summaries = {name: join([own[name] for own in each]) for name in names}
        return Fold(np.concatenate(states), np.concatenate(groups), summaries, spreads[0])
