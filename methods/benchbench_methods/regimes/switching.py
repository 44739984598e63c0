"""Letting the last state and the known inputs decide when the regime switches.

With c_t for those causes, P(k_t = k | k_{t-1} = j) is A_jk g_k(c_t) / Z_j(c_t), where
g_k(c) = exp(w_k · c) and Z_j is the sum over k. The factor g goes with step t and 1 / Z with step
t-1, so both join the steps' densities, and the plain forward-backward algorithm still applies.
"""

import numpy as np
from scipy.optimize import minimize

from benchbench_methods.common.chain import ChainPosterior, forward_backward
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import chain_of, densities_of


def with_causes(
    logs: np.ndarray, causes: np.ndarray, first: np.ndarray, switches: np.ndarray
) -> ChainPosterior:
    """Learn A and w by EM. `logs` are the steps' log densities, and `switches` give the first A."""
    (transitions, start), count = chain_of(switches), len(switches)
    later, causes = np.flatnonzero(~first), causes[~first]

    def parts(flat: np.ndarray) -> tuple[np.ndarray, ...]:
        log_odds, slopes = np.split(flat.reshape(-1, count), [count])
        odds, pulls = np.exp(log_odds), np.exp((causes @ slopes).clip(-50, 50))
        return odds, slopes, pulls, pulls @ odds.T

    def posterior(flat: np.ndarray) -> ChainPosterior:
        (odds, _, pulls, totals), own = parts(flat), logs.copy()
        own[later] += np.log(pulls)
        own[later - 1] -= np.log(totals)
        return forward_backward(densities_of(own), odds, start, first)

    def loss(flat: np.ndarray, *expected: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative expected log probability of the switches, and its gradient."""
        (odds, slopes, pulls, totals), (counts, before, moments) = parts(flat), expected
        ratios, prior = before / totals, 0.1  # As in `chain_of`, it keeps every switch possible.
        value = (before * np.log(totals)).sum() - (counts * np.log(odds)).sum()
        value += prior * (count * np.log(odds.sum(1)).sum() - np.log(odds).sum())
        value += (slopes * (slopes / (2 * LIMITS.switching_slope**2) - moments)).sum()
        of_slopes = causes.T @ (pulls * (ratios @ odds)) - moments
        of_odds = odds * (ratios.T @ pulls) - counts
        of_odds += prior * (count * odds / odds.sum(1, keepdims=True) - 1)
        return value, np.r_[of_odds, of_slopes + slopes / LIMITS.switching_slope**2].ravel()

    flat = np.r_[np.log(transitions), np.zeros((causes.shape[1], count))].ravel()
    for _ in range(LIMITS.iterations):
        shares, counts, _ = posterior(flat)
        expected = counts, shares[later - 1], causes.T @ shares[later]
        bounds = [(-30, 30)] * len(flat)
        flat = minimize(loss, flat, expected, jac=True, bounds=bounds, options={"maxfun": 20}).x
    return posterior(flat)
