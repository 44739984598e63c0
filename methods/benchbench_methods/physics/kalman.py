"""One step of the extended Kalman filter, with interacting regimes and two modes for a sensor.

With one regime, no wide mode and no gate, it is the textbook filter. Mixing follows Blom and
Bar-Shalom's interacting multiple models.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions import kalman, readings
from benchbench.decisions.kalman import Judge
from benchbench.decisions.mixture import Gaussian
from benchbench.decisions.readings import Verdict
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import stated, switching
from benchbench_methods.physics.model import Model, chart_of
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

Predict = Callable[[Model, int, Gaussian], tuple[Gaussian, Array]]


class Update(NamedTuple):
    belief: Gaussian
    log_likelihood: Array
    innovations: Array
    """Of each sensor, over their standard deviations, and 0 where there is no reading."""
    wide: Array
    """The probability that each sensor's latest reading came from its wide mode, or with no such
    mode, the count of its recent rejections."""


def belief_shapes(physics: BoundPhysics, p: Parameters) -> Shapes:
    regimes, chart = len(p.transitions), chart_of(physics, p)
    size = len(chart.axes)
    return {
        "regimes": (regimes,),
        "means": (regimes, len(chart.turns)),
        "covariances": (regimes, size * (size + 1) // 2),
        "wide": (len(physics.sensor_names),),
    }


def beliefs_in(state: Named, model: Model) -> list[Gaussian]:
    covariances = s.unpacked(state["covariances"], len(model.chart.axes))
    return [Gaussian(*pair) for pair in zip(state["means"], covariances, strict=True)]


def stored(regimes: Array, beliefs: Sequence[Gaussian]) -> Named:
    means, covariances = map(s.array, zip(*beliefs, strict=True))
    return {"regimes": regimes, "means": means, "covariances": s.packed(covariances)}


def estimate(model: Model, regimes: Array, beliefs: Sequence[Gaussian]) -> Named:
    mixed, n = model.chart.mixture(regimes, beliefs), model.n
    mean = model.normalised(mixed.mean)[:n]
    covariance = s.packed(model.chart.of_states(mixed)[:n, :n])
    return {"mean": mean, "covariance": covariance, "regimes": regimes}


def predict(model: Model, regime: int, belief: Gaussian) -> tuple[Gaussian, Array]:
    """The distribution of the next state, and its covariance with this one."""
    mean, slopes = model.chart.linearise(lambda x: model.move(regime, x), belief.mean)
    slopes, noise = model.chart.into(mean, slopes), model.motion_noise(regime, belief.mean)
    return kalman.propagate(belief, mean, slopes, noise)


def update(model: Model, regime: int, belief: Gaussian) -> Update:
    point = model.anchored(belief.mean)
    return correct(model, belief, point, *linearised(model, regime, point))


def linearised(model: Model, regime: int, point: Array) -> tuple[Array, Array, Array]:
    """The sensors' slopes, residuals and noise at `point`."""
    expected, slopes = model.chart.linearise(lambda x: model.sense(x, regime), point)
    slopes = s.where(model.seen[:, None], slopes, 0.0)
    return slopes, model.residuals(expected), model.sensor_noise(regime, point)


def correct(
    model: Model,
    belief: Gaussian,
    point: Array,
    slopes: Array,
    residuals: Array,
    noise: Array,
    finish: Callable[[Array, Array], Array] = lambda after, before: after,
) -> Update:
    """Update in the coordinates about `point`. `finish` may amend the new coordinates."""
    chart = model.chart
    local = belief._replace(mean=chart.coordinates(belief.mean, point))
    done = condition(model, noise, local, chart.coordinates(point, point), slopes, residuals)
    mean = chart.point(finish(done.belief.mean, local.mean), point)
    return done._replace(belief=done.belief._replace(mean=mean))


def step(
    model: Model,
    predict: Predict = predict,
    update: Callable[[Model, int, Gaussian], Update] = update,
) -> tuple[Named, Named]:
    """Move the belief from t-1 to t and weigh it by y_t. Return the next state and the outputs."""
    p, state = model.p, model.state
    chances, mixed = mix(model, state["regimes"], beliefs_in(state, model))
    first = s.normalised(p.start_regimes)[0]
    if model.physics.regime_names:
        first_mean, first_variances = model.prior(0)
        first = switching.first_chances(model, Gaussian(first_mean, np.diag(first_variances)))
    chances = s.where(model.age, chances, first)
    updates = []
    for regime, belief in enumerate(mixed):
        moved = predict(model, regime, belief)[0]
        first_mean, first_variances = model.prior(regime)
        mean = s.where(model.age, moved.mean, first_mean)
        covariance = s.where(model.age, moved.covariance, np.diag(first_variances))
        updates.append(update(model, regime, Gaussian(mean, s.symmetric(covariance))))
    beliefs, fits, innovations, wide = zip(*updates, strict=True)
    regimes, log_likelihood = s.normalised(s.log(chances) + s.array(fits))
    for parts in model.unit_vectors:
        beliefs, plausible = zip(*(to_unit_length(model, b, parts) for b in beliefs), strict=True)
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
    return chances, [model.chart.mixture(w, beliefs) for w in (joint * (1.0 / chances)).T]


def moves(model: Model, regimes: Array, beliefs: list[Gaussian]) -> Array:
    """The probability of each regime at t-1, by row, together with each at t."""
    if model.physics.regime_names:
        rows = s.array([switching.chances(model, *pair) for pair in enumerate(beliefs)])
        return rows * s.where(model.age, regimes, 1.0)[:, None]
    sizes = model.motion_features(model.chart.mixture(regimes, beliefs).mean)[1:]
    favour = s.exp(model.p.switching @ s.sqrt(1.0 + sizes * sizes))
    odds = s.exp(model.p.transitions) * favour
    return odds * (s.where(model.age, regimes, 1.0) / odds.sum(1))[:, None]


def condition(
    model: Model, noise: Array, belief: Gaussian, point: Array, slopes: Array, residuals: Array
) -> Update:
    """Weigh `belief` by sensors that are linear about `point`, one at a time."""
    log_likelihood, innovations, wide, others = 0.0, [], [], 0.0
    for j, (seen, slope) in enumerate(zip(model.seen, slopes, strict=True)):
        innovation = residuals[j] - slope @ (belief.mean - point)
        judge = _judge(model, j, others)
        belief, verdict, standardised = kalman.observe(belief, slope, innovation, noise[j], judge)
        innovations.append(standardised)
        log_likelihood += s.where(seen, verdict.log_density, 0.0)
        before, others = model.state["wide"][j], s.where(seen, verdict.doubt, others)
        after = verdict.doubt if _has_wide_mode(model, j) else rejections(before, verdict.doubt)
        wide.append(s.where(seen, after, before))
    return Update(belief, log_likelihood, s.array(innovations), s.array(wide))


def to_unit_length(model: Model, belief: Gaussian, parts: list[int]) -> tuple[Gaussian, Array]:
    """Weigh `belief` by a pretended reading of a unit vector's length, and give its log density.

    If the variance across the vector is v, the mean of a point on the sphere is about 1 - v/2
    long. The reading's noise is a multiple of v, so it says little while the direction is unsure.
    After the first step it is far larger, since the same fact must not count again and again.
    """
    chart, age, covariance = model.chart, model.age, belief.covariance
    mean, parts = chart.coordinates(belief.mean, belief.mean), [*chart.axes.searchsorted(parts)]
    length = s.sqrt(mean[parts] @ mean[parts] + 1e-12)
    direction = s.array(np.zeros(len(mean)))
    direction[parts] = mean[parts] / length
    across = covariance[parts, parts].sum() - direction @ (covariance @ direction)
    noise = s.where(age, 1000.0, 1.0) * across * across + 1e-6
    innovation = 1.0 / (1.0 + 0.5 * across) - length
    found = kalman.observe(
        Gaussian(mean, covariance), direction, innovation, noise, readings.trusted
    )
    return found.belief._replace(
        mean=chart.point(found.belief.mean, belief.mean)
    ), found.verdict.log_density


def gate(model: Model, sensor: int) -> Judge:
    """Judge by the fixed gate, which opens further after each reading that it has rejected.

    Otherwise a filter that has fallen behind, as in a sharp turn, would never catch up.
    """
    if not model.p.gate:
        return readings.trusted
    opening = math.log(THRESHOLDS.gate_growth) * model.state["wide"][sensor]

    def judge(innovation: Array, foreseen: Array, noise: Array) -> Verdict:
        found = readings.gated(innovation * s.exp(-opening), foreseen, noise)
        found = found._replace(log_density=found.log_density - opening)
        # The bank judges the first row, since the system may simply be far from training's.
        either = zip(found, readings.trusted(innovation, foreseen, noise), strict=True)
        return Verdict._make(s.where(model.located, *pair) for pair in either)

    return judge


def rejections(before: Array, doubt: Array) -> Array:
    """Count a sensor's recent rejections. A reading that is believed halves the count."""
    return 0.5 * before + doubt * (0.5 * before + 1.0)


def _has_wide_mode(model: Model, sensor: int) -> bool:
    return len(model.p.wide_modes) > 0 and not stated.sensors(model.physics)[sensor]


def _judge(model: Model, sensor: int, others: Array) -> Judge:
    """Choose how to judge a reading. `others` is the doubt of the one before it in this row."""
    if sensor in model.p.swaying:  # A wild one never reaches the velocity that stands in for it.
        return readings.trusted
    if not _has_wide_mode(model, sensor):
        return gate(model, sensor)
    width, *logits = model.p.wide_modes[:, sensor]
    alone, again, along = s.sigmoid(s.array(logits))
    chance = alone + (again - alone) * model.state["wide"][sensor]
    chance = chance + (1.0 - chance) * (along * others)
    wider, spared = (1.0 + s.exp(width)) * (1.0 + s.exp(width)), 1.0 - model.located
    return lambda innovation, foreseen, noise: readings.judge(
        innovation, foreseen, noise, chance, noise * wider, spared
    )
