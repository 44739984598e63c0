"""Clocks that wrap, restart, slip or come in bursts, and dates that could be misread."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import benchbench
from benchbench import DataOptions, DataWarning, InputError
from benchbench.data.clock import find_clock, on_clock
from benchbench.data.columns import Request
from benchbench.data.sources import read_recordings

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
ROWS = np.arange(60)
HOURLY = pd.date_range("2024-10-25 20:00", periods=60, freq="h")
BERLIN = HOURLY.tz_localize("UTC").tz_convert("Europe/Berlin")
SERIAL = 45590 + (20 + ROWS) / 24


def read(source, **options):
    if not hasattr(source, "suffix") and not isinstance(source, pd.DataFrame):
        source = pd.DataFrame(source if isinstance(source, dict) else {"time": source})
        source["observation_1"] = range(len(source))
    return read_recordings(source, Request(DataOptions(**options), False))


def rows(recordings):
    steps = on_clock(recordings, find_clock(recordings))
    return [values[:, 0].tolist() for values in steps.series.values()]


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        ((2**32 + (ROWS - 30) * 20_000) % 2**32, "32-bit"),
        ((2**32 + (ROWS - 30) * 20_000) % 2**32 / 1e6, "32-bit"),
        ((2**31 + (ROWS - 30) * 10).astype(np.int32), "32-bit"),
        (ROWS * 4000 % 2**16, "16-bit"),
        ((86_370 + ROWS) % 86_400, "midnight"),
        (HOURLY.strftime("%H:%M"), "midnight"),
        ([f"{(n + 40) % 60:02}:00.0" for n in ROWS], "each hour"),
    ],
)
def test_a_wrap_is_named_and_counted_on_whichever_way_the_rows_run(stamps, cause):
    with pytest.warns(DataWarning, match=f"wraps.*{cause}"):
        assert rows(read(stamps)) == [ROWS.tolist()]
        assert rows(read(stamps[::-1])) == [ROWS[::-1].tolist()]


@pytest.mark.parametrize(
    "stamps",
    [
        np.r_[0:40, 0:20],
        np.r_[0:40, np.arange(20) + 0.35],
        np.r_[500:540, 0:20],
        np.r_[0:40, np.arange(20) + 37.5],
        pd.date_range("2024-10-26 23:40Z", periods=60, freq="2min")
        .tz_convert("Europe/Berlin")
        .tz_localize(None),
    ],
)
def test_a_restart_begins_a_new_series(stamps):
    with pytest.warns(DataWarning, match="row 41.*restarts.*'data#2'"):
        assert rows(read(stamps)) == [list(range(40)), list(range(40, 60))]


@pytest.mark.parametrize("stray", [[0], [4e9], [1.7e9 + 3.5], [0, 0]])
def test_a_stray_stamp_between_sound_ones_keeps_its_place(stray):
    stamps = 1.7e9 + ROWS
    stamps[30 : 30 + len(stray)] = stray
    with pytest.warns(DataWarning, match="row 31.*astray"):
        assert rows(read(stamps)) == [ROWS.tolist()]


def test_a_last_stamp_that_falls_among_the_others_is_not_sorted_in():
    with pytest.warns(DataWarning, match="row 61.*goes back"):
        assert rows(read([*ROWS, 20.5])) == [ROWS.tolist(), [60]]


@pytest.mark.parametrize(("stamps", "row"), [([*range(7), 2e5], 8), ([0, *range(9000, 9007)], 1)])
def test_a_gap_that_would_dwarf_the_data_is_refused_with_its_row(stamps, row):
    with pytest.raises(InputError, match=f"row {row}:.*dwarf") as refusal:
        rows(read(stamps))
    assert "--time-column none" not in str(refusal.value)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 59), st.integers(1, 30), st.integers(0, 59), st.booleans())
def test_rows_that_are_only_out_of_place_are_sorted_in_silence(first, length, place, swap):
    moved, rest = ROWS[first : first + length], np.delete(ROWS, slice(first, first + length))
    order = np.insert(rest, min(place, len(rest)), moved)
    if swap:
        order = ROWS.copy()
        order[[first, place]] = place, first
    table = pd.DataFrame({"time": order * 0.1, "observation_1": order})
    assert rows(read(table)) == [ROWS.tolist()]


def test_sensors_that_are_listed_one_after_the_other_are_interleaved():
    first = pd.DataFrame({"time": ROWS, "observation_1": 1.0})
    second = pd.DataFrame({"time": ROWS + 0.5, "observation_2": 2.0})
    assert read(pd.concat([first, second])).times["data"].steps().tolist() == [0.5] * 119


def test_rows_that_were_exported_twice_are_no_restart():
    table = pd.DataFrame({"time": ROWS, "observation_1": ROWS})
    assert rows(read(pd.concat([table[:40], table[30:]]))) == [ROWS.tolist()]


@pytest.mark.parametrize("lateness", [[0, 0.6], [0, 1 / 3], [3, 2.01, 1.02, 0.03]])
def test_stamps_in_bursts_are_even_steps_unless_the_values_follow_them(lateness):
    ticks = np.arange(400)
    stamps = ticks + np.resize(lateness, 400)
    even = read(pd.DataFrame({"time": stamps, "observation_1": np.sin(ticks / 9)}))
    assert len(rows(even)[0]) == 400 and find_clock(even).step == pytest.approx(1, rel=1e-2)
    true = read(pd.DataFrame({"time": stamps, "observation_1": np.sin(stamps / 9)}))
    assert not find_clock(true).slack


@pytest.mark.parametrize(
    "columns",
    [
        {"time": BERLIN.strftime("%Y-%m-%d %H:%M:%S GMT%z")},
        {"time": BERLIN.strftime("%a %b %d %Y %H:%M:%S GMT%z (Central European Time)")},
        {"time": BERLIN.strftime("%Y-%m-%d %H:%M UTC%z").str.replace("+0", "+").str[:-2]},
        {"time": BERLIN.strftime("%d.%m.%Y %H:%M %Z")},
        {"time": BERLIN.strftime("%a %b %d %H:%M:%S %Z %Y")},
        {"time": BERLIN.tz_convert("America/New_York").strftime("%m/%d/%Y %I:%M %p %Z")},
        {"time": HOURLY.strftime("%Y-%m-%d %H:%M IST")},
        {"time": HOURLY.strftime("%d/%m/%y %H:%M")},
        {"time": HOURLY.strftime("%d-%b-%y %H:%M")},
        {"time": [f"{t - dt.timedelta(hours=1):%Y-%m-%d} {t.hour or 24:02}:00" for t in HOURLY]},
        {"#timestamp [ns]": HOURLY.as_unit("ns").astype(int)},
        {"%time": HOURLY},
        {"date": HOURLY.date, "time": HOURLY.hour * 3600},
        {"date": HOURLY.strftime("%Y%m%d"), "time": HOURLY.hour},
        {"date": HOURLY.date, "time": HOURLY.hour * 100},
        {"date": HOURLY.date, "time": HOURLY.hour * 10_000},
        {"date": SERIAL // 1, "time": SERIAL % 1},
        {"date": SERIAL // 1, "time": HOURLY.strftime("%H:%M:%S")},
    ],
)
def test_dates_are_read_as_the_times_that_they_mean(columns):
    ticks = read(columns).times["data"].ticks
    np.testing.assert_allclose(ticks - HOURLY.as_unit("ns").astype(int), 0, atol=1e3)


def test_a_time_that_runs_on_needs_no_date():
    assert read({"date": HOURLY.date, "time": ROWS}).times["data"].ticks.tolist() == ROWS.tolist()


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y.%m.%d", "%y-%m-%d", "%y-%b-%d"])
def test_a_year_that_may_come_first_gets_a_message_and_the_flag_settles_it(form):
    dates = pd.date_range("2024-01-13", periods=40).strftime(form)
    with pytest.raises(InputError, match="year could come first.*--date-order"):
        read(dates)
    assert set(read(dates, date_order="ymd").times["data"].steps()) == {86_400}


def test_unknown_zones_that_differ_are_refused():
    with pytest.raises(InputError, match="zone is not known"):
        read(["2024-01-01 10:00 ABC", "2024-01-01 11:00 ABCD"])


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm:ss"])
def test_a_workbook_s_times_may_pass_24_hours(tmp_path, shown):
    book = openpyxl.Workbook()
    book.active.append(["time", "observation_1"])
    for row in range(60):
        book.active.append([row / 24, row])
        book.active.cell(row + 2, 1).number_format = shown
    book.save(tmp_path / "log.xlsx")
    assert set(read(tmp_path / "log.xlsx").times["log"].steps()) == {3600}


@pytest.mark.parametrize(
    ("write", "name"), [("parquet", None), ("parquet", "when"), ("csv", None), (None, "when")]
)
def test_an_index_of_dates_is_the_time(tmp_path, write, name):
    source = pd.DataFrame({"observation_1": ROWS}, HOURLY.rename(name)).drop(HOURLY[7])
    if write:
        getattr(source, f"to_{write}")(source := tmp_path / f"log.{write}")
    recordings = read(source)
    assert recordings.time_name == (name or "time") and len(rows(recordings)[0]) == 60


@pytest.mark.parametrize(("step", "factor"), [("5s", 1), ("5s", 1000), ("3min", 1.0)])
def test_times_of_day_without_their_colons_are_refused(step, factor):
    stamps = pd.date_range("2024-01-01 09:08:10", periods=60, freq=step).strftime("%H%M%S")
    with pytest.raises(InputError, match="times of day without their colons"):
        read(stamps.astype(int) * factor)


@pytest.mark.parametrize("step", [1, 50, 100])
def test_a_count_with_absent_rows_is_not_taken_for_such_times(step):
    kept = np.delete(ROWS, [7, 20, 33, 46])
    assert len(rows(read(kept * step))[0]) == len(ROWS)


def since_boot(minutes, rate, name="timestamp"):
    stamps = (minutes * 60e9 + np.arange(120) * 1e9 / rate).astype(np.int64)
    state = np.sin(np.arange(120) / 7)
    return pd.DataFrame({name: stamps, "observation_1": state + stamps % 7 / 20, "state_1": state})


@pytest.mark.parametrize(("rate", "name"), [(50, "timestamp"), (30, "timestamp [ns]")])
def test_nanoseconds_since_boot_are_no_epoch_milliseconds(rate, name):
    clock = find_clock(read(since_boot(20, rate, name)))
    assert clock.step == pytest.approx(1e9 / rate) and clock.ticks_per_unit == 1


@pytest.mark.parametrize("trained", [[5], [20], [5, 20]])
def test_the_unit_of_a_counter_is_settled_in_fit(trained, tmp_path):
    logs, options = [since_boot(start, 30) for start in trained], DataOptions(window=20)
    benchbench.fit(logs, "linear", tmp_path / "m.model", search=False, data=options)
    model, new = benchbench.load_model(tmp_path / "m.model"), since_boot(0, 30).drop(7)
    means = [
        model.filter(new.assign(timestamp=new.timestamp + int(minutes * 60e9))).mean
        for minutes in (5, 15.65, 20, 69.98, 300)
    ]
    assert means[0].shape[1] == 120 and all(mean.equal(means[0]) for mean in means)


def test_a_model_of_seconds_still_reads_epoch_milliseconds():
    table = since_boot(0, 50).assign(timestamp=np.arange(120) / 50)
    model = benchbench.fit(table, "linear", search=False, data=DataOptions(window=20))
    epoch = table.assign(timestamp=1_700_000_000_000 + 20 * table.index)
    assert model.filter(epoch).mean.equal(model.filter(table).mean)


def test_merged_files_share_a_counter_whatever_its_size():
    fast = since_boot(20, 50)
    slow = pd.DataFrame({"timestamp": fast.timestamp[::7], "observation_2": 1.0})
    assert read(fast, merge=slow).series["data"].shape == (120, 2)
