"""Running a recurrence one step at a time, with no allocation and little Python."""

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
        first = program.arguments + len(program.constants)
        tail = first + len(recurrence.code) + np.arange(len(program.results))
        # Further instructions gather the results at the end, and then copy the state to the start.
        to, source = np.r_[tail, np.arange(size)], np.r_[program.results, tail[:size]]
        copies = np.column_stack([np.full_like(to, WHERE), to, source, source, source])
        self._code = np.concatenate([recurrence.code, copies]).astype(np.uint32)
        if values is None:
            values = np.zeros((tail[-1] + 1, series))
            values[program.arguments : first] = program.constants[:, None]
        self._values, self._made_from = values, (recurrence, row, series, flag)
        entries = values.T[:, None]
        self.state: Named = recurrence.state(entries[..., :size])
        self.row = entries[..., size : program.arguments]
        self.given: Named = row(self.row)
        self.found: Named = recurrence.outputs(entries[..., tail[0] + size :])
        place = recurrence.outputs.places[flag][0] if flag else slice(0)
        self._flags = values[tail[0] + size :][place]

    def run(self) -> bool:
        """Take the step, and say whether any entry of the output called `flag` is set."""
        return _follow(self._code, self._values, self._flags)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs views of its own registers."""
        return InPlace, (*self._made_from, self._values)


@compiled
def _follow(code: np.ndarray, values: np.ndarray, flags: np.ndarray) -> bool:
    execute(code, np.int64(0), len(code), values)
    raised = False
    for i in range(flags.shape[0]):
        for k in range(flags.shape[1]):
            raised |= flags[i, k] != 0
    return raised
