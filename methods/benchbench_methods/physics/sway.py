"""An accelerometer reads gravity plus the body's own acceleration, which is no white noise.

That acceleration adds up to a velocity, and the velocity stays bounded: the body only sways. So
the filter integrates the readings in the world's frame into two more states, the horizontal
velocity, and is told at each reading that this is 0, give or take the sway. A tilt that is wrong
lets gravity leak into that velocity, which then grows without limit. With no sway, this is the
plain filter of a sensor with white noise.
"""

from functools import partial

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing import quaternions
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman, rotations, stated
from benchbench_methods.physics.chart import unit
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


def applies(physics: BoundPhysics, step: float) -> bool:
    """Whether the equations have a gyroscope, and an accelerometer whose noise is not stated."""
    found = rotations.structure(physics)
    sensors, driven = list(found.accelerometer), found.rates[len(physics.state_names) :].any()
    if not (sensors and driven) or stated.sensors(physics)[sensors].any():
        return False
    return step < THRESHOLDS.longest_sway_step and not stated.regimes_change_sensors(physics)


def first_values(physics: BoundPhysics, p: Parameters) -> Parameters:
    found, noise = rotations.structure(physics), p.sensor_noise.copy()
    noise[:, found.accelerometer] = np.log(THRESHOLDS.accelerometer_noise * abs(found.gravity))
    return p._replace(
        swaying=np.array(found.accelerometer),
        sway=np.log([THRESHOLDS.sway * abs(found.gravity)] * len(noise)),
        sensor_noise=noise,
    )


def _gravity(model: Model) -> float:
    return rotations.structure(model.physics).gravity


def _reading(model: Model) -> tuple[Array, Array]:
    """The three readings over gravity, and whether they are all there and not absurd."""
    own = model.readings[model.p.swaying] / _gravity(model)
    return own, model.seen[model.p.swaying].prod() * s.less(own @ own, THRESHOLDS.most_gravities**2)


def step(model: Model) -> tuple[Named, Named]:
    """The step of `rlkf`, which is the extended filter's where nothing sways."""
    if not len(model.p.swaying):
        return kalman.step(model)
    after, outputs = kalman.step(model, predict, update)
    return after | {"level": s.maximum(*_levelling(model))}, outputs


def predict(model: Model, regime: int, belief: Gaussian) -> tuple[Gaussian, Array]:
    """Predict the rest of the state, and then add this row's reading to any velocity."""
    belief, cross = kalman.predict(model, regime, belief)
    if not len(model.p.swaying):
        return belief, cross
    p, q, gravity, dt = model.p, model.chart.rotations[0], _gravity(model), model.inputs[-1]
    used, mean = _reading(model)[1] * model.state["level"][0], belief.mean.copy()
    left = model.residuals(model.sense(mean, regime))[p.swaying]
    mean[-2:] += dt * s.where(used, s.array(quaternions.rotate(mean[q], left)[:2]), 0.0)
    # A small turn d of the world's frame moves gravity by the cross product of d and (0, 0, g).
    slopes, (x, y) = s.array(np.eye(len(cross))), np.searchsorted(model.chart.axes, q[1:3])
    slopes[-2, y], slopes[-1, x] = used * dt * gravity, used * dt * -gravity
    covariance = s.symmetric(slopes @ belief.covariance @ slopes.T)
    white = dt * dt * s.exp(2.0 * p.sensor_noise[regime, p.swaying]).sum() / 3
    unseen = dt * (THRESHOLDS.unseen_sway * gravity) ** 2
    covariance[[-2, -1], [-2, -1]] += s.where(used, white, unseen)
    return Gaussian(mean, covariance), slopes @ cross


def update(model: Model, regime: int, belief: Gaussian) -> kalman.Update:
    """Read the two parts of the velocity, which should be 0, in place of the three sensors."""
    sensors, used = model.p.swaying, _reading(model)[1] * model.state["level"][0]
    belief = belief._replace(mean=_levelled(model, belief.mean))
    point = belief.mean if len(sensors) == len(model.seen) else model.anchored(belief.mean)
    slopes, residuals, noise = kalman.linearised(model, regime, point)
    slopes[sensors], residuals[sensors], noise[sensors] = 0.0, 0.0, 1.0
    for j, axis in zip(sensors, (-2, -1), strict=False):
        slopes[j, axis], residuals[j] = used, -used * point[axis]
        noise[j] = s.exp(2.0 * model.p.sway[regime]) / s.maximum(model.inputs[-1], 1e-9)
    finish = partial(_with_heading, model)
    done = kalman.correct(model, belief, point, slopes, residuals, noise, finish)
    # A hard shake is no fault of the filter, so only a runaway velocity makes it lost.
    done.innovations[sensors[:2]] = done.belief.mean[-2:] / (THRESHOLDS.lost_sway * _gravity(model))
    return done


def _levelling(model: Model) -> tuple[Array, Array]:
    """Whether the tilt is known or was stated, and whether this row's reading is to give it."""
    q, (own, sound), known = model.chart.rotations[0], _reading(model), model.state["level"][0]
    if model.physics.state_names[q[0]] in model.physics.equations.start_sd:
        known = s.maximum(known, 1.0 - model.state["midway"][q[0]])
    length = s.sqrt(own @ own)
    return known, (1.0 - known) * sound * s.less(0.3, length) * s.less(length, 3.0)


def _levelled(model: Model, mean: Array) -> Array:
    """Take the tilt from the first sound reading."""
    q, own, mean = model.chart.rotations[0], _reading(model)[0], mean.copy()
    x, y, z = quaternions.rotate(mean[q], own)
    # This is the shortest turn that makes the reading vertical. Upside down, any axis will do.
    turned = quaternions.product((s.sqrt(own @ own) + z, y + 1e-9, -x, 0.0), mean[q])
    mean[q] = s.where(_levelling(model)[1], unit(1e3 * s.array(turned)), mean[q])
    return mean


def _with_heading(model: Model, after: Array, before: Array) -> Array:
    """Finish an update of the coordinates. If the heading moves, the velocity turns with it.

    A heading that no sensor tells is left alone, or each new estimate of the bias would jolt it.
    """
    z, found = model.chart.axes.searchsorted(model.chart.rotations[0][3]), after.copy()
    if rotations.structure(model.physics).headless[0]:
        found[z] = before[z]
    turn = found[z] - before[z]
    found[-2:] = s.cos(turn) * after[-2:] + s.sin(turn) * s.array([-after[-1], after[-2]])
    return found
