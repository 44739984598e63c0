"""First values for several regimes, from a fitted filter that has one."""

import numpy as np

from benchbench.decisions.readings import GATE
from benchbench.tracing.recurrence import Named
from benchbench_methods.common.chain import forward_backward
from benchbench_methods.physics.data import Data, average
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

STAY, ITERATIONS, STRETCH = 0.9, 25, 16


def noise_varies(outputs: Named, data: Data) -> bool:
    """Whether large innovations come in runs, by Engle's test. Steady noise needs no regimes."""
    for j, innovations in enumerate(np.moveaxis(outputs["innovations"], 2, 0)):
        sizes = np.abs(innovations[~np.isnan(data.rows[..., j])])
        sizes = sizes[sizes < GATE.threshold]
        if len(sizes) > STRETCH:
            sizes = sizes - sizes.mean()
            alike = sum(sizes[lag:] @ sizes[:-lag] for lag in range(1, 5)) / (sizes @ sizes)
            if alike * (len(sizes) / 4) ** 0.5 > THRESHOLDS.min_regime_score:
                return True
    return False


def levels(innovations: np.ndarray, count: int) -> np.ndarray:
    """The logs of factors on the noise, from calm stretches of the series to rough ones."""
    squares = np.where(innovations != 0, innovations**2, np.nan)
    length = min(STRETCH, squares.shape[1])
    stretches = squares[:, : squares.shape[1] // length * length].reshape(
        -1, length * squares.shape[2]
    )
    sizes = np.log(average(stretches.T, np.nan)) / 2
    low, high = np.quantile(np.r_[0.0, sizes[np.isfinite(sizes)]], [0.15, 0.95])
    return np.linspace(np.clip(1.3 * low, -4.0, -1.0), np.clip(high, 0.7, 2.0), count)


def ladder(
    p: Parameters,
    levels: np.ndarray,
    mask: np.ndarray,
    hidden: np.ndarray,
    rng: np.random.Generator,
) -> Parameters:
    """A regime for each level of noise, with small random linear terms to tell them apart."""
    count, levels = len(levels), levels[:, None]
    chances = STAY * np.eye(count) + (1 - STAY) / count
    noise = np.exp(p.process_noise + np.minimum(levels + 1, 0)) / p.step_scale
    terms = 0.1 * noise[..., None] * mask * rng.standard_normal((count, *p.corrections.shape[1:]))
    terms[-1] *= count == 1  # the roughest keeps the plain equations, to fall back on
    return p._replace(
        start_mean=p.start_mean.repeat(count, 0),
        start_noise=p.start_noise + np.where(hidden, levels, 0.0),
        start_regimes=np.zeros(count),
        transitions=np.log(chances),
        switching=p.switching.repeat(count, 0),
        corrections=p.corrections + terms,
        process_noise=p.process_noise + levels,
        process_coupling=p.process_coupling.repeat(count, 0),
        input_noise=p.input_noise + 0.3 * levels[..., None],
        sensor_noise=p.sensor_noise + 0.3 * levels,
    )


def by_em(
    p: Parameters,
    count: int,
    mask: np.ndarray,
    features: np.ndarray,
    motion: np.ndarray,
    rng: np.random.Generator,
) -> Parameters:
    """Fit a hidden Markov mixture of regressions to what the equations miss of each step.

    `motion` is that, `[series, time, state]`, and is NaN throughout for a hidden state.
    """
    states = np.flatnonzero(~np.isnan(motion).all((0, 1)))
    columns = np.flatnonzero(mask & ~np.isnan(features).all((0, 1)))
    x, y = features[..., columns], motion[..., states]
    usable = np.isfinite(x).all(2) & np.isfinite(y).all(2)
    x, y = x[usable], y[usable]
    tries = [_em(x, y, usable, count, rng) for _ in range(3)]
    _, weights, covariances, transitions, first = max(tries, key=lambda found: found[0])
    plain = p
    p = ladder(p, np.zeros(count), 0 * mask, np.zeros(motion.shape[2], bool), rng)
    p.corrections[np.ix_(np.arange(count), states, columns)] = weights.swapaxes(1, 2)
    factors = p.step_scale[states, None] * np.linalg.cholesky(covariances)
    sizes = factors.diagonal(0, 1, 2)
    p.process_noise[:, states] = np.log(sizes)
    p.process_coupling[:, states] = 0.0
    p.process_coupling[np.ix_(np.arange(count), states, states)] = np.tril(
        factors / sizes[..., None], -1
    )
    shares = np.linalg.matrix_power(transitions, 256)[0]
    if (
        shares.min() < THRESHOLDS.least_regime_share
    ):  # it is worth more as the plain equations, to fall back on
        for name in ("corrections", "process_noise", "process_coupling"):
            getattr(p, name)[shares.argmin()] = getattr(plain, name)[0]
    return p._replace(
        transitions=np.log(transitions),
        start_regimes=np.log(first),
    )


def _em(
    x: np.ndarray, y: np.ndarray, usable: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Baum-Welch. Return the likelihood, the regressions, their noise, and the chain."""
    weights = 0.5 * rng.standard_normal((count, x.shape[1], y.shape[1])) / x.shape[1] ** 0.5
    overall = y.T @ y / len(y) + 1e-6 * np.eye(y.shape[1])
    covariances = np.tile(overall, (count, 1, 1))
    transitions, first = STAY * np.eye(count) + (1 - STAY) / count, np.full(count, 1 / count)
    begins = np.indices(usable.shape)[1].ravel() == 0
    for _ in range(ITERATIONS):
        factors = np.linalg.cholesky(covariances)
        white = (y - x @ weights) @ np.linalg.inv(factors).swapaxes(1, 2)
        logs = (
            -0.5 * np.einsum("kri,kri->kr", white, white)
            - np.log(factors.diagonal(0, 1, 2)).sum(1)[:, None]
        )
        fits = np.ones((*usable.shape, count))
        fits[usable] = np.exp(logs - logs.max(0)).T + 1e-30
        flat, pairs, fit = forward_backward(fits.reshape(-1, count), transitions, first, begins)
        posterior = flat.reshape(fits.shape)
        transitions = pairs + 1 + 5 * np.eye(count)
        transitions /= transitions.sum(1, keepdims=True)
        first = (posterior[:, 0].sum(0) + 1) / (len(usable) + count)
        for k, shares in enumerate(posterior[usable].T):
            weighted = x.T * shares
            weights[k] = np.linalg.solve(weighted @ x + np.eye(len(weighted)), weighted @ y)
            left = y - x @ weights[k]
            covariances[k] = ((left.T * shares) @ left + 5 * overall) / (shares.sum() + 5)
    return fit + logs.max(0).sum(), weights, covariances, transitions, first
