"""The filter of `auto`, which takes standardised rows. `apply` is a reading's whole way."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchbench import Context
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing.recurrence import Fields, Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.auto import forecasts
from benchbench_methods.auto.decision import Decision, Rules, decide
from benchbench_methods.auto.direct import DirectSensor
from benchbench_methods.auto.members import Members
from benchbench_methods.auto.watch import Screened
from benchbench_methods.common.filter import Call, Composite, Filter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.traced import TracedFilter
from benchbench_methods.gaussian.method import IMM
from benchbench_methods.gaussian.model import Gate


class Unfamiliar(NamedTuple):
    """The diagnostics of `auto`. Each is 1 or 0, `[series, time]`."""

    unlike: np.ndarray
    """Whether the readings are in any way unlike those of training."""
    far: np.ndarray
    """Whether they lie well outside its range."""


class AutoFilter(Composite):
    """Its parts are the members' models, named as `imm.0` is, and the traced step `decide`."""

    def __init__(
        self, members: Members, decision: Decision, sensors: list[DirectSensor], width: int,
        context: Context,
    ) -> None:  # fmt: skip
        self.monitor = None if decision.gate is None else f"{decision.gate}.0"
        self.details = self.monitor if decision.details is None else f"{decision.details}.0"
        counts = {name: len(members[name]) for name in decision.members}
        self.blended = [f"{name}.{n}" for name, count in counts.items() for n in range(count)]
        member = self.details and self.details.partition(".")[0]
        models = [name for name in self.blended if name.partition(".")[0] == member]
        self.forecasting = models or [self.details or ""]
        """All the models of that member, if they are run for the blend anyway."""
        self.parts = {
            name: self._part(name, own, context)
            for member, models in members.items()
            for n, own in enumerate(models)
            if (name := f"{member}.{n}") in (self.monitor, *self.blended)
        }
        self.rules = Rules(decision, sensors, _gate(members, decision.gate))
        self.ahead = max(context.horizons, default=0) if self.details and context.extras else 0
        states, readings = len(decision.stretch), len(self.rules.gate.low)
        given = Fields({
            "row": (width,),
            "screened": (2, readings),
            "moments": (len(self.blended), 2, states),
            "detailed": (self.ahead and 1 + self.ahead, states),
        })  # fmt: skip
        step = partial(_decide, self.rules, counts, given)
        memory = {**self.rules.shapes(), **forecasts.shapes(self.ahead, states)}
        self.decider = TracedFilter(Recurrence(step, memory, given.size))
        self.parts["decide"] = self.decider

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        each, given, accepted = {}, [rows], rows
        if self.monitor:
            each[self.monitor] = screened = call(self.monitor, rows)
            given += screened.diagnostics, screened.used
            accepted = without_rejected(rows, screened)
        for name in self.blended:
            if name not in each:
                each[name] = call(name, accepted)
            given += each[name][:2]
        details = each[self.details] if self.details else Summary(None)
        if self.ahead:
            means, ahead = (
                np.mean([getattr(each[name], part) for name in self.forecasting], 0)
                for part in ("mean", "forecasts")
            )
            given += means, ahead.reshape(*rows.shape[:2], -1)
        decided = call("decide", np.concatenate(given, -1)).diagnostics
        return Summary(
            decided["mean"],
            decided["variance"],
            regime_probabilities=details.regime_probabilities,
            log_likelihood=details.log_likelihood,
            forecasts=decided.get("forecasts"),
            used=details.used,
            lost=decided["lost"] > 0,
            diagnostics=Unfamiliar(decided["unlike"], decided["far"]),
        )

    def _part(self, name: str, method: FilterMethod, context: Context) -> Filter:
        """Ask each model for no more than is read of it."""
        horizons = context.horizons if name in self.forecasting and context.extras else ()
        # A linear filter always has a variance.
        extras = name == self.monitor or bool(horizons) or not isinstance(method, IMM)
        return method.prepare(replace(context, horizons=horizons, quantiles=False, extras=extras))


def without_rejected(rows: np.ndarray, screened: Summary) -> np.ndarray:
    """Blank the readings that the monitor saw, and did not use."""
    rejected = (screened.diagnostics >= 0) > screened.used
    if np.count_nonzero(rejected):
        rows = rows.copy()
        rows[..., : rejected.shape[2]][rejected] = np.nan
    return rows


def _gate(members: Members, name: str | None) -> Gate:
    """The monitor's gate, in the units of the rows that it is given."""
    if name is None:
        return Gate.open(0)
    scaling, model, _ = members[name][0].parameters
    if scaling is None:
        return model.gate
    centre, spread = (part.numpy()[: len(model.gate.low)] for part in scaling.observations[:2])
    low, high = (centre + spread * end for end in (model.gate.low, model.gate.high))
    return model.gate._replace(low=low, high=high)


def _decide(
    rules: Rules, counts: dict[str, int], fields: Fields, memory: Named, flat: Array
) -> tuple[Named, Named]:
    """Part what `apply` joined."""
    row, screened, moments, detailed = fields(flat).values()
    models = (Gaussian(*own) for own in moments)
    estimates = {name: [next(models) for _ in range(count)] for name, count in counts.items()}
    after, outputs = decide(rules, memory, row, Screened(*screened), estimates)
    trust = outputs.pop("forecast_trust")
    if len(detailed):
        member = Summary(detailed[0], forecasts=detailed[1:])
        mean, chosen = outputs["mean"], rules.decision
        trust = trust * forecasts.agreement(mean, member.mean, chosen.state_errors)
        past, outputs["forecasts"] = forecasts.forecast(
            chosen.forecast_shares, memory, mean, member, trust
        )
        after |= past
    return after, outputs
