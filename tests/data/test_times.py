"""Time columns as people write them, and the clocks that they keep."""

import numpy as np
import pandas as pd
import pytest

from benchbench import DataOptions, DataWarning, InputError
from benchbench.data import limits
from benchbench.data.clock import Clock, find_clock, on_clock
from benchbench.data.columns import Request
from benchbench.data.sources import read_recordings

HOURS = np.array([0, 6, 12, 24, 30, 36, 42])  # the tick at 18 is absent
STAMPS = pd.Timestamp("2024-01-31 03:00") + pd.to_timedelta(HOURS, "h")
EPOCH = (STAMPS - pd.Timestamp(0)) // pd.Timedelta("1s")
SHUFFLE = [3, 0, 6, 2, 5, 1, 4]
EXPECTED = [0, 1, 2, np.nan, 3, 4, 5, 6]
WRITTEN = {
    "seconds": HOURS * 3600,
    "epoch": EPOCH,
    "epoch ms": EPOCH * 1000,
    "epoch ns": EPOCH * 10**9 + 1,
    "epoch ns in floats": EPOCH * 1e9,
    "with a zone": STAMPS.tz_localize("UTC").tz_convert("Asia/Kolkata").astype(str),
    **{
        form: STAMPS.strftime(form)
        for form in (
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y-%m-%d %H:%M:%S,000",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M %p",
            "%d %b %Y %H:%M",
            "%B %d, %Y %I:%M:%S %p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%Y%m%d%H%M%S",
        )
    },
}


@pytest.fixture
def read(tmp_path):
    def read(stamps, name="time", rows=slice(None), extra=None, **options):
        table = pd.DataFrame(
            {name: list(stamps), "observation_1": range(len(stamps))} | (extra or {})
        )
        table.iloc[rows].to_csv(tmp_path / "log.csv", index=False)
        return read_recordings(tmp_path / "log.csv", Request(DataOptions(**options), False))

    return read


def steps(recordings):
    return on_clock(recordings, find_clock(recordings)).series["log"][:, 0]


@pytest.mark.parametrize("form", WRITTEN)
def test_any_spelling_orders_the_rows_and_shows_the_absent_one(read, form):
    recordings = read(WRITTEN[form], rows=SHUFFLE)
    assert find_clock(recordings) == Clock(6 * 3600, True)
    np.testing.assert_equal(steps(recordings), EXPECTED)


@pytest.mark.parametrize("name", ["t", "Time (s)", "TIMESTAMP", "time_ms", "t [s]", "Date Time"])
def test_the_usual_names_are_found(read, name):
    np.testing.assert_equal(steps(read(HOURS, name, SHUFFLE)), EXPECTED)


def test_a_column_of_dates_completes_times_of_day(read):
    dates = {"Date": STAMPS.strftime("%d.%m.%Y")}
    np.testing.assert_equal(steps(read(STAMPS.strftime("%H:%M"), "Time", SHUFFLE, dates)), EXPECTED)


def test_a_temperature_called_t_does_not_order_the_rows(read):
    assert read(HOURS, "T (°C)", SHUFFLE).series["log"][:, 0].tolist() == SHUFFLE
    with pytest.warns(DataWarning, match="--time-column T"):
        assert read(HOURS, "T", SHUFFLE).series["log"][:, 0].tolist() == SHUFFLE
    assert read(HOURS, rows=SHUFFLE, time_column="none").series["log"][:, 0].tolist() == SHUFFLE


@pytest.mark.parametrize(("order", "step"), [("dmy", 86400), ("mdy", 30 * 86400)])
def test_day_and_month_in_doubt_get_a_message_and_a_flag_settles_them(read, order, step):
    dates = ["04/01/2024", "05/01/2024"]
    with pytest.raises(InputError, match="line 3, column 1.*--date-order"):
        read(dates)
    assert find_clock(read(dates, date_order=order)).step == step


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0, 1, 1, 2, 2], "line 4, column 1: time is '1'. That repeats line 3.*of observation_1"),
        ([0, None, 2], "line 3, column 1: time is blank"),
        ([0, 1, "soon", 3], "line 4, column 1: time is 'soon'"),
        (["2024-01-01", "2024-02-31"], "line 3, column 1"),
        (["13/01/2024", "01/14/2024"], "line 3, column 1"),
        (["23:59:58", "00:00:00", "23:59:59", "00:00:01"], "line 5, column 1.*midnight"),
    ],
)
def test_stamps_that_cannot_order_the_rows_are_named(read, stamps, message):
    with pytest.raises(InputError, match=message):
        read(stamps)


def test_jitter_and_rounding_leave_a_clock_regular(read):
    ticks = np.delete(np.arange(300), [7, 8])
    for stamps in np.round(ticks / 30, 2), ticks + np.random.default_rng(1).uniform(-0.1, 0.1, 298):
        assert np.flatnonzero(np.isnan(steps(read(stamps)))).tolist() == [7, 8]


def test_an_irregular_clock_adds_the_elapsed_time(read):
    gaps = np.random.default_rng(1).uniform(0.2, 1.8, 50)
    recordings = read(gaps.cumsum())
    elapsed = on_clock(recordings, clock := find_clock(recordings)).series["log"][:, 1]
    assert not clock.regular
    np.testing.assert_allclose(elapsed, [np.median(gaps[1:]), *gaps[1:]])


def test_the_steps_that_a_gap_would_add_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 50)
    with pytest.raises(InputError, match="longest gap is 57 steps"):
        steps(read([0, 1, 2, 3, 60]))
