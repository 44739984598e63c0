"""A traced step as a part of a filter."""

import numpy as np

from benchbench.tracing.recurrence import Recurrence
from benchbench_methods.common.filter import Filter, State, Summary


class TracedFilter(Filter):
    """Its diagnostics are the step's outputs in one array, which `recurrence.outputs` names."""

    def __init__(self, recurrence: Recurrence) -> None:
        self.recurrence = recurrence

    def start(self, series: int) -> State:
        return {"flat": np.zeros((series, self.recurrence.state.size))}

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        flat = self.recurrence.advance(state["flat"], np.ascontiguousarray(rows, np.float64))
        return state, Summary(None, diagnostics=flat)

    def smooth(self, rows: np.ndarray) -> Summary:
        """It combines smoothed estimates just as it does filtered ones."""
        return self.run(rows)

    def saved(self, state: State) -> State:
        return self.recurrence.state(state["flat"].copy())

    def resumed(self, saved: State, series: int) -> State:
        return {"flat": self.recurrence.state.flat(saved, series)}
