"""The bank as a `Filter`: from the data's columns to a `Summary`, in one call of the machine."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from benchbench import BoundPhysics, DataWarning, Layout
from benchbench.tracing import symbols as s
from benchbench.tracing.machine import ONCE, Memory, Route, Stage
from benchbench.tracing.recurrence import Fields
from benchbench.tracing.symbols import Array
from benchbench_methods.common.filter import FlatFilter, State, Summary
from benchbench_methods.physics.bank import BROKEN, Bank, Design
from benchbench_methods.physics.faults import explain
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.smoother import BankSmoother

_OF_A_SLOT = ("live", "number", "far", "log_weight", "doubts_start")
"""What a slot carries from row to row, besides its filter's state."""


class PhysicsFilter(FlatFilter):
    """`smoothing` is the design that smooths, and `smoothed_widening` calibrates its bands."""

    def __init__(
        self,
        physics: BoundPhysics,
        p: Parameters,
        layout: Layout,
        design: Design,
        smoothing: Design,
        smoothed_widening: np.ndarray | None,
    ) -> None:
        self._arguments = physics, p, layout, design, smoothing, smoothed_widening
        self.physics, self.p, self.smoothing = physics, p, smoothing
        self.smoothed_widening = p.widening if smoothed_widening is None else smoothed_widening
        n, m = len(p.centre), len(physics.sensor_names)
        self.own = n - len(physics.hidden_names)
        self.middles = np.zeros(n)
        for angle in layout.state_angles:
            self.middles[angle.column] = angle.centre

        names = physics.observation_names
        read = (*physics.sensor_names, *physics.input_names[:-1])
        self.sources = np.array([*(names.index(physics.column_of(n)) for n in read), len(names)])
        """The column of each reading and input. On a regular clock, that of `dt` holds 0."""
        self.earlier = [read.index(name) for name in physics.equations.previous]
        """The inputs that take their columns from the last row."""
        self.offsets = np.array([*physics.offsets(read), 0.0 if physics.elapsed else physics.step])
        shapes: dict[str, tuple[int, ...]] = {
            "mean": (n,),
            "variance": (n,),
            "covariance": (n * (n + 1) // 2,),
        }
        shapes |= {"regimes": (len(p.transitions),), "log_likelihood": (), "used": (m,), "lost": ()}
        self.summary = Fields(shapes)
        more = {"columns": (len(names) + physics.elapsed,), "summary": (self.summary.size,)}
        self.bank = bank = Bank(physics, design, p, more)

        stages = [Stage(self.take_columns, ONCE), *bank.filtering, *bank.reviewing]
        stages.append(Stage(self.summarise, ONCE))
        places = self.summary(bank.machine.places("summary"))
        places["covariance"] = s.unpacked(places["covariance"], n)
        self._found = Fields({name: part.shape for name, part in places.items()})
        self.size, outputs = self._found.size, self._found.flat(places, kind=int)
        self.route = Route(bank.machine, stages, bank.machine.places("columns"), outputs)

    def __deepcopy__(self, _: Any) -> "PhysicsFilter":
        """It never changes, so copies of a method can share what it has traced."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return PhysicsFilter, self._arguments

    def take_columns(self, shared: Memory, _: Memory) -> None:
        shared.row = row = np.r_[shared.columns, 0.0][self.sources] + self.offsets
        now = row[self.earlier]
        row[self.earlier], shared.last_row = s.where(shared.rows, shared.last_row, now), now

    def summarise(self, shared: Memory, _: Memory) -> None:
        """Also widen the covariance of an estimate whose recent innovations have been too large.

        If all noise is c times what the model says, the surprise is about c. The mean is then
        still the best, but its variance is c times as large. Chance alone gives up to about 2.
        """
        outputs = self.bank.outputs(shared.sum)
        factor = s.maximum(outputs["surprise"][()] - 1.0, 1.0) if self.p.gate else 1.0
        outputs = outputs | {"covariance": outputs["covariance"] * factor}
        parts = self._parts(outputs, self.p.widening, s.maximum)
        parts |= {"used": s.present(shared.row[: self.bank.sensors])}
        shared.summary = self.summary.flat(
            parts | {"lost": self.bank.lost(shared.sum)}, kind=object
        )

    def _parts(self, outputs: State, widening: np.ndarray, maximum: Callable[..., Array]) -> State:
        """Put angles beside their middles, take offsets out, and widen the bands."""
        n, offsets = len(widening), self.physics.offsets(self.physics.state_names[: self.own])
        mean = self.middles + s.nearest(outputs["mean"] - self.middles, self.bank.turns)
        covariance = outputs["covariance"] * s.packed(np.outer(widening, widening))
        return {
            "mean": mean - np.r_[offsets, np.zeros(n - self.own)],
            "variance": maximum(s.unpacked(covariance, n).diagonal(0, -2, -1), 0.0),
            "covariance": covariance,
            "regimes": outputs["regimes"],
            "log_likelihood": outputs["log_likelihood"],
        }

    def start(self, series: int) -> State:
        return {"memory": self.bank.start(series)}

    def advance(self, state: State, rows: np.ndarray) -> np.ndarray:
        return self.route(state["memory"], rows)

    def views(self, flat: np.ndarray) -> Summary:
        parts = self._found(flat)
        mean, variance, regimes = (parts.pop(name) for name in ("mean", "variance", "regimes"))
        return Summary(
            mean[..., : self.own],
            variance[..., : self.own],
            regime_probabilities=regimes if len(self.p.transitions) > 1 else None,
            hidden=mean[..., self.own :] if self.own < len(self.middles) else None,
            **parts,
        )

    def _taken(self, rows: np.ndarray) -> np.ndarray:
        taken = np.pad(rows, ((0, 0), (0, 0), (0, 1)))[..., self.sources] + self.offsets
        taken[:, 1:, self.earlier] = taken[:, :-1, self.earlier]
        return taken

    def run(self, rows: np.ndarray) -> Summary:
        """Also warn if an equation gave no finite number."""
        summary = super().run(rows)
        if (summary.log_likelihood <= BROKEN).any():
            taken = self._taken(rows)
            outputs = self.bank.advance(self.bank.start(len(rows)), taken)
            if fault := explain(self.physics, self.p, taken, outputs["mean"], outputs["broken"]):
                warnings.warn(f"{fault} The filter was lost there.", DataWarning, stacklevel=1)
        return summary

    @cached_property
    def smoother(self) -> BankSmoother:
        return BankSmoother(self.physics, self.smoothing, self.p)

    def smooth(self, rows: np.ndarray) -> Summary:
        rows = self._taken(rows)
        outputs = self.smoother.run(rows)
        parts = self._parts(outputs, self.smoothed_widening, np.maximum)
        parts["covariance"] = s.unpacked(parts["covariance"], len(self.middles))
        parts |= {"used": ~np.isnan(rows[..., : self.bank.sensors]), "lost": outputs["lost"]}
        return self.summary_of(self._found.flat(parts, *rows.shape[:2]))

    def saved(self, state: State) -> State:
        shared, slots = self.bank.machine.views(state["memory"])
        parts = {
            "bank": {name: shared[name] for name in self.bank.lasting},
            "slots": {name: slots[name] for name in _OF_A_SLOT},
            "filters": self.bank.fields(slots["state"]),
        }
        return {key: {name: v.copy() for name, v in part.items()} for key, part in parts.items()}

    def resumed(self, saved: State, series: int) -> State:
        state = self.start(series)
        shared, slots = self.bank.machine.views(state["memory"])
        views = {"bank": shared, "slots": slots, "filters": self.bank.fields(slots["state"])}
        for key, part in views.items():
            for name, values in saved[key].items():
                part[name][...] = values
        return state
