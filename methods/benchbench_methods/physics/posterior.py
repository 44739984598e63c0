"""What a log with no true states leaves open about the model.

Other noises and unknowns may explain the readings nearly as well as the likeliest do, and so may a
sensor's slow error in place of real motion. Each gives other estimates. So models are drawn from
the posterior. The filter takes their mean noise, and its bands allow for each of them being right.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import stats

from benchbench.tracing import symbols as s
from benchbench.tracing.interpreter import LANES
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import stated
from benchbench_methods.physics.data import average
from benchbench_methods.physics.integration import moved
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import Model, unknown_values, white_noise
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.sampler import draws
from benchbench_methods.physics.stages import free
from benchbench_methods.physics.thresholds import THRESHOLDS

UNCERTAIN = ("unknowns", "process_noise", "process_coupling", "sensor_noise", "drift")
ROUNDS, SAMPLED_ROWS = (36, 90), 80_000
"""A short log leaves most open and costs least, so it gets rounds until so many rows are run."""


def is_needed(learner: Learner, p: Parameters) -> bool:
    """True states calibrate the bands themselves, and a stated model leaves nothing open."""
    what = free(learner, p, unknowns=True)
    is_open = any((what[name] * np.ones_like(getattr(p, name))).any() for name in UNCERTAIN)
    return is_open and not learner.supervised


def _expected_noise(learner: Learner, p: Parameters) -> np.ndarray:
    """The centre of the prior of the process noise, given the plain filter `p`.

    A likelihood can hardly tell where along a chain of states the noise enters. It is most often at
    the top, and a state that only follows others, such as a position or a probe, is nearly exact.
    """
    physics, data, n = learner.physics, learner.brief, len(p.centre)
    method = unknown_values(p), int(p.substeps), bool(p.stiff)
    x, u = learner.run(p, data)["mean"][data.settled], data.rows[data.settled, len(p.resolution) :]
    steps = np.sqrt(np.pi / 2) * average(np.abs(moved(physics, x, u, *method) - x))
    slopes = average(np.abs(moved(physics, x, u, *method, slopes=True))).reshape(n, n)
    # A state that settles within a step keeps no noise, so it only passes an input on.
    driven = (slopes * ~np.eye(n, dtype=bool))[:, slopes.diagonal() > 0.1].any(1)
    reads = (physics.equations.reads(["next", "rates"], [name]) for name in physics.state_names)
    follows = driven & (p.cyclic | [own.isdisjoint(physics.input_names[:-1]) for own in reads])
    exact = np.log(THRESHOLDS.follower_noise_share * steps)
    exact = exact.clip(p.process_noise - 5, p.process_noise)
    return np.where(follows, exact, p.process_noise + THRESHOLDS.noise_lift)


def _moments(outputs: Named) -> Array:
    """The means, and then the variances."""
    variances = s.unpacked(outputs["covariance"], outputs["mean"].shape[-1]).diagonal(0, -2, -1)
    return np.concatenate([outputs["mean"], variances], -1)


class Posterior:
    """`plain` is the likeliest filter with white noise, and `drifted` that with slow errors."""

    def __init__(
        self, learner: Learner, plain: Parameters, drifted: Parameters | None = None
    ) -> None:
        self.learner, self.plain, peak = learner, plain, drifted or plain
        what, data = free(learner, peak, unknowns=True), learner.brief
        self.objective = own = learner.objective(peak, {n: what[n] for n in UNCERTAIN}, data)
        self._sizes, self._lives = (own.flat({"drift": row[:, None]}) > 0 for row in np.eye(2))
        lives = THRESHOLDS.error_life * data.reading_steps[peak.drifting]
        usual = np.log([white_noise(plain)[0, peak.drifting], lives])
        centres: Named = {"process_noise": _expected_noise(learner, plain), "process_coupling": 0.0}
        self._centres = own.flat(plain._asdict() | centres | {"drift": usual})
        # A plain filter takes a slow error for motion, so beside one the true motion is less.
        least = np.minimum(centres["process_noise"], plain.process_noise + THRESHOLDS.noise_shift)
        self._less = own.flat({"process_noise": least - centres["process_noise"]})
        widths = {"process_noise": THRESHOLDS.noise_spread, "process_coupling": 0.5}
        self._widths = own.flat(what | widths)

        sizes, axes = own.curvature()
        spread = np.linalg.inv(axes * sizes @ axes.T + np.diag(self._widths**-2))
        white = own.flat(plain._asdict() | {"drift": usual + [[THRESHOLDS.no_error[0]], [0.0]]})
        likelihood = self._traced(lambda outputs: outputs["log_likelihood"])

        def log_density(points: np.ndarray) -> np.ndarray:
            fits = self._run(likelihood, points)[:, data.real].sum((1, 2))
            return np.nan_to_num(fits + self._log_prior(points), nan=-np.inf, neginf=-np.inf)

        # Chains are slow to find the models in which the sensor errs and the system hardly strays,
        # so some start at the likeliest of those.
        calm = peak._replace(process_noise=least, process_coupling=0 * peak.process_coupling)
        if drifted:
            others = {name: what[name] for name in ("unknowns", "sensor_noise", "drift")}
            calm = learner.objective(calm, others, data).minimise(learner.count(15))
        peaks = np.array([own.first, own.flat(calm._asdict()), white])
        rounds = np.clip(SAMPLED_ROWS / own.steps if drifted else 0, *ROUNDS)
        self.points = draws(log_density, peaks, spread, learner.count(rounds), learner.rng)

    def _log_prior(self, points: np.ndarray) -> np.ndarray:
        sizes, chances = self._slow_errors(points)
        centres = self._centres + np.outer(chances.max(1, initial=0.0), self._less)
        scores, own = (points - centres) / self._widths, self.objective
        logs = -0.5 * scores**2
        logs[:, self._lives] = stats.t.logpdf(scores[:, self._lives], 4, 0, THRESHOLDS.life_spread)
        logs[:, self._sizes] = sizes
        physics, scale = self.learner.physics, self.plain.unknown_scale
        unknowns, (low, high) = points[:, : len(scale)], stated.limits(physics, scale)
        told = -0.5 * own.stated_scores(unknowns) ** 2
        logs[:, : len(scale)] += np.where((low <= unknowns) & (unknowns <= high), told, -np.inf)
        return logs.sum(1)

    def _slow_errors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior of each such error's size, and the chance that one of that size is real."""
        sizes = (points - self._centres)[:, self._sizes]
        real = stats.t.logpdf(sizes, 3, *THRESHOLDS.slow_error) + np.log(THRESHOLDS.error_odds)
        either = np.logaddexp(real, stats.norm.logpdf(sizes, *THRESHOLDS.no_error))
        return either, np.exp(real - either)

    @cached_property
    def chances(self) -> np.ndarray:
        """For each sensor, the probability that its error persists."""
        found = np.zeros(len(self.plain.reading_centre))
        found[self.objective.p.drifting] = self._slow_errors(self.points)[1].mean(0)
        return found

    def averaged(self) -> Parameters:
        """Take the mean of each variance, and the unknowns that are then likeliest.

        The mean of the unknowns themselves could lie off a curved ridge, and fit badly.
        """
        own, points, learner = self.objective, self.points, self.learner
        deviations = (own.flat({"process_noise": 1.0, "sensor_noise": 1.0}) > 0) | self._sizes
        mean = points.mean(0)
        mean[deviations] = np.log(np.exp(2 * points[:, deviations]).mean(0)) / 2
        weights = np.exp(2 * points[:, self._sizes])
        mean[self._lives] = (weights * points[:, self._lives]).sum(0) / weights.sum(0)
        p = own.parameters(mean)
        kept = self.chances[p.drifting] > THRESHOLDS.least_error_chance
        p = p._replace(drifting=p.drifting[kept], drift=p.drift[:, kept])
        if not len(p.unknowns):
            return p
        return learner.objective(p, {"unknowns": 2.0}, learner.brief).minimise(learner.count(30))

    def widened(self, p: Parameters, averaged: Parameters) -> Parameters:
        """Widen the bands of `p`, which grew from `averaged`.

        If a draw is right, the filter's squared error is that draw's variance, plus the squared
        distance between their means. The bands fit the mean of that, and nearly its worst too.
        """
        learner, n = self.learner, len(p.centre)
        data, settled = learner.brief, learner.brief.settled

        def error(found: np.ndarray) -> np.ndarray:
            means, variances = np.split(found[:, settled], 2, -1)
            return np.nanmean(variances + s.nearest(means - own, learner.turns) ** 2, 1)

        own, filtering = learner.run(averaged, data)["mean"][settled], self._traced(_moments)
        some = self.points[:: max(len(self.points) // (4 * LANES), 1)]
        errors = np.vstack([error(self._run(filtering, part)) for part in np.array_split(some, 8)])
        worst = np.nanquantile(errors, THRESHOLDS.covered_models, 0)
        errors = np.maximum(average(errors), THRESHOLDS.least_variance_share * worst)
        if len(p.wide_modes):
            errors *= 1 + self.chances.max() * (THRESHOLDS.jumping_error_widening**2 - 1)
        ratio = errors / average(_moments(learner.run(p, data))[settled])[n:]
        return p._replace(widening=p.widening * np.sqrt(np.nan_to_num(ratio, posinf=1.0).clip(1.0)))

    def _traced(self, shown: Callable[[Named], Array]) -> Recurrence:
        """The state carries the open entries, so that many models run side by side."""
        physics, design, own = self.learner.physics, self.learner.design, self.objective

        def step(state: Named, row: Array) -> tuple[Named, Named]:
            after, outputs = design.step(Model(physics, own.parameters(state["open"]), state, row))
            return after, {"shown": shown(outputs)}

        shapes = {**design.state(physics, own.p), "open": own.first.shape}
        return Recurrence(step, shapes, self.learner.brief.rows.shape[2])

    def _run(self, filtering: Recurrence, points: np.ndarray) -> np.ndarray:
        """Give `[point, series, time, output]`."""
        starts, rows, count = self.objective.starts, self.learner.brief.rows, len(points)
        states = np.c_[np.tile(starts, (count, 1)), points.repeat(len(rows), 0)]
        found = filtering.run_flat(states, np.tile(rows, (count, 1, 1)))[1]
        return found.reshape(count, *rows.shape[:2], -1)
