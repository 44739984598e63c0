"""Weights for the members, and bands for the blend, from errors on held-out groups."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch

from benchbench.decisions import mixture
from benchbench_methods.common.calibration import HALF_WIDTH, fit_stretch
from benchbench_methods.common.filter import Array, Summary, join

PICKS, RESAMPLES = 20, 40
LEAST_WEIGHT = 0.03
"""A member that has less for every state is not worth running."""
SHARES = np.r_[0.0, 1 / (1 + np.exp(-np.arange(-4.0, 5.0))), 1.0]
"""The weights that are tried for one of two members: none, all, and even steps in the log odds."""
LEAST_GAIN = 0.05
"""A blend must lower the held-out error by this share, or its first member stays alone."""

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
    kept = {name: weight for name, weight in weights.items() if weight.max() >= LEAST_WEIGHT}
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

    def favouring(self, name: str, factor: float) -> "Fold":
        """Pretend that one member's squared errors are `factor` times what they are."""
        own = self.summaries[name]
        own = own._replace(mean=self.states + factor**0.5 * (own.mean - self.states))
        return self._replace(summaries=self.summaries | {name: own})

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
        share[usual.min(0) > (1 - LEAST_GAIN) * usual[-1]] = 1.0
        return {first: 1 - share, second: share}

    def stretch(self, summary: Summary, steps: Array = slice(None)) -> np.ndarray:
        parts = (summary.mean - self.states)[steps], summary.variance[steps]
        return fit_stretch(*map(torch.from_numpy, parts)).numpy()

    def coverage(self, summary: Summary) -> list[float]:
        """Calibrate on three quarters of the groups and count on the rest, four times over."""
        parts, shares = np.unique(self.groups, return_inverse=True)[1] % 4, []
        for own in (parts == part for part in np.unique(parts)):
            reach = HALF_WIDTH * self.stretch(summary, ~own if (~own).any() else own)
            slack = (reach * np.sqrt(summary.variance) - np.abs(summary.mean - self.states))[own]
            if (known := ~np.isnan(slack)).any():
                shares.append(float((slack[known] >= 0).mean()))
        return shares

    @staticmethod
    def join(folds: "list[Fold]") -> "Fold":
        """Join the members that answered in every fold."""
        states, groups, each, spreads = zip(*folds, strict=True)
        names = [name for name in each[0] if all(name in own for own in each)]
        summaries = {name: join([own[name] for own in each]) for name in names}
        return Fold(np.concatenate(states), np.concatenate(groups), summaries, spreads[0])
