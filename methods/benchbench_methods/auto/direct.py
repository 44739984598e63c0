"""Following a sensor that reads a state directly, wherever the rest of `auto` cannot be trusted.

Each such sensor has a Kalman filter for a level and its slope: Harvey's local linear trend. That
knows no place, so it holds at any distance. An estimate that knows more than it does differs from
it by less than its own deviation, on average. So once the blend is further off than that, on data
marked `lost`, the blend is at fault and gives way. On other data it must be further off than it
ever rightly was in training.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import Layout, Series
from benchbench.tracing.kernels import Repeated, compiled
from benchbench_methods.auto.filter import Novelty
from benchbench_methods.auto.monitor import FADE
from benchbench_methods.common.calibration import fit_stretch
from benchbench_methods.common.filter import Array, Call, Composite, Filter, State, Summary
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.gaussian.gate import LEAST_THRESHOLD, LONG_PATIENCE, PATIENCE, SETTLED

GAIN_TOLERANCE, FEWEST_READINGS, MOST_STEPS = 0.05, 30, 20_000
LEAST_LIMIT, CLOSE = 4.0, 1 / 3
"""The limit falls in proportion for a blend whose mean squared distance in training is below
`CLOSE`. That blend knows little more than the sensor's filter, so overruling it costs little."""
LIKELIHOOD_WEIGHT = 0.1
"""Beside the log of the error, which alone would leave the variance within a gap undecided."""
PERSISTENT_NOISE = 0.02
"""As a share of the state's variance. Larger errors that persist suggest another quantity."""


class DirectSensor(NamedTuple):
    """In standardised units, the state is `gain` times the reading plus `offset`."""

    column: int
    state: int
    gain: float
    offset: float
    noise: float  # these four are variances: of a reading, of what a usual step adds, and at first
    level_noise: float
    slope_noise: float
    first_slope: float
    low: float  # the range of its readings in training, as states
    high: float
    step_variation: float  # of the elapsed time, which is the last column. 0 on an even clock
    threshold: float = math.inf
    stretch: float = 1.0
    usual_variance: float = math.inf  # the most that training's gaps gave the filter, or nearly
    limit: float = 1.0  # of the blend's squared distance, where the series is not lost


@compiled
def _track(
    sensor: DirectSensor, rows: np.ndarray, blend: np.ndarray, memory: np.ndarray, out: np.ndarray
) -> None:
    """Write the level, its variance, the innovation's size, the blend's distance, and an anchor.

    The distance is squared, and in the filter's variances. The anchor is the level at the last
    reading that was accepted.
    """
    for s in range(len(rows)):
        level, slope, p, c, v, readings, rejections, distance, anchor = memory[s]
        for t in range(rows.shape[1]):
            y = sensor.gain * rows[s, t, sensor.column] + sensor.offset
            dt = 1 + sensor.step_variation * rows[s, t, -1] if sensor.step_variation else 1.0
            level += slope * dt
            p += dt * (2 * c + dt * v + sensor.level_noise + sensor.slope_noise * dt * dt / 3)
            c, v = c + dt * (v + sensor.slope_noise * dt / 2), v + sensor.slope_noise * dt
            if not math.isnan(y):
                total, innovation = p + sensor.noise, y - level
                size = out[2, s, t] = abs(innovation) / math.sqrt(total) if readings else 0.0
                rejections = rejections + 1 if size > sensor.threshold else 0.0
                patience = PATIENCE
                if abs(innovation) > sensor.high - sensor.low:
                    inside = sensor.low <= y <= sensor.high
                    patience = LONG_PATIENCE if readings >= SETTLED else 0 if inside else 1
                if not readings or rejections > patience:
                    level, slope, p, c, v = y, 0.0, sensor.noise, 0.0, sensor.first_slope
                    readings, rejections = 1.0, 0.0
                elif not rejections:
                    level, slope = level + p / total * innovation, slope + c / total * innovation
                    p, c, v = p * sensor.noise / total, c * sensor.noise / total, v - c * c / total
                    readings += 1
                anchor = anchor if rejections else level
            if readings:
                variance = p * sensor.stretch**2
                # The variance was never checked on gaps this long, so it is trusted less and less.
                trusted = variance * max(1.0, variance / sensor.usual_variance)
                distance += FADE * ((blend[s, t] - level) ** 2 / trusted - distance)
                out[0, s, t], out[1, s, t] = level, variance
                out[3, s, t], out[4, s, t] = distance, anchor
                distance = min(distance, 2 * sensor.limit)  # or one bad step would linger
        memory[s] = level, slope, p, c, v, readings, rejections, distance, anchor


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
            gain, both = float(y_scaler.spread[column] / units[state]), ~np.isnan(x + y)
            if both.sum() < FEWEST_READINGS or not (spread := x[both].var()):
                continue
            errors = x[both] - gain * y[both]
            noise = max(errors.var(), 1e-12)
            # Neighbouring errors are alike, so a quarter of the steps count.
            tolerance = max(GAIN_TOLERANCE, 3 * math.sqrt(4 * noise / spread / both.sum()))
            slope = np.cov(errors, x[both])[0, 1] / spread
            most = spread if np.diff(errors).var() > noise else PERSISTENT_NOISE * spread
            if noise < most and abs(slope) < tolerance:
                offset = float(np.median(errors))
                ends = (gain * float(end(y)) + offset for end in (np.nanmin, np.nanmax))
                own: Any = column, state, gain, offset, *[float(noise)] * 4, *ends, variation
                options.append(DirectSensor(*own))
        found += [_tune(min(options, key=lambda one: one.noise), some)] if options else []
    means = blend.run(some.observations.numpy()).mean if found else None
    return [_limited(sensor, some, means) for sensor in found]


def _run(sensor: DirectSensor, series: Series, blend: np.ndarray) -> np.ndarray:
    """Return what `_track` writes, at the real steps. Before a first reading, it is NaN."""
    out, rows = np.full((5, *series.mask.shape), np.nan), series.observations.contiguous().numpy()
    _track(sensor, rows, blend[..., sensor.state].copy(), np.zeros((len(rows), 9)), out)
    return out[:, series.mask.numpy()]


def _limited(sensor: DirectSensor, series: Series, blend: Array) -> DirectSensor:
    """Allow the distances at which the blend was nearer to the truth, but not its own faults."""
    level, _, _, distances, _ = _run(sensor._replace(limit=LEAST_LIMIT), series, blend)
    x, own = (part[series.mask.numpy(), sensor.state] for part in (series.states.numpy(), blend))
    least = LEAST_LIMIT * float((np.nanmean(distances) / CLOSE).clip(0.05, 1))
    distances = np.where(np.abs(own - x) < np.abs(level - x), distances, 0.0)
    return sensor._replace(limit=max(least, float(np.quantile(distances, 0.999))))


def _tune(sensor: DirectSensor, series: Series) -> DirectSensor:
    """Choose the noises with the least error. The raw reading is one of the choices."""
    from scipy.optimize import minimize  # slow to import, and filtering has no use for it

    states = series.states.numpy()
    x = states[series.mask.numpy(), sensor.state]

    def trial(logs: np.ndarray) -> DirectSensor:
        a, b, c = (sensor.noise * np.exp(logs)).tolist()
        return sensor._replace(level_noise=a, slope_noise=b, first_slope=c)

    def error(logs: np.ndarray) -> float:
        level, variance = _run(trial(logs), series, states)[:2]
        squares = (level - x) ** 2
        misfit = np.nanmean(np.log(variance) + squares / variance)
        return math.log(np.nanmean(squares) + 1e-30) + LIKELIHOOD_WEIGHT * misfit

    starts = [np.array([a, b, b + 2.0]) for a in range(-12, 13, 4) for b in range(-20, 13, 4)]
    best = minimize(
        error, min(starts, key=error), method="Powell", bounds=[(-25, 25)] * 3, tol=1e-2
    )
    sensor = trial(min(best.x, *starts, key=error))
    level, variance, sizes, *_ = _run(sensor, series, states)
    stretch = fit_stretch(*(torch.from_numpy(part[:, None]) for part in (level - x, variance)))
    stretch = stretch.clamp(min=1)  # a narrower band would let one noisy reading overrule the blend
    threshold = max(LEAST_THRESHOLD, 1.5 * float(np.nanquantile(sizes, 0.999)))
    usual = float(np.nanquantile(variance, 0.95) * stretch**2)
    return sensor._replace(threshold=threshold, stretch=float(stretch), usual_variance=usual)


def both_ways(sensors: list[DirectSensor], rows: np.ndarray, filtered: Summary) -> Summary:
    """Average the estimates with those of each sensor's filter, run backwards, by precision."""
    mean, variance = filtered.mean.copy(), filtered.variance.copy()
    for sensor in sensors:
        own, at = rows.copy(), (..., sensor.state)
        if sensor.step_variation:
            own[:, :-1, -1] = rows[:, 1:, -1]
        out, own = np.full((5, *rows.shape[:2]), np.nan), np.ascontiguousarray(own[:, ::-1])
        _track(sensor, own, mean[at].copy(), np.zeros((len(rows), 9)), out)
        level, later = out[:2, :, ::-1]
        share = np.nan_to_num(variance[at] / (variance[at] + later))
        mean[at] += share * np.nan_to_num(level - mean[at])
        variance[at] *= 1 - share
    return Summary(mean, variance)


class Following(Composite):
    """The blend, whose diagnostics are a `Novelty`, and its sensors."""

    def __init__(self, inner: Filter, sensors: list[DirectSensor]) -> None:
        self.parts, self.sensors, self.kernel = {"inner": inner}, sensors, Repeated(_track)

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        summary, rows, count = call("inner", rows), np.ascontiguousarray(rows), len(self.sensors)
        outs = np.zeros((count, 5, *rows.shape[:2]))
        trends = memory.setdefault("trends", np.zeros((count, len(rows), 9)))
        (unlike, far), lost = summary.diagnostics, summary.lost
        for sensor, own, out in zip(self.sensors, trends, outs, strict=True):
            self.kernel(sensor, rows, summary.mean[..., sensor.state].copy(), own, out)
            excess = np.maximum(sensor.low - out[4], out[4] - sensor.high) * (out[1] > 0)
            unlike, far = unlike | (excess > 0), far | (excess > (sensor.high - sensor.low) / 4)
        lost = lost | far
        for sensor, (level, variance, _, distance, _) in zip(self.sensors, outs, strict=True):
            share = (distance / np.where(lost, min(sensor.limit, 1), sensor.limit) - 1).clip(0, 1)
            if share.any():
                at = ..., sensor.state
                summary.mean[at] += share * (level - summary.mean[at])
                summary.variance[at] += share * (variance - summary.variance[at])
                if summary.forecasts is not None:
                    ahead = summary.forecasts[at]
                    ahead += share[..., None] * (level[..., None] - ahead)
        return summary._replace(lost=lost, diagnostics=Novelty(unlike, far))
