"""A table's series in time order, with a warning for each fault in the time stamps."""

from dataclasses import replace
from itertools import count, islice

import numpy as np

from benchbench.data.columns import Request
from benchbench.data.order import Event, is_shuffled, put_in_order
from benchbench.data.table import Table
from benchbench.data.times import EVEN_ADVICE, Times
from benchbench.errors import warn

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


def may_be_no_time(table: Table, request: Request) -> bool:
    """A capital T that nobody named may well be a temperature."""
    named = request.options.time_column or request.usual.time_column
    return not named and table.header[table.columns.time or 0].strip() == "T"


def in_time_order(
    table: Table,
    times: Times,
    values: np.ndarray,
    written: dict[str, np.ndarray],
    groups: dict[str, str],
    request: Request,
) -> tuple[Times, dict[str, np.ndarray], dict[str, str]]:
    """Mend the stamps and order each series' rows. A clock that restarts starts a new series."""
    column, ticks = table.columns.time or 0, times.ticks.copy()
    if may_be_no_time(table, request):
        for own in written.values():
            moves = np.diff(ticks[own])
            if moves.min(initial=0) < 0 < moves.max():
                problem = "It goes up and down. If it is the time, name it with --time-column T."
                raise table.error(int(own[moves.argmin() + 1]), column, problem)
    only_sort = is_shuffled([ticks[own] for own in written.values()])
    rows: dict[str, np.ndarray] = {}
    groups = dict(groups)
    events: dict[Event, list[tuple[int, str]]] = {}
    for name, own in written.items():
        stamps = ticks[own]
        if only_sort or (stamps[1:] > stamps[:-1]).all():
            rows[name] = own[np.argsort(stamps, kind="stable")]
            continue
        found = put_in_order(times[own], values[own])
        ticks[own] = found.ticks
        free = (f"{name}#{n}" for n in count(2) if f"{name}#{n}" not in written)
        names = [name, *islice(free, len(found.runs) - 1)]
        rows |= {each: own[run] for each, run in zip(names, found.runs, strict=True)}
        groups |= dict.fromkeys(names, groups[name]) if groups else {}
        for event, row, detail in found.events:
            events.setdefault(event, []).append((int(own[row]), detail or names[:2][-1]))
    times = replace(times, ticks=ticks)
    _refuse_repeats(table, times, rows)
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


def _refuse_repeats(table: Table, times: Times, rows: dict[str, np.ndarray]) -> None:
    column, order = table.columns.time or 0, np.concatenate(list(rows.values()))
    within = np.diff(np.arange(len(rows)).repeat([len(own) for own in rows.values()])) == 0
    repeats = np.flatnonzero(within & (np.diff(times.ticks[order]) == 0))
    if len(repeats):
        more = [repr(str(table.cells[column][row].as_py())) for row in order[repeats[1:4] + 1]]
        others = (
            f" {len(repeats) - 1} more stamps repeat, such as {', '.join(more)}." if more else ""
        )
        zone = " If clocks were changed, add the zone's offset." if times.kind == "date" else ""
        raise table.error(
            int(order[repeats[0] + 1]),
            column,
            f"That repeats {table.place(order[repeats[0]])}, in the same series.{others} Remove "
            f"rows that were written twice, or tell series apart with --series-column.{zone} "
            + EVEN_ADVICE,
        )
