"""A step function, traced once into a program, and then run over series."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from benchbench.tracing import interpreter
from benchbench.tracing.interpreter import LANES
from benchbench.tracing.program import Program
from benchbench.tracing.symbols import Array, array, variables

Named = dict[str, Array]
Shapes = Mapping[str, tuple[int, ...]]


class Fields:
    """Where named arrays lie along the last axis of one flat array."""

    def __init__(self, shapes: Shapes) -> None:
        self.places, self.size = {}, 0
        for name, shape in shapes.items():
            start, self.size = self.size, self.size + math.prod(shape)
            self.places[name] = slice(start, self.size), shape
        # One index is quicker than reshaping, and does for all but the matrices.
        self._indices = {
            name: ((..., at if shape else at.start), shape if len(shape) > 1 else None)
            for name, (at, shape) in self.places.items()
        }

    def view(self, name: str, flat: Array) -> Array:
        at, shape = self._indices[name]
        return flat[at] if shape is None else flat[at].reshape(flat.shape[:-1] + shape)

    def __call__(self, flat: Array) -> Named:
        """Views, through which `flat` can be read and written."""
        return {name: self.view(name, flat) for name in self.places}

    def flat(self, named: Named, *lead: int, kind: type = float) -> np.ndarray:
        """Gather named arrays into a new flat one. Whatever is not among them is 0."""
        flat: np.ndarray = np.zeros((*lead, self.size), kind)
        views = self(flat)
        for name, values in named.items():
            views[name][...] = values
        return flat


class Recurrence:
    """`step(state, row)` returns the next state and some outputs, all as named arrays.

    `parameters` are further variables that it reads, whose values each run is given.
    """

    def __init__(
        self,
        step: Callable[[Named, Array], tuple[Named, Named]],
        state: Shapes,
        row: int,
        parameters: Array = (),
    ) -> None:
        self.state, self.width, self.parameters = Fields(state), row, len(parameters)
        carried, given = variables(self.state.size), variables(row)
        before = self.state(carried)
        with np.errstate(invalid="ignore"):  # a step may hold NaN as a constant
            after, outputs = step(before, given)
        self.outputs = Fields({name: np.shape(part) for name, part in outputs.items()})
        results = [
            *(x for name in state for x in array(after.get(name, before[name])).ravel()),
            *(x for part in outputs.values() for x in array(part).ravel()),
        ]
        if len(results) != self.state.size + self.outputs.size:
            raise ValueError("the step changes the shape of its state.")
        self.program = program = Program.of(
            [*parameters, *carried, *given], results, fixed=self.parameters
        )
        first, table = program.arguments + len(program.constants), program.instructions
        # Unsigned, so that numba spends nothing on negative indices.
        code = np.column_stack([table[:, 0], first + np.arange(len(table)), table[:, 1:].clip(0)])
        self.code = code.astype(np.uint32)
        self._code = np.split(self.code, [program.preamble])
        self._registers = np.r_[np.zeros(program.arguments), program.constants]

    @cached_property
    def interleaved(self) -> list[np.ndarray]:
        """The preamble and the rest, with instructions of equal depth and kind side by side.

        With one lane, a chain of dependent instructions keeps the processor waiting, and this
        order is up to twice as quick. With many lanes, it is less kind to the cache.
        """
        preamble, code = self._code
        depths = [0] * (len(self._registers) + len(self.code))
        for _, result, a, b, c in code.tolist():
            depths[result] = 1 + max(depths[a], depths[b], depths[c])
        return [preamble, code[np.lexsort([code[:, 0], np.take(depths, code[:, 1])])]]

    @property
    def cost(self) -> int:
        """The instructions in a step."""
        return len(self._code[1])

    def run(
        self, states: np.ndarray, rows: np.ndarray, values: Any = ()
    ) -> tuple[np.ndarray, Named]:
        """Move `[series, entry]` through `[series, time, entry]`. Return them, and the outputs."""
        after, outputs = self.run_flat(states, rows, values)
        return after, self.outputs(outputs)

    def run_flat(
        self, states: np.ndarray, rows: np.ndarray, values: Any = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        after = np.array(states, np.float64, order="C")
        return after, self.advance(after, np.array(rows, np.float64, order="C"), values)

    def advance(self, states: np.ndarray, rows: np.ndarray, values: Any = ()) -> np.ndarray:
        """Do so in place, on C-ordered float64 arrays. This is the quick way for a stream."""
        self._check(states, rows)
        registers, results = self._with(values), self.program.results
        code = self.interleaved if len(rows) == 1 else self._code
        return interpreter.run(*code, results, registers, self.parameters, states, rows)

    def differentiate(
        self, states: np.ndarray, rows: np.ndarray, values: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each series' sum of the first output, and its gradient in the parameters."""
        self._check(states, rows)
        losses, slopes = np.empty(len(states)), np.empty((len(states), self.parameters))
        for some in _blocks(len(states)):
            state = np.array(states[some].T, np.float64, order="C")
            own = np.array(rows[some, : lengths[some].max()], np.float64, order="C")
            losses[some], slopes[some].T[:] = interpreter.differentiate(
                *self._code, self.program.results, self._with(values), self.parameters, state, own
            )
        return losses, slopes

    def _check(self, states: np.ndarray, rows: np.ndarray) -> None:
        """The interpreter checks no bounds."""
        if states.shape != (len(rows), self.state.size) or rows.shape[2] != self.width:
            raise ValueError(f"a state of {states.shape} or rows of {rows.shape} do not fit.")

    def _with(self, values: Any) -> np.ndarray:
        if not self.parameters:
            return self._registers
        registers = self._registers.copy()
        registers[: self.parameters] = values
        return registers


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + LANES) for first in range(0, count, LANES)]
