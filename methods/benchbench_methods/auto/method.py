"""The method `auto`."""

import math
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import Context, Series
from benchbench.tracing.recurrence import Recurrence
from benchbench_methods.auto.copies import Copies
from benchbench_methods.auto.decision import Decision
from benchbench_methods.auto.direct import DirectSensor
from benchbench_methods.auto.direct_fitting import find_direct_sensors
from benchbench_methods.auto.filter import AutoFilter
from benchbench_methods.auto.members import (
    KINDS,
    Members,
    Network,
    candidates,
    load_member,
    of_fold,
)
from benchbench_methods.auto.regimes import leads, regimes_for
from benchbench_methods.auto.rehearsal import rehearse
from benchbench_methods.auto.selection import Selection, splits
from benchbench_methods.auto.smoother import AutoSmoother
from benchbench_methods.common.filter import Filter
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaler, Scaling, Units, units_of
from benchbench_methods.gaussian.method import IMM
from benchbench_methods.regimes.learning import Regimes, check_count
from benchbench_methods.regimes.reader import traced

SMOOTHER_UPDATES, SMOOTHER_BUDGET = 0.8, 0.36
"""As shares of a filtering network's updates, and of the time budget. Its networks get a third."""
SECONDS_FOR_FULL_REGIMES = 30.0
"""Under a shorter time budget, the regimes get less effort in proportion."""


class AutoModel(NamedTuple):
    copies: Copies
    members: Members
    decision: Decision
    sensors: list[DirectSensor]
    regimes: Regimes | None = None
    """Without these, the regimes are those of the member that gives the likelihood."""


@dataclass
class Auto(FilterMethod[AutoModel]):
    """A blend of the methods that suit the data, with calibrated bands. It has no grid."""

    time_budget: float = 0.0
    """Roughly the most seconds to train for, or 0 for no limit. A limit that binds makes the
    result depend on the machine's speed."""
    folds: int = 4
    effort: float = 1.0
    """Multiplies the length of each member's training."""
    regimes: int = 0
    """How many regimes to find, or 0 to choose their number on held-out groups."""

    quick = {"folds": 2, "effort": 0.1}
    accepts_missing_states = learns_from_validation = cpu_only = smooths = True
    finds_regimes = True
    may_be_zero = ("time_budget", "regimes")
    backends = ("blend",)

    def measure(self, train: Series) -> Scaling:
        return Scaling.measure(train, torch.float64)

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> AutoModel:
        check_count(self.regimes, context.label_names)
        copies, labelled = Copies.find(train, context.layout), (train, validation)
        train, validation = _merged(copies, train), _merged(copies, validation)
        scaling = Scaling(
            Scaler._make(p[copies.kept] for p in scaling.observations), scaling.states
        )
        tried, budget = candidates(train, self.effort), self.time_budget or math.inf
        budget *= 1 - SMOOTHER_BUDGET * context.smoothing
        selection = Selection(tried, scaling, context, budget)
        decision, fitted = selection.run(train, validation, self.folds), selection.members
        quiet, whole = _for_training(context), Series.join([train, validation])
        blend = AutoFilter(fitted, decision, [], len(copies.kept), replace(quiet, extras=False))
        sensors = find_direct_sensors(whole, scaling, context.layout, blend)
        spreads = (scaling.states.spread * scaling.states.varies).numpy()
        decision = rehearse(
            decision, fitted, selection.rehearsed, selection.held_out, spreads, quiet
        )
        # A member that only monitors, or stands by for unusual data, needs only one model.
        needed = (name for name in fitted if name in (decision.gate, *decision.members))
        used = {name: fitted[name][: None if name in decision.weights else 1] for name in needed}
        model = AutoModel(copies, used, decision, sensors)
        if not self.finds_regimes:
            return model
        train, validation = (_merged(copies, part, part.labels) for part in labelled)
        pairs = enumerate(splits(train, validation, max(self.folds, 2)))
        folds = [(held_out, _blend(_of_fold(model, k), quiet)) for k, (_, held_out) in pairs]
        effort = min(self.effort, (self.time_budget or math.inf) / SECONDS_FOR_FULL_REGIMES)
        regimes = regimes_for(folds, self.regimes, effort, scaling, copies.kept, context)
        return model._replace(regimes=regimes)

    def load_model(self, arrays: Any, context: Context) -> AutoModel:
        each = arrays["members"].items()
        members = {name: [load_member(KINDS, context, **one) for one in own] for name, own in each}
        return from_arrays(AutoModel, arrays, context.device)._replace(members=members)

    def blend(self, context: Context) -> AutoFilter:
        """The filter of standardised rows that have no copies."""
        return _blend(self.parameters.model, context)

    def prepare(self, context: Context) -> Filter:
        return self.make_filter(self._placed(context))

    def make_filter(self, context: Context) -> Filter:
        """This filter standardises the rows itself."""
        scaling, (copies, members, decision, sensors, regimes), smoother = self.parameters
        regimes, scaled = regimes if context.extras else None, units_of(scaling)
        units = Units(
            lambda rows: copies.merge(scaled.before(rows)),
            lambda summary: scaled.after(copies.restore(summary)),
        )
        return AutoFilter(
            members, decision, sensors, len(copies.kept), context, units,
            regimes.reader if regimes else None,
            smoother and (lambda rows: smoother(self.blend(context), rows, regimes)),
        )  # fmt: skip

    def reader(self) -> Recurrence | None:
        """The traced step that reads the regimes, unless they are a member's."""
        regimes = self.parameters.model.regimes
        return traced(regimes.reader) if regimes else None

    def regime_names(self) -> tuple[str, ...]:
        regimes = self.parameters.model.regimes
        return tuple(regimes.names) if regimes else ()

    @property
    def trained_folds(self) -> int:
        return max(map(len, self.parameters.model.members.values()))

    def of_fold(self, number: int) -> "Auto":
        """Keep only the models that held out that fold of `splits`, where a member has one."""
        other = copy(self)
        other.parameters = self.parameters._replace(model=_of_fold(self.parameters.model, number))
        return other

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> AutoSmoother:
        scaling, (copies, members, *_), _ = self.parameters
        assert scaling is not None
        trained = self.trained_folds
        pairs = splits(_merged(copies, train), _merged(copies, validation), max(self.folds, 2))
        context, folds, settings = _for_training(context), [], None
        for k, pair in enumerate(islice(pairs, max(trained, 2))):
            folds.append((*pair, self.of_fold(k).blend(context)))
        # Half as many networks as the filter has, and none if linear members were enough for it.
        count = max(1, trained // 2)
        if not all(isinstance(own[0], IMM) for own in members.values()):
            seconds = SMOOTHER_BUDGET * (self.time_budget or math.inf) / (3 * count)
            settings = Network().settings(train, seconds, SMOOTHER_UPDATES * self.effort)
        return AutoSmoother.learn(folds, count, settings, scaling, context)

    def load_smoother(self, arrays: Any, context: Context) -> AutoSmoother:
        return AutoSmoother.load(arrays)

    def held_out_errors(self) -> torch.Tensor | None:
        scaling, errors = self.parameters.scaling, self.parameters.model.decision.state_errors
        if scaling is None or errors is None:
            return None
        return torch.from_numpy(errors) * (scaling.states.spread * scaling.states.varies) ** 2

    def fit_report(self) -> str:
        copies, _, decision, _, regimes = self.parameters.model
        weights, errors, coverage = decision.weights, dict(decision.errors), decision.coverage
        lines, blend = [f"{'member':15}{'weight':>6}  error over the blend's"], errors.pop("blend")
        held_out = self.held_out_errors()  # a state that is known exactly should not count
        counts = None if held_out is None else held_out.nan_to_num().numpy() + 1e-300
        for name in errors | decision.notes:
            weight = f"{np.average(weights[name], weights=counts):.0%}" if name in weights else "-"
            ratio = f"{errors[name] / blend:.2f}" if name in errors and blend else "-"
            role = "takes over outside the training range" * (name in decision.fallback)
            lines.append(f"{name:15}{weight:>6}  {ratio:>8}  {decision.notes.get(name, role)}")
        for spare, original, *_ in copies.spares:
            lines.append(f"Reading {spare + 1} repeats reading {original + 1}, and fills its gaps.")
        if coverage:
            lines.append(
                f"Expect the 90% bands to cover about {np.median(coverage):.0%} of the states. "
                f"On a new log like this one, it may be {min(coverage):.0%} to {max(coverage):.0%}."
            )
        if regimes:
            lines.append(regimes.report)
        elif leads(decision):
            lines.append(
                f"The regimes are those of {decision.details}, whose model suits the data."
            )
        return "\n".join(line.rstrip() for line in lines)


def _blend(model: AutoModel, context: Context) -> AutoFilter:
    return AutoFilter(model.members, model.decision, model.sensors, len(model.copies.kept), context)


def _of_fold(model: AutoModel, number: int) -> AutoModel:
    return model._replace(members=of_fold(model.members, number))


def _merged(copies: Copies, series: Series, labels: torch.Tensor | None = None) -> Series:
    """The members get no labels."""
    observations = torch.from_numpy(copies.merge(series.observations.numpy()))
    return replace(series, observations=observations, labels=labels)


def _for_training(context: Context) -> Context:
    sizes = replace(context.protocol, test_particles=context.protocol.particles)
    return replace(context, protocol=sizes, extras=True, horizons=(), quantiles=False)
