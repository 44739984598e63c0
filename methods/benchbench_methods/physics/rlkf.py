"""The stages that only `rlkf` has: what the equations miss of the sensors, and the regimes."""

import numpy as np

from benchbench_methods.physics import regimes, regression
from benchbench_methods.physics.data import Data, average
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.stages import (
    LIKELIHOOD_SHARE,
    descend,
    free,
    likeliest,
    on_error,
    one_regime,
)
from benchbench_methods.physics.thresholds import THRESHOLDS

RATE = 0.08


def fit(learner: Learner, most: int) -> tuple[Parameters, Parameters]:
    """Return the likeliest plain filter, and the best one with up to `most` regimes."""
    wide, narrow = one_regime(learner, wide=True), one_regime(learner, wide=False)
    parts = learner.brief, learner.validation
    scores = [np.mean([learner.score(p, part) for part in parts]) for p in (wide, narrow)]
    # A wide mode guards against faults that training lacks, but may take real motion for one.
    single = plain = narrow if scores[1] < scores[0] - 0.1 else wide
    if learner.supervised:
        singles = with_sensor_errors(learner, plain), narrow
        single = learner.best([on_error(learner, p) for p in singles], cautious=True)
    return plain, learner.best([single, with_regimes(learner, single, most)], cautious=True)


def with_sensor_errors(learner: Learner, p: Parameters) -> Parameters:
    """Learn what true states show of each sensor's error: a pattern, and a part that persists."""
    physics, parts = learner.physics, (learner.train, learner.validation)
    data, held_out = (_with_estimates(learner, p, part) for part in parts)
    mended = regression.correct_sensors(physics, p, data, held_out, learner.rng)
    errors = regression.along(physics, mended, data, data.states)["readings"] * p.reading_scale
    bound = 4 * np.sqrt(average(errors**2))
    errors = errors.clip(-bound, bound)
    variance = average(errors**2) + 1e-300
    near, far = (average(errors[:, lag:] * errors[:, :-lag]) / variance for lag in (2, 5))
    drifting = np.setdiff1d(np.flatnonzero(np.maximum(near, far) > 0.25), p.covariates)
    if 0 < len(drifting) <= THRESHOLDS.most_drifting_sensors:
        near, far, variance = near[drifting].clip(0.1, 0.97), far[drifting], variance[drifting]
        life, noise = -3 / np.log((far / near).clip(0.3, 0.97)), mended.sensor_noise.copy()
        noise[0, drifting] = np.minimum(noise[0, drifting], np.log(variance * (1 - near)) / 2)
        drift = np.log([np.sqrt(variance * near), life])
        mended = mended._replace(drifting=drifting, drift=drift, sensor_noise=noise)
    return p if mended is p else likeliest(learner, mended, 25)


def _with_estimates(learner: Learner, p: Parameters, data: Data) -> Data:
    if data.known.all():
        return data
    return data._replace(states=np.where(data.known, data.states, learner.run(p, data)["mean"]))


def with_regimes(learner: Learner, p: Parameters, most: int) -> Parameters:
    """Train briefly from two starts, and then go on from the better."""
    steps, data = learner.train.lengths.sum(), learner.train.thinned(2 * THRESHOLDS.brief_steps)
    count = int(np.clip(steps // THRESHOLDS.steps_a_regime, 1, most))
    enough = steps >= THRESHOLDS.steps_for_terms
    enough &= learner.supervised or steps >= THRESHOLDS.steps_for_terms_unsupervised
    mask, starts = regression.motion_mask(learner.physics, p), []
    if not enough:  # errors persist, and so few true states would be learned by heart
        learner = learner.on_readings()

    def settle(start: Parameters, likelihood: float | None) -> Parameters:
        what = free(learner, start, corrected=True)
        objective = learner.objective(start, what, learner.train, likelihood)
        return next(objective.descend(learner.count(35), RATE, learner.rng, 1))

    found = regression.along(learner.physics, p, data, data.states)
    motion, features = found["motion"], found["motion_features"]
    some = ~np.isnan(motion).all((0, 1))
    if enough and some.any() and np.isfinite(motion[..., some]).all(2).sum() > 50 * count:
        starts.append(settle(regimes.by_em(p, count, mask, features, motion, learner.rng), None))
    # Beside EM's start, this one has regimes of noise alone. And with no true position, a term in
    # its equation would only redefine the velocity.
    terms = np.outer(data.known | ~p.cyclic, mask) & (enough and not starts)
    levels = regimes.levels(learner.run(p, data)["innovations"], count) * (count > 1)
    ladder = regimes.ladder(p, levels, terms, ~data.known, learner.rng)
    starts.append(settle(ladder, LIKELIHOOD_SHARE if starts else None))
    p = learner.best(starts)
    updates = (
        400 if terms.any() and steps > THRESHOLDS.brief_steps else 150
    )  # random terms have far to go
    return descend(learner, p, free(learner, p, corrected=True), updates, RATE, LIKELIHOOD_SHARE)
