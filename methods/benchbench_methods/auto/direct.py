"""Following a sensor that reads a state directly, wherever the rest of `auto` cannot be trusted.

Such a sensor is a small case of physics: a level and its slope, which is Harvey's local linear
trend. That model knows no place, so it holds at any distance. An estimate that knows more than its
filter differs from it by less than the filter's own deviation, on average. So once the blend is
further off than that outside the range of training, it is at fault and gives way. Inside, it
must be further off than it ever rightly was in training.
"""

import math
from typing import NamedTuple

import numpy as np

from benchbench.decisions import kalman
from benchbench.decisions.lost import is_lost, surprised
from benchbench.decisions.mixture import Gaussian, by_precision, mixture
from benchbench.decisions.readings import GATE, Verdict, gated, trusted
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.auto.watch import RATE
from benchbench_methods.common.filter import Summary
from benchbench_methods.gaussian.gate import surprise_rate
from benchbench_methods.gaussian.limits import LIMITS as LINEAR_LIMITS

SHAPES: Shapes = {
    "mean": (2,),
    "covariance": (3,),
    **dict.fromkeys(["readings", "surprise", "probation", "distance"], ()),
}
"""What is remembered of one sensor."""


class DirectSensor(NamedTuple):
    """In standardised units, the state is `gain` times the reading plus `offset`."""

    column: int
    state: int
    gain: float
    offset: float
    noise: float
    """This and the next three are variances: of a reading, of what a usual step adds to the level
    and to the slope, and of the first slope."""
    level_noise: float
    slope_noise: float
    first_slope: float
    low: float
    """With `high`, the range of its readings in training, as states."""
    high: float
    step_variation: float
    """Of the elapsed time, which is the last column. It is 0 on an even clock."""
    threshold: float = math.inf
    """The innovation, in deviations, that is as likely wild as sound."""
    stretch: float = 1.0
    usual_variance: float = math.inf
    """The most that training's gaps gave the filter, or nearly."""
    limit: float = 1.0
    """Of the blend's squared distance, inside the range of training."""


class Trend(NamedTuple):
    """One step of a sensor's filter. Before its first reading, it has an infinite variance."""

    memory: Named
    level: Gaussian
    innovation: Array
    """In standard deviations, and NaN with no reading."""
    believed: Array
    predicted: Gaussian
    """The level without this step's reading."""


def track(sensor: DirectSensor, memory: Named, row: Array) -> Trend:
    """Predict, and weigh the reading. Start again from it if the filter is new, or is lost."""
    y, readings = sensor.gain * row[sensor.column] + sensor.offset, memory["readings"][()]
    dt, seen = 1.0 + sensor.step_variation * row[-1], s.present(y)
    noise = sensor.slope_noise * s.array([[dt * dt / 3, dt / 2], [dt / 2, 1.0]])
    noise[0, 0] += sensor.level_noise
    belief = Gaussian(memory["mean"], s.unpacked(memory["covariance"], 2))
    belief = kalman.predict(belief, lambda x: [x[0] + dt * x[1], x[1]], noise * dt)[0]
    expected, doubt = belief.mean[0], belief.covariance[0, 0] * sensor.stretch**2
    innovation, scale = s.where(seen, y - expected, 0.0), GATE.threshold / sensor.threshold

    def judge(innovation: Array, foreseen: Array, noise: Array) -> Verdict:
        if math.isinf(sensor.threshold):
            return trusted(innovation, foreseen, noise)
        return gated(scale * innovation, foreseen, noise)

    belief, verdict, size = kalman.observe(
        belief, s.array([seen, 0.0]), innovation, sensor.noise, judge
    )
    wild = s.less(0.5, verdict.doubt)
    leaps = s.less(sensor.high - sensor.low, s.absolute(innovation))
    # A filter that has had a single reading cannot tell which of the two is the wild one.
    rate = surprise_rate(leaps, readings, leaps * s.less(readings, 2.0) * _inside(sensor, y))
    surprise = wild * surprised(memory["surprise"][()], (scale * size) * (scale * size), rate)
    fresh = seen * s.where(readings, is_lost(surprise), 1.0)
    mean = s.where(fresh, s.array([y, 0.0]), belief.mean)
    first = s.array([sensor.noise, 0.0, sensor.first_slope])
    covariance = s.where(fresh, first, s.packed(belief.covariance))
    believed = s.where(fresh, 1.0, seen * (1.0 - wild))
    after = {
        "mean": mean,
        "covariance": covariance,
        "readings": s.where(fresh, 1.0, readings + believed),
        "surprise": s.where(fresh, 0.0, s.where(seen, surprise, memory["surprise"][()])),
    }
    # A filter that was lost may have started again on a burst of wild readings.
    served = s.maximum(memory["probation"][()] - believed, 0.0)
    after["probation"] = s.where(fresh * readings, LINEAR_LIMITS.long_patience, served)
    variance = s.where(after["readings"], covariance[0] * sensor.stretch**2, math.inf)
    size = s.where(seen, s.where(readings, s.absolute(size), 0.0), math.nan)
    predicted = Gaussian(expected, s.where(fresh, math.inf, doubt))
    return Trend(after, Gaussian(mean[0], variance), size, believed, predicted)


def _inside(sensor: DirectSensor, y: Array) -> Array:
    return s.less(sensor.low, y) * s.less(y, sensor.high)


def distance(sensor: DirectSensor, before: Array, level: Gaussian, blend: Array) -> Array:
    """The running mean of the blend's squared distance from the level, in the level's variances."""
    # The variance was never checked on gaps this long, so it is trusted less and less.
    variance = level.covariance * s.maximum(1.0, level.covariance / sensor.usual_variance)
    before = s.minimum(before, 2.0 * sensor.limit)  # Otherwise one bad step would linger.
    return before + RATE * ((blend - level.mean) * (blend - level.mean) / variance - before)


def share_of(sensor: DirectSensor, memory: Named, far: Array) -> Array:
    """The weight of the sensor's filter, which grows from 0 at the limit to 1 at twice that."""
    usual = s.where(memory["probation"], math.inf, sensor.limit)
    limit = s.where(far, min(sensor.limit, 1.0), usual)
    return s.minimum(s.maximum(memory["distance"] / limit - 1.0, 0.0), 1.0)


class Tracked(NamedTuple):
    """A sensor's filter over whole series. Each is NaN before the first reading."""

    level: np.ndarray
    variance: np.ndarray
    innovation: np.ndarray
    distance: np.ndarray
    predicted_level: np.ndarray
    predicted_variance: np.ndarray

    def at(self, steps: np.ndarray) -> "Tracked":
        return Tracked._make(part[steps] for part in self)


class Tracker:
    """Runs one sensor's filter alone, with noises that may differ from run to run."""

    def __init__(self, sensor: DirectSensor) -> None:
        self.sensor, noises = sensor, s.variables(3)
        own = sensor._replace(
            column=0, level_noise=noises[0], slope_noise=noises[1], first_slope=noises[2]
        )

        def step(memory: Named, row: Array) -> tuple[Named, Named]:
            trend = track(own, memory, row)
            apart = distance(own, memory["distance"][()], trend.level, row[1])
            parts = s.array([*trend.level, trend.innovation, apart, *trend.predicted])
            after = trend.memory | {"distance": apart}
            return after, {"parts": s.where(after["readings"], parts, math.nan)}

        self.recurrence = Recurrence(step, SHAPES, 3, noises)

    def __call__(self, rows: np.ndarray, blend: np.ndarray, noises: Array = None) -> Tracked:
        """`blend` holds the estimates of all states."""
        sensor = self.sensor
        own = np.stack([rows[..., sensor.column], blend[..., sensor.state], rows[..., -1]], -1)
        if noises is None:
            noises = sensor.level_noise, sensor.slope_noise, sensor.first_slope
        states = np.zeros((len(rows), self.recurrence.state.size))
        return Tracked(*np.moveaxis(self.recurrence.run_flat(states, own, noises)[1], -1, 0))


def both_ways(sensors: list[DirectSensor], rows: np.ndarray, filtered: Summary) -> Summary:
    """Average the estimates with those of each sensor's filter, run backwards, by precision.

    That filter gives its prediction, or the present reading would count twice.
    """
    mean, variance = filtered.mean.copy(), filtered.variance.copy()
    for sensor in sensors:
        own, at = rows.copy(), (..., sensor.state)
        if sensor.step_variation:
            own[:, :-1, -1] = rows[:, 1:, -1]
        backwards = Tracker(sensor)(own[:, ::-1], mean)
        level, later = backwards.predicted_level[:, ::-1], backwards.predicted_variance[:, ::-1]
        weights = by_precision(
            [1.0, 1.0], [variance[at], np.nan_to_num(later, nan=np.inf, posinf=np.inf)]
        )
        parts = [Gaussian(each, 0.0 * each) for each in (mean[at], np.nan_to_num(level))]
        mean[at], variance[at] = mixture(weights, parts).mean, weights[0] * variance[at]
    return Summary(mean, variance)
