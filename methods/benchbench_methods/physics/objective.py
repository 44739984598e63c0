"""The loss of a filter on training data, with its exact gradient, and ways to lower it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench.tracing.interpreter import LANES
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import rotations, stated
from benchbench_methods.physics.bank import Bank, Design
from benchbench_methods.physics.chart import Chart
from benchbench_methods.physics.data import Data
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

Free = Mapping[str, np.ndarray | float]
"""For each array to learn, the prior's standard deviation about its present value. 0 fixes it."""

ROUND = 50
FAILURE = 100.0
"""The loss at each step of a series on which the filter overflows."""


def best_starts(bank: Bank, data: Data, rows: int = 96) -> np.ndarray:
    """For each series, the first state of the hypothesis that its readings come to favour.

    Training follows that one alone.
    """
    read = ~np.isnan(data.rows[..., : bank.sensors]).all(2)
    rows = int((read.cumsum(1) < rows).sum(1).max()) + 1
    memory = bank.start(len(data.rows), restarts=False, midway=data.midway[:, None])
    bank.advance(memory, data.rows[:, :rows])
    states, log_weights = bank.hypotheses(memory)
    return bank.beginnings(states[np.arange(len(read)), log_weights.argmax(1)])


class Objective:
    """The negative log of: the readings' likelihood, the true states' density, and a prior.

    With `error_weights`, which are `[series, state]`, the weighted squared error is added, and the
    first two count only a share `likelihood`. They then settle what the error leaves open, such
    as the overall size of the noise.
    """

    def __init__(
        self,
        physics: BoundPhysics,
        design: Design,
        p: Parameters,
        free: Free,
        data: Data,
        starts: np.ndarray,
        error_weights: np.ndarray | None = None,
        likelihood: float = 1.0,
    ) -> None:
        self.p, self.starts, self.lengths = p, starts, data.lengths
        widths = {name: np.broadcast_to(w, getattr(p, name).shape) for name, w in free.items()}
        self.masks = {name: width > 0 for name, width in widths.items()}
        self.first = self.flat({name: getattr(p, name) for name in free})
        self.widths, self.steps = self.flat(widths), int(data.lengths.sum())
        n, width, known = len(p.centre), data.rows.shape[2], data.known
        weights = np.zeros((len(starts), n)) if error_weights is None else error_weights
        weights = np.broadcast_to(weights[:, None], data.states.shape)
        self.rows = np.concatenate([data.rows, data.states, weights, data.real[..., None]], 2)
        variables = s.variables(len(self.first))
        traced = self.parameters(variables)
        chart = Chart(np.array(physics.turns(physics.state_names)), p.rotations)
        headless = rotations.structure(physics).headless[: len(p.rotations)]
        known = known & ~np.isnan(chart.errors(np.zeros(n), np.zeros(n), headless))

        def step(state: Named, row: Array) -> tuple[Named, Named]:
            model = Model(physics, traced, state, row[:width])
            after, outputs = design.step(model)
            truth, weight = row[width:-1].reshape(2, n)
            present = s.present(truth)
            for q in chart.rotations:
                present[q] = present[q].prod()
            errors = chart.errors(outputs["mean"], s.where(present, truth, 0.0), headless)
            squares = errors * errors
            variances = chart.variances(outputs["mean"], s.unpacked(outputs["covariance"], n))
            variances = s.maximum(variances, (1e-7 * p.scale) ** 2)
            # Student's density with 8 degrees of freedom, since a reference has its faults too.
            terms = 0.5 * s.log(variances) + 4.5 * s.log(1.0 + squares / variances * 0.125)
            terms = likelihood * terms + (0.0 if error_weights is None else weight * squares)
            terms = s.where(present * after["located"], terms, 0.0)[known]
            loss = THRESHOLDS.truth_share * terms.sum() - likelihood * outputs["log_likelihood"]
            return after, {"loss": s.where(row[-1], loss, 0.0)}

        self.recurrence = Recurrence(step, design.state(physics, p), self.rows.shape[2], variables)
        # A short log is often likeliest with some noise at 0, which no new log would forgive. A
        # prior that rises with each standard deviation keeps it off that boundary.
        lift = likelihood / len(p.transitions)
        lifts: Named = {"process_noise": lift / 6, "sensor_noise": lift}
        if len(p.drifting) and not known.any():
            # A slow error of a sensor and random motion look alike, so neither may push the other
            # out. Only a position is expected to follow its equation closely.
            lifts |= {"drift": [[lift], [0.0]], "process_noise": lift / np.where(p.cyclic, 6, 1)}
        self._lift = self.flat(lifts)
        self._start_weight = THRESHOLDS.prior_series / len(p.transitions)
        priors = np.array([own[:2] for own in physics.equations.priors.values()])
        self._guesses, self._deviations = priors.reshape(-1, 2).T
        self._spreads = dict.fromkeys(["process_noise", "sensor_noise"], np.inf)
        if physics.regime_names:
            self._spreads["process_noise"] = THRESHOLDS.regime_noise_spread
            self._spreads["sensor_noise"] = THRESHOLDS.regime_sensor_spread
        limits = (self.flat({"unknowns": end}) for end in stated.limits(physics, p.unknown_scale))
        around = self.first + np.outer([-3, 3], self.widths)
        self.bounds = np.where(self.flat({"unknowns": 1.0}), around.clip(*limits), around)

    def flat(self, arrays: Named) -> np.ndarray:
        """The entries that are learned, in one row. An array that is not given counts as 0."""
        parts = [np.broadcast_to(arrays.get(n, 0.0), m.shape)[m] for n, m in self.masks.items()]
        return np.concatenate(parts).astype(float)

    def parameters(self, values: Array) -> Parameters:
        changed, used = {}, 0
        for name, mask in self.masks.items():
            changed[name] = getattr(self.p, name).astype(values.dtype)
            changed[name][mask], used = values[used : used + mask.sum()], used + mask.sum()
        return self.p._replace(**changed)

    def by_series(
        self, values: np.ndarray, some: Array = slice(None), counted: Array = True
    ) -> tuple[np.ndarray, ...]:
        """Each series' loss and its slopes, over the steps that are `counted`."""
        lengths, rows = self.lengths[some], self.rows[some]
        if counted is not True:
            rows = np.concatenate([rows[..., :-1], rows[..., -1:] * counted[..., None]], 2)
        losses, slopes = self.recurrence.differentiate(self.starts[some], rows, values, lengths)
        failed = ~np.isfinite(losses + slopes.sum(1))
        losses[failed], slopes[failed] = FAILURE * lengths[failed], 0.0
        return losses, slopes

    def slopes_by_stretch(self, values: np.ndarray) -> np.ndarray:
        """The slopes of each series, or if those are few, of stretches of them."""
        if (parts := THRESHOLDS.fewest_series // len(self.starts)) < 2:
            return self.by_series(values)[1]
        series, part = np.divmod(np.arange(len(self.starts) * parts), parts)
        stretch = np.arange(self.rows.shape[1]) * parts // self.lengths[series, None]
        return self.by_series(values, series, stretch == part[:, None])[1]

    def information(self, values: np.ndarray) -> np.ndarray:
        """Of each entry, from the spread of its slopes."""
        slopes = self.slopes_by_stretch(values)
        return slopes.var(0) * len(slopes)

    def curvature(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the Hessian at `first`, no flatter than the prior."""
        here, steps = self(self.first)[1], 1e-5 * np.eye(len(self.first))
        hessian = np.array([self(self.first + step)[1] - here for step in steps]) / 1e-5
        sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.abs(sizes).clip(self.widths.max() ** -2), axes

    def stated_scores(self, unknowns: np.ndarray) -> np.ndarray:
        """How many deviations of the user's priors these entries are from the guesses."""
        return (self.p.unknown_scale * np.sinh(unknowns) - self._guesses) / self._deviations

    def prior(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        shifts, p = (values - self.first) / self.widths, self.parameters(values)
        # The expected -log density, under the first state's prior, of a state from any step.
        precision = np.exp(-2 * p.start_noise) * p.scale**2
        spread = precision * (1 + p.start_mean**2)
        slopes = self.flat({"start_mean": precision * p.start_mean, "start_noise": 1 - spread})
        loss = shifts @ shifts / 2 + self._start_weight * (p.start_noise + spread / 2).sum()
        slopes = shifts / self.widths + self._start_weight * slopes
        # The user's priors, and the one that holds the noise of named regimes together.
        scores = self.stated_scores(p.unknowns)
        loss += scores @ scores / 2
        pulls = {"unknowns": scores * p.unknown_scale * np.cosh(p.unknowns) / self._deviations}
        for name in self._spreads.keys() & self.masks.keys():
            logs, mask = getattr(p, name), self.masks[name]
            apart = mask * (logs - (mask * logs).sum(0) / mask.sum(0).clip(1))
            pulls[name] = apart / self._spreads[name] ** 2
            loss += (apart * pulls[name]).sum() / 2
        slopes += self.flat(pulls)
        return loss - self._lift @ values, slopes - self._lift

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        (losses, slopes), (loss, slope) = self.by_series(values), self.prior(values)
        return losses.sum() + loss, slopes.sum(0) + slope

    def best_of(self, shifts: Iterable[Named]) -> Parameters:
        points = (self.first + self.flat(shift) for shift in shifts)
        return self.parameters(min(points, key=lambda point: self.by_series(point)[0].sum()))

    def minimise(self, evaluations: int, others: Sequence[np.ndarray] = ()) -> Parameters:
        """L-BFGS on all series. It starts afresh now and then, as its units go out of date.

        `others` are further points to start from. The best after one round goes on. Of two peaks
        that are about as high, as when two time constants can swap, it is that nearer the guesses.
        """
        values, least = self.first, math.inf
        if others:
            tried = [self._lbfgs(start, min(evaluations, ROUND)) for start in (values, *others)]
            unknown = self.flat({"unknowns": 1.0})
            values, least = min(tried, key=lambda t: t[1] + unknown @ (t[0] - self.first) ** 2)
        for _ in range(math.ceil(evaluations / ROUND)):
            values, loss = self._lbfgs(values, min(evaluations, ROUND))
            if loss > least - 0.1:
                break
            least = loss
        return self.parameters(values)

    def _lbfgs(self, start: np.ndarray, evaluations: int) -> tuple[np.ndarray, float]:
        """An entry's unit is about its standard error."""
        start, scale = start.clip(*self.bounds), self.p.unknown_scale * np.cosh(self.p.unknowns)
        information = self.information(start).clip(max=1e3 * self.steps)
        information += self.flat({"unknowns": (scale / self._deviations) ** 2})
        unit = (information + self.widths**-2 + 0.01 * self.steps) ** -0.5

        def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
            loss, slope = self(start + unit * point)
            return loss, slope * unit

        bounds = (self.bounds - start) / unit
        limits = {"maxfun": evaluations, "maxiter": evaluations, "maxcor": 30, "maxls": 8}
        options = limits | {"ftol": 1e-7, "gtol": 0.02}
        found = minimize(
            scaled, 0 * unit, jac=True, method="L-BFGS-B", bounds=bounds.T, options=options
        )
        return start + unit * found.x, found.fun

    def descend(
        self, updates: int, rate: float, rng: np.random.Generator, checks: int
    ) -> Iterator[Parameters]:
        """Adam on one block of series at a time, along a cosine. It yields `checks` times."""
        values, (mean, square, information) = self.first.copy(), np.zeros((3, len(self.first)))
        rates = rate * np.minimum(self.widths, 1.0)
        waiting: list[np.ndarray] = []
        for done in range(1, updates + 1):
            if not waiting:
                order = rng.permutation(len(self.starts))
                waiting = np.array_split(order, math.ceil(len(order) / LANES))
            some = waiting.pop()
            slopes = self.by_series(values, some)[1]
            # A series on which the filter is near to failing has a slope that would swamp all.
            sizes = np.linalg.norm(slopes / (np.sqrt(square) + 1e-9), axis=1)
            shares = np.minimum(
                1.0, THRESHOLDS.max_slope_ratio * np.median(sizes) / (sizes + 1e-300)
            )
            slope = shares @ slopes * (len(self.starts) / len(some)) + self.prior(values)[1]
            mean += max(0.15, 1 / done) * (slope - mean)
            square += max(0.03, 1 / done) * (slope * slope - square)
            share = min(done / 5, (1 + math.cos(math.pi * (done - 1) / updates)) / 2)
            # The variance of the series' slopes is the information that one batch has of an entry.
            spread = shares**2 @ (slopes - shares @ slopes / shares.sum()) ** 2
            information += max(0.1, 1 / done) * (spread - information)
            steps = np.minimum(rates, THRESHOLDS.longest_adam_step / np.sqrt(information + 1e-300))
            values -= share * steps * mean / (np.sqrt(square) + 1e-9)
            if done * checks // updates > (done - 1) * checks // updates:
                yield self.parameters(values)
