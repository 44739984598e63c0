"""Applying a function of one step's arrays, written over `tracing.symbols`, to whole estimates."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from benchbench.contracts.estimate import Estimate
from benchbench.tracing.recurrence import Fields, Named, Recurrence

Text = Callable[[Named, Any], Named]
"""Takes one step's named arrays and some settings, and gives other named arrays."""
Result = TypeVar("Result")

FORECAST = "forecast "
"""Among named parts, each of an estimate's forecasts has this name and its horizon."""


def is_place(name: str) -> bool:
    """Whether the part holds values of the states, along its first axis."""
    return name in ("mean", "lower", "upper", "quantiles") or name.startswith(FORECAST)


@dataclass(frozen=True)
class _Call:
    """Calls are equal if their arguments print alike, since a task's layout may hold lists."""

    function: Callable[..., Any]
    printed: str
    arguments: tuple[Any, ...] = field(compare=False)


def traced_once(trace: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the latest results of a function that traces, which takes milliseconds."""
    return lambda *arguments: _result(_Call(trace, repr(arguments), arguments))


@lru_cache(256)
def _result(call: _Call) -> Any:
    return call.function(*call.arguments)


@traced_once
def conversion(text: Text, settings: Any, shapes: Mapping[str, tuple[int, ...]]) -> Recurrence:
    """Trace `text`. Its row holds arrays of these `shapes`, one after another."""
    given = Fields(shapes)
    return Recurrence(lambda _, row: ({}, text(given(row), settings)), {}, given.size)


def converted(text: Text, settings: Any, parts: dict[str, Tensor], lead: int) -> dict[str, Tensor]:
    """Apply `text` to each step of `parts`, whose first `lead` axes count steps. Give float64."""
    first = next(iter(parts.values()))
    steps, count = first.shape[:lead], math.prod(first.shape[:lead])
    recurrence = conversion(text, settings, {n: tuple(p.shape[lead:]) for n, p in parts.items()})
    if first.is_meta or not count:
        flat = first.new_empty((*steps, recurrence.outputs.size), dtype=torch.float64)
        return recurrence.outputs(flat)
    columns = [p.detach().cpu().double().numpy().reshape(count, 1, -1) for p in parts.values()]
    rows = np.ascontiguousarray(np.concatenate(columns, 2))
    outputs = recurrence.advance(np.empty((count, 0)), rows).reshape(*steps, -1)
    return {n: torch.from_numpy(p).to(first.device) for n, p in recurrence.outputs(outputs).items()}


def named_parts(estimate: Estimate, *others: str) -> dict[str, Tensor]:
    """Name the estimate's places, its variance and these `others`, as far as it has them."""
    parts = vars(estimate) | {f"{FORECAST}{h}": p for h, p in (estimate.forecasts or {}).items()}
    wanted = (name for name in parts if is_place(name) or name in ("variance", *others))
    return {name: parts[name] for name in wanted if parts[name] is not None}


def with_parts(estimate: Estimate, parts: Mapping[str, Tensor], places: torch.dtype) -> Estimate:
    """Put named parts back. The variance keeps its type, and the others get that of `places`."""
    own: dict[str, Any] = {}
    for name, part in parts.items():
        old = estimate.variance if name == "variance" else None
        part = part.to(places if old is None else old.dtype).contiguous()
        if name.startswith(FORECAST):
            own.setdefault("forecasts", {})[int(name.removeprefix(FORECAST))] = part
        else:
            own[name] = part
    return replace(estimate, **own)
