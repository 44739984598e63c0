"""Telling by its values whether a column such as `Ts` is the time or a temperature."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchbench.data.headings import bare_key
from benchbench.data.heuristics import READER
from benchbench.data.runs import joined
from benchbench.data.table import Table
from benchbench.data.times import Times
from benchbench.errors import InputError, warn


def with_time_settled(
    table: Table,
    values: np.ndarray,
    series: list[np.ndarray],
    read: Callable[[Table], Times | None],
) -> Table:
    """Take the first doubtful column that looks like a clock, unless a sure one tells rows apart.

    `series` lists each series' rows, and `read` reads a table's time column.
    """
    columns = table.columns
    sure = None if columns.time in columns.doubtful else columns.time
    if sure is not None:
        stamps = table.cells[sure]
        if all(len(stamps.take(rows).unique()) == len(rows) for rows in series):
            return table
    problem = f"{table.path}: {table.heading(columns.doubtful[0])} does not rise as a clock does."
    for at in columns.doubtful:
        try:
            times = read(replace(table, columns=replace(columns, time=at, date=None)))
        except InputError as error:
            problem = str(error)
            continue
        if times and _is_clock(table.header[at].strip(), times, values, series):
            is_date = sure is not None and bare_key(table.header[sure]) == "date"
            date = sure if is_date else columns.date
            return replace(table, columns=replace(columns, time=at, date=date))
    if sure is None:
        warn(
            f"{problem} The rows are taken in their own order, as even steps. If that column is "
            f"the time, name it with --time-column {table.header[columns.doubtful[0]].strip()}"
        )
    return replace(table, columns=replace(columns, time=sure))


def _is_clock(name: str, times: Times, values: np.ndarray, series: list[np.ndarray]) -> bool:
    """Whether the values are dates or epoch times, or numbers that rise but for a rare fall."""
    if times.kind != "number" or times.absolute:
        return True
    moves = np.concatenate([np.diff(times.ticks[rows]) for rows in series])
    falls = moves < 0
    if falls.sum() <= READER.most_falls * len(moves) and not (falls[1:] & falls[:-1]).any():
        # A temperature that rises stays at one value for a while, as the other columns go on.
        starts = [np.flatnonzero(np.r_[True, np.diff(times.ticks[rows]) != 0]) for rows in series]
        clash = any(joined(values[rows], at)[1] for rows, at in zip(series, starts, strict=True))
        return bool((moves > 0).any()) and not clash
    if name[0] == "T" and name != "TS":
        return False
    # A small t is more often a time, so its rows may be in any order if it is evenly spaced.
    spaces = np.concatenate([np.diff(np.sort(times.ticks[rows])) for rows in series])
    return bool((np.abs(spaces - np.median(spaces)) < 0.1 * np.median(spaces)).mean() > 0.5)
