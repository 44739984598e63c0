"""One step of the extended Kalman filter, with interacting regimes and two modes for a sensor.

With one regime and no wide mode it is the textbook filter. Mixing follows Blom and Bar-Shalom's
interacting multiple models.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters

_STUDENT = 3 / 8 * math.sqrt(math.tau)
"""The peak of Student's density with 4 degrees of freedom, over the Gaussian's."""


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


Predict = Callable[[Model, int, Gaussian], tuple[Gaussian, Array]]


class Update(NamedTuple):
    belief: Gaussian
    log_likelihood: Array
    innovations: Array
    """Of each sensor, over their standard deviations, and 0 where there is no reading."""
    wide: Array
    """The probability that each sensor's latest reading came from its wide mode."""


def belief_shapes(physics: BoundPhysics, p: Parameters) -> Shapes:
    regimes, size = len(p.transitions), len(p.centre) + len(p.drifting)
    return {
        "regimes": (regimes,),
        "means": (regimes, size),
        "covariances": (regimes, size * (size + 1) // 2),
        "wide": (len(physics.sensor_names) if len(p.wide_modes) else 0,),
    }


def beliefs_in(state: Named, size: int) -> list[Gaussian]:
    covariances = s.unpacked(state["covariances"], size)
    return [Gaussian(*pair) for pair in zip(state["means"], covariances, strict=True)]


def stored(regimes: Array, beliefs: Sequence[Gaussian]) -> Named:
    means, covariances = map(s.array, zip(*beliefs, strict=True))
    return {"regimes": regimes, "means": means, "covariances": s.packed(covariances)}


def estimate(model: Model, regimes: Array, beliefs: Sequence[Gaussian]) -> Named:
    ((mean, covariance),), n = merge(regimes[None], list(beliefs), model.turns), model.n
    mean, covariance = model.normalised(mean)[:n], s.packed(covariance[:n, :n])
    return {"mean": mean, "covariance": covariance, "regimes": regimes}


def predict(model: Model, regime: int, belief: Gaussian) -> tuple[Gaussian, Array]:
    """The distribution of the next state, and its covariance with this one."""
    mean, slopes = s.linearise(lambda x: model.move(regime, x), belief.mean)
    cross = slopes @ belief.covariance
    spread = cross @ slopes.T + model.motion_noise(regime, belief.mean)
    return Gaussian(mean, s.symmetric(spread)), cross


def update(model: Model, regime: int, belief: Gaussian) -> Update:
    point = model.anchored(belief.mean)
    expected, slopes = s.linearise(model.sense, point)
    slopes = s.where(model.seen[:, None], slopes, 0.0)
    return condition(model, regime, belief, point, slopes, model.residuals(expected))


def step(
    model: Model,
    predict: Predict = predict,
    update: Callable[[Model, int, Gaussian], Update] = update,
) -> tuple[Named, Named]:
    """Move the belief from t-1 to t and weigh it by y_t. Return the next state and the outputs."""
    p, state = model.p, model.state
    chances, mixed = mix(model, state["regimes"], beliefs_in(state, model.size))
    chances = s.where(model.age, chances, s.normalised(p.start_regimes)[0])
    updates = []
    for regime, belief in enumerate(mixed):
        moved = predict(model, regime, belief)[0]
        first_mean, first_variances = model.prior(regime)
        mean = s.where(model.age, moved.mean, first_mean)
        covariance = s.where(model.age, moved.covariance, np.diag(first_variances))
        updates.append(update(model, regime, Gaussian(mean, s.symmetric(covariance))))
    beliefs, fits, innovations, wide = zip(*updates, strict=True)
    regimes, log_likelihood = s.normalised(s.log(chances) + s.array(fits))
    for parts in map(list, model.physics.unit_vectors):
        beliefs, plausible = zip(
            *(to_unit_length(b, parts, model.age) for b in beliefs), strict=True
        )
        # The prior did not know the length, so at first this is evidence of the regime too.
        evidence = s.array(fits) + s.where(model.age, 0.0, s.array(plausible))
        regimes = s.normalised(s.log(chances) + evidence)[0]
    innovations = regimes @ s.array(innovations)
    after = model.context(innovations * innovations) | stored(regimes, beliefs)
    outputs = {"log_likelihood": log_likelihood, "innovations": innovations}
    return after | {"wide": regimes @ s.array(wide)}, estimate(model, regimes, beliefs) | outputs


def mix(model: Model, regimes: Array, beliefs: list[Gaussian]) -> tuple[Array, list[Gaussian]]:
    """Return each regime's probability at t, and the belief at t-1 given that regime."""
    if len(beliefs) == 1:
        return s.array([1.0]), beliefs
    joint = moves(model, regimes, beliefs)
    chances = joint.sum(0)
    return chances, merge((joint * (1.0 / chances)).T, beliefs, model.turns)


def moves(model: Model, regimes: Array, beliefs: list[Gaussian]) -> Array:
    """The probability of each regime at t-1, by row, together with each at t."""
    sizes = model.motion_features(merge(regimes[None], beliefs, model.turns)[0].mean)[1:]
    favour = s.exp(model.p.switching @ s.sqrt(1.0 + sizes * sizes))
    odds = s.exp(model.p.transitions) * favour
    return odds * (s.where(model.age, regimes, 1.0) / odds.sum(1))[:, None]


def merge(weights: Array, beliefs: list[Gaussian], turns: np.ndarray) -> list[Gaussian]:
    """For each row of `weights`, the mean and covariance of that mixture of `beliefs`."""
    if len(beliefs) == 1:
        return beliefs
    origin = beliefs[0].mean
    shifts = s.array(np.zeros((len(beliefs), len(origin))))
    shifts[1:] = s.nearest(s.array([belief.mean for belief in beliefs[1:]]) - origin, turns)
    moments = s.packed(
        s.array([b.covariance + np.outer(d, d) for b, d in zip(beliefs, shifts, strict=True)])
    )
    return [
        Gaussian(
            origin + shift, s.symmetric(s.unpacked(moment, len(shift)) - np.outer(shift, shift))
        )
        for shift, moment in zip(weights @ shifts, weights @ moments, strict=True)
    ]


def condition(
    model: Model, regime: int, belief: Gaussian, point: Array, slopes: Array, residuals: Array
) -> Update:
    """Weigh `belief` by sensors that are linear about `point`, one at a time.

    For an innovation whose log density has the slope -g and the curvature -c, the mean moves by
    P h g and the covariance by -P h c h' P (Masreliez's filter). A Gaussian has g = v/S, c = 1/S.
    """
    (mean, covariance), p = belief, model.p
    log_likelihood, innovations, wide, others = 0.0, [], [], 0.0
    for j, (seen, slope) in enumerate(zip(model.seen, slopes, strict=True)):
        towards = covariance @ slope
        innovation = residuals[j] - slope @ (mean - point)
        foreseen, noise = s.maximum(slope @ towards, 0.0), s.exp(2.0 * p.sensor_noise[regime, j])
        curvature = 1.0 / (foreseen + noise)
        innovations.append(innovation * s.sqrt(curvature))
        if len(p.wide_modes):
            fit, precision, curvature, share = _two_modes(
                model, j, innovation, foreseen, noise, others
            )
            wide.append(s.where(seen, share, model.state["wide"][j]))
            others = s.where(seen, share, others)
        else:
            fit = 0.5 * (s.log(curvature) - innovations[-1] * innovations[-1])
            precision = curvature
        log_likelihood += s.where(seen, fit - 0.5 * math.log(math.tau), 0.0)
        mean = mean + towards * (innovation * precision)
        covariance = s.symmetric(covariance + np.outer(towards * -curvature, towards))
    return Update(Gaussian(mean, covariance), log_likelihood, s.array(innovations), s.array(wide))


def to_unit_length(belief: Gaussian, parts: list[int], age: Array) -> tuple[Gaussian, Array]:
    """Weigh `belief` by a pretended reading of a unit vector's length, and give its log density.

    If the variance across the vector is v, the mean of a point on the sphere is about 1 - v/2
    long. The reading's noise is a multiple of v, so it says little while the direction is unsure.
    After the first step it is far larger, since the same fact must not count again and again.
    """
    mean, covariance = belief
    length = s.sqrt(mean[parts] @ mean[parts] + 1e-12)
    towards = covariance[:, parts] @ (direction := mean[parts] / length)
    along = towards[parts] @ direction
    across = covariance[parts, parts].sum() - along
    precision = 1.0 / (along + s.where(age, 1000.0, 1.0) * across * across + 1e-6)
    innovation = 1.0 / (1.0 + 0.5 * across) - length
    covariance = s.symmetric(covariance + np.outer(towards * -precision, towards))
    fit = 0.5 * (s.log(precision) - innovation * innovation * precision)
    return Gaussian(mean + towards * (innovation * precision), covariance), fit


def _two_modes(
    model: Model, sensor: int, innovation: Array, foreseen: Array, noise: Array, others: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the log density, g/v, c, and the wide mode's probability.

    The wide mode is Student's, so that no reading, however wild, moves the estimate far.
    """
    width, *logits = model.p.wide_modes[:, sensor]
    alone, again, along = s.sigmoid(s.array(logits))
    chance = alone + (again - alone) * model.state["wide"][sensor]
    chance = chance + (1.0 - chance) * (along * others)
    wide_noise = noise * ((1.0 + s.exp(width)) * (1.0 + s.exp(width)))
    narrow, broad = 1.0 / (foreseen + noise), 1.0 / (foreseen + wide_noise)
    squared = innovation * innovation
    tail = 1.0 / (1.0 + 0.25 * (squared * broad))
    if_narrow = (1.0 - chance) * s.sqrt(narrow) * s.exp(-0.5 * (squared * narrow))
    if_wide = _STUDENT * chance * s.sqrt(broad * tail) * (tail * tail)
    share = if_wide / (if_narrow + if_wide)
    # Student's weight, 5 / (4 + v²/S), divides the noise. A sensor's first reading is spared,
    # since the system may simply be far from where it was in training.
    inflation = s.where(model.state["streaks"][sensor], 0.8 / tail, 1.0)
    gap = narrow - 1.0 / (foreseen + wide_noise * inflation)
    precision = narrow - share * gap
    curvature = precision - share * (1.0 - share) * squared * (gap * gap)
    return s.log(if_narrow + if_wide), precision, curvature, share
