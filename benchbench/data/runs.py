"""A table's series in time order, with a warning for each fault in the time stamps."""

from dataclasses import replace
from itertools import count, islice

import numpy as np

from benchbench.data.order import Event, is_shuffled, put_in_order
from benchbench.data.table import Table
from benchbench.data.times import EVEN_ADVICE, Times
from benchbench.errors import warn

Clash = tuple[int, int, int]
"""Two rows that share a stamp, and a column in which they differ."""

_HALF_A_DAY = 12 * 3600
_EVENTS: dict[Event, str] = {
    "wrap": "The clock wraps there, as {}. The time is counted on past the wrap.",
    "restart": "The clock goes back there, as when a logger restarts or clocks are changed. The "
    "rows from there on are a series of their own, {!r}. If a column tells the runs apart, name "
    "it with --series-column.",
    "stray": "That stamp is astray. The row keeps its place, and gets a time between its "
    "neighbours'.",
    "jitter": "That is a little before the row above, and the rows are sorted by their stamps. "
    + EVEN_ADVICE,
}


def in_time_order(
    table: Table,
    times: Times,
    values: np.ndarray,
    written: dict[str, np.ndarray],
    groups: dict[str, str],
) -> tuple[Times, dict[str, np.ndarray], dict[str, str]]:
    """Mend the stamps and list each series' rows in order. A restart begins a new series.

    Of rows that share a stamp only the first is listed, and it gains the others' `values`.
    """
    column, ticks = table.columns.time or 0, times.ticks.copy()
    sensors = values[:, : len(table.columns.observations) or None]
    only_sort = is_shuffled([ticks[own] for own in written.values()])
    rows: dict[str, np.ndarray] = {}
    groups = dict(groups)
    events: dict[Event, list[tuple[int, str]]] = {}
    for name, own in written.items():
        stamps = ticks[own]
        if only_sort or (stamps[1:] >= stamps[:-1]).all():
            rows[name] = own[np.argsort(stamps, kind="stable")]
            continue
        found = put_in_order(times[own], sensors[own])
        ticks[own] = found.ticks
        free = (f"{name}#{n}" for n in count(2) if f"{name}#{n}" not in written)
        names = [name, *islice(free, len(found.runs) - 1)]
        rows |= {each: own[run] for each, run in zip(names, found.runs, strict=True)}
        groups |= dict.fromkeys(names, groups[name]) if groups else {}
        for event, row, detail in found.events:
            events.setdefault(event, []).append((int(own[row]), detail or names[:2][-1]))
    times = replace(times, ticks=ticks)
    rows = {name: _join_shared_stamps(table, times, values, own) for name, own in rows.items()}
    for own in rows.values() if times.kind == "clock" else ():
        steps = times[own].steps()
        if (
            steps.max(initial=0) > _HALF_A_DAY
            and ticks[own].max() < 2 * _HALF_A_DAY * times.per_unit
        ):
            problem = (
                "The times of day seem to pass midnight. Add the date, or a column called date."
            )
            raise table.error(int(own[steps.argmax()]), column, problem)
    for event, ((row, detail), *others) in events.items():
        more = f" The same happens {len(others):,} more times." if len(others) > 1 else ""
        more = more or "".join(f" The same happens at {table.place(at)}." for at, _ in others)
        warn(str(table.error(row, column, _EVENTS[event].format(detail) + more)))
    return times, rows, groups


def _join_shared_stamps(
    table: Table, times: Times, values: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Join the ordered `rows` that share a stamp, unless a column has two values at one."""
    starts = first_at_each_stamp(times.ticks[rows])
    if len(starts) == len(rows):
        return rows
    values[rows[starts]], clash = joined(values[rows], starts)
    if clash is None:
        return rows[starts]
    first, second, column = clash
    zone = " If clocks were changed, add the zone's offset." if times.kind == "date" else ""
    raise table.error(
        int(rows[second]),
        table.columns.time or 0,
        f"That repeats {table.place(rows[first])} in the same series, with another value of "
        f"{table.heading(table.columns.numbers[column])}. If these are different series, name "
        "their column with --series-column. If the stamps are too coarse, write more digits."
        f"{zone} {EVEN_ADVICE}",
    )


def first_at_each_stamp(ticks: np.ndarray) -> np.ndarray:
    """Find where each distinct stamp begins. Sorted floats that differ by rounding are one."""
    steps = np.diff(ticks)
    rounding = 0.0
    if ticks.dtype.kind == "f" and len(steps):
        rounding = np.maximum(2 * np.spacing(np.abs(ticks[1:])), 1e-7 * np.quantile(steps, 0.9))
    return np.flatnonzero(np.r_[True, steps > rounding])


def joined(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, Clash | None]:
    """Make one row of those from each start to the next, and find the first two that disagree."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, column in np.argwhere(low < high)[:1].tolist():
        rest = values[starts[group] :, column]
        first, second = sorted((rest == end[group, column]).argmax() for end in (low, high))
        return low, (starts[group] + first, starts[group] + second, column)
    return low, None
