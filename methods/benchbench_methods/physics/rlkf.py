"""The stages that only `rlkf` has: what the equations miss of the sensors, and the regimes."""

from itertools import product

import numpy as np

from benchbench_methods.physics import regimes, regression, stated
from benchbench_methods.physics.data import Data, average
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import learned_sensors, white_noise
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.posterior import Posterior
from benchbench_methods.physics.stages import (
    LIKELIHOOD_SHARE,
    descend,
    free,
    likeliest,
    on_error,
    one_regime,
    with_wide_modes,
)
from benchbench_methods.physics.thresholds import THRESHOLDS

RATE = 0.08


def with_truth(learner: Learner) -> tuple[Parameters, Parameters]:
    """Return a filter with one regime, before and after it is tuned on the true states."""
    wide, narrow = one_regime(learner, wide=True), one_regime(learner, wide=False)
    plain = with_sensor_errors(learner, narrow if _gain(learner, narrow, wide) > 0.1 else wide)
    tuned = [on_error(learner, p) for p in (plain, narrow)]
    single = learner.best(tuned, cautious=True)
    return plain if single is tuned[0] else narrow, single


def without_truth(learner: Learner) -> Parameters:
    narrow = one_regime(learner, wide=False)
    wide = likeliest(learner, with_wide_modes(narrow), 25)
    # A wide mode describes faults that the gate lets through, but may take real motion for one.
    return wide if _gain(learner, wide, narrow) > 0.02 else narrow


def _gain(learner: Learner, p: Parameters, other: Parameters) -> float:
    parts = learner.brief, learner.validation
    return sum(learner.score(other, part) - learner.score(p, part) for part in parts) / 2


def drifted(learner: Learner, p: Parameters, allowed: np.ndarray) -> Parameters | None:
    """Fit errors that persist to the `allowed` sensors that may have them.

    A plain filter takes such errors for motion, so the search starts with less of that, and for a
    position with much less.
    """
    data = learner.brief
    seen = ~np.isnan(data.rows[..., : len(p.reading_centre)])
    eligible = ~learned_sensors(learner.physics) & allowed
    # In dead reckoning nothing could show that real motion had been taken for such an error.
    eligible &= ~stated.reckoning_sensors(learner.physics)
    (drifting,) = np.nonzero(eligible & seen.any((0, 1)))
    if not 0 < len(drifting) <= THRESHOLDS.most_drifting_sensors:
        return None
    life = 5 * data.reading_steps[drifting]
    start = p._replace(drifting=drifting, drift=np.log([white_noise(p)[0, drifting], life]))
    scan = learner.objective(start, {"drift": 1.0, "process_noise": 1.0}, data)
    calmer, longest = np.where(p.cyclic, -3.0, -0.5), np.log(data.lengths.max() / life.max())

    def fitted(*lives: float) -> Parameters:
        tries = product(np.arange(0.0, 4.5, 0.5), lives)
        shifts = ({"drift": [[size], [more]], "process_noise": calmer} for size, more in tries)
        return likeliest(learner, scan.best_of(shifts), 30)

    # An error that outlasts a series is a peak of its own: an offset, which each series draws anew.
    short, long = fitted(0.0, min(2.0, longest - 1.0)), fitted(longest + 1.0)
    gain = learner.log_likelihood(long, data) - learner.log_likelihood(short, data)
    return long if gain > THRESHOLDS.min_contradiction else short


def doubting_stated(learner: Learner, found: Posterior, p: Parameters) -> Posterior:
    """Give the posterior for the bands of `p`.

    The filter keeps to a sensor's stated noise. But if the log is far likelier with an error that
    persists besides, bands that ignored that would be far too narrow.
    """
    given = stated.sensors(learner.physics)
    if given.any() and (rival := drifted(learner, found.plain, np.ones_like(given))):
        gain = learner.log_likelihood(rival, learner.brief) - learner.log_likelihood(
            p, learner.brief
        )
        if gain > THRESHOLDS.min_contradiction:
            return Posterior(learner, found.plain, rival)
    return found


def with_sensor_errors(learner: Learner, p: Parameters) -> Parameters:
    """Learn what true states show of each sensor's error: a pattern, and a part that persists."""
    physics, parts = learner.physics, (learner.train, learner.validation)
    if stated.regimes_change_sensors(physics):
        return p  # A sensor's error cannot be told without knowing the regime.
    data, held_out = (_with_estimates(learner, p, part) for part in parts)
    # A term that reads a position would learn the courses of a few recordings by heart.
    mended = p
    if learner.series >= THRESHOLDS.fewest_series or not p.cyclic.any():
        mended = regression.correct_sensors(physics, p, data, held_out, learner.rng)
    errors = regression.along(physics, mended, data, data.states)["readings"] * p.reading_scale
    bound = 4 * np.sqrt(average(errors**2))
    errors = errors.clip(-bound, bound)
    variance = average(errors**2) + 1e-300
    near, far = (average(errors[:, lag:] * errors[:, :-lag]) / variance for lag in (2, 5))
    drifting = np.setdiff1d(
        np.flatnonzero((np.maximum(near, far) > 0.25) & ~stated.sensors(physics)), p.covariates
    )
    if 0 < len(drifting) <= THRESHOLDS.most_drifting_sensors:
        near, far, variance = near[drifting].clip(0.1, 0.97), far[drifting], variance[drifting]
        life, noise = -3 / np.log((far / near).clip(0.3, 0.97)), mended.sensor_noise.copy()
        noise[:, drifting] = np.minimum(noise[:, drifting], np.log(variance * (1 - near)) / 2)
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
    if not (enough or learner.supervised or regimes.noise_varies(learner.run(p, data), data)):
        return p
    if not enough:  # errors persist, and so few true states would be learned by heart
        learner = learner.on_readings()

    def settle(start: Parameters, likelihood: float | None) -> Parameters:
        what = free(learner, start, corrected=True)
        objective = learner.objective(start, what, learner.train, likelihood)
        return next(objective.descend(learner.count(35), RATE, learner.rng, 1))

    found = regression.along(learner.physics, p, data, data.states)
    # A rotation, or a state whose noise is stated, gets no learned term.
    unstated = ~stated.noise(learner.physics, learner.physics.state_names)[0]
    unstated[p.rotations] = False
    motion, features = np.where(unstated, found["motion"], np.nan), found["motion_features"]
    some = ~np.isnan(motion).all((0, 1))
    if enough and some.any() and np.isfinite(motion[..., some]).all(2).sum() > 50 * count:
        starts.append(settle(regimes.by_em(p, count, mask, features, motion, learner.rng), None))
    # Beside EM's start, this one has regimes of noise alone. And with no true position, a term in
    # its equation would only redefine the velocity.
    correctable = data.known | ~(p.cyclic | regression.constants(learner.physics, p))
    terms = np.outer(correctable & unstated, mask) & (enough and not starts)
    levels = regimes.levels(learner.run(p, data)["innovations"], count) * (count > 1)
    ladder = regimes.ladder(p, levels, terms, ~data.known, learner.rng)
    starts.append(settle(ladder, LIKELIHOOD_SHARE if starts else None))
    p = learner.best(starts)
    updates = (
        400 if terms.any() and steps > THRESHOLDS.brief_steps else 150
    )  # random terms have far to go
    return descend(learner, p, free(learner, p, corrected=True), updates, RATE, LIKELIHOOD_SHARE)
