"""Finding the sensors that read a state directly, and tuning their filters."""

import math
from typing import Any

import numpy as np
import torch

from benchbench import Layout, Series
from benchbench.decisions.readings import GATE
from benchbench_methods.auto.direct import DirectSensor, Tracker
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.common.calibration import fit_stretch
from benchbench_methods.common.filter import Filter
from benchbench_methods.common.scaling import Scaling

MOST_STEPS = 20_000


def find_direct_sensors(
    train: Series, scaling: Scaling, layout: Layout, blend: Filter
) -> list[DirectSensor]:
    """For each state, take the least noisy reading that follows it with a gain of 1."""
    some, (y_scaler, x_scaler), found = train.thinned(MOST_STEPS), scaling, []
    readings = layout.split(some.observations)[0][some.mask].numpy()
    variation = float(y_scaler.spread[-1] / y_scaler.centre[-1]) if layout.elapsed else 0.0
    units = x_scaler.spread * torch.tensor(layout.applied_scales or 1.0)
    for state, x in enumerate(some.states[some.mask].numpy().T):
        options = []
        for column, y in enumerate(readings.T):
            gain = float(y_scaler.spread[column] / units[state])
            if (error := _direct_error(x, gain * y)) is not None:
                offset, noise = error
                ends = (gain * float(end(y)) + offset for end in (np.nanmin, np.nanmax))
                own: Any = column, state, gain, offset, *[noise] * 4, *ends, variation
                options.append(DirectSensor(*own))
        found += [_tuned(min(options, key=lambda one: one.noise), some)] if options else []
    if not found:
        return []
    means = blend.run(some.observations.numpy()).mean
    return [limited(sensor, some, means) for sensor in found]


def _direct_error(x: np.ndarray, y: np.ndarray) -> tuple[float, float] | None:
    """Return the offset and the variance of a reading's error, if it reads the state directly."""
    both = ~np.isnan(x + y)
    if both.sum() < LIMITS.direct_fewest_readings or not (spread := x[both].var()):
        return None
    errors = x[both] - y[both]
    noise, slope = max(errors.var(), 1e-12), np.cov(errors, x[both])[0, 1] / spread
    # Three standard errors of the slope. Neighbouring errors are alike, so a quarter of them count.
    tolerance = max(LIMITS.direct_gain_tolerance, 3 * math.sqrt(4 * noise / spread / both.sum()))
    most = spread if np.diff(errors).var() > noise else LIMITS.direct_persistent_noise * spread
    is_direct = noise < most and abs(slope) < tolerance
    return (float(np.median(errors)), float(noise)) if is_direct else None


def limited(sensor: DirectSensor, series: Series, blend: np.ndarray) -> DirectSensor:
    """Allow the distances at which the blend was nearer to the truth, but not its own faults."""
    tracker, rows = Tracker(sensor._replace(limit=math.inf)), series.observations.numpy()
    tracked, real = tracker(rows, blend), series.mask.numpy()
    distances = tracked.distance[real].clip(max=2 * LIMITS.least_stray_limit)
    closeness = np.nanmean(distances) / LIMITS.close_distance
    states, level = series.states.numpy(), np.nan_to_num(tracked.level)[..., None]
    rightly = np.where(np.abs(blend - states) < np.abs(level - states), blend, level)
    furthest = np.nanquantile(tracker(rows, rightly).distance[real], 0.999)
    least = LIMITS.least_stray_limit * closeness.clip(0.05, 1)
    return sensor._replace(limit=float(max(least, furthest)))


def _tuned(sensor: DirectSensor, series: Series) -> DirectSensor:
    """Choose the noises with the least error. The raw reading is one of the choices."""
    from scipy.optimize import minimize  # It is slow to import, and filtering has no use for it.

    rows, states, real = series.observations.numpy(), series.states.numpy(), series.mask.numpy()
    tracker, x = Tracker(sensor), states[real, sensor.state]

    def error(logs: np.ndarray) -> float:
        tracked = tracker(rows, states, sensor.noise * np.exp(logs)).at(real)
        squares = (tracked.level - x) ** 2
        misfit = np.nanmean(np.log(tracked.variance) + squares / tracked.variance)
        return math.log(np.nanmean(squares) + 1e-30) + LIMITS.direct_likelihood_weight * misfit

    starts = [np.array([a, b, b + 2.0]) for a in range(-12, 13, 4) for b in range(-20, 13, 4)]
    start = min(starts, key=error)
    best = minimize(error, start, method="Powell", bounds=[(-25, 25)] * 3, tol=1e-2)
    noises = (sensor.noise * np.exp(min(best.x, start, key=error))).tolist()
    tracked = tracker(rows, states, noises).at(real)
    errors, variance = tracked.level - x, tracked.variance
    stretch = fit_stretch(*(torch.from_numpy(part[:, None]) for part in (errors, variance)))
    # A narrower band would let one noisy reading overrule the blend.
    stretch = stretch.clamp(min=1)
    return sensor._replace(
        level_noise=noises[0],
        slope_noise=noises[1],
        first_slope=noises[2],
        threshold=max(GATE.threshold, 1.5 * float(np.nanquantile(tracked.innovation, 0.999))),
        stretch=float(stretch),
        usual_variance=float(np.nanquantile(variance, 0.95) * stretch**2),
    )
