"""The kernel that filters, and what it says of the particles."""

import math
from typing import Any

from benchbench import QUANTILE_LEVELS
from benchbench_methods.fused.draws import step_key
from benchbench_methods.fused.jit import inline, kernel, routine
from benchbench_methods.fused.layout import Cloud, Floats, ModelArrays, Work
from benchbench_methods.fused.maths import first_lanes
from benchbench_methods.fused.schemes import propose_from_switching
from benchbench_methods.fused.simd import LANES, load, splat, store, total, where
from benchbench_methods.fused.step import advance, move, weighted_mean
from benchbench_methods.particles.draws import PURPOSES
from benchbench_methods.particles.limits import LIMITS

# By Cantelli's inequality, the 5% and 95% quantiles lie within 4.36 standard deviations.
QUANTILE_RANGE = 4.5
HALVINGS = 18


@inline
def _variance(cloud: Cloud, d: int, mean: float) -> float:
    squares = splat(0.0)
    for i in range(0, cloud.edges[-1], LANES):
        deviation = load(cloud.states, (d, i)) - mean
        squares += load(cloud.weights, i) * deviation * deviation
    return total(squares)


@routine
def _interval(
    cloud: Cloud, d: int, mean: float, variance: float, low: float, high: float
) -> tuple[float, float]:
    """Find one dimension's quantiles at two levels by bisection, to 2e-5 standard deviations."""
    lower = upper = float(mean)
    stride = QUANTILE_RANGE * math.sqrt(variance)
    for _ in range(HALVINGS):
        below_lower = below_upper = splat(0.0)
        for i in range(0, cloud.edges[-1], LANES):
            states, weights = load(cloud.states, (d, i)), load(cloud.weights, i)
            below_lower += where(states < lower, weights, 0.0)
            below_upper += where(states < upper, weights, 0.0)
        stride /= 2
        lower += stride if total(below_lower) < low else -stride
        upper += stride if total(below_upper) < high else -stride
    return lower, upper


@inline
def _regime_probabilities(cloud: Cloud, out: Floats) -> None:
    for k in range(len(out)):
        stop, summed = cloud.edges[k + 1], splat(0.0)
        for i in range(cloud.edges[k], stop, LANES):
            summed += where(first_lanes(stop - i), load(cloud.weights, i), 0.0)
        out[k] = total(summed)


@inline
def _forecast(
    model: ModelArrays, old: Cloud, paths: Any, work: Work, key: Any, out: Floats
) -> None:
    for ahead in range(len(out)):
        new, shift = paths[ahead & 1], (ahead + 1) * PURPOSES
        propose_from_switching(
            model.switch,
            old,
            new,
            work.rows,
            work.ancestry,
            LIMITS.forecast_paths,
            key,
            False,
            shift,
        )
        move(model.dynamics, old, new, work.ancestry.ancestors, work.moves, key, shift, False)
        for i in range(0, LIMITS.forecast_paths, LANES):
            store(new.weights, i, splat(1 / LIMITS.forecast_paths))
        for d in range(len(new.states)):
            out[ahead, d] = weighted_mean(new, d)
        old = new


@kernel
def filter_series(
    model: ModelArrays, clouds: Any, paths: Any, work: Work, observations: Floats, out: Any,
    scheme: int, number: int, seed: int, first: int, last: int, first_step: int,
) -> None:  # fmt: skip
    """Write the `Output` of the series from `first` to `last`.

    The particles stay in `clouds`, so a lone series can go on in a later call.
    """
    for series in range(first, last):
        for t in range(observations.shape[1]):
            step = first_step + t
            old, new, key = clouds[step & 1], clouds[~step & 1], step_key(seed, series, step)
            y = observations[series, t]
            log_likelihood, _ = advance(model, old, new, work, y, scheme, number, key, step)
            for d in range(len(new.states)):
                out.mean[series, t, d] = weighted_mean(new, d)
            if out.variance.shape[1] == 0:
                continue
            out.log_likelihood[series, t] = log_likelihood
            for d in range(len(new.states)):
                at, levels = (series, t, d), out.quantiles[series, t]
                out.variance[at] = _variance(new, d, out.mean[at])
                given = new, d, out.mean[at], out.variance[at]
                out.lower[at], out.upper[at] = _interval(
                    *given, LIMITS.lower_level, LIMITS.upper_level
                )
                for n in range((len(levels) + 1) // 2):
                    low, high = QUANTILE_LEVELS[n], QUANTILE_LEVELS[len(levels) - 1 - n]
                    levels[n, d], levels[-1 - n, d] = _interval(*given, low, high)
            _regime_probabilities(new, out.regime_probabilities[series, t])
            _forecast(model, new, paths, work, key, out.forecasts[series, t])
