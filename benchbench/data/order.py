"""Putting a series' rows in time order, where its clock may wrap, restart or slip.

Rows that are merely out of place fill each other's holes once they are sorted. Stamps that are
wrong do not: they crowd the others, or land far from them. Rows that were written late may crowd
the others too, but they hold other sensors' readings, or fall a little behind again and again.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from benchbench.data.dates import DAY, NANOSECONDS
from benchbench.data.heuristics import READER
from benchbench.data.times import Times
from benchbench.tracing import symbols as s

_PERIODS = {
    **{
        2**bits / per_unit: f"a {bits}-bit counter does"
        for bits in (16, 24, 31, 32)
        for per_unit in (1, 1e3, 1e6)
        if 2**bits / per_unit > 60  # a shorter period would be met by chance
    },
    **{DAY * per_second: "the time of day does at midnight" for per_second in (1, 1e3, 1e6)},
    **{7 * DAY * per_second: "GPS time does each week" for per_second in (1, 1e3)},
}
_CLOCK_PERIODS = {
    DAY * NANOSECONDS: "the time of day does at midnight",
    3600 * NANOSECONDS: "minutes do each hour",
}

Event = Literal["wrap", "restart", "stray", "jitter"]


@dataclass
class Ordering:
    ticks: np.ndarray
    """The stamps, in the order written, with wraps and strays mended."""
    runs: list[np.ndarray] = field(default_factory=list)
    """The rows from each start of the clock to the next, in time order."""
    events: list[tuple[Event, int, str]] = field(default_factory=list)
    """What was found, at which row, and any detail."""


def wrap_periods(kind: str) -> dict[float, str]:
    """Name the periods, in ticks, at which stamps of this kind may wrap."""
    return {"number": _PERIODS, "clock": _CLOCK_PERIODS}.get(kind, {})


def wraps(period: float, move: s.Array, step: s.Array) -> s.Array:
    """Whether `period` turns a move back into about one step ahead. A stream traces this."""
    # Rows may be lost at the wrap, but the period must be far too exact to be met by chance.
    near = 1.0 - s.less(s.maximum(1.5 * step, 1e-3 * period), move + period)
    return s.less(READER.near_steps * step, period) * s.less(0.0, move + period) * near


def wrap_period(kind: str, move: float, step: float) -> tuple[float, str] | None:
    """Find the period at which the stamps wrapped, if they did, and name it."""
    periods = wrap_periods(kind).items()
    return next((each for each in periods if wraps(each[0], float(move), float(step))), None)


def is_shuffled(series: list[np.ndarray]) -> bool:
    """Whether stamps go back and ahead so often that the rows' own order says nothing."""
    moves = [ticks[1:] - ticks[:-1] for ticks in series]
    turns = sum(min(np.count_nonzero(each < 0), np.count_nonzero(each > 0)) for each in moves)
    return bool(turns > max(READER.shuffled_share * sum(map(len, moves)), 1))


def put_in_order(times: Times, values: np.ndarray) -> Ordering:
    """Order one series, whose stamps and `[row, sensor]` readings are as they were written."""
    moves = np.diff(times.ticks)
    back, ahead = int((moves < 0).sum()), int((moves > 0).sum())
    spaces = np.diff(np.sort(times.ticks))
    # So few rows can look like two runs by chance.
    short_and_whole = 0 < len(moves) < 2 * READER.few_stamps and spaces.max() < 1.25 * spaces.min()
    if min(back, ahead) == 0 or short_and_whole or is_shuffled([times.ticks]):
        return Ordering(times.ticks, [np.argsort(times.ticks, kind="stable")])
    if back > ahead:  # newest first
        found, last = put_in_order(times[::-1], values[::-1]), len(moves)
        events = [(event, last - row, detail) for event, row, detail in found.events]
        return Ordering(found.ticks[::-1], [last - run for run in found.runs], events)

    step = float(np.median(moves[moves > 0]))
    steady = bool((np.abs(moves[moves > 0] / step - 1) < 0.25).mean() > 0.7)
    found = Ordering(times.ticks.copy())
    # Uneven numbers meet some period by chance, unless it must be met all but exactly.
    _unwrap(found, times.kind, step if steady or times.kind == "clock" else 0.0)
    _mend_strays(found, step, steady)
    starts = _restarts(found, values, step, steady, times.absolute)
    for rows in np.split(np.arange(len(found.ticks)), starts):
        found.runs.append(rows[np.argsort(found.ticks[rows], kind="stable")])
    return found


def _backward(ticks: np.ndarray) -> list[int]:
    """List the rows whose stamp is before that of the row above."""
    return (np.flatnonzero(np.diff(ticks) < 0) + 1).tolist()


def _unwrap(found: Ordering, kind: str, step: float) -> None:
    ticks, added = found.ticks, np.zeros_like(found.ticks)
    for row in _backward(ticks):
        move = float(ticks[row] - ticks[row - 1])
        stays_back = ticks[min(row + 1, len(ticks) - 1) : row + 3].min() < ticks[row - 1]
        wrap = wrap_period(kind, move, step) if stays_back else None
        if wrap and (ticks.dtype.kind == "f" or wrap[0] == round(wrap[0])):
            added[row] = wrap[0]
            found.events.append(("wrap", row, wrap[1]))
    if period := added.max():
        # A late row from before a wrap leaps a period ahead, and the row after it wraps again.
        moves = np.diff(ticks)
        leaps = np.abs(moves) > 0.95 * period
        added[1:][leaps] = -np.sign(moves[leaps]) * period
    ticks += added.cumsum()


def _mend_strays(found: Ordering, step: float, steady: bool) -> None:
    """Restamp a few rows whose neighbours leave room for them, if they fit nowhere else."""
    ticks, ordered = found.ticks, np.sort(found.ticks)
    for row in _backward(ticks):
        spans = [
            (a, a + n) for n in READER.stray_runs for a in (row, row - n) if 0 < a < len(ticks) - n
        ]
        for first, end in spans if ticks[row] < ticks[row - 1] else ():
            before, after, own = ticks[first - 1], ticks[end], ticks[first:end]
            room = (after - before) / step / (end - first + 1)
            if not (0.75 < room < 1.25 if steady else 0 < room < READER.near_steps):
                continue
            outside = ((own < before) | (own > after)).all()
            if outside and not _has_place(ordered, own.min(), own.max(), step, steady):
                shares = np.arange(1, len(own) + 1) / (len(own) + 1)
                ticks[first:end] = before + ((after - before) * shares).astype(ticks.dtype)
                found.events.append(("stray", first, ""))
                break


def _has_place(ordered: np.ndarray, low: float, high: float, step: float, steady: bool) -> bool:
    """Whether stamps from `low` to `high` lie near others, and on a steady clock, not too near."""
    first, last = np.searchsorted(ordered, low), np.searchsorted(ordered, high, "right") - 1
    spaces = np.diff(ordered[max(first - 1, 0) : last + 2]) / step
    ends = [*spaces[:1][: int(first > 0)], *spaces[-1:][: int(last < len(ordered) - 1)]]
    near = min(ends, default=np.inf) <= READER.near_steps
    return bool(near and (spaces.min() > 0.6 or not steady))


def _restarts(
    found: Ordering, values: np.ndarray, step: float, steady: bool, absolute: bool
) -> list[int]:
    """List the rows at which the clock starts anew."""
    ticks, starts = found.ticks, []
    edges, ordered = [0, *_not_late(ticks, step), len(ticks)], np.sort(ticks)
    for first, row, end in zip(edges, edges[1:], edges[2:], strict=False):
        old, new = ticks[first:row], ticks[row:end]
        low, high = max(old.min(), new.min()), min(old.max(), new.max())
        if low > high:
            # Parts joined in the wrong order leave no hole, and dates say where each belongs.
            following = ordered[np.searchsorted(ordered, high, "right")]
            restart = not absolute and following - high > READER.near_steps * step
        else:
            shared = [np.flatnonzero((run >= low) & (run <= high)) for run in (old, new)]
            counts = [len(rows) for rows in shared]
            count = sum(counts)
            restart = (count - 1) * step > READER.crowded * (high - low)
            restart &= count > READER.crowded * max(counts)  # and not a sample taken out of one run
            if steady and count < READER.few_stamps:  # too few to count, so each must fill a hole
                restart = not _has_place(ordered, low, high, step, steady)
            earlier = first + np.flatnonzero((old >= low - step) & (old <= high + step))
            if restart and _are_one_record(ticks, values, earlier, row + shared[1]):
                restart = False
            elif restart and count < READER.few_stamps and not steady:
                restart = False
                found.events.append(("jitter", row, ""))
        if restart:
            starts.append(row)
            found.events.append(("restart", row, ""))
    return starts


def _not_late(ticks: np.ndarray, step: float) -> list[int]:
    """List the rows that go back, without those of a log that often writes rows a little late."""
    rows = np.array(_backward(ticks), int)
    span = min(np.ptp(ticks), len(ticks) * step)  # a stray stamp would stretch the range
    late = ticks[rows - 1] - ticks[rows] < READER.late_span * span
    # Trials that each count from zero go back to where the series began, and do not count.
    often = (late & (ticks[rows] > ticks[0] + step)).sum() >= max(3, READER.often_late * len(ticks))
    return (rows[~late] if often else rows).tolist()


def _are_one_record(
    ticks: np.ndarray, values: np.ndarray, earlier: np.ndarray, later: np.ndarray
) -> bool:
    """Whether rows that cover one span of time hold different sensors, or repeat each other."""
    read = ~np.isnan(values[earlier]).all(0) & ~np.isnan(values[later]).all(0)
    if not read.any():
        return True
    _, here, there = np.intersect1d(ticks[earlier], ticks[later], return_indices=True)
    return len(here) > 0 and np.array_equal(
        values[earlier[here]], values[later[there]], equal_nan=True
    )
