"""Reading a time column: numbers, epoch times, and dates as people write them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.numbers import holds_numbers, number_pattern, plain_digits, tidy
from benchbench.data.table import Table

_NANOSECONDS = 1e9
_EPOCH_SECONDS = (9.4e8, 4.2e9)  # the years 2000 to 2100
_NUMERIC_DATE = r"^(?:[a-z]+,? )?(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d{2})(?!\d),?(.*)$"
_TIME_OF_DAY = r"^(?:(\d+):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?) ?(am|pm)?$"
_ZONE = r"(?:\d:\d\d.*[+-]\d\d(?::?\d\d)?|\dz|utc|gmt)$"
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ADVICE = "Name another column with --time-column, or use the rows' order with --time-column none."


@dataclass(frozen=True)
class Times:
    """Time stamps. Whole numbers stay whole, since float64 would blur epoch nanoseconds."""

    ticks: np.ndarray
    per_unit: float = 1.0
    """Ticks in a second, for dates and epoch times. Other numbers keep their own unit."""
    kind: Literal["number", "date", "utc", "clock"] = "number"
    date_order: str | None = None
    """The order of day and month, if the dates showed it."""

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
            minutes, seconds = np.divmod(self.ticks / _NANOSECONDS, 60)
            texts = (
                f"{m // 60:02.0f}:{m % 60:02.0f}:{s:09.6f}"
                for m, s in zip(minutes, seconds, strict=True)
            )
            return pd.Series([text.rstrip("0").rstrip(".") for text in texts])
        return pd.Series(pd.to_datetime(self.ticks, unit="ns", utc=self.kind == "utc"))


def read_times(table: Table, mark: str, order: str | None, usual_order: str | None) -> Times | None:
    """Read the table's time column, unless it has none or that is blank throughout.

    `order` is the user's word on day and month. `usual_order` settles only a doubt.
    """
    column = table.columns.time
    if column is None:
        return None
    cells = table.cells[column]
    if not (holds_numbers(cells.type) or pa.types.is_temporal(cells.type)):
        cells = tidy(table, column)
    blank = cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if blank.all():
        return None
    _refuse(table, blank, "Every row needs its time.")
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return _dates(
            table,
            pd.Series(pd.to_datetime(cells.to_pandas(), utc=True)),
            bool(getattr(cells.type, "tz", None)),
        )
    if pa.types.is_duration(cells.type):
        return Times(
            cells.cast(pa.duration("ns")).to_numpy().astype(np.int64), _NANOSECONDS, "clock"
        )
    if holds_numbers(cells.type):
        return _numbers(table, cells)
    cells = cells.cast(pa.string())
    for each in (mark, "," if mark == "." else "."):
        is_number = pc.match_substring_regex(cells, number_pattern(each))
        if pc.all(is_number).as_py():
            return _numbers(table, plain_digits(cells, each))
        if each == mark:
            numeric = is_number.to_numpy(zero_copy_only=False)
    if numeric.mean() > 0.5:
        _refuse(table, ~numeric, "The other times are numbers.")
    text = pd.Series(cells.to_pylist(), dtype=object)
    if text.str.match(_TIME_OF_DAY).all():
        if table.columns.date is None:
            return _times_of_day(text)
        days = pd.Series(tidy(table, table.columns.date).fill_null("").to_pylist(), dtype=object)
        text = days.str.replace(r"[ t]00:00:00(\.0+)?$", "", regex=True) + " " + text
    return _written_dates(table, text, order, usual_order)


def from_numbers(ticks: np.ndarray) -> Times:
    """Take numbers as they are, but know epoch times in any unit by their size."""
    for per_second in (1e3, 1e6, 1e9):
        if (
            _EPOCH_SECONDS[0]
            < ticks.min() / per_second
            <= ticks.max() / per_second
            < _EPOCH_SECONDS[1]
        ):
            return Times(ticks, per_second)
    return Times(ticks)


def _numbers(table: Table, cells: pa.Array) -> Times:
    try:
        ticks = cells.cast(pa.int64()).to_numpy()
    except pa.ArrowException:
        ticks = cells.cast(pa.float64(), safe=False).to_numpy()
        _refuse(table, np.isinf(ticks), "A time must be finite.")
        return from_numbers(ticks)
    digits = len(str(ticks.max()))
    if digits in _COMPACT and 19 <= ticks.min() // 10 ** (digits - 2) <= 20:  # as in 20240131
        dates = pd.to_datetime(
            pd.Series(ticks.astype(str)), format=_COMPACT[digits], errors="coerce", utc=True
        )
        if dates.notna().all():
            return _dates(table, dates, False)
    return from_numbers(ticks)


def _times_of_day(text: pd.Series) -> Times:
    hours, minutes, seconds, half = (part for _, part in text.str.extract(_TIME_OF_DAY).items())
    short = hours.isna() & ~seconds.str.contains("[.,]").any()  # 12:30 is hours, 12:30.5 minutes
    last, middle = seconds.str.replace(",", ".").astype(float), minutes.astype(float)
    hour = hours.astype(float).fillna(0).where(~short, middle)
    hour = hour.where(half.isna(), hour % 12 + 12 * (half == "pm"))
    total = 3600 * hour + (60 * middle + last).where(~short, 60 * last)
    return Times(
        np.rint(total.to_numpy(float) * _NANOSECONDS).astype(np.int64), _NANOSECONDS, "clock"
    )


def _written_dates(table: Table, text: pd.Series, order: str | None, usual: str | None) -> Times:
    _refuse(
        table,
        ~text.str.contains(r"\d{4}|\d+\D+\d+\D+\d|[a-z]{3}\D+\d").to_numpy(bool),
        "That is not a time.",
    )
    parts = text.str.extract(_NUMERIC_DATE)
    written = parts[0].notna()
    if written.any():
        order = order or _date_order(table, parts[written], usual)
        by_role = dict(zip(order or "dmy", (parts[0], parts[2], parts[3]), strict=True))
        year = by_role["y"].where(
            by_role["y"].str.len() == 4,
            np.where(by_role["y"].fillna("0") < "70", "20", "19") + by_role["y"].fillna(""),
        )
        iso = year + "-" + by_role["m"].str.zfill(2) + "-" + by_role["d"].str.zfill(2) + parts[4]
        text = iso.where(written, text)
    zoned = bool(text.str.contains(_ZONE).any())
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True).str.upper()
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if dates.isna().any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = pd.to_datetime(text, format="mixed", errors="coerce", utc=True)
    return replace(_dates(table, dates, zoned), date_order=order)


def _date_order(table: Table, parts: pd.DataFrame, usual: str | None) -> str | None:
    """Tell day from month by a number above 12. With a single date it makes no difference."""
    first, second = parts[0].astype(int), parts[2].astype(int)
    year_may_lead = ((parts[3].str.len() == 2) & (parts[1] == "-")).all() and second.max() <= 12
    if not year_may_lead and (first.max() > 12 or second.max() > 12):
        return "dmy" if first.max() > 12 else "mdy"
    if (parts[1] == ".").all():  # no one writes month.day.year
        return "dmy"
    changed = (parts[[0, 2, 3]].astype(int) != parts[[0, 2, 3]].astype(int).iloc[0]).any(axis=1)
    if usual or not changed.any():
        return usual
    raise table.error(
        int(changed.idxmax()),
        _column(table),
        "Day and month could be either way round. Say which with --date-order dmy, mdy or ymd.",
    )


def _dates(table: Table, dates: pd.Series, zoned: bool) -> Times:
    known = dates.dt.year.between(1700, 2200)
    _refuse(table, ~known.to_numpy(bool), "That is not a time that can be read.")
    ticks = dates.dt.tz_localize(None).to_numpy("datetime64[ns]").astype(np.int64)
    return Times(ticks, _NANOSECONDS, "utc" if zoned else "date")


def _column(table: Table) -> int:
    assert table.columns.time is not None
    return table.columns.time


def _refuse(table: Table, faulty: np.ndarray, problem: str) -> None:
    if faulty.any():
        raise table.error(int(faulty.argmax()), _column(table), f"{problem} {_ADVICE}")
