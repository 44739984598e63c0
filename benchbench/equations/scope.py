"""What the names in a file's expressions stand for."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from benchbench.equations.document import suggestion
from benchbench.equations.parser import FUNCTIONS, parse
from benchbench.equations.vectors import Vector, each
from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value

MOST_OPERATIONS = 10_000


class Scope:
    """Parses one entry after another, and collects the columns that they read."""

    def __init__(
        self, parts: Mapping[str, Any], variables: Sequence[str], sensors: Sequence[str]
    ) -> None:
        self._parts, self._sensors, self._own = parts, sensors, ("dt", *variables)
        self._place, self._reads_sensors = "", False
        self.tables = {name: partial(_interpolated, **t) for name, t in parts["tables"].items()}
        self.variables = {name: Expression() for name in self._own}
        self.shorthands: dict[str, Value | Vector] = {}
        self.first_use: dict[str, str] = {}
        """The place where each input is first read."""
        self.earlier: dict[str, str] = {}
        """For each name such as `previous(valve)`, its column."""
        self.quaternions: list[Vector] = []
        """All that a function of rotations was given."""

    def parse(self, text: str, place: str, reads_sensors: bool = False) -> Value | Vector:
        self._place, self._reads_sensors = place, reads_sensors
        value = parse(text, self)
        # Vectors and tables multiply a short text, so do not wait for the count of the whole file.
        if Expression().serial - self.variables["dt"].serial > 10 * MOST_OPERATIONS:
            raise InputError(f"with it, the file has more than {MOST_OPERATIONS} operations.")
        return value

    def meaning(self, name: str) -> Value | Vector:
        if name in self._own:
            return self.variables[name]
        for known in (self.shorthands, self._parts["constants"]):
            if name in known:
                return known[name]
        if name in self._parts["let"]:
            raise InputError(f"{name!r} is not defined yet. [let] is read from the top.")
        if name in self._parts["vectors"]:
            return tuple(map(self.meaning, self._parts["vectors"][name]))
        if name in self._sensors:
            if self._reads_sensors:
                return self.variables.setdefault(name, Expression())
            raise InputError(
                f"{name!r} is a sensor, so it cannot be an input too. Use the state that "
                "it reads, or take it out of [sensors]."
            )
        if name == "pi":
            return math.pi
        if name in self.tables or (
            name in FUNCTIONS and name not in ("degrees", "radians", "floor", "sign")
        ):
            raise InputError(f"{name} is a function. Write {name}(...).")
        self.first_use.setdefault(name, self._place)
        return self.variables.setdefault(name, Expression())

    def misspelt_vector(self) -> str:
        """Offer a vector whose name is like that of an input which this entry brought in."""
        listed = {part for own in self._parts["vectors"].values() for part in own}
        new = (n for n, place in self.first_use.items() if place == self._place and n not in listed)
        return "".join(suggestion(name, self._parts["vectors"]) for name in new).strip()

    def previous(self, name: str) -> Value | Vector:
        """The last row's value of a column, which is one more input."""
        if name in self._parts["vectors"]:
            return each(self.previous, tuple(self._parts["vectors"][name]))
        if name not in self._sensors:
            if name in (*self._own, *self._parts["let"], *self._parts["constants"], "pi"):
                raise InputError(
                    f"previous takes a column, and {name!r} is none. Under [next], a state's own "
                    "name already means its last value."
                )
            self.meaning(name)
        self.earlier[f"previous({name})"] = name
        return self.variables.setdefault(f"previous({name})", Expression())


def _interpolated(at: Value, x: Sequence[float], y: Sequence[float]) -> Value:
    """Join the points by lines. The two outer ones go on, so a stray estimate is led back."""
    lines = [
        (x0, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(zip(x, y, strict=True))
    ]
    chosen: Sequence[Value] = lines[0]
    for line in lines[1:]:
        before = Expression.of("less", at, line[0])
        chosen = [Expression.of("where", before, *pair) for pair in zip(chosen, line, strict=True)]
    return chosen[1] + chosen[2] * (at - chosen[0])
