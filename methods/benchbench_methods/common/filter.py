"""The shape of every built-in filter: parameters, a state and a step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

Array = Any
"""A NumPy array on the CPU, where small operations are quicker than torch's, or else a tensor."""
State = dict[str, Any]
"""Named arrays, perhaps in lists and dicts. It is all that a filter remembers of its series."""


def as_array(values: Tensor) -> Array:
    return values.detach().cpu().numpy() if values.is_cpu else values


def as_tensor(values: Array) -> Tensor:
    """In float32, in which all torch code here works."""
    return (values if isinstance(values, Tensor) else torch.from_numpy(values)).float()


class Summary(NamedTuple):
    """The parts of an `Estimate`, as arrays `[series, time, ...]`. Only the mean is needed."""

    mean: Array
    variance: Array = None
    lower: Array = None
    upper: Array = None
    regime_probabilities: Array = None
    log_likelihood: Array = None
    forecasts: Array = None
    """`[series, time, steps ahead, state]`, for every step up to the furthest horizon."""
    quantiles: Array = None
    """`[series, time, level, state]`. With no levels, there are none."""
    used: Array = None
    """`[series, time, reading]`: which readings the likelihood counts."""
    lost: Array = None
    diagnostics: Any = None
    """Whatever a filter tells the one around it. It has no unit, and users never see it."""
    hidden: Array = None
    """The means of the states that only the physics has."""
    covariance: Array = None


def join(summaries: list[Summary]) -> Summary:
    """Put the summaries of several batches of series one after another."""
    cat: Any = torch.cat if isinstance(summaries[0].mean, Tensor) else np.concatenate
    return Summary._make(None if p[0] is None else cat(p) for p in zip(*summaries, strict=True))


class Filter(ABC):
    """A filter holds its parameters and never changes them. What changes is in its state."""

    @abstractmethod
    def start(self, series: int) -> State:
        """Return the state of so many series before their first row."""

    @abstractmethod
    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        """Take the next rows, `[series, time, column]`. It may reuse the old state's arrays."""

    def run(self, rows: Array) -> Summary:
        """Filter whole series. A filter may do that by a faster route, to the same answers."""
        return self.step(self.start(len(rows)), rows)[1]

    def smooth(self, rows: Array) -> Summary:
        """Estimate each step from all the rows. Likelihood and forecasts stay the filter's."""
        raise NotImplementedError

    def saved(self, state: State) -> State:
        """Copy a state as a saved stream holds it, with a name for each quantity."""
        return deepcopy(state)

    def resumed(self, saved: State, series: int) -> State:
        """Undo `saved`."""
        return deepcopy(saved)


class FlatFilter(Filter):
    """A filter whose summary is only views of one array.

    A stream takes that array as it is, since making the views takes as long as the step.
    """

    size: int
    """Of that array's last axis."""

    @abstractmethod
    def advance(self, state: State, rows: np.ndarray) -> np.ndarray:
        """Move `state` on in place, and give `[series, time, entry]`."""

    @abstractmethod
    def views(self, flat: np.ndarray) -> Summary: ...

    def summary_of(self, flat: np.ndarray) -> Summary:
        summary = self.views(flat)
        used, lost = (None if own is None else own != 0 for own in (summary.used, summary.lost))
        return summary._replace(used=used, lost=lost)

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        return state, self.summary_of(self.advance(state, rows))


Call = Callable[[str, Array], Summary]
"""Gives rows to the part of that name."""


class Composite(Filter):
    """A filter made of others. One function serves both for steps and for whole series."""

    def __init__(self, parts: dict[str, Filter]) -> None:
        self.parts = parts

    @abstractmethod
    def apply(self, rows: Array, call: Call, memory: State) -> Summary:
        """Filter the rows by calling the parts. `memory` is its own state, which starts empty."""

    def start(self, series: int) -> State:
        return {"parts": {name: f.start(series) for name, f in self.parts.items()}, "memory": {}}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        return state, self.apply(rows, self.stepping(state), state["memory"])

    def stepping(self, state: State) -> Call:
        def call(name: str, rows: Array) -> Summary:
            state["parts"][name], summary = self.parts[name].step(state["parts"][name], rows)
            return summary

        return call

    def saved(self, state: State) -> State:
        parts = {name: part.saved(state["parts"][name]) for name, part in self.parts.items()}
        return {"parts": parts, "memory": deepcopy(state["memory"])}

    def resumed(self, saved: State, series: int) -> State:
        parts = {name: f.resumed(saved["parts"][name], series) for name, f in self.parts.items()}
        return {"parts": parts, "memory": deepcopy(saved["memory"])}

    def run(self, rows: Array) -> Summary:
        return self.apply(rows, lambda name, rows: self.parts[name].run(rows), {})

    def smooth(self, rows: Array) -> Summary:
        return self.apply(rows, lambda name, rows: self.parts[name].smooth(rows), {})


@dataclass(frozen=True)
class Transformed(Filter):
    """A filter with a function of its rows before it, and one of its summary after it."""

    inner: Filter
    before: Callable[[Array], Array] = lambda rows: rows
    after: Callable[[Summary], Summary] = lambda summary: summary

    def start(self, series: int) -> State:
        return self.inner.start(series)

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        state, summary = self.inner.step(state, self.before(rows))
        return state, self.after(summary)

    def saved(self, state: State) -> State:
        return self.inner.saved(state)

    def resumed(self, saved: State, series: int) -> State:
        return self.inner.resumed(saved, series)

    def run(self, rows: Array) -> Summary:
        return self.after(self.inner.run(self.before(rows)))

    def smooth(self, rows: Array) -> Summary:
        return self.after(self.inner.smooth(self.before(rows)))
