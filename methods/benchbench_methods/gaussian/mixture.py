"""What the interacting filter reports of its mixture of Gaussians."""

import math

import numpy as np

from benchbench import QUANTILE_LEVELS
from benchbench.tracing.kernels import inlined
from benchbench_methods.common.calibration import DEVIATIONS
from benchbench_methods.gaussian.model import LinearRegimes


@inlined
def quantiles(
    odds: np.ndarray, means: np.ndarray, variances: np.ndarray, centre: float, spread: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Invert the CDF of a Gaussian mixture by Newton's method, within a shrinking bracket."""
    low = centre - 3 * spread  # by Cantelli's inequality, at most a tenth lies beyond
    for n in range(len(out)):
        high = centre + 3 * spread
        x = max(centre + DEVIATIONS[n] * spread, low)
        for _ in range(40):
            excess, density = -QUANTILE_LEVELS[n], 1e-300
            for k in range(len(odds)):
                if odds[k] > 1e-6:
                    width = math.sqrt(2 * max(variances[k], 1e-200))
                    excess += odds[k] * math.erfc((means[k] - x) / width) / 2
                    density += odds[k] * math.exp(-(((x - means[k]) / width) ** 2)) / width
            if abs(excess) < 1e-4:
                break
            low, high = (x, high) if excess < 0 else (low, x)
            x -= excess * math.sqrt(math.pi) / density
            x = x if low < x < high else (low + high) / 2
        out[n] = low = x


@inlined
def forecast(
    model: LinearRegimes, odds: np.ndarray, means: np.ndarray, inputs: np.ndarray,
    space: np.ndarray, z: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Carry each regime's mean forward, which is exact. The inputs stay as they are now.

    `out` holds the states of each step ahead, one after another.
    """
    regimes, history = means.shape
    size, states = model.noise.shape[1], model.regime_means.shape[1]
    parts, mixed = space[0], space[1]
    for k in range(regimes):
        for f in range(parts.shape[1]):
            parts[k, f] = odds[k] * (means[k, f] if f < history else inputs[f - history])
    for ahead in range(len(out) // states):
        mixed[:] = 0.0
        for j in range(regimes):
            for k in range(regimes):
                for f in range(parts.shape[1]):
                    mixed[k, f] += model.transitions[j, k] * parts[j, f]
        for k in range(regimes):
            for i in range(size):
                total = 0.0
                for f in range(parts.shape[1]):
                    total += model.coefficients[k, 0, i, f] * mixed[k, f]
                z[i] = total
            for i in range(states):
                out[ahead * states + i] += z[size - states + i]
            for f in range(parts.shape[1]):
                source = model.carry[f] if f < history else size + f
                parts[k, f] = z[source] if source < size else mixed[k, source - size]
