"""A filter whose regimes are read by a part of their own."""

import numpy as np

from benchbench_methods.common.filter import Call, Composite, Filter, State, Summary
from benchbench_methods.common.smoothing import learned
from benchbench_methods.common.traced import TracedFilter
from benchbench_methods.regimes.learning import Regimes
from benchbench_methods.regimes.reader import traced


class WithRegimes(Composite):
    """The inner filter takes standardised rows, and gives a variance."""

    def __init__(self, inner: Filter, regimes: Regimes) -> None:
        self.regimes = regimes
        self.parts = {"inner": inner, "reader": TracedFilter(traced(regimes.reader))}

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        summary = call("inner", rows)
        found = call("reader", _given(rows, summary)).diagnostics
        return summary._replace(regime_probabilities=found["probabilities"])

    def smooth(self, rows: np.ndarray) -> Summary:
        """The smoother of the regimes learned from the filter's estimates, so it is given those."""
        inner, (reader, hindsight, *_) = self.parts["inner"], self.regimes
        smoothed, step = inner.smooth(rows), traced(reader, ("chain", "inputs", "trust"))
        found = TracedFilter(step).run(_given(rows, inner.run(rows))).diagnostics
        return smoothed._replace(regime_probabilities=learned(hindsight)(reader, found))


def _given(rows: np.ndarray, summary: Summary) -> np.ndarray:
    return np.concatenate([rows, summary.mean, summary.variance], -1)
