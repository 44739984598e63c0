"""One step of KalmanNet (Revach et al., arXiv 2107.10043), after its first architecture.

The physics predicts. A GRU reads the innovation and three recent differences, each scaled to
length 1, and gives the gain. Some things are added so that it trains steadily on any system.
A network cannot infer the Jacobians from differences, so its gain is a learned change to a Kalman
gain: that of the extended filter's usual covariance, moved on by one step. The GRU is also told
the lengths. No covariance is carried from step to step.
"""

import math

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions import readings
from benchbench.decisions.kalman import observe
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters


def with_network(
    p: Parameters, usual: np.ndarray, units: int, rng: np.random.Generator
) -> Parameters:
    """Add an untrained network to a fitted extended filter, whose usual covariance is `usual`."""
    n, m = len(p.centre), len(p.reading_centre)
    features = 3 * m + 2 * n + 7
    return p._replace(
        usual_covariance=usual,
        gates=rng.standard_normal((3, units, features + units)) / math.sqrt(8 + units),
        heads=np.zeros((n * n + 2 * n + 2 * m, units + 1)),
    )


def belief_shapes(physics: BoundPhysics, p: Parameters) -> Shapes:
    n, m = len(p.centre), len(p.reading_centre)
    shapes = {"mean": n, "change": n, "correction": n, "readings": m, "wide": m}
    shapes |= {"units": p.gates.shape[1]}
    return {name: (size,) for name, size in shapes.items()}


def step(model: Model) -> tuple[Named, Named]:
    p, state, n, m = model.p, model.state, model.n, len(model.seen)
    spread = np.sqrt(p.usual_covariance.diagonal())
    correlation = p.usual_covariance / np.outer(spread, spread)
    first_mean, first_variances = model.prior(0)
    predicted, motion = s.linearise(lambda x: model.move(0, x), state["mean"])
    predicted = s.where(model.age, predicted, first_mean)
    prior = s.symmetric(
        motion @ p.usual_covariance @ motion.T + model.motion_noise(0, state["mean"])
    )
    noise = s.sqrt(model.sensor_noise(0, predicted))
    expected, slopes = s.linearise(model.sense, model.anchored(predicted))
    residuals, slopes = model.residuals(expected), s.where(model.seen[:, None], slopes, 0.0)
    # How large an innovation is to be must be said before it is seen.
    shares = ((slopes @ prior) * slopes).sum(1) / (noise * noise)
    foreseen = s.exp(2.0 * (p.heads[-m:] @ np.r_[1.0, state["units"]])) * s.sqrt(1.0 + shares)
    standard = residuals / noise / foreseen
    verdicts = [kalman.gate(model, j)(own, 0.0, 1.0) for j, own in enumerate(standard)]
    doubts = s.array([verdict.doubt for verdict in verdicts])
    fits = s.array([verdict.log_density for verdict in verdicts]) - s.log(foreseen * noise)
    believed = model.seen * s.less(doubts, 0.5)
    residuals, slopes = residuals * (1.0 - doubts), slopes * (1.0 - doubts)[:, None]
    innovation = residuals / noise

    moved = s.nearest(model.readings - state["readings"], model.sensor_turns) / noise
    moved = s.where(believed * state["heard"], moved, 0.0)
    differences = innovation, moved, state["change"], state["correction"]
    clock = [1.0, 1.0 / (model.age + 1.0), s.log(s.maximum(model.steps, 1e-3))]
    features = np.concatenate([*map(_direction_and_length, differences), model.seen, clock])
    units = _gru(p.gates, features, state["units"])
    mixing, sizes, spreads, doubt, _ = np.split(
        p.heads @ np.r_[1.0, units], np.cumsum([n * n, n, n, m])
    )

    # The gain is P H' / S. Sensors that say the same share S, so together they do not overshoot.
    trust, around = s.exp(-doubt), Gaussian(np.zeros(n), prior)
    trusted, surprises = slopes * trust[:, None], residuals * trust
    for slope, surprise, deviation in zip(trusted, surprises, noise, strict=True):
        left = surprise - slope @ around.mean
        around = observe(around, slope, left, deviation * deviation, readings.trusted).belief
    usual = around.mean
    pull = spread * (trusted.T @ ((surprises - trusted @ usual) / (noise * noise)))  # H' v / S
    correction = s.exp(sizes) * (usual / spread + 0.3 * (mixing.reshape(n, n) @ pull))
    spreads = spread * s.exp(2.0 * spreads)

    # Until the first reading there are no differences, so the update is the Kalman filter's.
    first = kalman.update(model, 0, Gaussian(predicted, np.diag(first_variances)))
    mean = s.where(model.located, predicted + spread * correction, first.belief.mean)
    covariance = correlation * np.outer(spreads, spreads)
    standard = s.where(model.located, standard, first.innovations)
    after = model.context(standard * standard) | {
        # No covariance remembers what a doubted first reading left open, so it starts again.
        "located": s.maximum(
            model.located, s.largest(model.seen) * s.equal(model.seen.sum(), model.given.sum())
        ),
        "mean": model.normalised(mean),
        "change": s.where(model.located, (mean - state["mean"]) / spread, 0.0),
        "correction": s.where(model.located, correction, 0.0),
        "readings": s.where(believed, model.readings, state["readings"]),
        "wide": s.where(model.seen, kalman.rejections(state["wide"], doubts), state["wide"]),
        "units": s.where(model.located, units, 0.0),
    }
    return after, {
        "mean": model.normalised(mean),
        "covariance": s.packed(s.where(model.located, covariance, first.belief.covariance)),
        "log_likelihood": s.where(
            model.located, s.where(model.seen, fits, 0.0).sum(), first.log_likelihood
        ),
        "regimes": s.array([1.0]),
        "innovations": standard,
    }


def _direction_and_length(vector: Array) -> Array:
    length = s.sqrt(vector @ vector + 1e-6)
    return np.r_[vector * (1.0 / length), 0.5 * s.log(1.0 + length)]


def _gru(weights: Array, features: Array, units: Array) -> Array:
    keep, reset = s.sigmoid(weights[:2] @ np.r_[features, units])
    fresh = s.tanh(weights[2] @ np.r_[features, reset * units])
    return fresh + keep * (units - fresh)
