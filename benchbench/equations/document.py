"""The parts of a physics file, checked for their form but not yet for their meaning."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any, cast

from benchbench.errors import InputError

LISTS = ("angles", "unit_vectors")
NUMBERS = ("constants", "unknowns", "start")
EQUATIONS = ("let", "next", "rates", "sensors")
LARGEST_FILE, MOST_ENTRIES, LONGEST_NAME = 100_000, 1000, 200


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the nearest of `known`, in a sentence with a space before it, if any is near."""
    by_case = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), sorted(by_case), n=1)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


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
    def quoted(value: object) -> str:
        # TOML has JSON's escapes, and needs one for the delete character too.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    lines = [f"{part} = {quoted(parts[part])}" for part in LISTS if parts[part]]
    for part in (part for part in (*NUMBERS, *EQUATIONS) if parts[part]):
        lines += ["", f"[{part}]"]
        for name, value in parts[part].items():
            key = name if re.fullmatch(r"\w+", name, re.ASCII) else quoted(name)
            lines.append(f"{key} = {quoted(value)}")
    return "\n".join(lines).lstrip() + "\n"


def checked(given: Mapping[Any, Any], where: str) -> dict[str, Any]:
    """Return every part, with floats for numbers and text for equations."""
    known = (*LISTS, *NUMBERS, *EQUATIONS)
    for name in given:
        if name not in known:
            advice = suggestion(str(name), known) or f" The parts are {', '.join(known)}."
            raise InputError(f"{where}: {str(name)[:40]!r} is not a part of the physics.{advice}")
    angles, vectors = (given.get(part, []) for part in LISTS)
    if not _are_names(angles):
        raise InputError(f'{where}: angles needs a list of names, as angles = ["heading"].')
    if not isinstance(vectors, list | tuple) or not all(v and _are_names(v) for v in vectors):
        raise InputError(f'{where}: unit_vectors needs lists of names, as [["x", "y", "z"]].')
    parts: dict[str, Any] = {"angles": list(dict.fromkeys(angles)), "unit_vectors": vectors}
    for part in (*NUMBERS, *EQUATIONS):
        entries = given.get(part, {})
        if not isinstance(entries, Mapping):
            raise InputError(f"{where}: {part} must be a table, which starts with a line [{part}].")
        if len(entries) > MOST_ENTRIES:
            raise InputError(f"{where}: [{part}] has more than {MOST_ENTRIES} entries.")
        parts[part] = {name: _entry(part, name, value, where) for name, value in entries.items()}
    return parts


def _are_names(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def _entry(part: str, name: object, value: Any, where: str) -> float | str:
    if not (isinstance(name, str) and 0 < len(name) <= LONGEST_NAME and name.isprintable()):
        raise InputError(f"{where}, [{part}]: {str(name)[:40]!r} cannot be a name.")
    place = f"{where}, [{part}] {name}"
    if name in LISTS and isinstance(value, list):
        raise InputError(f"{place}: this line belongs at the top, before any [table].")
    if isinstance(value, Mapping):
        raise InputError(f'{place}: put a name that has a dot in quotes, as "gps.x" = "x".')
    if isinstance(value, Real) and not isinstance(value, bool):
        if not -1e300 < cast(float, value) < 1e300:
            raise InputError(f"{place}: it needs a finite number.")
        return float(value) if part in NUMBERS else repr(float(value))
    if part in NUMBERS:
        raise InputError(f"{place}: it needs a number, with no quotes. A formula goes under [let].")
    if not isinstance(value, str):
        raise InputError(f'{place}: it needs an expression in quotes, such as "x + dt * v".')
    return value
