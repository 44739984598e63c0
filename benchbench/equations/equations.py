"""What a user knows of a system, before it meets any data."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchbench.equations import document
from benchbench.equations.checks import check_meaning, check_names
from benchbench.equations.document import REPLACEABLE, listed, suggestion
from benchbench.equations.evaluation import failure, substituted
from benchbench.equations.scope import Scope
from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value, ancestors


class Prior(NamedTuple):
    """What is known of an unknown."""

    guess: float
    sd: float = math.inf
    min: float = -math.inf
    max: float = math.inf


class Entry(NamedTuple):
    place: str
    """As messages give it."""
    value: Value


class Regime(NamedTuple):
    """A file that names no regimes has one, whose name is empty."""

    name: str
    then: tuple[str, ...]
    """The other regimes that may follow it."""
    lasts: float | None
    """Its mean duration in units of time, if that is stated."""
    entries: dict[str, dict[str, Entry]]
    """Those of `next`, `rates`, `sensors`, `noise`, `start` and `when`, with vectors in parts."""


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
        self.angles: tuple[str, ...] = self.flat(parts["angles"])
        self.vectors: dict[str, list[str]] = parts["vectors"]
        self.constants: dict[str, float] = dict(self._by_part("constants"))
        self.priors = {name: self._prior(name, own) for name, own in self._by_part("unknowns")}
        self.unknowns: dict[str, float] = {name: own.guess for name, own in self.priors.items()}
        self.integrated: tuple[str, ...] = self._keys("rates")
        """The states under `[rates]`, in any regime."""
        self.states: tuple[str, ...] = tuple(dict.fromkeys(self._keys("next") + self.integrated))
        self.sensors: tuple[str, ...] = self._keys("sensors")
        check_names(self, parts, self._with_whole_vectors())

        self._scope = scope = Scope(
            parts | {"constants": self._with_whole_vectors()},
            (*self.states, *self.unknowns),
            self.sensors,
        )
        for name, text in parts["let"].items():
            scope.shorthands[name] = self._parsed(f"[let] {name}", text)
        common = {part: self._entries(part, part, parts[part]) for part in REPLACEABLE}
        common["start"], self.start_sd = self._starts()
        self.start: dict[str, float] = {
            name: value for name, (_, value) in common["start"].items() if isinstance(value, float)
        }
        """The starts that are numbers. `start_sd` has the deviations that are stated."""
        self.regimes = tuple(self._regime(name, common) for name in parts["regimes"] or [""])
        self.inputs: tuple[str, ...] = tuple(scope.first_use)
        """All other names on a right-hand side, which the data must have as columns."""
        self.previous: dict[str, str] = scope.earlier
        """For each name such as `previous(valve)`, its column."""
        own = {variable: name for name, variable in scope.variables.items() if name in self.states}
        turned = (tuple(own[part] for part in q) for q in scope.quaternions if own.keys() >= {*q})
        self.rotations: tuple[tuple[str, ...], ...] = tuple(dict.fromkeys(turned))
        """The quaternions of states that `turn`, `rotate` or `inverse` is given."""
        stated = tuple(map(self.flat, parts["unit_vectors"]))
        self.unit_vectors: tuple[tuple[str, ...], ...] = stated + tuple(
            q for q in self.rotations if set(q) not in map(set, stated)
        )
        check_meaning(self, scope)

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
                advice = suggestion(name, spare) or f" Its columns are {listed(columns)}."
                raise self.mistake(f"[sensors] {name}", f"the data has no such column.{advice}")
        for name, place in self._scope.first_use.items():
            if name not in columns:
                known = [*columns, *self.states, *self.constants, *self.unknowns, "dt"]
                advice = suggestion(
                    name, [*known, *self._parts["let"], *self._parts["vectors"]]
                ) or (
                    " Give it a value under [constants] or [unknowns], or an equation under [next]."
                )
                raise self.mistake(
                    place, f"{name!r} is not a state, a column or a constant.{advice}"
                )
        for name in self.angles:
            if name not in (*columns, *self.states):
                advice = suggestion(name, [*columns, *self.states])
                raise self.mistake("angles", f"{name!r} is not a state or a column.{advice}")

    def evaluate(self, part: str, values: Mapping[str, Value], regime: int = 0) -> dict[str, Value]:
        """Put `values` in for the names in `next`, `rates`, `sensors`, `noise` or `start`."""
        graph = {name: entry.value for name, entry in self.regimes[regime].entries[part].items()}
        done = self._evaluated(graph.values(), values)
        return {name: done.get(value, value) for name, value in graph.items()}

    def reads(self, parts: Iterable[str], names: Iterable[str] | None = None) -> set[str]:
        """All that these parts read in any regime, or only their entries of these `names`."""
        entries = (e for own in self.regimes for part in parts for e in own.entries[part].items())
        used = set(ancestors(entry.value for n, entry in entries if names is None or n in names))
        return {name for name, variable in self._scope.variables.items() if variable in used}

    def margins(self, values: Mapping[str, Value], regime: int) -> list[Value]:
        """For each comparison a < b in a regime's `when`, the value of b - a."""
        sides = [node.operands[1] - node.operands[0] for node in self._comparisons(regime)]
        done = self._evaluated(sides, values)
        return [done.get(side, side) for side in sides]

    def holds(
        self, values: Mapping[str, Value], regime: int, chances: Sequence[Value] = ()
    ) -> Value:
        """Evaluate a regime's `when`. `chances` may stand in for the comparisons of `margins`."""
        if not (entry := self.regimes[regime].entries["when"].get("when")):
            return 1.0
        given = dict(zip(self._comparisons(regime), chances, strict=False))
        found = self._evaluated([entry.value], values, given)[entry.value]
        return Expression.of("min", Expression.of("max", found, 0.0), 1.0)

    def _comparisons(self, regime: int) -> list[Expression]:
        nodes = ancestors(entry.value for entry in self.regimes[regime].entries["when"].values())
        found = [node for node in nodes if node.operation == "less"]
        inner = set(ancestors(operand for node in found for operand in node.operands))
        return [node for node in found if node not in inner]

    def _evaluated(
        self,
        results: Iterable[Value],
        values: Mapping[str, Value],
        given: Mapping[Expression, Value] | None = None,
    ) -> dict[Value, Value]:
        known = {node: values.get(name, math.nan) for name, node in self._scope.variables.items()}
        return substituted(results, {**known, **(given or {})})

    def fault(self, values: Mapping[str, float], row: str, unread: Sequence[str]) -> str | None:
        """Describe the first equation that gives no finite number on the `values` of a `row`."""
        parts = ("next", "rates", "sensors", "noise")
        for entries in (regime.entries[part] for regime in self.regimes for part in parts):
            done: Any = self._evaluated([entry.value for entry in entries.values()], values)
            for name, (place, node) in entries.items():
                if name not in unread and (found := failure(node, done)):
                    operand, does = found
                    used = ancestors([operand])
                    read = [
                        n for n, v in self._scope.variables.items() if v in used and n in values
                    ]
                    has = " and ".join(f"{each} = {values[each]:.4g}" for each in read[:4])
                    return str(self.mistake(place, f"{row} has {has}, and the equation {does}."))
        return None

    def flat(self, names: Iterable[str]) -> tuple[str, ...]:
        """Put each vector's parts in its place."""
        return tuple(part for name in names for part in self._parts["vectors"].get(name, [name]))

    def _keys(self, part: str) -> tuple[str, ...]:
        sections = (self._parts, *self._parts["regimes"].values())
        return tuple(dict.fromkeys(self.flat(n for own in sections for n in own.get(part, ()))))

    def _spread(self, place: str, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """Give each part of `name` its own value. One number serves all the parts."""
        names = self.flat([name])
        values = value if isinstance(value, list | tuple) else [value] * len(names)
        if len(values) != len(names):
            wanted = f"{name} has {len(names)}. Check it against [vectors]"
            if name not in self._parts["vectors"]:
                wanted = f"{name} is one number. If it is a vector, name its parts under [vectors]"
            raise self.mistake(place, f"it is given {len(values)} parts, but {wanted}.")
        return zip(names, values, strict=True)

    def _by_part(self, part: str) -> Iterator[tuple[str, Any]]:
        for name, value in self._parts[part].items():
            place = f"[{part}] {name}"
            if part == "unknowns":
                record = value if isinstance(value, dict) else {"guess": value}
                each = {key: dict(self._spread(place, name, v)) for key, v in record.items()}
                yield from ((n, {key: each[key][n] for key in each}) for n in each["guess"])
            elif name in self._parts["vectors"] or not isinstance(value, list):
                yield from self._spread(place, name, value)

    def _with_whole_vectors(self) -> dict[str, Any]:
        """The constants, among them the vectors whose parts have no names."""
        whole = {n: tuple(v) for n, v in self._parts["constants"].items() if isinstance(v, list)}
        return whole | self.constants

    def _prior(self, name: str, record: dict[str, float]) -> Prior:
        prior, place = Prior(**record), f"[unknowns] {name}"
        if prior.sd <= 0:
            raise self.mistake(place, "sd must be positive. A known number goes under [constants].")
        if not (prior.min <= prior.guess <= prior.max and prior.min < prior.max):
            raise self.mistake(place, "min must be below max, and the guess between them.")
        return prior

    def _parsed(self, place: str, text: str, reads_sensors: bool = False) -> Value:
        try:
            return self._scope.parse(text, place, reads_sensors)
        except InputError as error:
            raise self.mistake(place, str(error)) from None

    def _entries(self, part: str, title: str, texts: Mapping[str, str]) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for name, text in texts.items():
            place = f"[{title}] {name}"
            reads = part == "start" or (part == "noise" and self.flat([name])[0] in self.sensors)
            for own, value in self._spread(place, name, self._parsed(place, text, reads)):
                if own in entries:
                    raise self.mistake(place, f"{entries[own].place} already gives {own}.")
                entries[own] = Entry(place, value)
        return entries

    def _starts(self) -> tuple[dict[str, Entry], dict[str, float]]:
        texts, deviations = {}, dict[str, float]()
        for name, given in self._parts["start"].items():
            record = given if isinstance(given, dict) else {"value": str(given)}
            texts[name] = record["value"]
            if "sd" in record:
                deviations |= dict(self._spread(f"[start] {name}", name, record["sd"]))
        return self._entries("start", "start", texts), deviations

    def _regime(self, name: str, common: dict[str, dict[str, Entry]]) -> Regime:
        names, title = list(self._parts["regimes"]), f"regimes.{name}"
        own = self._parts["regimes"].get(name, {})
        new = {p: self._entries(p, f"{title}.{p}", own.get(p, {})) for p in REPLACEABLE}
        entries = {part: given | new.get(part, {}) for part, given in common.items()}
        for part, other in (("next", "rates"), ("rates", "next")):
            for state, (place, _) in new[part].items():
                if state in new[other]:
                    raise self.mistake(place, f"it is under {other} too. Keep one of the two.")
                entries[other].pop(state, None)
        for each in (*self.states, *self.sensors):
            if not any(each in entries[part] for part in ("next", "rates", "sensors")):
                raise self.mistake(
                    f"[{title}]",
                    f"{each} has an equation in another regime, but none in this one. Give it one "
                    "here, or one outside the regimes that they all start from."
                    + suggestion(each, {*self.states, *self.sensors} - {each}),
                )
        entries["when"] = {}
        if "when" in own:
            value = self._parsed(place := f"[{title}] when", own["when"])
            if not any(node.operation in ("less", "equal") for node in ancestors([value])):
                raise self.mistake(place, 'it needs one condition on a name, as "height > 0".')
            entries["when"]["when"] = Entry(place, value)
        for other in own.get("then", ()):
            if other not in names:
                advice = suggestion(other, names) or f" They are {listed(names)}."
                raise self.mistake(f"[{title}] then", f"{other!r} is not a regime.{advice}")
        then = tuple(n for n in names if n != name and n in own.get("then", names))
        if "lasts" in own and not (own["lasts"] > 0 and then):
            raise self.mistake(f"[{title}] lasts", "it needs a positive time, and a next regime.")
        return Regime(name, then, own.get("lasts"), entries)
