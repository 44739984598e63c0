"""How well the unknowns are known, and what their errors do to a filter."""

import numpy as np
import torch

from benchbench_methods.physics.data import average
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import unknown_values
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

MEMORY = 20
"""About how many steps a filter remembers."""


def standard_errors(learner: Learner, p: Parameters) -> np.ndarray:
    """Of the unknowns, from the likelihood's curvature.

    Where series disagree by more than that allows, Huber's sandwich estimate is taken instead.
    """
    objective = learner.objective(p, {"unknowns": 2.0}, learner.brief)
    point = objective.first
    steps = 1e-4 * np.eye(len(point))
    curvature = np.array([objective(point + s)[1] - objective(point - s)[1] for s in steps]) / 2e-4
    sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    inverse = axes / sizes.clip(objective.widths.max() ** -2) @ axes.T
    variances, slopes = inverse.diagonal(), objective.by_series(point)[1]
    if len(slopes) >= THRESHOLDS.fewest_series:
        variances = np.maximum(variances, (((slopes - slopes.mean(0)) @ inverse) ** 2).sum(0))
    return np.sqrt(variances) * p.unknown_scale * np.cosh(point)


def allow_for_errors(learner: Learner, p: Parameters) -> Parameters:
    """Add the process noise that the unknowns' errors will cause on new data.

    An error that pushes each of n steps by d moves the state as far as noise of variance n d² does.
    """
    data, values = learner.brief, unknown_values(p).astype(float)
    x = torch.from_numpy(learner.run(p, data)["mean"][data.real])
    u = torch.from_numpy(data.rows[data.real][:, len(p.reading_centre) :])
    # A tenth of a standard error is small enough to find the slope, even of a vague unknown.
    shifted = values + 0.1 * np.r_[[0 * values], np.diag(standard_errors(learner, p))]
    usual, *others = (
        learner.physics.dynamics(x, u, each).numpy() for each in torch.from_numpy(shifted)
    )
    added = MEMORY * sum(average((10 * (other - usual)) ** 2) for other in others)
    ratio = np.sqrt(1 + added * np.exp(-2 * p.process_noise))
    coupling = p.process_coupling / ratio[..., None]
    return p._replace(process_noise=p.process_noise + np.log(ratio), process_coupling=coupling)
