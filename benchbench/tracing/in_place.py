"""Running a recurrence one step at a time, with no allocation and little Python."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from benchbench.tracing.interpreter import WHERE, execute
from benchbench.tracing.kernels import compiled
from benchbench.tracing.recurrence import Fields, Named, Recurrence


class InPlace:
    """A recurrence with no parameters, and the registers of so many series.

    Write a step's row into `given`, call `run`, and read `found`. Those two and `state` hold named
    views of the registers, `[series, 1, ...]`. `row` names the entries of the recurrence's row.
    """

    def __init__(
        self, recurrence: Recurrence, row: Fields, series: int, flag: str = "",
        values: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        program, size = recurrence.program, recurrence.state.size
        code, registers = _with_copies(recurrence)
        tail = len(registers) - recurrence.outputs.size
        if values is None:
            values = registers.repeat(series, 1)
        self._values, self._made_from = values, (recurrence, row, series, flag)
        entries = values.T[:, None]
        self.state: Named = recurrence.state(entries[..., :size])
        self.row = entries[..., size : program.arguments]
        self.given: Named = row(self.row)
        self.outputs, self.fields = entries[..., tail:], recurrence.outputs
        self.found: Named = self.fields(self.outputs)
        place = recurrence.outputs.places[flag][0] if flag else slice(0)
        self.run: Callable[[], bool] = partial(_follow, code, values, values[tail:][place])
        """Take the step, and say whether any entry of the output called `flag` is set."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs views of its own registers."""
        return InPlace, (*self._made_from, self._values)


@lru_cache(64)
def _with_copies(recurrence: Recurrence) -> tuple[np.ndarray, np.ndarray]:
    """Add instructions that gather the results at the end, and then copy the state to the start.

    Give the code, and a column with each register's first value.
    """
    program, size = recurrence.program, recurrence.state.size
    first = program.arguments + len(program.constants)
    tail = first + len(recurrence.code) + np.arange(len(program.results))
    to, source = np.r_[tail, np.arange(size)], np.r_[program.results, tail[:size]]
    copies = np.column_stack([np.full_like(to, WHERE), to, source, source, source])
    registers = np.zeros((tail[-1] + 1, 1))
    registers[program.arguments : first, 0] = program.constants
    return np.concatenate([*recurrence.interleaved, copies]).astype(np.uint32), registers


@compiled
def _follow(code: np.ndarray, values: np.ndarray, flags: np.ndarray) -> bool:
    execute(code, np.int64(0), len(code), values)
    raised = False
    for i in range(flags.shape[0]):
        for k in range(flags.shape[1]):
            raised |= flags[i, k] != 0
    return raised
