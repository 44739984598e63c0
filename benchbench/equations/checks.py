"""Refusing physics whose parts do not fit together, with the place and a suggestion."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from benchbench.equations.document import listed, suggestion
from benchbench.equations.parser import FUNCTIONS
from benchbench.equations.scope import MOST_OPERATIONS, Scope
from benchbench.equations.vectors import VECTOR_FUNCTIONS
from benchbench.errors import InputError
from benchbench.tracing.expression import ancestors

MOST_STATES, MOST_REGIMES = 40, 8
_KINDS = {
    "constants": "a constant",
    "unknowns": "an unknown",
    "let": "a shorthand",
    "next": "a state under [next]",
    "rates": "a state under [rates]",
    "sensors": "a sensor",
    "tables": "a table",
    "vectors": "a vector",
}


class Physics(Protocol):
    """What these checks read of `equations.Physics`."""

    name: str
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    inputs: tuple[str, ...]
    constants: dict[str, float]
    unknowns: dict[str, float]
    start: dict[str, float]
    start_sd: dict[str, float]
    vectors: dict[str, list[str]]
    unit_vectors: tuple[tuple[str, ...], ...]
    rotations: tuple[tuple[str, ...], ...]
    regimes: tuple[Any, ...]

    def flat(self, names: Iterable[str]) -> tuple[str, ...]: ...

    def reads(self, parts: Iterable[str], names: Iterable[str]) -> set[str]: ...

    def mistake(self, place: str, message: str) -> InputError: ...


def check_names(physics: Physics, parts: Mapping[str, Any], constants: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    names: dict[str, Any] = {**parts} | {"sensors": physics.sensors, "constants": constants}
    names |= {part: physics.flat(parts[part]) for part in ("next", "rates", "unknowns")}
    names["rates"] += tuple(n for n in physics.states if n not in names["next"] + names["rates"])
    names["vectors"] = [name for name in parts["vectors"] if name not in parts["constants"]]
    for name in parts["tables"]:
        if name in (*FUNCTIONS, *VECTOR_FUNCTIONS, "previous"):
            raise physics.mistake(f"[tables] {name}", "it is a function. Choose another name.")
    for name, own in parts["vectors"].items():
        if nested := [part for part in own if part in parts["vectors"]]:
            raise physics.mistake(f"[vectors] {name}", f"{nested[0]} is a vector. List its parts.")
    if not 1 != len(parts["regimes"]) <= MOST_REGIMES:
        raise physics.mistake("[regimes]", f"name from 2 to {MOST_REGIMES} regimes, or none.")
    for part, kind in _KINDS.items():
        for name in names[part]:
            if name == "dt" and part != "constants":
                raise physics.mistake(f"[{part}] dt", "dt is the time step. Choose another name.")
            # A shorthand may share a sensor's name, since no equation can read a sensor.
            if name in seen and (part, seen[name]) != ("sensors", _KINDS["let"]):
                advice = "Give each its own name."
                if part == "sensors":
                    advice = f'Name the state otherwise, as in {name} = "true_{name}".'
                raise physics.mistake(f"[{part}] {name}", f"it is already {seen[name]}. {advice}")
            seen[name] = kind
    if not physics.states and not physics.sensors:
        raise InputError(f"{physics.name} has no equations. Add [next], [rates] or [sensors].")
    if len(physics.states) > MOST_STATES:
        raise InputError(
            f"{physics.name} has {len(physics.states)} states. The most is {MOST_STATES}."
        )
    if physics.constants.get("dt", 1.0) <= 0:
        raise physics.mistake("[constants] dt", "a time step must be positive.")


def check_meaning(physics: Physics, scope: Scope) -> None:
    entries = [e for own in physics.regimes for part in own.entries.values() for e in part.values()]
    shorthands = (v if isinstance(v, tuple) else (v,) for v in scope.shorthands.values())
    used = set(ancestors([*(entry.value for entry in entries), *sum(shorthands, ())]))
    if len(used) > MOST_OPERATIONS:
        raise InputError(f"{physics.name} has more than {MOST_OPERATIONS} operations.")
    for name in physics.unknowns:
        if scope.variables[name] not in used:
            advice = suggestion(name, physics.inputs).replace("Did you mean", "Is it misspelt as")
            raise physics.mistake(
                f"[unknowns] {name}", f"no equation uses it.{advice or ' Remove it.'}"
            )
    starts, in_units = physics.regimes[0].entries["start"], sum(physics.unit_vectors, ())
    for place, names in (("[start]", starts), ("unit_vectors", in_units)):
        for name in names:
            if name not in physics.states:
                advice = suggestion(name, physics.states)
                raise physics.mistake(place, f"{name!r} is not a state with an equation.{advice}")
    for name, (place, _) in starts.items():
        if states := sorted(physics.reads(["start"], [name]) & {*physics.states}):
            raise physics.mistake(place, f"it reads the state {states[0]}. Use a column instead.")
        if physics.start_sd.get(name, 0.0) < 0:
            raise physics.mistake(place, "sd is a standard deviation, so it cannot be negative.")
    noisy = (*physics.states, *physics.sensors, *physics.inputs)
    for name, (place, value) in (e for r in physics.regimes for e in r.entries["noise"].items()):
        if name not in noisy:
            advice = suggestion(name, [*noisy, *physics.vectors])
            raise physics.mistake(place, f"{name!r} is not a sensor, a state or an input.{advice}")
        if isinstance(value, float) and value < 0:
            raise physics.mistake(place, "it is a standard deviation, so it cannot be negative.")
    for q in physics.rotations:
        _check_rotation(physics, q, in_units)


def _check_rotation(physics: Physics, q: tuple[str, ...], in_units: tuple[str, ...]) -> None:
    """Its errors are angles, so nothing can be said of one part alone."""
    if len(set(q)) < 4 or any(sum(physics.rotations, in_units).count(name) != 2 for name in q):
        raise physics.mistake(
            "[vectors]",
            f"{listed(q)} serve as a quaternion, so they need four names, always in one order, "
            "that are in no other unit vector.",
        )
    if all(physics.start.get(name) == 0 for name in q):
        raise physics.mistake("[start]", f"{listed(q)} cannot all be 0. No turn is [1, 0, 0, 0].")
    for regime in physics.regimes:
        for part in ("start", "noise"):
            found = [regime.entries[part].get(name) for name in q]
            if any(found) and not all(found):
                place = next(filter(None, found)).place
                raise physics.mistake(place, f"give all of {listed(q)}, since they are a rotation.")
