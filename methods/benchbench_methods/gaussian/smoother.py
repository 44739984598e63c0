"""The backward pass of the interacting filter. With one regime it is Rauch, Tung and Striebel's.

The filter is run on a history that also keeps the entries which a step would drop. Its belief then
says how those depend on the rest, which is all that a step back needs. Regimes are weighed by
expectation correction (Barber, JMLR 7, 2006), with one Gaussian for each.
"""

import math
from typing import NamedTuple

import numpy as np

from benchbench.tracing.kernels import compiled
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import Belief, LinearRegimes

SINGULAR = 1e-10
"""An entry with less than this share of its variance to itself is a function of the others."""


class Places(NamedTuple):
    """Places in the longer history."""

    states: np.ndarray
    before: np.ndarray  # of each entry of the last step's w


class Smoothed(NamedTuple):
    """The belief about w, given all the rows and the regime of the step after."""

    probabilities: np.ndarray  # [series, regime]: all 0 if no step leads on from this one
    means: np.ndarray  # [series, regime, slot]
    covs: np.ndarray

    @staticmethod
    def empty(series: int, regimes: int, history: int) -> "Smoothed":
        return Smoothed._make(np.zeros((series, regimes, *[history] * n)) for n in range(3))


def with_dropped_entries(model: LinearRegimes) -> tuple[LinearRegimes, Places]:
    """Lengthen the history. The filter's answers stay as they are."""
    size, history = model.noise.shape[1], len(model.carry)
    sources = size + np.arange(history)
    carry = np.concatenate([model.carry, np.setdiff1d(sources, model.carry)])
    more, states = len(carry) - history, range(size - model.regime_means.shape[1], size)
    coefficients = np.insert(model.coefficients, [history] * more, 0.0, 3)
    longer = model._replace(
        carry=carry,
        coefficients=np.ascontiguousarray(coefficients),
        first_mean=np.pad(model.first_mean, [(0, 0), (0, more), (0, 0)]),
        first_cov=np.pad(model.first_cov, [(0, 0), (0, more), (0, more)]),
    )
    place = carry.tolist().index
    return longer, Places(*(np.array([place(i) for i in own]) for own in (states, sources)))


@compiled
def _factor(cov: np.ndarray, count: int) -> None:
    """Cholesky's, in place. An entry that the earlier ones determine gets an infinite pivot."""
    for a in range(count):
        for b in range(a + 1):
            rest = cov[a, b]
            for c in range(b):
                rest -= cov[a, c] * cov[b, c]
            if b < a:
                cov[a, b] = rest / cov[b, b]
            else:
                cov[a, a] = math.sqrt(rest) if rest > max(SINGULAR * cov[a, a], 0.0) else np.inf


@compiled
def _whiten(factor: np.ndarray, count: int, values: np.ndarray) -> float:
    """Solve with the factor, in place, and return the squared length."""
    squares = 0.0
    for a in range(count):
        rest = values[a]
        for b in range(a):
            rest -= factor[a, b] * values[b]
        values[a] = rest / factor[a, a]
        squares += values[a] ** 2
    return squares


@compiled
def _collapse(
    odds: np.ndarray, means: np.ndarray, covs: np.ndarray, count: int,
    mean: np.ndarray, cov: np.ndarray,
) -> None:  # fmt: skip
    """Match the moments of a mixture. Only lower triangles are read, and `odds` need no sum."""
    total = odds.sum()
    for a in range(count):
        mean[a] = 0.0
        for k in range(len(odds)):
            mean[a] += odds[k] / total * means[k, a]
        for b in range(a + 1):
            spread = 0.0
            for k in range(len(odds)):
                apart = (means[k, a] - mean[a]) * (means[k, b] - mean[b])
                spread += odds[k] * (covs[k, a, b] + apart)
            cov[a, b] = cov[b, a] = spread / total


@compiled
def _weigh_pairs(
    transitions: np.ndarray, prior: np.ndarray, means: np.ndarray, covs: np.ndarray,
    later: Smoothed, count: int, pairs: np.ndarray,
) -> None:  # fmt: skip
    """Write the probability of each pair of this step's regime and the next's."""
    regimes, factor, apart = len(prior), np.empty((count, count)), np.empty(count)
    for j in range(regimes):
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = covs[j, a, b]
                for k in range(regimes):
                    factor[a, b] += later.probabilities[k] * later.covs[k, a, b]
        _factor(factor, count)
        volume = 0.0
        for a in range(count):
            volume += math.log(factor[a, a]) if factor[a, a] < np.inf else 0.0
        for k in range(regimes):
            for a in range(count):
                apart[a] = later.means[k, a] - means[j, a]
            fit = -_whiten(factor, count, apart) / 2 - volume
            pairs[j, k] = math.log(prior[j] * transitions[j, k] + 1e-300) + fit
    for k in range(regimes):
        peak, total = pairs[:, k].max(), 0.0
        for j in range(regimes):
            pairs[j, k] = math.exp(pairs[j, k] - peak)
            total += pairs[j, k]
        for j in range(regimes):
            pairs[j, k] = pairs[j, k] / total * later.probabilities[k] + 1e-300


@compiled
def _extend_to_dropped(
    prior_mean: np.ndarray, prior_cov: np.ndarray, count: int, total: int, most: float,
    mean: np.ndarray, cov: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the smoothed moments from `count` to `total`, by the filter's regression.

    None moves by more than `most` of its deviations.
    """
    factor, gains = prior_cov[:count, :count].copy(), prior_cov[count:total, :count].copy()
    _factor(factor, count)
    for d in range(total - count):
        _whiten(factor, count, gains[d])
        for e in range(d + 1):
            cov[count + d, count + e] = prior_cov[count + d, count + e]
            for a in range(count):
                cov[count + d, count + e] -= gains[d, a] * gains[e, a]
    for d in range(total - count):
        row = count + d
        mean[row] = prior_mean[row]
        for a in range(count - 1, -1, -1):
            for b in range(a + 1, count):
                gains[d, a] -= factor[b, a] * gains[d, b]
            gains[d, a] /= factor[a, a]
            mean[row] += gains[d, a] * (mean[a] - prior_mean[a])
        reach = most * math.sqrt(max(prior_cov[row, row], 1e-300))
        mean[row] = min(max(mean[row], prior_mean[row] - reach), prior_mean[row] + reach)
        for a in range(count):
            cov[row, a] = 0.0
            for b in range(count):
                cov[row, a] += gains[d, b] * cov[max(a, b), min(a, b)]
        for e in range(d + 1):
            for a in range(count):
                cov[row, count + e] += cov[row, a] * gains[e, a]


@compiled
def step_back(
    transitions: np.ndarray, places: Places, belief: Belief, later: Smoothed,
    mean: np.ndarray, variance: np.ndarray, probabilities: np.ndarray,
) -> None:  # fmt: skip
    """Write this step's estimate, `[series, ...]`, and move `later` on to the step before."""
    regimes, history, most = len(transitions), len(places.before), belief.covs.shape[2]
    prior_means, means = np.empty((regimes, most)), np.empty((regimes, most))
    covs, pairs = np.empty((regimes, most, most)), np.empty((regimes, regimes))
    kept, alone = np.empty(history, np.int64), np.ones(1)
    most_moved = LIMITS.most_smoothing_departure if regimes > 1 else np.inf
    for s in range(len(mean)):
        slots, prior, prior_covs = belief.slots[s], belief.probabilities[s], belief.covs[s]
        own, count, total = Smoothed(later[0][s], later[1][s], later[2][s]), 0, 0
        for i in range(len(slots)):
            for k in range(regimes if slots[i] >= 0 else 0):
                prior_means[k, total] = belief.means[s, k, i]
            total += slots[i] >= 0
            count += slots[i] >= 0 and i < history
        linked = own.probabilities.sum() > 0
        if linked:
            _weigh_pairs(transitions, prior, prior_means, prior_covs, own, count, pairs)
        for j in range(regimes):
            probabilities[s, j] = pairs[j].sum() if linked else prior[j]
            if linked:
                _collapse(pairs[j], own.means, own.covs, count, means[j], covs[j])
            else:
                some = slice(j, j + 1)
                _collapse(alone, prior_means[some], prior_covs[some], count, means[j], covs[j])
            _extend_to_dropped(
                prior_means[j], prior_covs[j], count, total, most_moved, means[j], covs[j]
            )
        _collapse(probabilities[s], means, covs, count, own.means[0], own.covs[0])
        for d, i in enumerate(places.states):
            mean[s, d] = own.means[0, slots[i]]
            variance[s, d] = max(own.covs[0, slots[i], slots[i]], 0.0)
        left = 0
        for i in places.before:
            kept[left] = slots[i]
            left += slots[i] >= 0
        for k in range(regimes):
            own.probabilities[k] = probabilities[s, k] * (belief.ages[s] > 1)
            for a in range(left):
                own.means[k, a] = means[k, kept[a]]
                for b in range(left):
                    own.covs[k, a, b] = covs[k, max(kept[a], kept[b]), min(kept[a], kept[b])]
