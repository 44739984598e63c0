"""Estimates from all of a series: the bank's filters go forwards, and this goes back.

With one regime it is the Rauch-Tung-Striebel smoother. With several it is Barber's expectation
correction (JMLR 7, 2006), which takes that step for each pair of regimes.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import label

from benchbench import BoundPhysics
from benchbench.decisions.lost import LOST
from benchbench.decisions.mixture import Gaussian, mixture
from benchbench.tracing import symbols as s
from benchbench.tracing.interpreter import LANES
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.bank import Bank, Design
from benchbench_methods.physics.data import padded
from benchbench_methods.physics.integration import bridged
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

FIRST_READINGS = 50
MOST_ROWS = 100_000
"""In one block of lanes, whose states are all kept."""


class Stretch(NamedTuple):
    """Rows that the same hypotheses followed from first to last."""

    series: int
    rows: slice
    slots: np.ndarray
    weights: np.ndarray


class BankSmoother:
    def __init__(self, physics: BoundPhysics, design: Design, p: Parameters) -> None:
        self.bank = bank = Bank(physics, design, p)
        fields, width = bank.fields, bank.sensors + len(physics.input_names)
        beliefs = {name: fields.places[name][1] for name in ("regimes", "means", "covariances")}

        def forward(state: Named, row: Array) -> tuple[Named, Named]:
            after = design.step(Model(physics, p, state, row))[0]
            return after, {name: after.get(name, state[name]) for name in fields.places}

        def backward(later: Named, row: Array) -> tuple[Named, Named]:
            model = Model(physics, p, fields(row[: fields.size]), row[fields.size : -1])
            return step_back(model, design, later, linked=row[-1])

        self.forward = Recurrence(forward, design.state(physics, p), width)
        self.backward = Recurrence(backward, beliefs, fields.size + width + 1)

    @np.errstate(all="ignore")
    def run(self, rows: np.ndarray, midway: Array = False) -> Named:
        """Give the bank's outputs, with those of the state smoothed.

        The filter's stay after the last reading, and from where it was lost until it began anew.
        """
        longest = float(self.bank.p.longest_step)
        if not (rows[..., -1] > longest).any():
            return self._run(rows, midway)
        pieces, places = zip(
            *(bridged(own, self.bank.sensors, longest) for own in rows), strict=True
        )
        outputs, series = self._run(padded(pieces), midway), np.arange(len(rows))[:, None]
        return {name: values[series, np.array(places)] for name, values in outputs.items()}

    def _run(self, rows: np.ndarray, midway: Array) -> Named:
        outputs, stretches = self._stretches(rows, midway)
        lanes = [(stretch, slot) for stretch in stretches for slot in stretch.slots]
        lengths = np.array([stretch.rows.stop - stretch.rows.start for stretch, _ in lanes])
        waiting, found = np.argsort(-lengths, kind="stable"), dict[int, np.ndarray]()
        while len(waiting):
            count = np.clip(MOST_ROWS // lengths[waiting[0]], 1, LANES)
            some, waiting = np.split(waiting, [count])
            found |= dict(zip(some, self._follow([lanes[i] for i in some], rows), strict=True))
        each = (found.pop(i) for i in range(len(lanes)))
        for series, steps, slots, weights in stretches:
            own = self.backward.outputs(np.array([next(each) for _ in slots]))
            covariances = s.unpacked(own["covariance"], len(self.bank.turns))
            parts = [Gaussian(*pair) for pair in zip(own["mean"], covariances, strict=True)]
            parts = [self.bank.chart.beside(part, parts[0].mean) for part in parts]
            mean, covariance = mixture(list(weights), parts, self.bank.turns)
            mixed = {"mean": mean, "covariance": s.packed(covariance)}
            mixed["regimes"] = np.tensordot(weights, own["regimes"], 1)
            good = np.isfinite(mean.sum(1) + covariance.sum((1, 2)))
            for name, values in mixed.items():
                outputs[name][series, steps][good] = values[good]
        return outputs

    def _stretches(self, rows: np.ndarray, midway: Array) -> tuple[Named, list[Stretch]]:
        """Filter, and trace the hypotheses that each series ends with back to where they began."""
        bank, stretches = self.bank, []
        read = ~np.isnan(rows[..., : bank.sensors]).all(2)
        ends = (read * np.arange(1, read.shape[1] + 1)).max(1)
        memory = bank.start(len(rows), midway=np.reshape(midway, (-1, 1)))
        parts, kept, done = [], {}, 0
        for part in bank.blocks(memory, rows):
            parts.append(part)
            before, done = done, done + part.shape[1]
            last = (before < ends) & (ends <= done)
            lost = bank.outputs(part)["surprise"][:, -1] > LOST.limit
            for series in np.flatnonzero(last | lost).tolist():
                (states,), (logs,) = bank.hypotheses(memory[series, None])
                # The heaviest comes first, since angles are averaged on its side.
                order = np.argsort(-logs, kind="stable")[
                    : (logs > np.log(THRESHOLDS.least_smoothed_weight)).sum()
                ]
                firsts = done - bank.fields(states[order])["age"].astype(int)
                end = ends[series] if last[series] else done
                kept[series, end] = states[order], logs[order], firsts
        outputs = bank.outputs(np.concatenate(parts, 1))
        outputs["lost"] = _lost_from_the_first(outputs, ~np.isnan(rows[..., : bank.sensors]))
        for series, end in enumerate(ends):
            stop = end
            while end:
                slots, logs, firsts = kept[series, end]
                first = firsts[logs.argmax()]
                weights = np.exp(logs[firsts == first])
                if stop > first:
                    own = slots[firsts == first], weights / weights.sum()
                    stretches.append(Stretch(series, slice(first, stop), *own))
                (sound,) = np.nonzero(~outputs["lost"][series, :first])
                end, stop = first, sound[-1] + 1 if len(sound) else 0
        return outputs, stretches

    def _follow(self, lanes: list[tuple[Stretch, np.ndarray]], rows: np.ndarray) -> list[Array]:
        """Run hypotheses through their stretches and back. Give each one's flat outputs."""
        pieces = [rows[stretch.series, stretch.rows] for stretch, _ in lanes]
        lengths = np.array([len(piece) for piece in pieces])
        rows = padded(pieces, spare=1)
        starts = self.bank.beginnings(np.array([slot for _, slot in lanes]))
        if (angles := self.bank.turns > 0).any():
            # The first steps are linearised at the middle of an arc, so first find a better one.
            read = ~np.isnan(rows[..., : self.bank.sensors]).all(2)
            brief = np.minimum((read.cumsum(1) < FIRST_READINGS).sum(1), lengths)
            first = self.backward.outputs(self._both_ways(starts, rows, brief)[:, 0])["mean"]
            np.copyto(
                self.bank.fields(starts)["start_mean"], first, where=angles & np.isfinite(first)
            )
        outputs = self._both_ways(starts, rows, lengths)
        return [values[:length] for values, length in zip(outputs, lengths, strict=True)]

    def _both_ways(self, starts: np.ndarray, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """`rows` go at least one beyond the longest lane."""
        steps = np.arange(1, lengths.max() + 1)
        filtered = self.forward.run_flat(starts, rows[:, steps - 1])[1]
        linked = steps < lengths[:, None]
        given = np.concatenate([filtered, rows[:, steps], linked[..., None]], 2)[:, ::-1]
        later = np.zeros((len(rows), self.backward.state.size))
        return self.backward.run_flat(later, given)[1][:, ::-1]


def _lost_from_the_first(outputs: Named, seen: np.ndarray) -> np.ndarray:
    """In hindsight, a filter was lost from the first of the surprising readings that led to it."""
    latest = np.maximum.accumulate(seen * np.arange(seen.shape[1])[:, None], 1)
    squares = np.take_along_axis(outputs["innovations"] ** 2, latest, 1).max(2)
    lost = outputs["surprise"] > LOST.limit
    runs = label(lost | (squares > LOST.limit), [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[0]
    return np.isin(runs, runs[lost])


def step_back(model: Model, design: Design, later: Named, linked: Array) -> tuple[Named, Named]:
    """From the smoothed belief at t+1 to that at t. `model` has the filter's at t, and row t+1."""
    state = model.state
    filtered, smoothed = kalman.beliefs_in(state, model), kalman.beliefs_in(later, model)
    priors = s.log(kalman.moves(model, state["regimes"], filtered) + 1e-300)
    pairs, joint, distance = [], [], 0.0
    for regime, (then, chance) in enumerate(zip(smoothed, later["regimes"], strict=True)):
        beliefs, squares, sizes = zip(
            *(
                _corrected(now, *design.predict(model, regime, now), then, model)
                for now in filtered
            ),
            strict=True,
        )
        shares = s.normalised(priors[:, regime] - 0.5 * s.array(squares) - s.array(sizes))[0]
        pairs.append(beliefs)
        joint.append(chance * shares + 1e-300)
        distance += joint[-1] @ s.array(squares)
    regimes, each = s.array(joint).sum(0), []
    for own, shares, total in zip(zip(*pairs, strict=True), s.array(joint).T, regimes, strict=True):
        each.append(model.chart.mixture(shares * (1.0 / total), own))
    linked = linked * s.less(distance, THRESHOLDS.max_smoothed_jump**2)
    after = {
        name: s.where(linked, values, state[name])
        for name, values in kalman.stored(regimes, each).items()
    }
    return after, kalman.estimate(model, after["regimes"], kalman.beliefs_in(after, model))


def _corrected(
    now: Gaussian, foreseen: Gaussian, cross: Array, then: Gaussian, model: Model
) -> tuple[Gaussian, Array, Array]:
    """The smoother's step, and then the two terms of -log of the prediction's density at `then`."""
    factor = s.cholesky(foreseen.covariance)
    white = s.solve_lower(factor, cross)
    apart = s.solve_lower(factor, model.chart.minus(then.mean, foreseen.mean))
    gain = s.solve_lower(factor.T[::-1, ::-1], white[::-1])[::-1].T
    covariance = now.covariance - white.T @ white + gain @ then.covariance @ gain.T
    belief = Gaussian(model.chart.plus(now.mean, white.T @ apart), s.symmetric(covariance))
    return belief, apart @ apart, s.log(factor.diagonal()).sum()
