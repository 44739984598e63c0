"""How well the unknowns are known, and what their errors do to a filter."""

import numpy as np

from benchbench.tracing.symbols import unpacked
from benchbench_methods.physics.data import average
from benchbench_methods.physics.integration import moved
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import unknown_values
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


def covariance(learner: Learner, p: Parameters) -> np.ndarray:
    """Of the unknowns' values, from the likelihood's curvature, with the noise unknown too.

    Where stretches of the log disagree by more than that allows, as when the model is not quite
    right, Huber's sandwich estimate is taken instead.
    """
    if not len(p.unknowns):
        return np.zeros((0, 0))
    what = {"unknowns": 2.0, "process_noise": 2.0, "drift": 2.0}
    objective = learner.objective(p, what, learner.brief)
    point, count = objective.first, len(p.unknowns)
    sizes, axes = objective.curvature()
    inverse = (axes / sizes @ axes.T)[:count]
    slopes = objective.slopes_by_stretch(point)
    shifts = (slopes - slopes.mean(0)) @ inverse.T
    sandwich = (shifts**2).sum(0) * len(slopes) / (len(slopes) - 1)
    factors = np.sqrt(np.maximum(sandwich / inverse.diagonal(), 1.0))
    factors *= p.unknown_scale * np.cosh(p.unknowns)
    return inverse[:, :count] * np.outer(factors, factors)


def allow_for_errors(learner: Learner, p: Parameters, errors: np.ndarray) -> Parameters:
    """Add the process noise that the unknowns' `errors`, a covariance, will cause on new data.

    An error that pushes each of n steps by d moves the state as far as noise of variance n d² does.
    A filter with the variance P and the noise Q remembers about n = 2P/Q steps, so the new noise
    solves Q' = Q + 2 P d² / Q'. Where no position adds such errors up, the dynamics forget them.
    """
    if (
        not (len(errors) and p.cyclic.any())
        or learner.train.lengths.sum() >= THRESHOLDS.brief_steps
    ):
        return p
    data, values = learner.brief, unknown_values(p).astype(float)
    outputs = learner.run(p, data)
    x, spreads = (outputs[name][data.real] for name in ("mean", "covariance"))
    variances = np.median(unpacked(spreads, x.shape[1]).diagonal(0, 1, 2), 0).clip(0)
    u = data.rows[data.real][:, len(p.reading_centre) :]
    # Errors along the principal axes are independent. Those of two unknowns may well cancel.
    sizes, axes = np.linalg.eigh(errors)
    # A tenth of a standard error is small enough to find the slope, even of a vague unknown.
    shifted = values + 0.1 * np.r_[[0 * values], (axes * np.sqrt(sizes.clip(0))).T]
    method = int(p.substeps), bool(p.stiff)
    usual, *others = (moved(learner.physics, x, u, each, *method) for each in shifted)
    pushes = sum(average((10 * (other - usual)) ** 2) for other in others)
    ratio = np.sqrt(0.5 + np.sqrt(0.25 + 2 * variances * pushes * np.exp(-4 * p.process_noise)))
    coupling = p.process_coupling / ratio[..., None]
    return p._replace(process_noise=p.process_noise + np.log(ratio), process_coupling=coupling)
