"""Matching a name to a heading, whatever its case, spacing and unit."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from benchbench.data.units import is_unit, same_unit, unit_of
from benchbench.errors import InputError

_FILLER = re.compile(r"[\s_\-\ufeff\u200b]+")
_UNIT = re.compile(r"(?<=.)(\(.*\)|\[.*\])$")
COMMENT_MARK = re.compile(r"^(#+|%|//)(?=.)")


_TIME_UNIT = "(s|secs?|seconds|ms|millis|us|μs|micros|ns|min|minutes|h|hours|days|utc|local)"
TIME_NAMES = [
    re.compile(rf"{name}({_TIME_UNIT}|/{_TIME_UNIT})?")
    for name in (
        "(unix|epoch|utc|local)?(timestamp|datetime|date/time)",
        "(unix|epoch|utc|local|elapsed)?time",
        "t",
        "(date|elapsed|seconds|millis)",
    )
]


class MissingColumn(InputError):
    """A wanted column is not in the header. The reader may know why."""


def name_key(name: str) -> str:
    """Reduce a name to what stays when its case, spaces, underscores or hyphens change."""
    return _FILLER.sub("", unicodedata.normalize("NFKC", name).casefold())


def bare_key(name: str) -> str:
    """Reduce a name further, by its unit and by the mark that makes a header a comment."""
    if "\n" in name:
        name = name.strip().removesuffix(unit_of(name))
    return COMMENT_MARK.sub("", _UNIT.sub("", name_key(name)))


def is_time_name(name: str) -> bool:
    return any(pattern.fullmatch(bare_key(name)) for pattern in TIME_NAMES)


def is_doubtful_time(name: str) -> bool:
    """Whether a name may mean the time or a temperature, as `T`, `Th`, `ts` and `T_min` may."""
    return name.strip() != "t" and bool(re.fullmatch("t(s|h|min)?", name_key(name)))


class Finder:
    """Looks names up in one header. `where` names the file and line, for errors."""

    def __init__(self, header: Sequence[str], where: str) -> None:
        self.header, self.where = [name.strip() for name in header], where
        self.unitless = [_UNIT.sub("", name).strip() for name in self.header]
        self.keys = [name_key(name) for name in header]
        self.bare_keys = [bare_key(name) for name in header]

    def optional(self, name: str, exact_first: bool = False) -> int | None:
        """Find `name`, with or without a unit in brackets after it."""
        key = name_key(name)
        attempts = [(self.keys, key), (self.bare_keys, key)]
        if exact_first:  # a user who names `v` beside `V` means just that one
            attempts.insert(0, (self.header, name.strip()))
            attempts.insert(2, (self.unitless, name.strip()))
        for candidates, wanted in attempts:
            if found := [i for i, candidate in enumerate(candidates) if candidate == wanted]:
                return self.only(found, name)
        return None

    def those_present(self, names: Sequence[str]) -> dict[str, int]:
        """Find those of `names` that are there. Of `v` and `V`, the heading V matches only `V`."""
        found = {name: self.optional(name, exact_first=True) for name in names}
        return {
            name: at
            for name, at in found.items()
            if at is not None and (self.unitless[at] == name or self.unitless[at] not in names)
        }

    def in_any_unit(self, name: str) -> int | None:
        """Find a name that has a unit, under another spelling of it, or else another unit."""
        found = [i for i, key in enumerate(self.bare_keys) if key == bare_key(name)]
        same = [i for i in found if same_unit(unit_of(self.header[i]), unit_of(name))]
        # Brackets may also hold what is no unit, as in "force (left)".
        others = [i for i in found if is_unit(unit_of(name)) and len(found) == 1]
        return self.only(same or others, name) if same or others else None

    def control(self, name: str) -> tuple[str, int]:
        """Find a control. A model lists one that is written as words as `NAME=WORD`."""
        for end in (at for at, letter in enumerate(name) if letter == "="):
            if self.optional(name, True) is None and self.optional(name[:end], True) is not None:
                name = name[:end]
                break
        return name, self.required(name, "--control-columns")

    def required(self, name: str, flag: str) -> int:
        position = self.optional(name, exact_first=True)
        if position is None:
            position = self.in_any_unit(name)
        if position is None:
            nearest = get_close_matches(name, self.header, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise self.missing(f"no column named {name!r}.{hint}", flag)
        return position

    def label(self, given: str | None, flag: str, *usual: str | None) -> int | None:
        """Find the column that `flag` named, or else the first of the `usual` that is there."""
        if given is not None:
            return self.required(str(given), flag)
        found = (self.optional(name, exact_first=name != "series_id") for name in usual if name)
        return next((position for position in found if position is not None), None)

    def group(self, role: str, names: Sequence[str]) -> dict[str, int]:
        """Find the named columns, or else those numbered after `role`."""
        flag = f"--{role}-columns"
        if len(set(names)) < len(names):
            raise InputError(f"{flag} has a name twice. Name each column once.")
        if names:
            return {name: self.required(name, flag) for name in names}
        numbered: dict[int, list[int]] = {}
        for position, key in enumerate(self.bare_keys):
            if match := re.fullmatch(rf"{role}(\d{{1,9}})", key):
                numbered.setdefault(int(match[1]), []).append(position)
        if not numbered and (lone := self.optional(role)) is not None:
            return {role: lone}
        first = 0 if 0 in numbered else 1
        found = {}
        for number in range(first, first + max(len(numbered), 1)):
            name = f"{role}_{number}"
            if number not in numbered:
                raise self.missing(f"no column named {name!r}.", flag)
            found[name] = self.only(numbered[number], name)
        return found

    def only(self, positions: list[int], name: str) -> int:
        if len(positions) > 1:
            raise InputError(
                f"{self.where}: columns {positions[0] + 1} and {positions[1] + 1} could both be "
                f"{name!r}. Rename or remove one."
            )
        return positions[0]

    def missing(self, problem: str, flag: str) -> InputError:
        names = [repr(name[:40]) for name in self.header if name]
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        elsewhere = " Sensors in another file need --merge." * (flag == "--observation-columns")
        if flag == "--state-columns":
            elsewhere = (
                " States in another file need --reference. With no true states at all, give the "
                "system's equations with --physics."
            )
        return MissingColumn(
            f"{self.where}: {problem} The header has {listed}. Say which to use with {flag}."
            + elsewhere
        )


def is_named(heading: str, name: str) -> bool:
    """Whether `name` means the column with this heading."""
    return name_key(name) in (name_key(heading), bare_key(heading))
