"""A sum of filters, one for each hypothesis of the first state, weighed by their likelihoods.

Each hypothesis has a slot of a `Machine`. Each method that takes `shared` and `slot` is a stage,
which is traced once, and which Python and the exported C both run.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from benchbench import BoundPhysics, Expression
from benchbench.decisions.lost import LOST, is_lost
from benchbench.decisions.mixture import Gaussian, mixture
from benchbench.tracing import symbols as s
from benchbench.tracing.machine import (
    ALL_SLOTS,
    ONCE,
    Machine,
    Memory,
    Reusable,
    Route,
    Stage,
    Step,
)
from benchbench.tracing.recurrence import Fields, Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.chart import Chart, unit
from benchbench_methods.physics.locator import Locator
from benchbench_methods.physics.model import Model, context_shapes
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.starts import Starts
from benchbench_methods.physics.thresholds import THRESHOLDS

BROKEN, _NOTHING = -1e30, -1e300
"""The log weights of a filter whose numbers are not finite, and of an empty sum."""


class Design(NamedTuple):
    """A kind of filter: what it remembers, and its step."""

    shapes: Callable[[BoundPhysics, Parameters], Shapes]
    step: Callable[[Model], tuple[Named, Named]]
    predict: kalman.Predict = kalman.predict
    """The part of the step that a smoother retraces."""

    def state(self, physics: BoundPhysics, p: Parameters) -> Shapes:
        return {**context_shapes(physics, p), **self.shapes(physics, p)}


class Bank:
    """Filters rows of readings and inputs. A series has a slot for each hypothesis, and a spare.

    `more` is further shared memory, for the caller's own stages.
    """

    def __init__(
        self, physics: BoundPhysics, design: Design, p: Parameters, more: Shapes | None = None
    ) -> None:
        self.physics, self.design, self.p = physics, design, p
        n, self.sensors = len(p.centre), len(physics.sensor_names)
        self.turns = np.array(physics.turns(physics.state_names))
        self.chart = Chart(self.turns, p.rotations)
        self.starts, self.locator = Starts(physics, p), Locator(physics, p)
        self.single = len(self.starts.far) == 1
        """Whether there is one hypothesis, which needs no locating, weighing or merging."""
        self.shapes = design.state(physics, p)
        self.fields = Fields(self.shapes)
        """Of one filter's state."""
        self.outputs = Fields(
            {"mean": (n,), "covariance": (n * (n + 1) // 2,), "regimes": (len(p.transitions),)}
            | {"innovations": (self.sensors,)}
            | dict.fromkeys(["log_likelihood", "located", "surprise", "broken"], ())
        )
        """Of one filter, and of the sum."""

        self.lasting = {
            "rows": (),
            "seeded": (),  # whether the hypotheses have been started
            "restarted": (),  # whether one from before stands beside the new ones
            "moved": (n,),  # how far the last estimate before a restart was from training's centre
            "waiting": (),  # 2 until the first readings, and then 1 until the next
            "several": (),  # whether more than one is live
            "never_restarts": (),
            "midway": self.shapes["midway"],  # for the hypotheses that start next
            "last_row": (len(physics.equations.previous),),  # what `previous` reads
        }
        """What the shared memory carries from row to row. The rest is written anew in each."""
        flags = "seeding bridging first_reading alone thinning merging restarting"
        sums = "time_left visited cursor before evidence total shown mass"
        merging = "heaviest heaviest_weight credited joined"
        shared = {
            **self.lasting,
            **dict.fromkeys(f"{flags} {sums} {merging}".split(), ()),
            "row": (self.sensors + len(physics.input_names),),
            "direction": (2, int(np.count_nonzero(self.turns))),
            "sum": (self.outputs.size,),
            "heaviest_outputs": (self.outputs.size,),
        }
        slot = {
            **dict.fromkeys(["live", "number", "far", "log_weight", "doubts_start"], ()),
            "state": (self.fields.size,),
            "outputs": (self.outputs.size,),
            **dict.fromkeys(["shown", "unmerged"], ()),
            **self.locator.shapes,
        }
        self.machine = Machine(
            {**shared, **(more or {})}, slot, len(self.starts.far) + (not self.single)
        )

        # Training makes a bank for each trial of its parameters, which most stages do not read.
        read = *self.turns, float(p.tempering), float(p.longest_step), bool(p.starts_alike)
        key = read, self.single, p.rotations.tobytes(), tuple(self.shapes.items())

        def reused(step: Step) -> Step:
            return Reusable(step, (step.__name__, key))

        bridging = [
            Stage(reused(self.next_piece), ONCE, when="bridging"),
            Stage(self.move, when="bridging", repeats=2),
        ]
        locating = [
            Stage(self.begin_locating, when="first_reading"),
            Stage(self.move, when="first_reading", where="locating"),
            Stage(self.locate, when="first_reading", where="locating", repeats=1),
        ]
        summing = [
            Stage(reused(self.weigh), when="several"),
            Stage(reused(self.mix), when="several"),
            Stage(reused(self.centre_angles), ONCE, when="several"),
        ]
        thinning = [
            Stage(reused(self.drop), when="thinning"),
            Stage(reused(self.pick), when="merging", where="unmerged"),
            Stage(reused(self.absorb), when="merging", where="unmerged"),
            Stage(reused(self.close_round), ONCE, when="merging", repeats=3),
            Stage(reused(self.count), when="thinning"),
        ]
        self.filtering = [
            Stage(reused(self.open_row), ONCE),
            Stage(self.seed, ALL_SLOTS, when="seeding"),
            *(bridging if p.longest_step < np.inf else ()),
            *(() if self.single else locating),
            Stage(self.move),
            Stage(reused(self.adopt), when="alone"),
            *(() if self.single else summing),
        ]
        self.reviewing = [
            Stage(reused(self.open_review), ONCE),
            *(() if self.single else thinning),
            Stage(self.restart, when="restarting"),
        ]

    def route(self, stages: list[Stage]) -> Route:
        """Run these stages on rows of readings and inputs, and give the flat outputs of the sum."""
        return Route(self.machine, stages, self.machine.places("row"), self.machine.places("sum"))

    @cached_property
    def _whole(self) -> Route:
        return self.route(self.filtering + self.reviewing)

    def start(self, series: int, restarts: bool = True, midway: Array = False) -> np.ndarray:
        """`midway` is `[series, state]`, and says where `[start]` does not hold."""
        memory = np.zeros((series, self.machine.size))
        if len(places := self.machine.places("midway")):
            memory[:, places] = midway
        memory[:, self.machine.places("never_restarts")] = not restarts
        return memory

    def advance(self, memory: np.ndarray, rows: np.ndarray) -> Named:
        """Move `memory` through `rows` in place, and return the outputs of the sum."""
        return self.outputs(self._whole(memory, rows))

    def follow(self, states: np.ndarray, rows: np.ndarray) -> Named:
        """Run one filter for each series from its own state, which holds its anchor."""
        memory = self.start(len(rows), restarts=False)
        shared, slots = self.machine.views(memory)
        shared["seeded"][:], slots["live"][:, 0], slots["state"][:, 0] = 1, 1, states
        return self.advance(memory, rows)

    @cached_property
    def _halves(self) -> tuple[Route, Route]:
        return self.route(self.filtering), self.route(self.reviewing)

    def blocks(self, memory: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
        """From the start, yield the flat outputs up to each review, before that is made."""
        filtering, reviewing = self._halves
        for first in range(0, rows.shape[1], THRESHOLDS.review_rows):
            yield filtering(memory, rows[:, first : first + THRESHOLDS.review_rows])
            reviewing(memory, rows[:, :1])

    def hypotheses(self, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each slot's state, and its log weight, which is -inf unless it is live."""
        slots = self.machine.views(memory)[1]
        return slots["state"], np.where(slots["live"], slots["log_weight"], -np.inf)

    def beginnings(self, states: np.ndarray) -> np.ndarray:
        """The states that these hypotheses had before their first row."""
        names = ("start_mean", "start_spread", "anchor", "doubted_first", "midway")
        return self.fields.flat({name: self.fields(states)[name] for name in names}, len(states))

    # The stages that filter a row.

    def open_row(self, shared: Memory, _: Memory) -> None:
        shared.rows = shared.rows + 1.0
        shared.seeding, shared.seeded = 1.0 - shared.seeded, 1.0
        shared.several = s.maximum(shared.several, shared.seeding) * (not self.single)
        shared.alone = 1.0 - shared.several
        # A hypothesis that takes its first readings for wild is located by the next ones.
        waiting, read = s.where(shared.seeding, 2.0, shared.waiting), shared.row[: self.sensors]
        shared.first_reading = s.less(0.0, waiting) * s.largest(s.present(read))
        shared.bridging = float(self.p.longest_step < np.inf)
        shared.time_left = s.minimum(shared.row[-1], THRESHOLDS.most_pieces * self.p.longest_step)
        shared.waiting = waiting - shared.first_reading
        shared.before = shared.evidence = shared.total = shared.shown = _NOTHING
        shared.visited = shared.cursor = shared.mass = shared.direction = 0.0

    def seed(self, shared: Memory, slot: Memory) -> None:
        """Start the next hypothesis in each slot that is free."""
        starts, kept = self.starts, slot.live
        far, log_weight, mean, spread = (
            _row_of(table, shared.cursor)
            for table in (starts.far, starts.log_weights, starts.means, starts.spreads)
        )
        # No sensor may ever tell a cyclic state again, so far hypotheses look around its estimate.
        mean = mean + far * s.where(1.0 * self.p.cyclic * (self.turns == 0), shared.moved, 0.0)
        fresh = {"start_mean": mean, "start_spread": spread, "midway": shared.midway}
        slot.state = s.where(kept, slot.state, _gathered(self.fields, fresh))
        log_weight = log_weight + shared.restarted * THRESHOLDS.restart_log_weight
        slot.log_weight, slot.far = s.where(kept, 0.0, log_weight), s.where(kept, 0.0, far)
        slot.live = s.maximum(kept, s.less(shared.cursor, len(starts.far)))
        slot.doubts_start = s.where(kept, 0.0, _row_of(starts.doubting, shared.cursor))
        slot.number = shared.visited = shared.visited + 1.0
        shared.cursor = shared.cursor + (1.0 - kept)

    def next_piece(self, shared: Memory, _: Memory) -> None:
        """Cross a pause in pieces that can be integrated. Only the last one has the readings."""
        shared.bridging = s.less(float(self.p.longest_step), shared.time_left)
        piece = s.minimum(shared.time_left, float(self.p.longest_step))
        shared.row, shared.time_left = np.r_[shared.row[:-1], piece], shared.time_left - piece

    def begin_locating(self, shared: Memory, slot: Memory) -> None:
        state = self.fields(slot.state)
        slot.doubts_start = slot.doubts_start * shared.waiting
        slot.state = _gathered(self.fields, state | self.locator.begin(slot, state, shared.row))

    def move(self, shared: Memory, slot: Memory) -> None:
        """Take one filter through the row. While it is locating, only find what it predicts."""
        state, row, p = self.fields(slot.state), shared.row.copy(), self.p
        row[: self.sensors] = s.where(slot.locating + shared.bridging, np.nan, row[: self.sensors])
        after, outputs = self.design.step(Model(self.physics, p, state, row))
        slot.state = s.where(slot.locating, slot.state, _gathered(self.fields, state | after))
        outputs |= {"located": after["located"], "surprise": s.largest(after["surprises"])}
        total = outputs["log_likelihood"] + outputs["mean"].sum() + outputs["covariance"].sum()
        # If its numbers are not finite, this stands in. It counts only where there is no other.
        vague = {"mean": p.centre, "covariance": s.packed(np.diag(p.scale**2))}
        vague |= {"regimes": 1 / len(p.transitions), "log_likelihood": BROKEN}
        vague |= {"surprise": LOST.largest_square, "broken": 1.0}
        finite = s.less(s.absolute(total), np.inf)
        slot.outputs = s.where(finite, _gathered(self.outputs, outputs), self.outputs.flat(vague))

    def locate(self, shared: Memory, slot: Memory) -> None:
        state = self.fields(slot.state)
        found = self.locator.step(slot, state, shared.row, self._belief(slot.outputs))
        slot.state = _gathered(self.fields, state | found)

    def adopt(self, shared: Memory, slot: Memory) -> None:
        shared.sum, slot.log_weight = slot.outputs, 0.0

    def weigh(self, shared: Memory, slot: Memory) -> None:
        """Apply Bayes' rule, and add up the weights and the mean direction of each angle."""
        own = self.outputs(slot.outputs)
        fit = own["log_likelihood"][()]
        shared.before = _log_sum(shared.before, slot.log_weight)
        shared.evidence = _log_sum(shared.evidence, slot.log_weight + fit)
        slot.log_weight = s.maximum(slot.log_weight + float(self.p.tempering) * fit, BROKEN)
        shared.total = _log_sum(shared.total, slot.log_weight)
        # Prefer hypotheses that have already used a reading. Among the others, prefer those that
        # start near the training data.
        heard = s.largest(self.fields(slot.state)["heard"]) * (1.0 - own["broken"][()])
        unlocated = (1.0 - heard) * (1.0 + slot.far)
        # Until more readings tell, the first is believed, unless it is far from many alike starts.
        hidden = slot.far if self.p.starts_alike else 1.0
        unlocated = unlocated + hidden * slot.doubts_start * shared.waiting
        slot.shown = slot.log_weight + THRESHOLDS.unlocated_log_weight * unlocated
        shared.shown = _log_sum(shared.shown, slot.shown)
        radians = own["mean"][self.turns > 0] * (2 * np.pi / self.turns[self.turns > 0])
        change = s.array([s.sin(radians), s.cos(radians)]) - shared.direction
        shared.direction = shared.direction + change * s.exp(slot.shown - shared.shown)

    def mix(self, shared: Memory, slot: Memory) -> None:
        """Add one filter to the sum's moments, with its angles beside their mean direction."""
        slot.log_weight = slot.log_weight - shared.total
        weight = s.exp(slot.shown - shared.shown)
        counts = s.less(THRESHOLDS.least_shown_weight, weight)
        own, centre = slot.outputs.copy(), self._mean_angles(shared)
        mean = self.outputs(own)["mean"]
        mean[:] = centre + s.nearest(mean - centre, self.turns)
        so_far, share = s.where(shared.mass, shared.sum, own), weight / (shared.mass + weight)
        first = self._belief(so_far)
        mixed = mixture(
            [1.0 - share, share], [first, self.chart.beside(self._belief(own), first.mean)]
        )
        others = self.outputs(so_far + (own - so_far) * share)
        moments = {"mean": mixed.mean, "covariance": s.packed(mixed.covariance)}
        shared.sum = s.where(counts, _gathered(self.outputs, others | moments), shared.sum)
        shared.mass = shared.mass + counts * weight

    def centre_angles(self, shared: Memory, _: Memory) -> None:
        """Give each angle its mean on the circle, with the spread about that."""
        mean, covariance = self._belief(shared.sum)
        shift = s.where(self.turns, self._mean_angles(shared) - mean, 0.0)
        mean = mean + shift
        for q in self.chart.rotations:
            mean[q] = unit(mean[q])
        moments = {"mean": mean, "log_likelihood": shared.evidence - shared.before}
        moments["covariance"] = s.packed(covariance + np.outer(shift, shift))
        shared.sum = _gathered(self.outputs, self.outputs(shared.sum) | moments)

    # The stages that review the hypotheses every few rows.

    def open_review(self, shared: Memory, _: Memory) -> None:
        rounds = shared.rows / THRESHOLDS.review_rows
        due, lost = s.equal(rounds, s.floor(rounds)), self.lost(shared.sum)
        shared.thinning = shared.merging = due * shared.several
        shared.restarting = due * lost * (1.0 - shared.never_restarts)
        shared.visited = shared.heaviest = shared.credited = 0.0

    def drop(self, _: Memory, slot: Memory) -> None:
        slot.live = slot.unmerged = s.less(THRESHOLDS.least_log_weight, slot.log_weight)

    def pick(self, shared: Memory, slot: Memory) -> None:
        """Give the last round's heaviest the weight that it gathered, and find the next one."""
        done = s.equal(slot.number, shared.credited)
        slot.log_weight, slot.unmerged = s.where(done, shared.joined, slot.log_weight), 1.0 - done
        wins = self._prefer_heavier(shared, slot, slot.unmerged)
        shared.heaviest_outputs = s.where(wins, slot.outputs, shared.heaviest_outputs)

    def absorb(self, shared: Memory, slot: Memory) -> None:
        """Of two hypotheses that agree, the heavier takes both weights."""
        heavy, own = self._belief(shared.heaviest_outputs), self._belief(slot.outputs)
        variances, own_variances = (
            self.chart.variances(*each)[self.chart.axes] for each in (heavy, own)
        )
        apart, ratio = self.chart.minus(own.mean, heavy.mean), THRESHOLDS.max_merged_ratio
        tests = np.r_[
            s.less(apart * apart, THRESHOLDS.max_merged_distance**2 * variances),
            s.less(own_variances, ratio * variances),
            s.less(variances, ratio * own_variances),
            [self.outputs(o)["located"][()] for o in (slot.outputs, shared.heaviest_outputs)],
        ]
        same = tests.prod() * (1.0 - s.equal(slot.number, shared.heaviest))
        joined = _log_sum(shared.heaviest_weight, slot.log_weight)
        shared.heaviest_weight = s.where(same, joined, shared.heaviest_weight)
        slot.live = 1.0 - same

    def close_round(self, shared: Memory, _: Memory) -> None:
        shared.merging = s.less(0.0, shared.heaviest)
        shared.credited, shared.joined = shared.heaviest, shared.heaviest_weight
        shared.heaviest = 0.0

    def count(self, shared: Memory, slot: Memory) -> None:
        shared.several, shared.visited = s.less(0.0, shared.visited), shared.visited + 1.0
        self._prefer_heavier(shared, slot, 1.0)

    def restart(self, shared: Memory, slot: Memory) -> None:
        """Keep only the best hypothesis, if it is sound. The next row starts all others anew."""
        outputs = self.outputs(shared.sum)
        shared.restarted, shared.seeded = s.less(outputs["broken"][()], 0.5), 0.0
        shared.midway = np.ones(self.shapes["midway"])
        shared.moved = outputs["mean"] - self.p.centre
        is_best = s.maximum(shared.alone, s.equal(slot.number, shared.heaviest))
        slot.live = is_best * shared.restarted * (not self.single)
        slot.state = _gathered(self.fields, self.fields(slot.state) | {"surprises": 0.0})

    def lost(self, outputs: Array) -> Array:
        return is_lost(self.outputs(outputs)["surprise"][()])

    def _prefer_heavier(self, shared: Memory, slot: Memory, eligible: Array) -> Array:
        heavier = s.where(shared.heaviest, s.less(shared.heaviest_weight, slot.log_weight), 1.0)
        wins = eligible * heavier
        shared.heaviest = s.where(wins, slot.number, shared.heaviest)
        shared.heaviest_weight = s.where(wins, slot.log_weight, shared.heaviest_weight)
        return wins

    def _belief(self, outputs: Array) -> Gaussian:
        named = self.outputs(outputs)
        return Gaussian(named["mean"], s.unpacked(named["covariance"], len(self.turns)))

    def _mean_angles(self, shared: Memory) -> Array:
        """It is 0 for a state that is no angle."""
        centre, angles = s.array(np.zeros(len(self.turns))), self.turns > 0
        centre[angles] = s.atan2(*shared.direction) * (self.turns[angles] / (2 * np.pi))
        return centre


def _gathered(fields: Fields, named: Named) -> Array:
    return fields.flat(named, kind=object)


def _row_of(table: np.ndarray, number: Array) -> Array:
    """Look a row up. Most rows are like the one before, and cost nothing."""
    columns = table.reshape(len(table), -1).T.astype(float).tolist()
    reached, found = s.less(np.arange(len(table) - 1.0), number), []
    for first, *rest in columns:
        value = first
        for flag, before, entry in zip(reached, [first, *rest], rest, strict=False):
            value = value if entry == before else Expression.of("where", flag, entry, value)
        found.append(value)
    return s.array(found).reshape(table.shape[1:])[()]


def _log_sum(a: Array, b: Array) -> Array:
    return s.maximum(a, b) + s.log(1.0 + s.exp(-s.absolute(a - b)))
