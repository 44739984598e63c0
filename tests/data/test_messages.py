"""Logs with one row a message, and the choice of the column that is their clock."""

import warnings

import numpy as np
import pandas as pd
import pytest

import benchbench
from benchbench import DataOptions, DataWarning, InputError
from benchbench.cli import main
from benchbench.data.clock import find_clock
from benchbench.data.columns import Request
from benchbench.data.sources import read_recordings
from benchbench.data.task import load_task

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
STEPS = np.arange(200)
WAVE = 40 + 10 * np.sin(STEPS / 9)


def read(table, **options):
    return read_recordings(table, Request(DataOptions(**options), False))


def sensor(number, times, seed=1):
    values = np.random.default_rng([number, seed]).normal(size=len(times))
    return pd.DataFrame({"time": np.round(times, 6), f"observation_{number}": values})


def written(*sensors, delays):
    """Order the sensors' rows by the time at which each arrives."""
    arrivals = np.concatenate([s.time + delay for s, delay in zip(sensors, delays, strict=True)])
    return pd.concat(sensors).iloc[np.argsort(arrivals, kind="stable")]


def assert_reads_as(log, *sensors):
    expected = pd.concat([each.set_index("time") for each in sensors], axis=1).sort_index()
    found = read(log)
    np.testing.assert_array_equal(found.series["data"], expected)
    np.testing.assert_allclose(found.times["data"].ticks, expected.index)


@pytest.mark.parametrize("name", ["T", "Th", "Ts", "Tmin", "T_h", "ts", "t_min"])
@pytest.mark.parametrize("values", [WAVE, 90 - STEPS**0.5, (STEPS**0.7).round(), 0 * STEPS])
def test_a_doubtful_name_whose_values_do_not_rise_is_no_clock(name, values):
    with pytest.warns(DataWarning, match=f"does not rise.*--time-column {name}"):
        found = read(pd.DataFrame({name: values, "observation_1": STEPS}))
    assert not found.times and found.series["data"][:, 0].tolist() == STEPS.tolist()


@pytest.mark.parametrize("other", ["ts", "t", "millis", "date"])
def test_the_clock_is_found_beside_a_temperature(other):
    stamps = pd.date_range("2024-01-01", periods=200) if other == "date" else STEPS * 20
    table = pd.DataFrame({"Th": WAVE, other: stamps, "observation_1": STEPS})
    found = read(table.sample(frac=1, random_state=1))
    assert found.time_name == other and found.series["data"][:, 0].tolist() == STEPS.tolist()


def test_a_doubtful_name_whose_values_rise_is_the_clock():
    assert read(pd.DataFrame({"Ts": STEPS**1.2, "observation_1": STEPS})).time_name == "Ts"


def test_a_column_with_another_role_is_never_the_clock_even_if_it_rises():
    warming = 20 + STEPS**0.5
    physics = {"rates": {"air": "Th - air"}, "sensors": {"Ti": "air"}}
    table = pd.DataFrame({"Th": warming, "Ti": WAVE})
    with warnings.catch_warnings(action="ignore"):  # that dt is 1
        assert load_task(table, DataOptions(physics=physics)).reading.clock is None
    options = DataOptions(observation_columns="Ti", state_columns="Th", window=20)
    model = benchbench.fit(table, "linear", search=False, data=options)
    assert model.filter(table[::-1]).mean.equal(model.filter(table[["Ti"]][::-1]).mean)
    stream = model.stream()
    for row in table[::-1][:3].to_dict("records"):
        stream.step(row)


@pytest.mark.parametrize("offset", [0, 0.07])
@pytest.mark.parametrize("delay", [0, 0.15, 0.55, 2.3, "batches", "once", "random"])
def test_messages_are_joined_and_put_in_the_order_of_their_stamps(offset, delay):
    fast, slow = sensor(1, STEPS * 0.2), sensor(2, np.arange(40) + offset)
    rng = np.random.default_rng(2)
    delays = {
        "batches": (0, 10 - slow.time % 10),
        "once": (0, 0.55 * (slow.index == 20)),
        "random": (rng.uniform(0, 0.5, 200), rng.uniform(0, 2, 40)),
    }.get(delay, (0, delay))
    log = written(fast, slow, delays=delays)
    assert_reads_as(log, fast, slow)
    assert_reads_as(log.iloc[np.sort(np.r_[0:240, 5, 5, 77])], fast, slow)  # exact repeats


def test_a_restart_and_a_wrap_are_still_found_among_late_rows():
    log = written(sensor(1, STEPS * 200), sensor(2, np.arange(40) * 1000 + 70), delays=(0, 550))
    again = log.assign(observation_1=log.observation_1 + 1)
    with pytest.warns(DataWarning, match="row 241.*restarts"):
        assert [len(each) for each in read(pd.concat([log, again])).series.values()] == [240, 240]
    with pytest.warns(DataWarning, match="16-bit"):
        wrapped = read(log.assign(time=(log.time + 2**16 - 20_300) % 2**16))
    np.testing.assert_array_equal(wrapped.series["data"], read(log).series["data"])


def test_short_trials_that_each_count_from_zero_are_not_late_rows():
    with pytest.warns(DataWarning, match="restarts"):
        assert len(read(sensor(1, np.arange(600) % 20)).series) == 30


def test_two_values_at_one_stamp_are_refused_with_both_rows():
    log = written(sensor(1, STEPS), sensor(2, [7]), sensor(1, [7], seed=2), delays=(0, 0, 0))
    with pytest.raises(InputError, match="row 10.*repeats row 8 .* value of observation_1"):
        read(log)


@pytest.mark.parametrize(("step", "offset"), [(0.2, 0.07), (0.2, 0.1), (0.2, 0.01), (0.004, 0.002)])
def test_sensors_on_their_own_ticks_make_uneven_steps(step, offset):
    fast = sensor(1, np.arange(0, 20, step))
    assert not find_clock(read(pd.concat([fast, sensor(2, np.arange(20) + offset)]))).regular
    assert find_clock(read(pd.concat([fast, sensor(2, np.arange(20))]))).regular


FAST, SLOW = sensor(1, STEPS * 0.2), sensor(2, np.arange(40) * 0.7)
START = pd.Timestamp("2024-05-01")


def in_ms(table):
    return table.assign(time_ms=(table.time * 1000).round().astype(int)).drop(columns="time")


def dated(table):
    return table.assign(time=START + pd.to_timedelta(in_ms(table).time_ms, "ms"))


def epoch(table, per_second):
    return table.assign(time=(START.timestamp() + table.time) * per_second)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (FAST, SLOW),
        (SLOW[::-1], FAST.assign(note="x")),
        (FAST.rename(columns={"time": "t (s)"}), in_ms(SLOW)),
        (in_ms(FAST), SLOW.rename(columns={"time": "t (s)"})),
        (dated(FAST), epoch(SLOW, 1)),
        (dated(FAST), epoch(SLOW, 1000)),
        (epoch(FAST, 1), dated(SLOW)),
        (FAST.assign(series_id=FAST.time // 10), SLOW),
    ],
)
def test_merged_files_read_as_one_log_with_all_their_rows(first, second):
    expected = pd.merge(FAST, SLOW, how="outer").drop(columns="time")
    np.testing.assert_array_equal(read(first, merge=second).stacked(), expected)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (SLOW.drop(columns="time"), "has no time column, and --merge"),
        (SLOW.assign(time=SLOW.time + 500), "share no time.*from 500"),
        (FAST, "both have a column 'observation_1'"),
        (SLOW.rename(columns={"observation_2": "gps"}), "none of its columns.*'gps'"),
        (SLOW.assign(observation_2="high"), "row 1, column 2: observation_2 is 'high'"),
        (pd.concat([SLOW.assign(series_id=name) for name in "ab"]), "only names can pair"),
    ],
)
def test_files_that_cannot_be_merged_are_refused(second, message):
    with pytest.raises(InputError, match=message):
        read(FAST, merge=second)


def test_fit_and_filter_merge_files_as_if_they_were_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "imu": FAST.assign(state_1=np.sin(FAST.time)),
        "gps": SLOW,
        "gear": pd.DataFrame({"time": [0.0, 9.0, 22.0], "gear": ["low", "high", "low"]}),
    }
    files["all"] = files["imu"].merge(SLOW, how="outer").merge(files["gear"], how="outer")
    for name, table in files.items():
        table.to_csv(f"{name}.csv", index=False)
    merged = ["imu.csv", "--merge", "gps.csv", "--merge", "gear.csv"]
    flags = ["--method", "linear", "--no-search", "--window", "20", "--control-columns", "gear"]
    for name, words in (("a", merged), ("b", ["all.csv"])):
        assert main(["fit", "--task", *words, *flags, "--out", f"{name}.model"]) == 0
        assert main(["filter", f"{name}.model", *words, "--out", f"{name}.csv"]) == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{n}.csv").iloc[:, 1:] for n in "ab"))
    assert b"gps.csv" not in (tmp_path / "a.model").read_bytes()
    assert main(["filter", "a.model", *merged, "--out", "gps.csv"]) == 2
