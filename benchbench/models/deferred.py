"""The estimate of one step, whose tensors are made only when they are read.

Making all of them would take longer than a small filter's step, and most programs read few.
"""

from dataclasses import fields
from typing import Any

import numpy as np
from torch import Tensor, from_numpy

from benchbench.contracts.estimate import Estimate
from benchbench.tracing.recurrence import Fields
from benchbench.trial.conversion import FORECAST, is_place

_NAMES = [field.name for field in fields(Estimate)]


class Parts:
    """Makes estimates of `[series, 1, entry]` arrays that `outputs` names.

    If they are `wide`, the values of the states stay in float64.
    """

    def __init__(self, outputs: Fields, wide: bool) -> None:
        self._outputs = outputs
        self._kinds = {
            name: np.dtype("?" if name == "lost" else "f8" if wide and is_place(name) else "f4")
            for name in outputs.places
        }
        ahead = (name for name in outputs.places if name.startswith(FORECAST))
        self._horizons = {int(name.removeprefix(FORECAST)): name for name in ahead}

    def estimate(self, flat: np.ndarray) -> Estimate:
        estimate = object.__new__(StepEstimate)
        object.__setattr__(estimate, "_source", (self, flat))
        return estimate

    def part(self, name: str, flat: np.ndarray) -> Tensor | dict[int, Any] | None:
        if name in self._kinds:
            return from_numpy(self._outputs.view(name, flat).astype(self._kinds[name], "C"))
        if name == "forecasts" and self._horizons:
            return {horizon: self.part(own, flat) for horizon, own in self._horizons.items()}
        return None


class _Deferred:
    """Like `functools.cached_property`, without its lock."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, estimate: Any, owner: type) -> Any:
        if estimate is None:
            return self
        parts, flat = estimate._source
        part = parts.part(self.name, flat)
        object.__setattr__(estimate, self.name, part)
        return part


class StepEstimate(Estimate):
    __slots__ = ("_source",)
    locals().update({name: _Deferred(name) for name in _NAMES})

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """With this, `vars` shows every part, as it does for any other estimate."""
        return {name: getattr(self, name) for name in _NAMES}

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, tuple(vars(self).values())
