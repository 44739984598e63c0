"""The filter of `auto`. `_follow` and then `_decide` are a reading's whole way."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import Context
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing.recurrence import Fields, Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.auto import forecasts
from benchbench_methods.auto.decision import Decision, Rules, decide
from benchbench_methods.auto.direct import DirectSensor
from benchbench_methods.auto.members import Members
from benchbench_methods.auto.watch import Screened
from benchbench_methods.common.filter import Call, Composite, Filter, FlatFilter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.scaling import Units
from benchbench_methods.common.smoothing import learned
from benchbench_methods.common.traced import TracedFilter
from benchbench_methods.gaussian.method import IMM
from benchbench_methods.gaussian.model import Gate
from benchbench_methods.regimes.reader import Reader, read

_STANDARDISED = Units()


class Unfamiliar(NamedTuple):
    """The diagnostics of `auto`. Each is 1 or 0, `[series, time]`."""

    unlike: np.ndarray
    """Whether the readings are in any way unlike those of training."""
    far: np.ndarray
    """Whether they lie well outside its range."""


class AutoFilter(FlatFilter, Composite):
    """Its parts are the members' models, named as `imm.0` is, and the traced step `decide`.

    That step also reads the regimes and restores the data's own units, since such work on a few
    numbers would take far longer in NumPy.
    """

    def __init__(
        self, members: Members, decision: Decision, sensors: list[DirectSensor], width: int,
        context: Context, units: Units = _STANDARDISED, reader: Reader | None = None,
        smoother: Callable[[np.ndarray], Summary] | None = None,
    ) -> None:  # fmt: skip
        self.monitor = None if decision.gate is None else f"{decision.gate}.0"
        self.details = self.monitor if decision.details is None else f"{decision.details}.0"
        self.counts = {name: len(members[name]) for name in decision.members}
        self.blended = [f"{name}.{n}" for name, count in self.counts.items() for n in range(count)]
        member = (decision.details or decision.gate) if context.extras else None
        self.ahead = max(context.horizons, default=0) if member else 0
        # Forecasts come from all the models of that member, if they are run for the blend anyway.
        models = range(self.counts.get(member, 1) if member and self.ahead else 0)
        self.forecasting = [f"{member}.{n}" for n in models]
        each = {f"{name}.{n}": own for name in members for n, own in enumerate(members[name])}
        self.models: dict[str, Any] = {
            name: self._part(name, each[name], context)
            for name in (self.monitor, *self.blended)
            if name
        }
        """The monitor comes first, since it screens the readings for the others."""
        self.rules = Rules(decision, sensors, _gate(members, decision.gate))
        self.units, self.reader, self.smoother, self.detailed = units, reader, smoother, member

        states, readings = len(decision.stretch), len(self.rules.gate.low)
        self.given = Fields({
            "row": (width,),
            "screened": (2, readings),
            "moments": (len(self.blended), 2, states),
            "ahead": (len(self.forecasting), 1 + self.ahead, states),
            **(_details(members[member][0], width, context) if member else {}),
        })  # fmt: skip
        memory = {**self.rules.shapes(), **forecasts.shapes(self.ahead, states)}
        memory |= reader.shapes if reader else {}
        self.decider = TracedFilter(Recurrence(self._decide, memory, self.given.size))
        self.parts = self.models | {"decide": self.decider}
        self.size = self.decider.recurrence.outputs.size

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        return self.summary_of(self._follow(rows, call))

    def _follow(self, rows: np.ndarray, call: Call) -> np.ndarray:
        rows = accepted = self.units.before(rows)
        each = {}
        for name in self.models:
            each[name] = call(name, accepted)
            if name == self.monitor:
                accepted = without_rejected(rows, each[name])
        return call("decide", self._joined(rows, each)).diagnostics

    def advance(self, state: State, rows: np.ndarray) -> np.ndarray:
        """Do the same without naming the models' outputs, which takes as long as their steps."""
        if self._sources is None:
            with torch.no_grad(), np.errstate(all="ignore"):
                return self._follow(rows, self.stepping(state))
        rows = accepted = self.units.before(rows)
        flats, states = [rows], state["parts"]
        for name, model in self.models.items():
            flats.append(model.advance(states[name], accepted))
            if name == self.monitor:
                accepted = without_rejected(rows, model.screened(flats[-1]))
        given = np.concatenate(flats, 2).take(self._sources, 2)
        return self.decider.recurrence.advance(states["decide"]["flat"], given)

    @cached_property
    def _sources(self) -> np.ndarray | None:
        """Where `advance` finds each entry that `decide` is given, if all the models are flat."""
        if not all(isinstance(model, FlatFilter) for model in self.models.values()):
            return None
        sizes = {"row": self.given.places["row"][1]}
        joined = Fields(sizes | {name: (model.size,) for name, model in self.models.items()})
        places = joined(np.arange(joined.size)[None, None])
        each = {name: model.views(places[name]) for name, model in self.models.items()}
        return self._joined(places["row"], each).ravel()

    def _joined(self, rows: np.ndarray, each: dict[str, Summary]) -> np.ndarray:
        """Gather what `given` names."""
        given = [rows]
        if self.monitor:
            given += each[self.monitor].diagnostics, each[self.monitor].used
        for name in self.blended:
            given += each[name][:2]
        for name in self.forecasting:
            given += each[name].mean, each[name].forecasts.reshape(*rows.shape[:2], -1)
        if self.detailed and self.details:
            own = each[self.details]
            given += own.regime_probabilities, own.log_likelihood[..., None], own.used
        return np.concatenate(given, -1)

    def _decide(self, memory: Named, flat: Array) -> tuple[Named, Named]:
        details, decision = self.given(flat), self.rules.decision
        row, screened, moments, ahead = map(details.pop, ("row", "screened", "moments", "ahead"))
        models = (Gaussian(*own) for own in moments)
        estimates = {name: list(islice(models, count)) for name, count in self.counts.items()}
        after, found = decide(self.rules, memory, row, Screened(*screened), estimates)
        mean, variance, trust = map(found.pop, ("mean", "variance", "forecast_trust"))
        if self.ahead:
            average = ahead.sum(0) / len(ahead)
            member = Summary(average[0], forecasts=average[1:])
            trust = trust * forecasts.agreement(mean, member.mean, decision.state_errors)
            shares = decision.forecast_shares
            past, details["forecasts"] = forecasts.forecast(shares, memory, mean, member, trust)
            after |= past
        if self.reader:
            past, regimes = read(self.reader, memory, np.r_[row, mean, variance])
            after, details["regime_probabilities"] = after | past, regimes["probabilities"]
        parts = self.units.after(Summary(mean, variance, **details))._asdict()
        return after, {name: part for name, part in parts.items() if part is not None} | found

    def views(self, flat: np.ndarray) -> Summary:
        parts = self.decider.recurrence.outputs(flat)
        return Summary(diagnostics=Unfamiliar(parts.pop("unlike"), parts.pop("far")), **parts)

    def smooth(self, rows: np.ndarray) -> Summary:
        return self.units.after(learned(self.smoother)(self.units.before(rows)))

    def _part(self, name: str, method: FilterMethod, context: Context) -> Filter:
        """Ask each model for no more than is read of it."""
        horizons = context.horizons if name in self.forecasting else ()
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


def _details(method: Any, width: int, context: Context) -> Shapes:
    """The parts of a summary that `auto` passes on from one member."""
    if isinstance(method, IMM):
        regimes = len(method.parameters.model.regimes.start)
    else:
        regimes = method.switching_model(context).switching.regimes
    readings = width - context.layout.inputs
    return {"regime_probabilities": (regimes,), "log_likelihood": (), "used": (readings,)}
