"""Reading a time column: numbers, epoch times, and dates as people write them."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.dates import (
    NANOSECONDS,
    SERIAL_DAYS,
    TIME_OF_DAY,
    as_seconds,
    from_serial,
    times_of_day,
    unit_of_day,
    unpunctuated,
    written_dates,
)
from benchbench.data.numbers import holds_numbers, number_pattern, plain_digits, tidy
from benchbench.data.table import Table
from benchbench.data.units import seconds_in, time_unit_of
from benchbench.errors import InputError

_EPOCH_SECONDS = (9.4e8, 4.2e9)  # the years 2000 to 2100
_PLAIN_ISO = r"^\d{4}-\d\d-\d\d([ t]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?)?$"
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ADVICE = "Correct it, or name another column with --time-column."
EVEN_ADVICE = (
    "Only if the rows are even steps, in order and with none absent, give --time-column none."
)


@dataclass(frozen=True)
class Times:
    """Time stamps. Whole numbers stay whole, since float64 would blur epoch nanoseconds."""

    ticks: np.ndarray
    per_unit: float = 1.0
    """Ticks in a second, for dates and epoch times. Other numbers keep their own unit."""
    kind: Literal["number", "date", "utc", "clock"] = "number"
    date_order: str | None = None
    """The order of day and month, if the dates showed it."""
    time_of_day: str | None = None
    """What the numbers counted, if they were added to a column of dates."""
    counter: bool = False
    """Whether numbers are known to count from some start, though they have an epoch time's size."""

    @property
    def absolute(self) -> bool:
        """Whether the stamps are dates or epoch times, and not counted from some start."""
        if self.kind != "number":
            return self.kind != "clock"
        seconds = np.median(self.ticks) / self.per_unit
        return bool(_EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1]) and not self.counter

    def __getitem__(self, rows: Any) -> "Times":
        return replace(self, ticks=self.ticks[rows])

    def steps(self) -> np.ndarray:
        """The time from each stamp to the next."""
        return np.diff(self.ticks) / self.per_unit

    def column(self) -> pd.Series:
        """The stamps, for a table of estimates."""
        if self.kind == "number":
            return pd.Series(self.ticks)
        if self.kind == "clock":
            minutes, seconds = np.divmod(self.ticks / NANOSECONDS, 60)
            texts = (
                f"{m // 60:02.0f}:{m % 60:02.0f}:{s:09.6f}"
                for m, s in zip(minutes, seconds, strict=True)
            )
            return pd.Series([text.rstrip("0").rstrip(".") for text in texts])
        return pd.Series(pd.to_datetime(self.ticks, unit="ns", utc=self.kind == "utc"))


class _Style(NamedTuple):
    """How the cells are written, as far as that is known before they are read."""

    mark: str
    order: str | None
    usual_order: str | None
    time_of_day: str | None


def read_times(
    table: Table,
    mark: str,
    order: str | None,
    usual_order: str | None,
    time_of_day: str | None = None,
    owners: np.ndarray | None = None,
) -> Times | None:
    """Read the table's time column, unless it has none or that is blank throughout.

    `order` is what `--date-order` gave. `usual_order` and `time_of_day` are those of a model's
    training file, and `owners` numbers each row's series.
    """
    style = _Style(mark, order, usual_order, time_of_day)
    if table.columns.time is None:
        return None
    times = _read_column(table, table.columns.time, style)
    if times and times.kind == "number" and times.absolute:
        times = _unless_counter(times, time_unit_of(table.heading(table.columns.time)))
    if times is None or times.absolute:
        return times
    if table.columns.date is not None and times.kind == "clock":
        days = _days(table, table.columns.date, style)
        return replace(days, ticks=days.ticks + times.ticks)
    if table.columns.date is not None:
        times = _with_dates(table, times, style, owners)
    if times.kind == "number" and (row := unpunctuated(times.ticks, owners)) is not None:
        raise table.error(
            row,
            table.columns.time,
            "The stamps leap at each full minute or hour, so they seem to be times of day without "
            f"their colons. Write them as 13:59:00, or as a count of seconds. {EVEN_ADVICE}",
        )
    return times


def _read_column(table: Table, column: int, style: _Style) -> Times | None:
    cells = table.cells[column]
    if not (holds_numbers(cells.type) or pa.types.is_temporal(cells.type)):
        cells = tidy(table, column)
    blank = cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if blank.all():
        return None
    _refuse(table, column, blank, "Every row needs its time.")
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        dates = pd.Series(pd.to_datetime(cells.to_pandas(), utc=True))
        return _dates(table, column, dates, bool(getattr(cells.type, "tz", None)))
    if pa.types.is_duration(cells.type):
        ticks = cells.cast(pa.duration("ns")).to_numpy().astype(np.int64)
        return Times(ticks, NANOSECONDS, "clock")
    if holds_numbers(cells.type):
        return _numbers(table, column, cells)
    cells = cells.cast(pa.string())
    for each in (style.mark, "," if style.mark == "." else "."):
        is_number = pc.match_substring_regex(cells, number_pattern(each))
        if pc.all(is_number).as_py():
            return _numbers(table, column, plain_digits(cells, each))
        if each == style.mark:
            numeric = is_number.to_numpy(zero_copy_only=False)
    if numeric.mean() > 0.5:
        _refuse(table, column, ~numeric, "The other times are numbers.")
    text = pd.Series(cells.to_pylist(), dtype=object)
    if pc.all(pc.match_substring_regex(cells, _PLAIN_ISO)).as_py():  # the usual form, read fast
        dates = pd.to_datetime(text.str.upper(), format="ISO8601", errors="coerce", utc=True)
        return _dates(table, column, dates, False)
    if text.str.match(TIME_OF_DAY).all():
        return Times(times_of_day(text), NANOSECONDS, "clock")
    dated = text.str.contains(r"\d{4}|\d+\D+\d+\D+\d|[a-z]{3}\D+\d") & ~text.str.match(TIME_OF_DAY)
    _refuse(table, column, ~dated.to_numpy(bool), "That is not a date, or a time like the others.")
    dates, zoned, order = written_dates(
        text,
        style.order,
        style.usual_order,
        lambda row, problem: table.error(row, column, problem),
    )
    return replace(_dates(table, column, dates, zoned), date_order=order)


def _days(table: Table, column: int, style: _Style) -> Times:
    """Read a column of dates that stands beside the times of day."""
    days = _read_column(table, column, style)
    if days and days.kind == "number" and are_serial(days.ticks):
        return Times(from_serial(days.ticks), NANOSECONDS, "date")
    if days is None or days.kind not in ("date", "utc"):
        raise table.error(
            0, column, "That is not a date. Write it as 2024-01-31, or rename the column."
        )
    return days


def are_serial(ticks: np.ndarray) -> bool:
    """Whether numbers could be a spreadsheet's dates."""
    return bool(SERIAL_DAYS[0] < ticks.min() and ticks.max() < SERIAL_DAYS[1])


def _with_dates(table: Table, times: Times, style: _Style, owners: np.ndarray | None) -> Times:
    """Add the date to numbers that start anew each day. Steps keep the numbers' own unit."""
    column, date, unit = table.columns.time or 0, table.columns.date or 0, style.time_of_day
    if unit is None and _runs_on(table, times, style, owners):
        return times
    days = _days(table, date, style)
    unit = (
        unit or time_unit_of(table.heading(column)) or unit_of_day(days.ticks, times.ticks, owners)
    )
    if unit is None:
        raise table.error(
            0,
            column,
            "It starts anew with the date, and its unit is not plain. State that in the heading, "
            "as in 'time (s)'. If each day is a recording of its own, give --series-column date.",
        )
    ticks = days.ticks + np.rint(as_seconds(times.ticks, unit) * NANOSECONDS).astype(np.int64)
    per_unit = NANOSECONDS * as_seconds(np.ones(1), unit)[0]
    return replace(days, ticks=ticks, per_unit=per_unit, time_of_day=unit)


def _runs_on(table: Table, times: Times, style: _Style, owners: np.ndarray | None) -> bool:
    """Whether the numbers order the rows alone, because they grow from each date to the next."""
    date = table.columns.date or 0
    try:
        days = _days(table, date, style).ticks
    except InputError:  # dates that cannot be read are taken in the order of their first numbers
        labels = pd.Series(table.cells[date].to_pylist())
        days = pd.Series(times.ticks).groupby(labels, dropna=False).transform("min").to_numpy()
    rows = pd.DataFrame({"owner": 0 if owners is None else owners, "at": times.ticks, "day": days})
    by_series = rows.sort_values("at", kind="stable").groupby("owner")
    return bool(by_series["day"].is_monotonic_increasing.all())


def from_numbers(ticks: np.ndarray) -> Times:
    """Take numbers as they are, but know epoch times in any unit by their size."""
    middle = np.median(ticks)  # which a stray stamp does not move
    for per_second in (1e3, 1e6, 1e9):
        if _EPOCH_SECONDS[0] < middle / per_second < _EPOCH_SECONDS[1]:
            return Times(ticks, per_second)
    return Times(ticks)


def _unless_counter(times: Times, unit: str) -> Times:
    """Tell an epoch time from a clock that counts from boot and happens to have the same size.

    Nanoseconds since boot look like epoch milliseconds from the 16th minute to the 70th. They show
    themselves by the `unit` in their heading, or by their step: no calendar log is taken every
    20,000 s, but many sensors are read every 20 ms.
    """
    finer = bool(unit) and seconds_in(unit) * times.per_unit < 0.5
    steps = np.diff(np.unique(times.ticks)) / times.per_unit
    step = float(np.median(steps)) if len(steps) >= 10 else 1.0
    digits = step / 10 ** np.floor(np.log10(step))
    steady = len(steps) >= 10 and (np.abs(steps / step - 1) < 0.25).mean() > 0.5
    decimal = steady and step > 990 and np.isclose(digits, [1, 2, 2.5, 4, 5, 10], 0.005).any()
    return Times(times.ticks, counter=True) if finer or decimal else times


def _numbers(table: Table, column: int, cells: pa.Array) -> Times:
    try:
        ticks = cells.cast(pa.int64()).to_numpy()
    except pa.ArrowException:
        ticks = cells.cast(pa.float64(), safe=False).to_numpy()
        _refuse(table, column, np.isinf(ticks), "A time must be finite.")
        return from_numbers(ticks)
    digits = len(str(ticks.max()))
    if digits in _COMPACT and 19 <= ticks.min() // 10 ** (digits - 2) <= 20:  # as in 20240131
        dates = pd.to_datetime(
            pd.Series(ticks.astype(str)), format=_COMPACT[digits], errors="coerce", utc=True
        )
        if dates.notna().all():
            return _dates(table, column, dates, False)
    return from_numbers(ticks)


def _dates(table: Table, column: int, dates: pd.Series, zoned: bool) -> Times:
    known = dates.dt.year.between(1700, 2200)
    _refuse(table, column, ~known.to_numpy(bool), "That is not a time that can be read.")
    ticks = dates.dt.tz_localize(None).to_numpy("datetime64[ns]").astype(np.int64)
    return Times(ticks, NANOSECONDS, "utc" if zoned else "date")


def _refuse(table: Table, column: int, faulty: np.ndarray, problem: str) -> None:
    if faulty.any():
        raise table.error(int(faulty.argmax()), column, f"{problem} {_ADVICE} {EVEN_ADVICE}")
