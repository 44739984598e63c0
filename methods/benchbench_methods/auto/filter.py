"""The filter of `auto`, which takes standardised rows. `apply` is a reading's whole way."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchbench import Context
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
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
        counts = {name: len(members[name]) for name in decision.weights | decision.fallback}
        self.blended = [f"{name}.{n}" for name, count in counts.items() for n in range(count)]
        self.parts = {
            name: self._part(name, own, context)
            for member, models in members.items()
            for n, own in enumerate(models)
            if (name := f"{member}.{n}") in (self.monitor, *self.blended)
        }
        self.rules = Rules(decision, sensors, _gate(members, decision.gate))
        given = width + 2 * len(self.rules.gate.low) + 2 * len(self.blended) * len(decision.stretch)
        step = partial(_decide, self.rules, counts, width)
        self.parts["decide"] = self.decider = TracedFilter(
            Recurrence(step, self.rules.shapes(), given)
        )

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        each, given, accepted = {}, [rows], rows
        if self.monitor:
            each[self.monitor] = screened = call(self.monitor, rows)
            given += screened.diagnostics, screened.used
            accepted = without_rejected(rows, screened)
        for name in self.blended:
            if name not in each:
                each[name] = call(name, accepted)
            mean, variance = each[name][:2]
            given += mean, 0 * mean if variance is None else variance
        decided = call("decide", np.concatenate(given, -1)).diagnostics
        return _summary(decided, each[self.details] if self.details else Summary(None))

    def _part(self, name: str, method: FilterMethod, context: Context) -> Filter:
        """Ask each model for no more than is read of it."""
        horizons = context.horizons if name == self.details else ()
        extras = name == self.monitor or (context.extras and not isinstance(method, IMM))
        return method.prepare(replace(context, horizons=horizons, quantiles=False, extras=extras))


def without_rejected(rows: np.ndarray, screened: Summary) -> np.ndarray:
    """Blank the readings that the monitor saw, and did not use."""
    rejected = (screened.diagnostics >= 0) > screened.used
    if rejected.any():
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
    rules: Rules, counts: dict[str, int], width: int, memory: Named, given: Array
) -> tuple[Named, Named]:
    """Part what `apply` joined."""
    row, screened, moments = np.split(given, [width, width + 2 * len(rules.gate.low)])
    models = (Gaussian(*own) for own in moments.reshape(sum(counts.values()), 2, -1))
    estimates = {name: [next(models) for _ in range(count)] for name, count in counts.items()}
    return decide(rules, memory, row, Screened(*np.split(screened, 2)), estimates)


def _summary(decided: Named, details: Summary) -> Summary:
    mean, forecasts = decided["mean"], details.forecasts
    if forecasts is not None:
        forecasts = forecasts + decided["followed"][:, :, None] * (mean[:, :, None] - forecasts)
    return Summary(
        mean,
        decided["variance"],
        regime_probabilities=details.regime_probabilities,
        log_likelihood=details.log_likelihood,
        forecasts=forecasts,
        used=details.used,
        lost=decided["lost"] > 0,
        diagnostics=Unfamiliar(decided["unlike"], decided["far"]),
    )
