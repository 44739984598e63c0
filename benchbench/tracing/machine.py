"""Traced stages that run in turn on each row, over a series' shared memory and its slots.

A `Program` is straight-line arithmetic. A machine adds the little control that a sum of filters
needs: a stage may run once or for each slot, it may be guarded by a flag that an earlier stage
wrote, and a list of stages may repeat. The driver decides nothing. Its twin is `c/physics.h`.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchbench.tracing.interpreter import LANES, execute
from benchbench.tracing.kernels import compiled, internal
from benchbench.tracing.recurrence import Fields, Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array

ONCE, LIVE_SLOTS, ALL_SLOTS = range(3)
Memory = SimpleNamespace
"""Named expressions. A stage changes one by assigning to it."""
Step = Callable[[Memory, Memory], None]
"""It is given the shared memory and one slot. Slots take their turns in order."""


@dataclass(frozen=True)
class Reusable:
    """A step that depends only on `key`, so machines with the same memory share one tracing."""

    step: Step = field(compare=False)
    key: Hashable

    def __call__(self, shared: Memory, slot: Memory) -> None:
        self.step(shared, slot)


class Stage(NamedTuple):
    step: Step
    over: int = LIVE_SLOTS
    when: str = ""
    """A shared flag, without which the stage is skipped."""
    where: str = ""
    """A slot's flag, without which that slot is skipped."""
    repeats: int = 0
    """If this stage ran at all, so many stages run again, of which it is the last.

    In a batch they run again for every series, so each of them needs a flag to guard it.
    """


class Control(NamedTuple):
    """A stage as the drivers read it. A flag is a place, or -1 for none."""

    over: int
    when: int
    where: int
    repeats: int


class Machine:
    """A series' memory is one row: the shared part, and then the slots. It starts as zeros.

    The first entry of a slot says whether it is live.
    """

    def __init__(self, shared: Shapes, slot: Shapes, slots: int) -> None:
        self.shared, self.slot, self.slots = Fields(shared), Fields(slot), slots
        self.size = self.shared.size + slots * self.slot.size
        self._layout = tuple(shared.items()), tuple(slot.items())
        self._traced: dict[Step, _Tracing] = {}

    def traced(self, step: Step) -> Recurrence:
        """Give a step as a recurrence whose state is a slot. Its row and outputs are shared."""
        return self._tracing(step).recurrence

    def _tracing(self, step: Step) -> "_Tracing":
        if step not in self._traced:
            trace = _trace_once if isinstance(step, Reusable) else _trace
            self._traced[step] = trace(step, *self._layout)
        return self._traced[step]

    def views(self, memory: np.ndarray) -> tuple[Named, Named]:
        """Name the parts of `[series, entry]`. Those of the slots are `[series, slot, ...]`."""
        slots = memory[:, self.shared.size :].reshape(len(memory), self.slots, self.slot.size)
        return self.shared(memory[:, : self.shared.size]), self.slot(slots)

    def places(self, name: str) -> np.ndarray:
        """Where the entries of a shared quantity lie."""
        at, shape = self.shared.places[name]
        return np.arange(at.start, at.stop).reshape(shape)

    def control(self, stage: Stage) -> Control:
        when = self.shared.places[stage.when][0].start if stage.when else -1
        where = self.slot.places[stage.where][0].start if stage.where else -1
        return Control(stage.over, when, where, stage.repeats)


class Route:
    """Stages, with the shared places that take each row and those that are read after it."""

    def __init__(
        self, machine: Machine, stages: Sequence[Stage], inputs: np.ndarray, outputs: np.ndarray
    ) -> None:
        self.machine, self.stages, self.inputs, self.outputs = machine, stages, inputs, outputs
        table, code, constants = [], list[np.ndarray](), list[float]()
        for stage in stages:
            recurrence, parts = machine._tracing(stage.step)
            program = recurrence.program
            bounds = np.cumsum([sum(map(len, code)), *map(len, parts)])
            in_slot, written = parts[2][:, 2], parts[2][:, 1]
            # Slots must take turns if they write to the shared memory.
            effects = (in_slot == 0).any(), (written[in_slot == 1] == 0).any()
            registers = program.arguments, len(constants), len(program.constants)
            table.append([*machine.control(stage), *effects, *registers, *bounds])
            code += parts
            constants += program.constants.tolist()
        self._tables = (
            np.array(table, np.int64),
            np.concatenate(code).astype(np.uint32),
            np.array(constants, np.float64),
            np.array([machine.shared.size, machine.slot.size, machine.slots], np.int64),
            np.array(inputs, np.int64),
            np.array(outputs, np.int64),
        )

    def __call__(self, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Move `[series, entry]` through `[series, time, entry]` in place. Return the outputs."""
        series, steps, width = rows.shape
        if memory.shape != (series, self.machine.size) or width != len(self.inputs):
            raise ValueError(f"a memory of {memory.shape} or rows of {rows.shape} do not fit.")
        outputs = np.empty((series, steps, len(self.outputs)))
        _drive(*self._tables, memory, rows.astype(np.float64, "C"), outputs)
        return outputs


class _Tracing(NamedTuple):
    recurrence: Recurrence
    tables: list[np.ndarray]


def _trace(step: Step, shared_shapes: Any, slot_shapes: Any) -> _Tracing:
    fields = Fields(dict(shared_shapes))

    def traced(state: Named, row: Array) -> tuple[Named, Named]:
        shared, slot = (
            Memory(**{name: values[()] for name, values in part.items()})
            for part in (fields(row), state)
        )
        step(shared, slot)
        if unknown := (vars(shared).keys() - fields.places) | (vars(slot).keys() - state):
            raise ValueError(f"a stage assigns to {unknown}, which the memory lacks.")
        return vars(slot), {"shared": fields.flat(vars(shared), kind=object)}

    recurrence = Recurrence(traced, dict(slot_shapes), fields.size)
    return _Tracing(recurrence, _loads_code_and_stores(recurrence))


_trace_once = lru_cache(maxsize=64)(_trace)


def _loads_code_and_stores(recurrence: Recurrence) -> list[np.ndarray]:
    """A load or a store is a register, a place, and whether that is in the slot."""
    program, size = recurrence.program, recurrence.state.size
    (changed,) = np.nonzero(program.results != np.arange(program.arguments))
    read = np.union1d(program.instructions[:, 1:], program.results[changed])
    read = read[(read >= 0) & (read < program.arguments)]

    def moves(registers: np.ndarray, entries: np.ndarray) -> np.ndarray:
        places = np.where(entries < size, entries, entries - size)
        return np.column_stack([registers, places, entries < size, 0 * entries, 0 * entries])

    return [moves(read, read), recurrence.code, moves(program.results[changed], changed)]


(
    _OVER, _WHEN, _WHERE, _REPEATS, _IN_TURN, _SETS_LIVE, _ARGUMENTS, _CONSTANTS, _CONSTANT_COUNT,
    _LOADS, _CODE, _STORES, _END,
) = range(13)  # fmt: skip


@internal
def _run_lanes(
    stage: Any, code: Any, constants: Any, memory: Any, lanes: Any, count: int, values: Any
) -> None:
    """Run a stage on `count` lanes. Each is a series, and the start of a slot in its memory."""
    for i in range(stage[_LOADS], stage[_CODE]):
        register, place, in_slot = code[i, 0], code[i, 1], code[i, 2]
        for k in range(count):
            values[register, k] = memory[lanes[k, 0], place + in_slot * lanes[k, 1]]
    for i in range(stage[_CONSTANT_COUNT]):
        register, constant = stage[_ARGUMENTS] + i, constants[stage[_CONSTANTS] + i]
        for k in range(count):
            values[register, k] = constant
    execute(code, stage[_CODE], stage[_STORES], values)
    for i in range(stage[_STORES], stage[_END]):
        register, place, in_slot = code[i, 0], code[i, 1], code[i, 2]
        for k in range(count):
            memory[lanes[k, 0], place + in_slot * lanes[k, 1]] = values[register, k]


@internal
def _list_live(memory: Any, series: int, sizes: Any, live: Any) -> None:
    """Write a series' count of live slots, and then their numbers."""
    own, count = series % LANES, 0
    for slot in range(sizes[2]):
        if memory[series, sizes[0] + slot * sizes[1]] != 0:
            count += 1
            live[own, count] = slot
    live[own, 0] = count


@compiled
def _drive(
    stages: Any, code: Any, constants: Any, sizes: Any, inputs: Any, outputs: Any, memory: Any,
    rows: Any, found: Any,
) -> None:  # fmt: skip
    """Take blocks of series through the rows. The k-th slots of all of them are run together."""
    live, lanes = np.empty((LANES, sizes[2] + 2), np.uint32), np.empty((LANES, 2), np.uint32)
    for first in range(0, len(rows), LANES):
        block = range(first, min(first + LANES, len(rows)))
        for series in block:
            _list_live(memory, series, sizes, live)
        for t in range(rows.shape[1]):
            for series in block:
                for i in range(len(inputs)):
                    memory[series, inputs[i]] = rows[series, t, i]
            at = 0
            while at < len(stages):
                stage, most, count, ran = stages[at], 0, 0, False
                over, when, where = stage[_OVER], stage[_WHEN], stage[_WHERE]
                for series in block:  # The last column holds how many turns the series takes.
                    turns: Any = 1 if over == ONCE else sizes[2]
                    turns = np.int64(live[series - first, 0]) if over == LIVE_SLOTS else turns
                    turns = turns if when < 0 or memory[series, when] != 0 else 0
                    live[series - first, -1], most = turns, max(most, turns)
                for turn in range(most):
                    for series in block:
                        if turn < live[series - first, -1]:
                            slot = live[series - first, turn + 1] if over == LIVE_SLOTS else turn
                            start = sizes[0] + slot * sizes[1]
                            if where < 0 or memory[series, start + where] != 0:
                                lanes[count, 0], lanes[count, 1] = series, start
                                count += 1
                        ends = series == block.stop - 1 and (stage[_IN_TURN] or turn == most - 1)
                        if count == LANES or (ends and count):
                            size = stage[_ARGUMENTS] + stage[_CONSTANT_COUNT]
                            values = np.empty((size + stage[_STORES] - stage[_CODE], count))
                            _run_lanes(stage, code, constants, memory, lanes, count, values)
                            count, ran = 0, True
                if ran and stage[_SETS_LIVE]:
                    for series in block:
                        _list_live(memory, series, sizes, live)
                at += 1 - stage[_REPEATS] if ran else 1
            for series in block:
                for i in range(len(outputs)):
                    found[series, t, i] = memory[series, outputs[i]]
