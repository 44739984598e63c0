"""Parameters as C constants. Only numbers and this package's own names are ever written."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from benchbench.export.traced import Traced, table_interpreter

_TYPES = {"float64": "double", "float32": "float", "uint16": "uint16_t"}


class Struct:
    """A value of the C type `kind`. A field that is an array or a list becomes a pointer."""

    def __init__(self, kind: str, /, **fields: Any) -> None:
        self.kind, self.fields = kind, fields


@dataclass(frozen=True)
class Part:
    """A part of a filter: see `c/part.h`. The counts leave out those of the parts within it."""

    step: str
    parameters: Struct
    files: tuple[str, ...]
    """The sources that it needs, in order."""
    state: int = 0
    work: int = 0
    particles: int = 0
    usual: tuple[np.ndarray, np.ndarray] | None = None
    """The centre and the spread of its row's columns in training, if it knows them."""
    limits: Any = None
    """The record of thresholds that its sources read as macros."""
    regimes: int | None = None
    """How many probabilities it writes to `Summary.regimes`. With None, an inner part does that."""
    kind = "Part"


def parts_of(value: Any) -> Iterator[Part]:
    """Find all parts, the outer ones first."""
    if isinstance(value, Part):
        yield value
        value = value.parameters
    for each in value.fields.values() if isinstance(value, Struct) else [value]:
        if isinstance(each, list | tuple):
            yield from (part for item in each for part in parts_of(item))
        elif isinstance(each, Part | Struct):
            yield from parts_of(each)


def usual_row(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the spread of its columns, from the outermost part that knows them."""
    return next(each.usual for each in parts_of(part) if each.usual)


def regime_count(part: Part | Struct) -> int:
    return next((each.regimes for each in parts_of(part) if each.regimes is not None), 0)


def macros(root: Any) -> str:
    """Define each number in the parts' records of thresholds, under its name in capitals."""
    records = dict.fromkeys(part.limits for part in parts_of(root) if part.limits)
    each = (pair for record in records for pair in record._asdict().items())
    return "".join(f"#define {n.upper()} {literal(v)}\n" for n, v in each if np.isscalar(v))


class Definitions:
    """Constants in the order in which C needs them. Equal ones are written once."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, str], str] = {}
        self._texts: list[str] = []
        self.bytes = 0
        """Taking 8 for each field of a struct, which is the most."""
        self.work = 0
        """The most working space that one traced function needs."""

    def __str__(self) -> str:
        return "\n".join(self._texts)

    def initialiser(self, value: Any, name: str) -> str:
        """Write `value`, after defining whatever it points to. A tuple is an array in place."""
        if isinstance(value, Struct):
            fields = (f".{k} = {self.initialiser(v, k)}" for k, v in value.fields.items())
            return "{" + ", ".join(fields) + "}"
        if isinstance(value, tuple):
            return "{" + ", ".join(self.initialiser(each, name) for each in value) + "}"
        if isinstance(value, Traced):
            return self._function(value, name)
        if isinstance(value, Part):
            own = self.initialiser([value.parameters], value.parameters.kind.lower())
            return f"{{{value.step}, {own}}}"
        if value is None or (isinstance(value, np.ndarray | list) and not np.size(value)):
            return "NULL"
        if isinstance(value, list):
            items = [self.initialiser(each, name) for each in value]
            return self._define(value[0].kind, name, items, 8 * sum(map(_count_fields, value)))
        if isinstance(value, np.ndarray):
            if value.dtype.name not in _TYPES:
                value = value.astype(np.int32, casting="same_kind")
            kind = _TYPES.get(value.dtype.name, "int")
            return self._define(kind, name, [literal(each) for each in value.flat], value.nbytes)
        return literal(value)

    def _function(self, traced: Traced, name: str) -> str:
        if traced.is_table and table_interpreter() not in self._texts:
            self._texts.append(table_interpreter())
        key = "Traced", traced.body(literal, lambda array: self.initialiser(array, name))
        if key not in self._names:
            self._names[key] = name = f"{name}_{len(self._names)}"
            arguments = "double *state, const double *row, double *outputs, double *work"
            self._texts.append(f"static void {name}({arguments}) {{\n{key[1]}}}")
            self.bytes += 0 if traced.is_table else traced.program.constants.nbytes
            self.work = max(self.work, traced.work)
        return self._names[key]

    def _define(self, kind: str, name: str, items: list[str], size: int) -> str:
        key = kind, ", ".join(items)
        if key not in self._names:
            self._names[key] = name = f"{name}_{len(self._names)}"
            lines = textwrap.wrap(key[1], 96, break_long_words=False, break_on_hyphens=False)
            body = "".join(f"    {line}\n" for line in lines)
            self._texts.append(f"static const {kind} {name}[] = {{\n{body}}};")
            self.bytes += size
        return self._names[key]


def _count_fields(value: Any) -> int:
    if isinstance(value, Struct):
        value = tuple(value.fields.values())
    if isinstance(value, tuple):
        return sum(map(_count_fields, value))
    return 2 if isinstance(value, Part) else 1


def literal(number: Any) -> str:
    """Write the shortest digits that give the same number back."""
    if isinstance(number, Integral | np.bool_):
        return str(int(number))
    if not math.isfinite(number):
        return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "-INFINITY"
    return f"{number!s}f" if isinstance(number, np.float32) else repr(float(number))
