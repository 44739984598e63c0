"""A sum of filters, one for each hypothesis of the first state, weighed by their likelihoods."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.common.filter import State
from benchbench_methods.physics import kalman
from benchbench_methods.physics.model import Model, context_shapes
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.starts import Locator, Starts

REVIEW = 8
"""After every so many rows, hypotheses are dropped, merged, or added if the filter is lost."""
NEGLIGIBLE, RESTART, BROKEN = -16.0, -5.0, -1e30
"""Log weights: below which to drop one, of new ones beside the old, and of one that is NaN."""


class Design(NamedTuple):
    """A kind of filter: what it remembers, and its step."""

    shapes: Callable[[BoundPhysics, Parameters], Shapes]
    step: Callable[[Model], tuple[Named, Named]]
    predict: kalman.Predict = kalman.predict
    """The part of the step that a smoother retraces."""

    def state(self, physics: BoundPhysics, p: Parameters) -> Shapes:
        return {**context_shapes(physics, p), **self.shapes(physics, p)}


def concatenated(parts: list[Named]) -> Named:
    return {name: np.concatenate([part[name] for part in parts], 1) for name in parts[0]}


class Bank:
    """Filters rows of readings and inputs. A series has a slot for each hypothesis, and a spare."""

    def __init__(self, physics: BoundPhysics, design: Design, p: Parameters) -> None:
        self.p, self.sensors = p, len(physics.sensor_names)
        self.turns = np.array(physics.turns(physics.state_names))
        self.starts, self.locate = Starts(physics, p), Locator(physics, p)

        def step(state: Named, row: Array) -> tuple[Named, Named]:
            after, outputs = design.step(Model(physics, p, state, row))
            streak = s.largest(after["streaks"]) - 1.0
            return after, outputs | {"located": after["located"], "streak": streak}

        width = self.sensors + len(physics.input_names)
        self.recurrence = Recurrence(step, design.state(physics, p), width)
        self.fields = self.recurrence.state

    def start(self, series: int) -> State:
        slots = np.zeros((series, len(self.starts.far) + 1, self.fields.size))
        self.fields(slots)["start_mean"][:, :-1] = self.starts.means
        self.fields(slots)["start_spread"][:, :-1] = self.starts.spreads
        log_weights = np.tile(np.r_[self.starts.log_weights, -np.inf], (series, 1))
        return {"slots": slots, "log_weights": log_weights, "rows": np.zeros((), np.int64)}

    def beginnings(self, slots: np.ndarray) -> np.ndarray:
        """The states that these hypotheses had before their first row."""
        starts = np.zeros_like(slots)
        for name in ("start_mean", "start_spread", "anchor"):
            self.fields(starts)[name][:] = self.fields(slots)[name]
        return starts

    @np.errstate(all="ignore")
    def advance(self, state: State, rows: np.ndarray, restart: bool = True) -> Named:
        """Move `state` through `rows` in place, and return the outputs of the sum."""
        return concatenated(list(self.blocks(state, rows, restart)))

    def blocks(self, state: State, rows: np.ndarray, restart: bool = True) -> Iterator[Named]:
        """Yield the outputs up to each review, while `state` is as it was before that."""
        done = 0
        while done < rows.shape[1]:
            some = rows[:, done : done + REVIEW - state["rows"] % REVIEW]
            live = series, _ = np.nonzero(state["log_weights"] > -np.inf)
            lanes = state["slots"][live]
            self._anchor(lanes, some[series])
            state["slots"][live], outputs = self.recurrence.run(lanes, some[series])
            combined = self._combine(state, live, outputs)
            done, state["rows"] = done + some.shape[1], state["rows"] + some.shape[1]
            yield combined
            if state["rows"] % REVIEW == 0:
                self._thin(state["log_weights"], live, outputs)
                if restart:
                    self._restart(state, combined)

    def _anchor(self, lanes: np.ndarray, rows: np.ndarray) -> None:
        """Tell each lane whose first reading is among `rows` where to linearise for it."""
        waiting = self.fields(lanes)["located"] == 0
        if not waiting.any():
            return
        read = ~np.isnan(rows[..., : self.sensors]).all(2)
        first = np.where(waiting & read.any(1), read.argmax(1), -1)
        for t in np.unique(first[first >= 0]):
            before = self.recurrence.run(lanes[first == t], rows[first == t, :t])[0]
            row = rows[first == t, t]
            blank = np.where(np.arange(row.shape[1]) < self.sensors, np.nan, row)
            prior = self.recurrence.run(before, blank[:, None])[1]
            context = before[:, : self.locate.recurrence.state.size]
            self.fields(lanes)["anchor"][first == t] = self.locate(context, row, prior)

    def _combine(self, state: State, live: tuple[np.ndarray, ...], outputs: Named) -> Named:
        series, slot = live
        fit = outputs["log_likelihood"]
        broken = ~np.isfinite(fit + outputs["mean"].sum(2) + outputs["covariance"].sum(2))
        if len(series) == len(state["slots"]) and not broken.any():
            state["log_weights"][live] = 0.0
            return outputs
        firsts = np.flatnonzero(np.diff(series, prepend=-1))

        def total(log_weights: np.ndarray) -> np.ndarray:
            return np.logaddexp.reduceat(log_weights, firsts)

        # What stands in for a broken lane counts only if the series has no other.
        vague = {"mean": self.p.centre, "covariance": s.packed(np.diag(self.p.scale**2))}
        vague |= {"regimes": 1 / len(self.p.transitions), "streak": np.inf}
        for name, values in outputs.items() if broken.any() else ():
            values[broken] = vague.get(name, 0.0)
        fit = np.where(broken, BROKEN, fit)
        running = np.c_[state["log_weights"][live], self.p.tempering * fit].cumsum(1).clip(BROKEN)
        running -= total(running)[series]
        state["log_weights"][live] = running[:, -1]
        # One that has seen no reading yields to any that has, and if it is far, to a near one.
        far = np.r_[self.starts.far, False][slot, None]
        shown = running[:, 1:] - 50.0 * (1 - outputs["located"]) * (1 + far)
        weights = np.exp(shown - total(shown)[series])
        weights /= np.add.reduceat(weights, firsts)[series]
        combined = self.mixture(outputs, weights, series)
        return combined | {"log_likelihood": total(running[:, :-1] + fit)}

    def mixture(self, outputs: Named, weights: np.ndarray, series: np.ndarray) -> Named:
        """Average the lanes of each series, by weights that are `[lane, time]`."""
        firsts = np.flatnonzero(np.diff(series, prepend=-1))

        def mean(values: np.ndarray) -> np.ndarray:
            shares = weights.reshape(weights.shape + (1,) * (values.ndim - 2))
            return np.add.reduceat(np.where(shares > 1e-12, shares * values, 0.0), firsts)

        combined = {name: mean(values) for name, values in outputs.items()}
        if (angles := self.turns > 0).any():
            radius = self.turns[angles] / (2 * np.pi)
            points = np.exp(1j * outputs["mean"][..., angles] / radius)
            combined["mean"][..., angles] = radius * np.angle(mean(points))
        apart = s.nearest(outputs["mean"] - combined["mean"][series], self.turns)
        rows, columns = np.tril_indices(len(self.turns))
        combined["covariance"] += mean(apart[..., rows] * apart[..., columns])
        return combined

    def _thin(self, log_weights: np.ndarray, live: tuple[np.ndarray, ...], outputs: Named) -> None:
        """Drop the negligible hypotheses. Of two that agree, the heavier takes both weights."""
        if len(live[0]) == len(log_weights):
            return
        n = len(self.turns)
        means, logs = np.full((2, *log_weights.shape, n), np.nan)
        means[live] = np.where(outputs["located"][:, -1:], outputs["mean"][:, -1], np.nan)
        logs[live] = np.log(s.unpacked(outputs["covariance"][:, -1], n).diagonal(0, 1, 2)) / 2
        log_weights[log_weights < NEGLIGIBLE] = -np.inf
        for slot in np.argsort(-log_weights, 1, kind="stable").T[:-1]:
            (series,) = np.nonzero(log_weights[np.arange(len(slot)), slot] > -np.inf)
            heavy = series, slot[series]
            apart = s.nearest(means[series] - means[heavy][:, None], self.turns)
            same = np.abs(apart) < 0.3 * np.exp(logs[heavy])[:, None]
            same = (same & (np.abs(logs[series] - logs[heavy][:, None]) < 0.25)).all(2)
            same[np.arange(len(series)), slot[series]] = True
            joined = np.logaddexp.reduce(np.where(same, log_weights[series], -np.inf), 1)
            log_weights[series] = np.where(same, -np.inf, log_weights[series])
            log_weights[heavy] = joined

    def _restart(self, state: State, combined: Named) -> None:
        """Give each series that is lost all hypotheses anew, beside the best that it has."""
        (lost,) = np.nonzero(combined["streak"][:, -1] >= self.p.patience)
        if not len(lost):
            return
        fresh, best = self.start(len(lost)), state["log_weights"][lost].argmax(1)
        slots = self.fields(fresh["slots"])
        fresh["slots"][:, -1] = state["slots"][lost, best]
        slots["streaks"][:, -1] = slots["streaks"][:, -1].clip(max=1)
        fresh["log_weights"] += RESTART
        fresh["log_weights"][:, -1] = np.where(
            np.isfinite(combined["streak"][lost, -1]), 0, -np.inf
        )
        # No sensor may ever tell a cyclic state again, so far hypotheses look around its estimate.
        moved = np.r_[self.starts.far, False][:, None] & self.p.cyclic & (self.turns == 0)
        slots["start_mean"] += moved * (combined["mean"][lost, -1:] - self.p.centre)
        for name in ("slots", "log_weights"):
            state[name][lost] = fresh[name]
