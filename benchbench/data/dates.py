"""Dates and times of day as people write them, in nanoseconds."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchbench.data.units import seconds_in
from benchbench.errors import InputError

NANOSECONDS = 1e9
DAY = 86_400
SERIAL_DAYS = (20_000, 80_000)
"""Excel counts days from the end of 1899. These are the years 1954 to 2119."""
_SERIAL_1970 = 25_569
_TIMES_OF_DAY = ("s", "h", "min", "d", "ms", "hhmm", "hhmmss")
# Days may lead, as pandas and Python write a duration, or as Excel shows one in its first month.
TIME_OF_DAY = (
    r"^(?:(?:1900-01-)?(\d+)(?: days?,?)? (?=\d+:\d\d:))?"
    r"(?:(\d+):)?(\d{1,2}):(\d{2}(?:[.,]\d+)?) ?(am|pm)?$"
)
# The dates whose order may be in doubt, such as 01/02/2024 or 24-jan-13.
_SHORT_DATE = (
    r"^(?:[a-z]+,? )?(?P<start>\d\d?)(?:(?P<mark>[./-]) ?(?P<middle>\d\d?)[./-] ?|"
    r"[ /-](?P<month>[a-z]{3})[ /-](?!\d{4}))(?P<end>\d{4}|\d\d)(?![\d:]),?(?P<rest>.*)$"
)
_OFFSET = r"(?:\d:\d\d.*[+-]\d\d(?::?\d\d)?|\dz)$"
_ZONE_NAME = r"(?<=[\dm]) ?\b(?![ap]m\b)([a-z]{3,5})(?= \d{4}$|$)"
_ZONES = {
    name: offset
    for offset, names in {
        "+0000": "utc gmt wet",
        "+0100": "cet mez bst west",
        "+0200": "cest mesz eet sast",
        "+0300": "eest msk",
        "+0800": "awst hkt sgt",
        "+0900": "jst kst",
        "+0930": "acst",
        "+1000": "aest",
        "+1030": "acdt",
        "+1100": "aedt",
        "+1200": "nzst",
        "+1300": "nzdt",
        "-0400": "edt",
        "-0500": "est cdt",
        "-0600": "mdt",
        "-0700": "mst pdt",
        "-0800": "pst akdt",
        "-0900": "akst",
    }.items()
    for name in names.split()
}

Fault = Callable[[int, str], InputError]
"""Builds the error for a row, from what is wrong with it."""


def times_of_day(text: pd.Series) -> np.ndarray:
    """Read text that matches `TIME_OF_DAY`. The hours may pass 24."""
    days, hours, minutes, seconds, half = (
        part for _, part in text.str.extract(TIME_OF_DAY).items()
    )
    short = hours.isna() & ~seconds.str.contains("[.,]").any()  # 12:30 is hours, 12:30.5 minutes
    last, middle = seconds.str.replace(",", ".").astype(float), minutes.astype(float)
    hour = hours.astype(float).fillna(0).where(~short, middle)
    hour = hour.where(half.isna(), hour % 12 + 12 * (half == "pm"))
    hour += 24 * days.astype(float).fillna(0)
    total = 3600 * hour + (60 * middle + last).where(~short, 60 * last)
    return np.rint(total.to_numpy(float) * NANOSECONDS).astype(np.int64)


def as_seconds(numbers: np.ndarray, unit: str) -> np.ndarray:
    """Read times of day that count in `unit`, or are written as 1330 or 133000."""
    if not unit.startswith("hhmm"):
        return numbers * seconds_in(unit)
    hours, rest = np.divmod(numbers * (100 if unit == "hhmm" else 1), 10_000)
    return 3600 * hours + 60 * (rest // 100) + rest % 100


def unit_of_day(days: np.ndarray, numbers: np.ndarray, owners: np.ndarray | None) -> str | None:
    """Find the unit in which the step over midnight is like the others."""
    order = np.lexsort((numbers, days, *([] if owners is None else [owners])))
    nights = np.diff(days[order]) / NANOSECONDS
    fits = {}
    for unit in _TIMES_OF_DAY:
        seconds = as_seconds(numbers[order], unit)
        steps = np.diff(seconds) + nights
        by_day, by_night = steps[(nights == 0) & (steps > 0)], steps[nights == DAY]
        if seconds.max() <= DAY and len(by_day) and len(by_night) and steps[nights == 0].min() >= 0:
            fits[unit] = abs(np.median(by_night) / np.median(by_day) - 1)
    best = min(fits, key=lambda unit: fits[unit], default=None)
    return best if best and fits[best] < 5 and np.ptp(as_seconds(numbers, best)) > DAY / 2 else None


def unpunctuated(numbers: np.ndarray, owners: np.ndarray | None) -> int | None:
    """If the numbers are written as 135900, or 135900000, give a row at which they seem to leap.

    As plain numbers they would gain 40 absent steps a minute.
    """
    owners = np.zeros(len(numbers), int) if owners is None else owners
    order = np.argsort(owners, kind="stable")
    steps = np.diff(numbers[order])
    ahead = (steps > 0) & (np.diff(owners[order]) == 0)

    def usual(moves: np.ndarray) -> np.ndarray:
        return ahead & (np.abs(moves / np.median(moves[ahead]) - 1) < 0.25)

    for digits in (numbers[order], numbers[order] / 1000) if ahead.any() else ():
        if ((digits >= 0) & (digits < 24e4) & (digits % 1e4 < 6000) & (digits % 100 < 60)).all():
            before, after = usual(steps), usual(np.diff(as_seconds(digits, "hhmmss")))
            if after.sum() >= before.sum() + 2:  # one such leap could be a real gap
                return int(order[(after & ~before).argmax() + 1])
    return None


def from_serial(days: np.ndarray) -> np.ndarray:
    """Read Excel's serial dates, to the millisecond, which is all that Excel keeps."""
    return np.rint((days - _SERIAL_1970) * DAY * 1e3).astype(np.int64) * 10**6


def written_dates(
    text: pd.Series, order: str | None, usual: str | None, fault: Fault
) -> tuple[pd.Series, bool, str | None]:
    """Read lower-case text. Return the dates, whether they have a zone, and their order.

    `order` is what `--date-order` gave, and `usual` is the order of a model's training file.
    """
    parts = text.str.extract(_SHORT_DATE)
    if (short := parts["start"].notna()).any():
        days, order = _short_dates(parts[short], order, usual, fault)
        text = (days.dt.strftime("%Y-%m-%d").fillna("?") + parts["rest"]).where(short, text)
    text = _with_offsets(text, fault)
    zoned = bool(text.str.contains(_OFFSET).any() or text.str.contains(r" [+-]\d{4} \d{4}$").any())
    day_end = r"(?<=[ t])24(?=:00(?::00)?(?![:\d]))"
    late = pd.to_timedelta(text.str.contains(day_end).astype(int), unit="D")
    text = text.str.replace(day_end, "00", regex=True)
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True).str.upper()
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if dates.isna().any():
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(text, format="mixed", errors="coerce", utc=True)
    return dates + late, zoned, order


def _with_offsets(text: pd.Series, fault: Fault) -> pd.Series:
    """Write every zone as +HHMM. dateutil would take GMT+2 as POSIX does, for two hours behind."""
    if not text.str.contains(r"[a-z]{3}").any():
        return text
    text = text.str.replace(r"(?<=\d) ?(\([a-z ]+\)|\[[\w/]+\])$", "", regex=True)
    text = text.str.replace(
        r" ?(?:gmt|utc) ?([+-])(\d\d?):?(\d\d)?(?!\d)",
        lambda found: f" {found[1]}{found[2]:0>2}{found[3] or '00'}",
        regex=True,
    )
    text = text.str.replace(r"([+-]\d\d:?\d\d) [a-z]{3,5}$", r"\1", regex=True)
    text = text.str.replace(r"(?<=\d)(?=(?:utc|gmt)$)", " ", regex=True)
    names = text.str.extract(r"\d:\d\d.*?" + _ZONE_NAME)[0]
    found = set(names.dropna())
    # CST is also China's, and IST India's or Israel's. The other half of the year tells.
    zones = _ZONES | ({"cst": "-0600"} if "cdt" in found else {})
    unknown = found - set(zones)
    if unknown and len(found) > 1:
        problem = "That zone is not known here. Write its offset, such as +02:00, in its place."
        raise fault(int(names.isin(unknown).to_numpy().argmax()), problem)
    # One zone throughout needs no offset: the stamps stay local.
    offsets = {name: f" {zones[name]}" if name in zones else "" for name in found}
    return text.str.replace(_ZONE_NAME, lambda m: offsets.get(m[1], m[0]), regex=True)


def _short_dates(
    parts: pd.DataFrame, order: str | None, usual: str | None, fault: Fault
) -> tuple[pd.Series, str | None]:
    """Read the days in the one order that makes sense of them. Return it too, unless in doubt."""
    days = {each: _in_order(parts, each) for each in ("dmy", "mdy", "ymd")}
    if order:
        return days[order], order
    first, middle = parts["start"].astype(int), parts["middle"].astype(float)
    order = "mdy" if middle.max() > 12 >= first.max() else None
    # No one writes the month first with dots, and a month's name leaves no doubt.
    if first.max() > 12 or (order is None and (parts["mark"].fillna(".") == ".").all()):
        order = "dmy"
    problem = "Day and month could be either way round."
    if days["ymd"].notna().all() and usual not in ("ymd", order or "ymd"):
        other = days[order or usual or "dmy"]
        closer = other.isna().any() or np.ptp(days["ymd"]) < np.ptp(other)
        if closer or (parts["mark"] == "-").all():
            order, problem = None, "The year could come first or last."
    elif days["ymd"].notna().all():
        order = usual
    numbers = parts[["start", "middle", "month", "end"]].fillna("")
    changed = (numbers != numbers.iloc[0]).any(axis=1)
    if not (order or usual) and changed.any():
        raise fault(
            int(changed.idxmax()), f"{problem} Say which with --date-order dmy, mdy or ymd."
        )
    # A single date is read in any order, and with a short year it shows none.
    shown = changed.any() or len(parts["end"].iloc[0]) == 4
    return days[order or usual or "dmy"], (shown and order) or usual


def _in_order(parts: pd.DataFrame, order: str) -> pd.Series:
    """Read each day in `order`. One that is then no date is NaT."""
    names = pd.to_datetime(parts["month"], format="%b", errors="coerce").dt.month
    numbers = parts["start"].astype(int), parts["middle"].astype(float).fillna(names)
    role = dict(zip(order, (*numbers, parts["end"].astype(int)), strict=True))
    # Two digits are the years 1970 to 2069, but a record that reaches the sixties is an old one.
    year, first = role["y"], 1940 if role["y"].between(60, 69).any() else 1970
    year = year.where(year > 99, first + (year - first) % 100)
    columns = pd.DataFrame({"year": year, "month": role["m"], "day": role["d"]})
    return pd.to_datetime(columns, errors="coerce").where(role["d"] <= 31)
