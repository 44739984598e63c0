"""A table's rows as named series, each in time order. This needs no torch."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.numbers import read_numbers
from benchbench.data.table import Table
from benchbench.data.times import Times, read_times
from benchbench.errors import InputError, warn

_HALF_A_DAY = 12 * 3600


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

    @property
    def names(self) -> tuple[str, ...]:
        return self.observation_names + self.control_names + self.state_names


def from_table(table: Table, title: str, request: Request) -> Recordings:
    """Gather each series' rows, however they are interleaved. A lone series is called `title`."""
    columns = table.columns
    values, mark = read_numbers(table, request.options)
    names, groups, owners = _owners(table, title, len(values))
    order, times = np.argsort(owners, kind="stable"), None
    try:
        if times := read_times(table, mark, request.options.date_order, request.usual.date_order):
            order = _in_time_order(table, times, owners, order, request)
    except InputError as error:
        if request.strict_time and not _may_be_no_time(table, request):
            raise
        warn(f"the rows are taken in their own order, as even steps. {error}")
        times = None
    rows = dict(zip(names, np.split(order, np.bincount(owners).cumsum()[:-1]), strict=True))
    return Recordings(
        table.path,
        {name: values[own] for name, own in rows.items()},
        tuple(columns.observations),
        tuple(columns.states),
        tuple(columns.controls),
        tuple(table.header[position] for position in columns.numbers),
        None if times is None or columns.time is None else table.header[columns.time].strip(),
        {} if times is None else {name: times[own] for name, own in rows.items()},
        groups,
    )


def join(where: Path | str, parts: Iterable[Recordings]) -> Recordings:
    """Put the series of several files or frames together."""
    whole: Recordings | None = None
    homes: dict[str, Path | str] = {}
    size = 0
    for part in parts:
        whole = whole or replace(part, series={}, times={}, groups={})
        found, expected = ((*r.names, *["a time"] * bool(r.time_name)) for r in (part, whole))
        if found != expected:
            raise InputError(
                f"{part.where} has the columns {', '.join(found)}, but {Path(whole.where).name} "
                f"has {', '.join(expected)}. The files of a folder need the same ones."
            )
        for name in part.series:
            if homes.setdefault(name, part.where) != part.where:
                raise InputError(
                    f"{homes[name]} and {part.where} both hold a series called {name!r}. "
                    "Join its rows in one file, or give the two different names."
                )
        whole.series.update(part.series)
        whole.times.update(part.times)
        whole.groups.update(part.groups)
        size += sum(values.size for values in part.series.values())
        limits.check_limit(where, size, limits.MAX_VALUES, "values")
    assert whole is not None
    return replace(whole, where=where)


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


def _may_be_no_time(table: Table, request: Request) -> bool:
    """A capital T that nobody named may well be a temperature."""
    named = request.options.time_column or request.usual.time_column
    return not named and table.header[table.columns.time or 0].strip() == "T"


def _in_time_order(
    table: Table, times: Times, owners: np.ndarray, as_written: np.ndarray, request: Request
) -> np.ndarray:
    column = table.columns.time or 0
    order = np.lexsort((times.ticks, owners))
    within = np.diff(owners[order]) == 0
    repeats = np.flatnonzero(within & (np.diff(times.ticks[order]) == 0))
    if len(repeats):
        more = [repr(str(table.cells[column][row].as_py())) for row in order[repeats[1:4] + 1]]
        others = (
            f" {len(repeats) - 1} more stamps repeat, such as {', '.join(more)}." if more else ""
        )
        raise table.error(
            int(order[repeats[0] + 1]),
            column,
            f"That repeats {table.place(order[repeats[0]])}, in the same series.{others} Remove "
            "repeats, tell series apart with --series-column, or give --time-column none.",
        )
    moves = np.where(within, times[as_written].steps(), 0)
    if _may_be_no_time(table, request) and moves.min(initial=0) < 0 < moves.max():
        problem = "It goes up and down. If it is the time, name it with --time-column T."
        raise table.error(int(as_written[moves.argmin() + 1]), column, problem)
    if times.kind == "clock" and (within & (times[order].steps() > _HALF_A_DAY)).any():
        problem = "The times of day seem to pass midnight. Add the date, or a column called date."
        raise table.error(int(as_written[np.abs(moves).argmax() + 1]), column, problem)
    return order
