"""What a user knows of a system, before it meets any data."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from benchbench.equations import document
from benchbench.equations.document import suggestion
from benchbench.equations.parser import FUNCTIONS, parse
from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value, ancestors

MOST_STATES, MOST_OPERATIONS = 40, 10_000
_KINDS = {
    "constants": "a constant",
    "unknowns": "an unknown",
    "let": "a shorthand",
    "next": "a state under [next]",
    "rates": "a state under [rates]",
    "sensors": "a sensor",
}
_FAULTS = {
    "divide": (1, "divides by", "where(...)"),
    "log": (0, "takes the log of", "max(...)"),
    "pow": (0, "takes a power of", "max(...)"),
    "exp": (0, "overflows on the exponent", "min(...)"),
    "asin": (0, "takes the asin of", "clip(...)"),
    "acos": (0, "takes the acos of", "clip(...)"),
}
"""For each operation that can fail: which operand is to blame, what it does, and the mend."""


class Physics:
    """Equations of motion and of sensors, from the path of a TOML file or from a dict like it.

    `name` is what messages call it. Mistakes raise `InputError`.
    """

    def __init__(self, source: str | os.PathLike[str] | Mapping[str, Any], name: str = "") -> None:
        if isinstance(source, Mapping):
            self.name = name or "the physics"
            parts = document.checked(source, self.name)
            text = document.to_toml(parts)
        elif isinstance(source, str | os.PathLike):
            self.name, text = name or os.fspath(source), document.read_text(Path(source))
        else:
            raise InputError(f"physics needs a file's path or a dict, not {type(source).__name__}.")
        self._read(text)

    @classmethod
    def from_text(cls, text: str, name: str = "the physics") -> Physics:
        """Read TOML that is already in memory, such as the `text` that a model file stores."""
        physics = cls.__new__(cls)
        physics.name = name
        physics._read(text)
        return physics

    def __reduce__(self) -> tuple[Any, ...]:
        return Physics.from_text, (self.text, self.name)

    def __repr__(self) -> str:
        return f"Physics.from_text({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Physics) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def _read(self, text: str) -> None:
        self.text = text
        """The TOML from which `from_text` makes the same physics."""
        self._parts = parts = document.checked(document.from_toml(text, self.name), self.name)
        self.angles: tuple[str, ...] = tuple(parts["angles"])
        self.unit_vectors: tuple[tuple[str, ...], ...] = tuple(map(tuple, parts["unit_vectors"]))
        self.constants: dict[str, float] = parts["constants"]
        self.unknowns: dict[str, float] = parts["unknowns"]
        self.start: dict[str, float] = parts["start"]
        self.states: tuple[str, ...] = (*parts["next"], *parts["rates"])
        self.integrated: tuple[str, ...] = tuple(parts["rates"])
        """The states under `[rates]`."""
        self.sensors: tuple[str, ...] = tuple(parts["sensors"])
        self._check_names()
        self._variables = {name: Expression() for name in ("dt", *self.states, *self.unknowns)}
        self._first_use: dict[str, str] = {}
        self._graph = self._parse()
        self.inputs: tuple[str, ...] = tuple(self._first_use)
        """All other names on a right-hand side, which the data must have as columns."""
        self._check_meaning()

    @property
    def fingerprint(self) -> str:
        """A hash of the equations and numbers, which comments do not change."""
        plain = document.to_toml(self._parts)
        return hashlib.sha256(plain.encode(errors="replace")).hexdigest()[:16]

    def mistake(self, place: str, message: str) -> InputError:
        """Build the error for a place such as `[sensors] range`."""
        return InputError(f"{self.name}, {place}: {message}")

    def check_columns(self, columns: Sequence[str]) -> None:
        """Refuse data whose `columns` lack a sensor or an input, and suggest what was meant."""
        for name in self.sensors:
            if name not in columns:
                spare = set(columns) - {*self.sensors, *self.inputs}
                advice = suggestion(name, spare) or f" Its columns are {_some(columns)}."
                raise self.mistake(f"[sensors] {name}", f"the data has no such column.{advice}")
        for name, place in self._first_use.items():
            if name not in columns:
                known = [*columns, *self.states, *self.constants, *self.unknowns, "dt"]
                advice = suggestion(name, [*known, *self._parts["let"]]) or (
                    " Give it a value under [constants] or [unknowns], or an equation under [next]."
                )
                raise self.mistake(
                    place, f"{name!r} is not a state, a column or a constant.{advice}"
                )
        for name in self.angles:
            if name not in (*columns, *self.states):
                advice = suggestion(name, [*columns, *self.states])
                raise self.mistake("angles", f"{name!r} is not a state or a column.{advice}")

    def evaluate(self, part: str, values: Mapping[str, Value]) -> dict[str, Value]:
        """Put `values` in for the names in the equations of `next`, `rates` or `sensors`."""
        done = self._evaluated(self._graph[part].values(), values)
        return {name: done.get(value, value) for name, value in self._graph[part].items()}

    def _evaluated(
        self, results: Iterable[Value], values: Mapping[str, Value]
    ) -> dict[Value, Value]:
        done = {node: values[name] for name, node in self._variables.items()}
        for node in ancestors(results):
            if node.operands:
                operands = [done.get(each, each) for each in node.operands]
                if _is_root(node):  # An estimate may stray below 0, where the truth cannot.
                    operands[0] = Expression.of("max", operands[0], 0.0)
                done[node] = Expression.of(node.operation, *operands)
        return done

    def fault(self, values: Mapping[str, float], row: str, unread: Sequence[str]) -> str | None:
        """Describe the first equation that gives no finite number on the `values` of a `row`."""
        for part in ("next", "rates", "sensors"):
            done: Any = self._evaluated(self._graph[part].values(), values)
            for name, node in self._graph[part].items():
                if name in unread or math.isfinite(done.get(node, node)):
                    continue
                while failed := [o for o in node.operands if not math.isfinite(done.get(o, o))]:
                    node = failed[0]
                if node.operation in _FAULTS:
                    at, verb, mend = _FAULTS[node.operation]
                    operand = node.operands[at]
                    read = [n for n, v in self._variables.items() if v in ancestors([operand])]
                    has = " and ".join(f"{each} = {values[each]:.4g}" for each in read[:4])
                    does = f"{verb} {done.get(operand, operand):.4g}"
                    text = f"{row} has {has}, and the equation {does}. Guard it with {mend}."
                    return str(self.mistake(f"[{part}] {name}", text))
        return None

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        for part, kind in _KINDS.items():
            for name in self._parts[part]:
                if name == "dt" and part != "constants":
                    raise self.mistake(f"[{part}] dt", "dt is the time step. Choose another name.")
                # A shorthand may share a sensor's name, since no equation can read a sensor.
                if name in seen and (part, seen[name]) != ("sensors", _KINDS["let"]):
                    advice = "Give each its own name."
                    if part == "sensors":
                        advice = f'Name the state otherwise, as in {name} = "true_{name}".'
                    raise self.mistake(f"[{part}] {name}", f"it is already {seen[name]}. {advice}")
                seen[name] = kind
        if not self.states and not self.sensors:
            raise InputError(f"{self.name} has no equations. Add [next], [rates] or [sensors].")
        if len(self.states) > MOST_STATES:
            raise InputError(
                f"{self.name} has {len(self.states)} states. The most is {MOST_STATES}."
            )
        if self.constants.get("dt", 1.0) <= 0:
            raise self.mistake("[constants] dt", "a time step must be positive.")

    def _parse(self) -> dict[str, dict[str, Value]]:
        graph: dict[str, dict[str, Value]] = {part: {} for part in document.EQUATIONS}

        def meaning_at(place: str) -> Callable[[str], Value]:
            def meaning(name: str) -> Value:
                for known in (self._variables, graph["let"], self.constants):
                    if name in known:
                        return known[name]
                if name in self._parts["let"]:
                    raise InputError(f"{name!r} is not defined yet. [let] is read from the top.")
                if name in self.sensors:
                    raise InputError(
                        f"{name!r} is a sensor, so it cannot be an input too. Use the state that "
                        "it reads, or take it out of [sensors]."
                    )
                if name == "pi":
                    return math.pi
                if name in FUNCTIONS and name not in ("degrees", "radians", "floor", "sign"):
                    raise InputError(f"{name} is a function. Write {name}(...).")
                self._first_use[name] = place
                return self._variables.setdefault(name, Expression())

            return meaning

        for part in document.EQUATIONS:
            for name, text in self._parts[part].items():
                try:
                    graph[part][name] = parse(text, meaning_at(f"[{part}] {name}"))
                except InputError as error:
                    raise self.mistake(f"[{part}] {name}", str(error)) from None
        return graph

    def _check_meaning(self) -> None:
        used = set(ancestors(value for part in self._graph.values() for value in part.values()))
        if len(used) > MOST_OPERATIONS:
            raise InputError(f"{self.name} has more than {MOST_OPERATIONS} operations.")
        for name in self.unknowns:
            if self._variables[name] not in used:
                advice = suggestion(name, self.inputs).replace("Did you mean", "Is it misspelt as")
                raise self.mistake(
                    f"[unknowns] {name}", f"no equation uses it.{advice or ' Remove it.'}"
                )
        for place, names in (("[start]", self.start), ("unit_vectors", sum(self.unit_vectors, ()))):
            for name in names:
                if name not in self.states:
                    advice = suggestion(name, self.states)
                    raise self.mistake(place, f"{name!r} is not a state with an equation.{advice}")


def _is_root(node: Expression) -> bool:
    """Whether it is a square root, or any other fixed power that is positive and not whole."""
    power = node.operands[-1] if node.operation == "pow" else None
    return node.operation == "sqrt" or (isinstance(power, float) and power > 0 and power % 1 > 0)


def _some(names: Iterable[str], most: int = 12) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + (" and more" if len(listed) > most else "")
