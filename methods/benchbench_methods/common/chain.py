"""The forward-backward algorithm for a hidden Markov chain of regimes.

The steps of all series come one after another. `first` marks each series' first step.
"""

from typing import NamedTuple

import numpy as np

from benchbench.tracing.kernels import compiled


class ChainPosterior(NamedTuple):
    shares: np.ndarray
    """`[step, regime]`: each regime's probability, given the whole series."""
    counts: np.ndarray
    """`[from, to]`: the expected number of each transition."""
    log_likelihood: float


def forward_backward(
    densities: np.ndarray, transitions: np.ndarray, start: np.ndarray, first: np.ndarray
) -> ChainPosterior:
    """`densities` are `[step, regime]`. A factor on a whole step changes only the likelihood."""
    filtered, log_likelihood = forward(densities, transitions, start, first)
    return ChainPosterior(*backward(filtered, transitions, first), log_likelihood)


def forward(
    densities: np.ndarray, transitions: np.ndarray, start: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each regime's probability given the steps so far, and the log-likelihood."""
    filtered, totals = _floats(densities), np.empty(len(densities))
    _forward(filtered, _floats(transitions), _floats(start), np.array(first, bool), totals)
    return filtered, float(np.log(totals).sum())


def backward(
    filtered: np.ndarray, transitions: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares and the counts, by Kim's recursion (Journal of Econometrics 60, 1994).

    It needs only the filtered probabilities, so it also smooths those of any other filter.
    """
    shares, counts, ratios = (
        _floats(filtered),
        np.zeros(transitions.shape),
        np.empty(len(transitions)),
    )
    _backward(shares, _floats(transitions), np.array(first, bool), counts, ratios)
    return shares, counts


def _floats(values: np.ndarray) -> np.ndarray:
    """Copy into the one type for which the kernels are compiled."""
    return np.array(values, np.float64, order="C")


@compiled
def _forward(
    values: np.ndarray, transitions: np.ndarray, start: np.ndarray, first: np.ndarray,
    totals: np.ndarray,
) -> None:  # fmt: skip
    regimes = range(len(start))
    for t in range(len(values)):
        total = 0.0
        for k in regimes:
            predicted = start[k] if first[t] else 0.0
            for j in range(0 if first[t] else len(start)):
                predicted += values[t - 1, j] * transitions[j, k]
            values[t, k] *= predicted
            total += values[t, k]
        for k in regimes:
            values[t, k] /= total
        totals[t] = total


@compiled
def _backward(
    shares: np.ndarray, transitions: np.ndarray, first: np.ndarray, counts: np.ndarray,
    ratios: np.ndarray,
) -> None:  # fmt: skip
    regimes = range(len(ratios))
    for t in range(len(shares) - 1, 0, -1):
        if first[t]:
            continue
        for k in regimes:
            predicted = 0.0
            for j in regimes:
                predicted += shares[t - 1, j] * transitions[j, k]
            ratios[k] = shares[t, k] / predicted
        for j in regimes:
            total = 0.0
            for k in regimes:
                pair = shares[t - 1, j] * transitions[j, k] * ratios[k]
                counts[j, k] += pair
                total += pair
            shares[t - 1, j] = total
