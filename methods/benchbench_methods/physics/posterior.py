"""Widening the bands for what a log with no true states leaves open about the model.

Other noises and unknowns may explain the readings nearly as well, and yet give other estimates.
If one of those is right, the filter's squared error is that one's variance, plus the squared
distance between their means. The bands get the average of that over the posterior.
"""

import numpy as np
from scipy.special import expit, softmax

from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench_methods.physics import stated
from benchbench_methods.physics.data import average
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.objective import Objective
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.stages import free
from benchbench_methods.physics.thresholds import THRESHOLDS

UNCERTAIN = ("unknowns", "process_noise", "sensor_noise", "drift")
NODES = np.array([-2.0, -1.0, -0.4, 0.0, 0.4, 1.0, 2.0])
"""Along an axis of the posterior, in the standard deviations that its curvature suggests."""


def is_needed(learner: Learner, p: Parameters) -> bool:
    """True states calibrate the bands themselves, and a stated model leaves nothing open.

    Where an accelerometer sways, the likelihood is no guide, as `orientation` explains.
    """
    is_open = len(p.unknowns) or not stated.all_noise(learner.physics)
    return bool(is_open) and not (learner.supervised or len(p.swaying))


def widened(
    learner: Learner, p: Parameters, likeliest: Parameters, rival: Parameters | None = None
) -> Parameters:
    """Widen the bands of `p`. `rival` is a peak of the posterior besides `likeliest`."""
    data, settled = learner.brief, learner.brief.settled
    what = free(learner, likeliest, unknowns=True)
    what["process_noise"] = np.minimum(what["process_noise"], THRESHOLDS.unshown_noise_spread)
    objective = learner.objective(likeliest, {name: what[name] for name in UNCERTAIN}, data)
    filtering = _filtering(learner, objective)

    def run(values: np.ndarray) -> Named:
        return filtering.run(objective.starts, data.rows, values)[1]

    def error(outputs: Named, means: np.ndarray) -> np.ndarray:
        variances = s.unpacked(outputs["covariance"], len(p.centre)).diagonal(0, -2, -1)
        return average(
            (variances + s.nearest(outputs["mean"] - means, learner.turns) ** 2)[settled]
        )

    def fit(outputs: Named) -> float:
        return np.nan_to_num(outputs["log_likelihood"][data.real].sum(), nan=-np.inf)

    def log_prior(values: np.ndarray) -> float:
        """It is flat in each standard deviation, and not in its log, as Gelman advises."""
        sizes = objective.flat({"process_noise": 1.0, "drift": [[1.0], [0.0]]})
        return sizes @ values - objective.prior(values)[0]

    if not len(objective.first):
        return p
    peak = run(objective.first)
    expected = at_peak = error(peak, peak["mean"])
    # The axes are taken to be independent. Along each, the posterior is far from Gaussian, since a
    # noise that hardly shows may be much smaller, and only a little larger.
    sizes, axes = objective.curvature()
    for axis in (axes / np.sqrt(sizes)).T:
        points = (objective.first + np.outer(NODES, axis)).clip(*objective.bounds)
        runs = [run(point) if node else peak for node, point in zip(NODES, points, strict=True)]
        logs = np.array([fit(r) + log_prior(x) for r, x in zip(runs, points, strict=True)])
        errors = np.nan_to_num([error(each, peak["mean"]) for each in runs], posinf=0.0)
        expected = expected + softmax(logs + np.log(np.gradient(NODES))) @ errors - at_peak
    # An error that lasts as long as a series is a mere offset, which no log could rule out.
    if rival is not None and np.exp(rival.drift[1]).min() < 0.5 * data.lengths.max():
        own, other = (learner.run(each, data) for each in (likeliest, rival))
        chance = expit(fit(other) - fit(own) + np.log(THRESHOLDS.rival_odds))
        expected = expected + chance * (error(other, own["mean"]) - at_peak).clip(0)
    final = learner.run(p, data)
    ratio = expected / error(final, final["mean"])
    return p._replace(widening=p.widening * np.sqrt(np.nan_to_num(ratio, posinf=1.0).clip(1.0)))


def _filtering(learner: Learner, objective: Objective) -> Recurrence:
    """Trace the filter with the objective's entries left open."""
    physics, design, variables = learner.physics, learner.design, s.variables(len(objective.first))
    traced = objective.parameters(variables)
    return Recurrence(
        lambda state, row: design.step(Model(physics, traced, state, row)),
        design.state(physics, objective.p),
        learner.brief.rows.shape[2],
        variables,
    )
