"""The prediction and update of the unscented Kalman filter.

The sigma points are van der Merwe's with alpha = 1, beta = 2 and kappa = 0, for which no weight
is negative: the mean, and the mean plus and minus √n times each column of a Cholesky factor.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from benchbench.decisions.mixture import Gaussian
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.chart import Chart
from benchbench_methods.physics.kalman import Update
from benchbench_methods.physics.model import Model


def transform(
    function: Callable[[Array], Array], belief: Gaussian, given: Chart, found: Chart
) -> tuple[Gaussian, Array]:
    """The distribution of the function's value, and its covariance with the argument.

    The two charts are those of the argument and of the value.
    """
    offsets = math.sqrt(len(belief.covariance)) * s.cholesky(belief.covariance).T
    offsets = np.r_[offsets, -offsets]
    middle = function(belief.mean)
    changes = s.array([found.minus(function(given.plus(belief.mean, o)), middle) for o in offsets])
    shift = changes.sum(0) / len(offsets)
    spread = (changes - shift).T @ (changes - shift) / len(offsets) + 2.0 * np.outer(shift, shift)
    return Gaussian(found.plus(middle, shift), s.symmetric(spread)), changes.T @ offsets / len(
        offsets
    )


def predict(model: Model, regime: int, belief: Gaussian) -> tuple[Gaussian, Array]:
    moved, cross = transform(lambda x: model.move(regime, x), belief, model.chart, model.chart)
    return Gaussian(moved.mean, moved.covariance + model.motion_noise(regime, belief.mean)), cross


def update(model: Model, regime: int, belief: Gaussian) -> Update:
    """Condition the joint distribution of the state and the noiseless readings.

    The first reading is linearised instead, since sigma points of a vague prior say nothing.
    """
    sense, chart = partial(model.sense, regime=regime), model.chart
    (expected, spread), cross = transform(sense, belief, chart, Chart(model.sensor_turns))
    point, size = model.anchored(belief.mean), len(chart.axes)
    there, slopes = chart.linearise(sense, point)
    local = chart.coordinates(belief.mean, point)
    residuals = model.residuals(there) - slopes @ (local - chart.coordinates(point, point))
    residuals = s.where(model.located, model.residuals(expected), residuals)
    cross = s.where(model.located, cross, slopes @ belief.covariance)
    spread = s.where(model.located, spread, slopes @ belief.covariance @ slopes.T)
    # An equation may give NaN where its sensor has no reading.
    residuals, cross = s.where(model.seen, residuals, 0.0), s.where(model.seen[:, None], cross, 0.0)
    spread = s.where(np.outer(model.seen, model.seen), spread, 0.0)
    joint = Gaussian(
        np.r_[local, np.zeros(len(expected))],
        s.symmetric(np.block([[belief.covariance, cross.T], [cross, spread]])),
    )
    reads = np.eye(len(joint.mean))[size:] * model.seen[:, None]
    done = kalman.condition(
        model, model.sensor_noise(regime, point), joint, joint.mean, reads, residuals
    )
    mean, covariance = done.belief
    return done._replace(belief=Gaussian(chart.point(mean[:size], point), covariance[:size, :size]))


def step(model: Model) -> tuple[Named, Named]:
    return kalman.step(model, predict, update)
