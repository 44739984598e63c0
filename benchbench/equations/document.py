"""The parts of a physics file, checked for their form but not yet for their meaning."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, cast

from benchbench.errors import InputError

LISTS = ("angles", "unit_vectors")
REPLACEABLE = ("next", "rates", "sensors", "noise")
"""The parts whose entries a regime may replace."""
LARGEST_FILE, MOST_ENTRIES, LONGEST_NAME = 100_000, 1000, 200


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the nearest of `known`, in a sentence with a space before it, if any is near."""
    by_case = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), sorted(by_case), n=1)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def listed(names: Iterable[str], most: int = 12) -> str:
    found = list(names)
    return ", ".join(found[:most]) + (" and more" if len(found) > most else "")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(4 * LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the physics file {path}: {reason}.") from None
    utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def from_toml(text: str, where: str) -> dict[str, Any]:
    if len(text) > LARGEST_FILE:
        raise InputError(f"{where} has more than {LARGEST_FILE} characters. Is it the right file?")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        twice = "overwrite" in str(error) or "twice" in str(error)
        advice = "Give each name once." if twice else 'An equation is written as x = "x + dt * v".'
        raise InputError(f"{where} is not valid TOML: {error}. {advice}") from None


def to_toml(parts: Mapping[str, Any]) -> str:
    lines = [_assignment(part, parts[part]) for part in LISTS if parts[part]]
    for part in (part for part in _READERS if parts[part]):
        lines += ["", f"[{part}]", *(_assignment(*entry) for entry in parts[part].items())]
    return "\n".join(lines).lstrip() + "\n"


def _assignment(name: str, value: object) -> str:
    return f"{name if re.fullmatch(r'[A-Za-z0-9_]+', name) else _quoted(name)} = {_quoted(value)}"


def _quoted(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(_assignment(*entry) for entry in value.items()) + "}"
    # TOML has JSON's escapes, and needs one for the delete character too.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def checked(given: Mapping[Any, Any], where: str) -> dict[str, Any]:
    """Return every part, with floats for numbers and text for equations."""
    _check_keys(given, (*LISTS, *_READERS), where, "the physics")
    angles, vectors = (given.get(part, []) for part in LISTS)
    if not _are_names(angles):
        raise InputError(f'{where}: angles needs a list of names, as angles = ["heading"].')
    named = given.get("vectors")
    if _are_names(vectors) and isinstance(named, Mapping) and all(v in named for v in vectors):
        vectors = [[name] for name in vectors]
    if not isinstance(vectors, list | tuple) or not all(v and _are_names(v) for v in vectors):
        raise InputError(f'{where}: unit_vectors needs lists of names, as [["x", "y", "z"]].')
    parts: dict[str, Any] = {"angles": list(dict.fromkeys(angles)), "unit_vectors": vectors}
    return parts | {p: _section(given.get(p, {}), p, read, where) for p, read in _READERS.items()}


def _check_keys(given: Mapping[Any, Any], known: Iterable[str], place: str, whole: str) -> None:
    for name in given:
        if name not in known:
            advice = suggestion(str(name), known) or f" The parts are {', '.join(known)}."
            raise InputError(f"{place}: {str(name)[:40]!r} is not a part of {whole}.{advice}")


def _section(
    entries: object, part: str, read: Callable[[Any, str], Any], where: str
) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"{where}: {part} must be a table, which starts with a line [{part}].")
    if len(entries) > MOST_ENTRIES:
        raise InputError(f"{where}: [{part}] has more than {MOST_ENTRIES} entries.")
    found = {}
    for name, value in entries.items():
        if not _is_name(name):
            raise InputError(f"{where}, [{part}]: {str(name)[:40]!r} cannot be a name.")
        place = f"{where}, [{part}] {name}"
        if name in LISTS and isinstance(value, list) and part != "vectors":
            raise InputError(f"{place}: this line belongs at the top, before any [table].")
        found[name] = _regime(value, name, where) if part == "regimes" else read(value, place)
    return found


def _is_name(name: object) -> bool:
    return isinstance(name, str) and 0 < len(name) <= LONGEST_NAME and name.isprintable()


def _are_names(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def _number(value: Any, place: str) -> float:
    if isinstance(value, Mapping):
        raise InputError(f'{place}: put a name that has a dot in quotes, as "gps.x" = "x".')
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InputError(f"{place}: it needs a number, with no quotes. A formula goes under [let].")
    if not -1e300 < cast(float, value) < 1e300:
        raise InputError(f"{place}: it needs a finite number.")
    return float(value)


def _numbers(value: Any, place: str) -> float | list[float]:
    """One number, or one for each part of a vector."""
    if isinstance(value, list | tuple) and value:
        return [_number(part, place) for part in value]
    return _number(value, place)


def _expression(value: Any, place: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and all(isinstance(part, str | Real) for part in value):
        return f"[{', '.join(_expression(part, place) for part in value)}]"
    if not isinstance(value, Real | Mapping) or isinstance(value, bool):
        raise InputError(f'{place}: it needs an expression in quotes, such as "x + dt * v".')
    return repr(_number(value, place))


def _record(value: Any, place: str, keys: str, needed: int, example: str) -> Mapping[str, Any]:
    """Check an inline table that may have these keys, and must have the first few."""
    if isinstance(value, Mapping):
        _check_keys(value, keys.split(), place, "this entry")
    for key in keys.split()[:needed]:
        if not isinstance(value, Mapping) or key not in value:
            raise InputError(f"{place}: it needs {key}, as in {example}.")
    return cast(Mapping[str, Any], value)


def _unknown(value: Any, place: str) -> Any:
    if not isinstance(value, Mapping):
        return _numbers(value, place)
    record = _record(value, place, "guess sd min max", 1, "{ guess = 1.0, sd = 0.02 }")
    return {key: _numbers(part, f"{place}.{key}") for key, part in record.items()}


def _start(value: Any, place: str) -> Any:
    if not isinstance(value, Mapping):
        return _numbers(value, place) if isinstance(value, Real) else _expression(value, place)
    record = _record(value, place, "value sd", 1, "{ value = 0, sd = 0.1 }")
    found: dict[str, Any] = {"value": _expression(record["value"], f"{place}.value")}
    return found | ({"sd": _numbers(record["sd"], f"{place}.sd")} if "sd" in record else {})


def _table(value: Any, place: str) -> dict[str, list[float]]:
    record = _record(value, place, "x y", 2, "{ x = [0, 1], y = [3.0, 4.2] }")
    x, y = (_numbers(record[key], f"{place}.{key}") for key in "xy")
    if not (isinstance(x, list) and isinstance(y, list) and 2 <= len(x) == len(y)):
        raise InputError(f"{place}: x and y need lists of the same length, which is at least 2.")
    if len(x) > MOST_ENTRIES:
        raise InputError(f"{place}: it has more than {MOST_ENTRIES} points. Keep fewer.")
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    for a, b in pairwise(x):
        if a >= b:
            raise InputError(f"{place}: x has {a:g} beside {b:g}. Sort it, and give each once.")
    return {"x": x, "y": y}


def _vector(value: Any, place: str) -> list[str]:
    if not (_are_names(value) and value and all(map(_is_name, value))):
        raise InputError(
            f'{place}: it needs the names of its parts, as ["x", "y", "z"]. A vector of numbers '
            "goes under [constants]."
        )
    if len(set(value)) < len(value):
        raise InputError(f"{place}: it names a part twice. Give each its own name.")
    return list(value)


def _regime(value: Any, name: str, where: str) -> dict[str, Any]:
    place = f"{where}, [regimes.{name}]"
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: each regime starts with a line such as [regimes.coast].")
    _check_keys(value, ("then", "when", "lasts", *REPLACEABLE), place, "a regime")
    found: dict[str, Any] = {}
    if "then" in value:
        found["then"] = [value["then"]] if isinstance(value["then"], str) else value["then"]
        if not _are_names(found["then"]):
            raise InputError(f'{place} then: it needs a list of regimes, as ["coast"].')
    if "when" in value:
        found["when"] = _expression(value["when"], f"{place} when")
    if "lasts" in value:
        found["lasts"] = _number(value["lasts"], f"{place} lasts")
    for part in (part for part in REPLACEABLE if part in value):
        found[part] = _section(value[part], f"regimes.{name}.{part}", _expression, where)
    return found


_READERS: dict[str, Callable[..., Any]] = {
    "constants": _numbers,
    "unknowns": _unknown,
    "start": _start,
    **dict.fromkeys(("let", *REPLACEABLE), _expression),
    "tables": _table,
    "vectors": _vector,
    "regimes": _regime,
}
"""What checks each entry of a part."""
