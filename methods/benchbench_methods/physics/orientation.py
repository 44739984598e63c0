"""Fitting a filter whose accelerometer sways.

The likelihood cannot judge its noise. Real sway persists and comes with fast turns, so the
likelihood takes it for a noisy gyroscope, and the tilt then follows every push. So the noise is
measured where the body rests, and true states, if there are any, tune a few factors on it.
"""

import numpy as np
from scipy.optimize import minimize

from benchbench.tracing.recurrence import Named
from benchbench_methods.physics import rotations, sway
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.stages import first_guess, likeliest
from benchbench_methods.physics.thresholds import THRESHOLDS

_STRETCH = 50
"""In rows: enough to measure a noise to a tenth."""


def fit(learner: Learner) -> tuple[Parameters, Parameters]:
    """Return the filter before and after it is tuned on true states."""
    p = sway.first_values(learner.physics, first_guess(learner))
    p = _with_biases(learner, _with_white_noise(learner, p))
    if not learner.train.known[p.rotations[0]].all():
        p.widening[p.rotations[0]] = THRESHOLDS.sway_widening
    if len(p.unknowns) or len(p.swaying) < len(p.reading_centre):
        p = likeliest(learner, p, 30)
    return p, _tuned(learner, p) if learner.supervised else p


def _with_white_noise(learner: Learner, p: Parameters) -> Parameters:
    """Raise the gyroscope's and the accelerometer's noise to what they show at rest."""
    rows, m = learner.train.rows[..., :-1], len(p.reading_centre)
    rows = rows[:, : rows.shape[1] // _STRETCH * _STRETCH].reshape(-1, _STRETCH, rows.shape[2])
    # White noise of variance 1 has second differences of variance 6. Motion adds to the variance
    # far more than to those, so where the two agree the body is at rest.
    variances = (np.diff(rows, 2, axis=1) ** 2).mean(1) / 6
    resting = (rows.var(1) < 2 * variances).T
    calmest = [
        np.quantile(v[r], 0.25) if r.any() else 0 for v, r in zip(variances.T, resting, strict=True)
    ]
    logs, sensors, inputs = np.log(calmest) / 2, p.sensor_noise.copy(), p.input_noise.copy()
    sensors[:, p.swaying] = np.maximum(sensors, logs[:m])[:, p.swaying]
    gyroscope = rotations.structure(learner.physics).rates[len(p.centre) :] > 0
    inputs[:, 0, gyroscope] = np.maximum(inputs[:, 0], logs[m:])[:, gyroscope]
    return p._replace(sensor_noise=sensors, input_noise=inputs)


def _with_biases(learner: Learner, p: Parameters) -> Parameters:
    """Let a new series start with the biases that training's end with, or others as large."""
    data, biases = learner.train, rotations.structure(learner.physics).rates[: len(p.centre)] > 0
    last = learner.run(p, data)["mean"][np.arange(len(data.rows)), data.lengths - 1]
    scale = np.where(biases, np.fmax(p.scale, np.sqrt((last**2).mean(0))), p.scale)
    centre = np.where(biases & np.isfinite(last).all(0), np.median(last, 0), p.centre)
    return p._replace(
        centre=centre, scale=scale, start_noise=p.start_noise + np.log(scale / p.scale)
    )


def _tuned(learner: Learner, p: Parameters) -> Parameters:
    """Lower the mean log of the series' errors. All three axes share each factor."""
    turning, others = (
        np.isin(range(len(p.centre)), p.rotations),
        ~np.isin(range(len(p.reading_centre)), p.swaying),
    )
    groups: list[Named] = [
        {"sway": 1.0},
        {"input_noise": [[1.0], [0.0]], "process_noise": turning},
        {"input_noise": [[0.0], [1.0]]},
        {"process_noise": ~turning},
        {"sensor_noise": others},
    ]
    data, what = learner.train, {name: 1.0 for group in groups for name in group}
    objective = learner.objective(p, what, data, likelihood=0.0)
    axes = np.array([objective.flat(group) for group in groups])
    worth = np.isfinite(data.states).any(2).sum(1) * data.usual_step / THRESHOLDS.tilt_memory

    def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
        shift = THRESHOLDS.tuning_width * scores @ axes
        errors, slopes = objective.by_series(objective.first + shift)
        errors = errors + 1e-100
        slope = THRESHOLDS.tuning_width * axes @ (worth / errors @ slopes)
        return worth @ np.log(errors) + scores @ scores / 2, slope + scores

    options, bounds = {"maxfun": learner.count(15)}, [(-6, 6)] * len(axes)
    found = minimize(
        loss, np.zeros(len(axes)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    tuned = objective.parameters(objective.first + THRESHOLDS.tuning_width * found.x @ axes)
    return learner.best([p, tuned])
