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
        self.matrices = {name: shape for name, (_, shape) in places if len(shape) > 1}

    def start(self, series: int) -> State:
        return {"flat": np.zeros((series, self.recurrence.state.size))}

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        flat = self.recurrence.advance(state["flat"], np.ascontiguousarray(rows, np.float64))
        outputs = {name: flat[at] for name, at in self.places.items()}
        for name, shape in self.matrices.items():
            outputs[name] = outputs[name].reshape(flat.shape[:2] + shape)
        return state, Summary(None, diagnostics=outputs)

    def smooth(self, rows: np.ndarray) -> Summary:
        """It combines smoothed estimates just as it does filtered ones."""
        return self.run(rows)

    def saved(self, state: State) -> State:
        return self.recurrence.state(state["flat"].copy())

    def resumed(self, saved: State, series: int) -> State:
        return {"flat": self.recurrence.state.flat(saved, series)}
