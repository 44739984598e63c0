"""Markov chain Monte Carlo with many chains, whose points are evaluated together."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

CHAINS, FREEDOM, ACCEPTED = 32, 6, 0.3


def draws(
    log_density: Callable[[np.ndarray], np.ndarray],
    peaks: np.ndarray,
    spread: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw `[point, entry]` from a density. `spread` is roughly its covariance about the `peaks`.

    Each move is a preconditioned Crank-Nicolson step that would leave a Student density as it is.
    That density is fitted to the chains' recent points, and where it fits well they jump freely.
    """
    size, stride = len(spread), 0.5
    # Chains seldom cross between far peaks, so each peak gets a share by its height.
    shares = softmax(np.nan_to_num(log_density(peaks)) / 2).cumsum()
    points = peaks[shares.searchsorted((np.arange(CHAINS) + 0.5) / CHAINS)]
    points[1:-1] += rng.multivariate_normal(np.zeros(size), spread / 2, CHAINS - 2)
    logs, history = log_density(points), [points]
    for done in range(rounds):
        if done < rounds // 3:  # A chain that is stuck far below the best takes another's place.
            sound = np.flatnonzero(logs >= logs.max() - size - 10)
            taken = np.where(
                np.isin(range(CHAINS), sound), range(CHAINS), rng.choice(sound, CHAINS)
            )
            points, logs = points[taken], logs[taken]
        recent = np.concatenate([points, *history[done // 2 + 1 :]])
        centre, share = recent.mean(0), size / (size + len(recent))
        factor = np.linalg.cholesky((1 - share) * np.cov(recent.T) + share * spread)
        old = np.linalg.solve(factor, (points - centre).T).T
        before = FREEDOM + (old * old).sum(1)
        scales = np.sqrt(before / rng.chisquare(FREEDOM + size, CHAINS))[:, None]
        new = np.sqrt(1 - stride**2) * old + stride * scales * rng.standard_normal(old.shape)
        tried = centre + new @ factor.T
        found = log_density(tried)
        odds = found - logs + (FREEDOM + size) / 2 * np.log((FREEDOM + (new * new).sum(1)) / before)
        moved = np.log(rng.random(CHAINS)) < odds
        points, logs = np.where(moved[:, None], tried, points), np.where(moved, found, logs)
        stride = min(1.0, stride * np.exp(moved.mean() - ACCEPTED))
        history.append(points)
    return np.concatenate(history[rounds // 3 + 1 :])
