"""A traced step as a part of a filter."""

import numpy as np

from benchbench.tracing.recurrence import Recurrence
from benchbench_methods.common.filter import Filter, State, Summary


class TracedFilter(Filter):
    """Its diagnostics are the step's outputs, by name."""

    def __init__(self, recurrence: Recurrence) -> None:
        self.recurrence = recurrence
        # Taking each output by one index is quicker than reshaping it.
        places = recurrence.outputs.places.items()
        self.places = {name: (..., at if shape else at.start) for name, (at, shape) in places}

    def start(self, series: int) -> State:
        return {"flat": np.zeros((series, self.recurrence.state.size))}

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        flat = self.recurrence.advance(state["flat"], np.ascontiguousarray(rows, np.float64))
        return state, Summary(None, diagnostics={n: flat[at] for n, at in self.places.items()})

    def saved(self, state: State) -> State:
        return self.recurrence.state(state["flat"].copy())

    def resumed(self, saved: State, series: int) -> State:
        return {"flat": self.recurrence.state.flat(saved, series)}
