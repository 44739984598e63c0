"""The data of one fit, and how parameters are run, scored and given an objective on it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from copy import copy

import numpy as np

from benchbench import BoundPhysics, Context, InputError, Series
from benchbench.tracing.recurrence import Named
from benchbench_methods.physics import rotations
from benchbench_methods.physics.bank import Bank, Design
from benchbench_methods.physics.chart import Chart
from benchbench_methods.physics.data import Data, average
from benchbench_methods.physics.integration import longest_step
from benchbench_methods.physics.objective import Free, Objective, best_starts
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS
from benchbench_methods.physics.uncutting import (
    begins_midway,
    uncut,
    was_cut,
    with_lead_in,
    with_readings_of,
)

STAGES = 8
"""About how many times a fit reports its progress."""


class Learner:
    def __init__(
        self,
        physics: BoundPhysics,
        design: Design,
        train: Series,
        validation: Series,
        context: Context,
        effort: float,
        gate: bool = True,
    ) -> None:
        self.physics, self.design, self.effort = physics, design, effort
        self.rng, self._report = np.random.default_rng(context.seed), context.report
        splits = train, validation
        shared = was_cut(train, validation) or not (train.known.any() or validation.known.any())
        whole = with_readings_of(train, validation) if shared else uncut(train)
        if validation.known.any():
            train, validation = whole, with_lead_in(validation, train)
        else:  # the likelihood must judge, so only the few parameters of `brief` see those readings
            train, validation = uncut(train), uncut(validation)
        self.gate, self.series = gate, len(train)
        self.longest_step = longest_step(physics, train)

        def data(series: Series, steps: int) -> Data:
            cut = begins_midway(series, *splits).numpy()
            return Data.of(physics, series, cut, steps, self.longest_step)

        self.train = data(train, THRESHOLDS.training_steps)
        self.brief = data(whole, THRESHOLDS.training_steps).thinned(THRESHOLDS.brief_steps)
        """Enough of the data for a few dozen parameters."""
        self.validation = self.brief
        if len(validation):
            self.validation = data(validation, THRESHOLDS.validation_steps)
        self.row_turns = np.array(physics.turns((*physics.sensor_names, *physics.input_names)))
        if np.isnan(self.train.rows[..., : len(physics.sensor_names)]).all():
            raise InputError("the training series have no reading of any sensor.")
        self.turns = np.array(physics.turns(physics.state_names))
        self.scales = np.ones(len(self.turns))
        self.scales[: len(context.layout.state_scales)] = context.layout.state_scales
        self.scales[np.ravel(physics.rotations).astype(int)] = 1.0
        self.chart = Chart(self.turns, physics.rotations)
        self.with_rotations = True
        """Whether a quaternion's errors are rotation vectors, and not four numbers."""
        self.supervised = bool(self.train.known.any())
        self._bank: Bank | None = None
        self._stages = itertools.count(1)

    def of(self, design: Design) -> Learner:
        """The same data, for another kind of filter."""
        other = copy(self)
        other.design, other._bank = design, None
        return other

    def on(self, data: Data, effort: float) -> Learner:
        """The same kind of filter, for a side trial on other data."""
        other = self.of(self.design)
        other.train = other.brief = other.validation = data
        other.effort = effort
        return other

    def on_readings(self) -> Learner:
        """The same, but with true states only to validate on."""
        other = copy(self)
        other.train = self.train._replace(states=np.nan * self.train.states)
        other.supervised = False
        return other

    def count(self, usual: float) -> int:
        return math.ceil(self.effort * usual)

    def report(self, done: bool = False, **figures: float) -> None:
        self._report(STAGES if done else min(next(self._stages), STAGES - 1), STAGES, **figures)

    def bank(self, p: Parameters) -> Bank:
        if self._bank is None or self._bank.p is not p:
            self._bank = Bank(self.physics, self.design, p)
        return self._bank

    def run(self, p: Parameters, data: Data) -> Named:
        bank = self.bank(p)
        return bank.advance(bank.start(len(data.rows), midway=data.midway[:, None]), data.rows)

    def log_likelihood(self, p: Parameters, data: Data) -> float:
        return float(self.run(p, data)["log_likelihood"][data.real].sum())

    def errors(self, outputs: Named, data: Data) -> np.ndarray:
        headless = rotations.structure(self.physics).headless
        return self.chart.errors(outputs["mean"], data.states, headless)

    def _by_series(self, errors: np.ndarray) -> np.ndarray:
        return average(((errors / self.scales) ** 2).reshape(len(errors), -1).T, np.nan)

    def score(self, p: Parameters, data: Data | None = None) -> float:
        """The mean log of each group's error. With no true states, -2 log likelihood a reading."""
        data = data or self.validation
        outputs = self.run(p, data)
        if data.known.any():
            # Squared errors of a few bad series would decide every choice, so take their roots.
            errors = self._by_series(self.errors(outputs, data))
            sizes = data.by_group(np.sqrt(errors))
            return 2 * float(average(np.log(sizes + 1e-150)[:, None], np.inf)[0])
        readings = (~np.isnan(data.rows[..., : len(p.reading_centre)])).sum()
        return float(-2 * outputs["log_likelihood"][data.real].sum() / max(readings, 1))

    def score_in_outages(self, p: Parameters) -> float:
        """Score validation series in which stretches of the readings are hidden.

        One step's fit says little of that, though it is where a learned term can do most harm.
        With no true states, only the first readings after each stretch count.
        """
        data, m = self.validation, len(p.reading_centre)
        copies = int(np.clip(2 * THRESHOLDS.brief_steps // data.lengths.sum(), 1, 8))
        scores = [self._score_hidden(p, copy, m) for copy in range(copies)]
        return float(average(np.array(scores)[:, None], 0.0)[0])

    def _score_hidden(self, p: Parameters, copy: int, sensors: int) -> float:
        """Later copies hide longer stretches, and every other one only a single sensor."""
        data = self.validation._replace(rows=self.validation.rows.copy())
        chosen = (np.arange(sensors) == copy // 2 % sensors) | (copy % 2 == 0)
        seen = ~np.isnan(data.rows[..., :sensors]) & chosen
        count, usual = seen.any(2).cumsum(1), THRESHOLDS.outage_readings
        hidden = int(max(min(usual * 2**copy, count.max() // 3), usual))
        phase = (count + np.arange(len(count))[:, None] * usual) % (usual + hidden)
        settled = count > usual
        data.rows[..., :sensors][(settled & (phase >= usual))[..., None] & chosen] = np.nan
        if data.known.any():
            return self.score(p, data)
        first = settled & (phase == 0) & seen.any(2)
        fits = self.run(p, data)["log_likelihood"][first]
        return float(-2 * fits.sum() / seen[first].sum()) if first.any() else math.nan

    def earned(self, plain: Parameters, richer: Parameters) -> Parameters:
        """Keep `richer` if it clearly gains on validation series.

        If it loses more than that in outages, it is tried again without its added terms.
        """
        if richer is plain:
            return plain
        before, after = self.score(plain), self.score(richer)
        self.report(validation_loss=min(before, after))
        if not after < before - self._margin():
            return plain
        if self.score_in_outages(richer) - self.score_in_outages(plain) < before - after:
            return richer
        added = (richer.corrections != 0) & (plain.corrections == 0)
        if not added.any():
            return plain
        return self.earned(plain, richer._replace(corrections=~added * richer.corrections))

    def _margin(self) -> float:
        """By how much chance may lower a score."""
        return float(0.005 + self.validation.lengths.sum() ** -0.5)

    def best(self, candidates: Iterable[Parameters], cautious: bool = False) -> Parameters:
        """If `cautious`, a later one must win by more than chance would give it."""
        margin = cautious * self._margin()
        scored = [(self.score(p) + margin * i, i, p) for i, p in enumerate(candidates)]
        self.report(validation_loss=min(scored)[0])
        return min(scored)[2]

    def objective(
        self, p: Parameters, free: Free, data: Data, likelihood: float | None = None
    ) -> Objective:
        """With a share for the `likelihood`, the objective is mostly the squared error."""
        self.report()
        starts = best_starts(bank := self.bank(p), data)
        if likelihood is None:
            return Objective(self.physics, self.design, p, free, data, starts)
        outputs = bank.follow(starts, data.rows)
        located = outputs["located"][..., None] > 0
        errors = self._by_series(np.where(located, self.errors(outputs, data), np.nan))
        usual = average(errors[:, None], 1.0)[0] + 1e-100
        # An easy recording counts as much as a hard one, in so far as they differ beyond chance.
        # That share is James and Stein's.
        logs = np.nan_to_num(np.log(data.by_group(errors) / usual + 1e-12))
        usual = usual * np.exp(
            logs * (1 - THRESHOLDS.chance_variance / max(logs.var(), THRESHOLDS.chance_variance))
        )
        # Halfway between the mean error and the mean of its log, so that no one series decides.
        variances = np.sqrt(usual * np.where(np.isfinite(errors), errors + 0.3 * usual, usual))
        weights = 0.5 / np.outer(variances, self.scales**2)
        return Objective(self.physics, self.design, p, free, data, starts, weights, likelihood)
