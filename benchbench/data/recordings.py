"""A table's rows as named series, each in time order. This needs no torch."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.doubtful_time import with_time_settled
from benchbench.data.headings import Finder
from benchbench.data.labels import read_labels
from benchbench.data.runs import in_time_order
from benchbench.data.table import Table
from benchbench.data.times import Times, read_times
from benchbench.data.units import require_unit, time_unit_of, unit_of
from benchbench.data.words import Words, indicator_names, read_values, with_indicators
from benchbench.errors import InputError


@dataclass(frozen=True)
class Origin:
    """Where a series' rows are in their file."""

    path: Path | str
    lines: Sequence[int] | None
    rows: np.ndarray


@dataclass(frozen=True)
class Recordings:
    """Series by name, in the order in which they first appear."""

    where: Path | str
    series: dict[str, np.ndarray]
    """Each is float64 `[time, column]`: the observations, the controls, then the states."""
    observation_names: tuple[str, ...]
    state_names: tuple[str, ...]
    control_names: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()
    """Each column's name as it was written, with any unit."""
    time_name: str | None = None
    times: dict[str, Times] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    time_unit: str = ""
    """The unit that the time's heading states, if the stamps are plain numbers."""
    words: Words = field(default_factory=dict)
    origins: dict[str, Origin] = field(default_factory=dict)
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    """Of the regimes, for each series whose file has that column. See `data/labels.py`."""
    risks: dict[str, np.ndarray] = field(default_factory=dict)
    """Once the series are screened for failed sensors, the `risk` that `failures.watch` gives."""

    @property
    def units(self) -> tuple[str, ...]:
        """The unit that each column's heading states, or ''."""
        return tuple(map(unit_of, self.headings))

    @property
    def names(self) -> tuple[str, ...]:
        return self.observation_names + self.control_names + self.state_names

    @property
    def first_state(self) -> int:
        """The position of the first state among the columns."""
        return len(self.observation_names + self.control_names)

    def stacked(self) -> np.ndarray:
        """All rows as `[row, column]`, with the series in the order of their names."""
        return np.concatenate([self.series[name] for name in sorted(self.series)])

    def place(self, name: str, step: int) -> str:
        """Say where a step of a series was written. A merged step is known by its time."""
        if (origin := self.origins.get(name)) is None:
            return f"{self.where}, {self.time_name} {self.times[name][[step]].column()[0]}"
        row = int(origin.rows[step])
        return f"{origin.path}, " + (
            f"line {origin.lines[row]}" if origin.lines else f"row {row + 1}"
        )

    def position(self, name: str, flag: str) -> int:
        """Find the column that `flag` names, or say which there are."""
        return Finder(self.headings, str(self.where)).required(name, flag)


def from_table(table: Table, title: str, request: Request) -> Recordings:
    """Gather each series' rows, however they are interleaved. A lone series is called `title`."""
    columns = table.columns
    values, mark, words = read_values(table, request)
    names, groups, owners = _owners(table, title, len(values))
    parts = np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
    rows = dict(zip(names, parts, strict=True))
    orders = request.options.date_order, request.usual.date_order
    if columns.doubtful:
        table = with_time_settled(table, values, parts, lambda t: read_times(t, mark, *orders))
    if times := read_times(table, mark, *orders, request.time_of_day, owners):
        times, rows, groups = in_time_order(table, times, values, rows, groups)
    time = table.columns.time or 0
    # An index that has no name is called time.
    time_name = re.sub(r"^(__index_level_\d+__)?$", "time", " ".join(table.header[time].split()))
    marks = None if columns.regime is None else read_labels(table, columns.regime, request.options)
    return Recordings(
        table.path,
        {name: values[own] for name, own in rows.items()},
        tuple(columns.observations),
        tuple(columns.states),
        tuple(columns.controls),
        tuple(map(table.heading, columns.numbers)),
        time_name if times else None,
        {name: times[own] for name, own in rows.items()} if times else {},
        groups,
        stated_time_unit(table.heading(time), times),
        words,
        {name: Origin(table.path, table.lines, own) for name, own in rows.items()},
        {} if marks is None else {name: marks[own] for name, own in rows.items()},
    )


def stated_time_unit(heading: str, times: Times | None) -> str:
    """Dates and epoch times tell their own unit, whatever the heading says."""
    plain = times and times.kind == "number" and not times.absolute
    return time_unit_of(heading) if plain else ""


def with_words_as_numbers(recordings: Recordings) -> Recordings:
    """Give each control that is written as words its columns of 0 and 1."""
    words, controls = recordings.words, recordings.control_names
    if not words:
        return recordings
    first = len(recordings.observation_names)
    names, headings = [], list(recordings.headings[:first])
    for name, heading in zip(controls, recordings.headings[first:], strict=False):
        names += indicator_names(name, words[name]) if name in words else [name]
        headings += indicator_names(name, words[name]) if name in words else [heading]
    return replace(
        recordings,
        series={
            n: with_indicators(v, first, controls, words) for n, v in recordings.series.items()
        },
        control_names=tuple(names),
        headings=(*headings, *recordings.headings[first + len(controls) :]),
    )


def join(where: Path | str, parts: Iterable[Recordings]) -> Recordings:
    """Put the series of several files or frames together."""
    whole: Recordings | None = None
    homes: dict[str, Path | str] = {}
    size, worded = 0, []
    for part in parts:
        whole = whole or replace(part, series={}, times={}, groups={}, origins={}, labels={})
        found, expected = (
            [f"{n} (in words)" if n in r.words else n for n in r.names]
            + ["a time"] * bool(r.time_name)
            for r in (part, whole)
        )
        if found != expected:
            raise InputError(
                f"{part.where} has the columns {', '.join(found)}, but {Path(whole.where).name} "
                f"has {', '.join(expected)}. The files of a folder need the same ones."
            )
        whole = _in_one_unit(whole, part)
        worded += [part] if part.words else []
        for name in part.series:
            if homes.setdefault(name, part.where) != part.where:
                raise InputError(
                    f"{homes[name]} and {part.where} both hold a series called {name!r}. "
                    "Join its rows in one file, or give the two different names."
                )
        whole.series.update(part.series)
        whole.times.update(part.times)
        whole.groups.update(part.groups)
        whole.origins.update(part.origins)
        whole.labels.update(part.labels)
        size += sum(values.size for values in part.series.values())
        limits.check_limit(where, size, limits.MAX_VALUES, "values")
    assert whole is not None
    words = {n: tuple(sorted({w for part in worded for w in part.words[n]})) for n in whole.words}
    for part, name in product(worded, words):
        at = len(whole.observation_names) + whole.control_names.index(name)
        numbers = np.array([*map(words[name].index, part.words[name]), np.nan])
        for values in part.series.values():
            values[:, at] = numbers[np.nan_to_num(values[:, at], nan=-1).astype(int)]
    return replace(whole, where=where, words=words, times=_on_one_counter(whole.times))


def _on_one_counter(times: dict[str, Times]) -> dict[str, Times]:
    """Take no series for epoch times, if as plain numbers their steps are more like the others'."""
    stepping = [each for each in times.values() if len(each.ticks) > 1]
    if any(t.kind != "number" for t in times.values()) or len({t.per_unit for t in stepping}) < 2:
        return times
    steps = np.log([np.median(each.steps()) for each in stepping])
    if np.ptp(steps + np.log([each.per_unit for each in stepping])) > np.ptp(steps):
        return times
    return {name: Times(each.ticks, counter=True) for name, each in times.items()}


def _in_one_unit(whole: Recordings, part: Recordings) -> Recordings:
    """Refuse a part whose units differ from those so far, and note those that it adds."""
    for name, found, expected in zip(
        (*part.names, str(part.time_name)),
        (*part.units, part.time_unit),
        (*whole.units, whole.time_unit),
        strict=True,
    ):
        require_unit(part.where, name, found, expected, "the files before it have it")
    pairs = zip(whole.headings, part.headings, strict=True)
    headings = tuple(old if unit_of(old) else new if unit_of(new) else old for old, new in pairs)
    return replace(whole, headings=headings, time_unit=whole.time_unit or part.time_unit)


def _owners(table: Table, title: str, rows: int) -> tuple[list[str], dict[str, str], np.ndarray]:
    """Name the series, give each its group, and number each row's series."""
    series, group = table.columns.series, table.columns.group
    names, owners = (
        ([title], np.zeros(rows, int)) if series is None else labels(table, series, "series")
    )
    if group is None:
        return names, {}, owners
    group_names, members = labels(table, group, "group")
    # One name may serve in several groups, as when each person has a "trial 1".
    pairs = pc.dictionary_encode(pa.array(owners * len(group_names) + members))
    found = [divmod(pair, len(group_names)) for pair in pairs.dictionary.to_pylist()]
    shared = len(found) > len(names)
    groups = {
        f"{group_names[g]}/{names[s]}" if shared else names[s]: group_names[g] for s, g in found
    }
    if len(groups) < len(found):
        raise InputError(f"{table.path}: two series get one name as GROUP/SERIES. Rename one.")
    return list(groups), groups, pairs.indices.to_numpy()


def labels(table: Table, column: int, role: str) -> tuple[list[str], np.ndarray]:
    """List a column's distinct names, and number each row's."""
    try:
        cells = table.cells[column].cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        raise table.error(0, column, f"The name of a {role} must be text or a number.") from None
    spellings = pc.dictionary_encode(cells)
    numbers: dict[str, int] = {}
    renumber = [
        numbers.setdefault(unicodedata.normalize("NFC", name).strip("\0").strip(), len(numbers))
        for name in spellings.dictionary.to_pylist()
    ]
    owners = np.array(renumber)[spellings.indices.to_numpy()]
    if "" in numbers:
        row = int(np.argmax(owners == numbers[""]))
        raise table.error(row, column, f"Every row needs the name of its {role}.")
    return list(numbers), owners
