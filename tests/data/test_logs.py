"""Logs as their makers save them: units, words, cut rows, and what a model remembers of them."""

import io
import pickle
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import benchbench
from benchbench import DataOptions, DataWarning, InputError
from benchbench.data.columns import Request
from benchbench.data.sources import read_recordings
from benchbench.data.task import load_task
from benchbench.data.units import same_unit

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
RATE, STEPS = "observation_1 (deg/s)", 60
EFFECTS = {"up": 1.0, "down": -1.0, "none": 0.0}


def log(seed, series=6):
    rng, size = np.random.default_rng(seed), series * STEPS
    mode, state = rng.choice(list(EFFECTS), size), rng.normal(0, 0.1, size).cumsum()
    state += [EFFECTS[word] for word in mode]
    labels = {"series_id": np.arange(size) // STEPS, "time (s)": np.arange(size) % STEPS / 50}
    return pd.DataFrame(
        labels | {RATE: state + rng.normal(0, 1, size), "mode": mode, "state_1": state}
    )


def read(path, **options):
    return read_recordings(path, Request(DataOptions(**options)))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.model"
    benchbench.fit(log(1), "linear", path, search=False, data=DataOptions(control_columns="mode"))
    return benchbench.load_model(path)


def test_spellings_of_a_unit_are_alike_and_units_differ():
    units = [
        ["deg/s", "°/s", "º/sec", "DPS", "degrees per second", "deg s^-1", "deg·s⁻¹", "DEG/S"],
        ["rad/s", "radians/second"],
        ["m/s²", "m/s^2", "m/s/s", "m s-2", "m/s**2", "metres per second squared", "m/s2"]
        + ["ms^-2", "ms⁻²"],
        ["m/s", "mps", "m s^-1", "meters/sec", "ms-1"],
        ["°C", "degC", "deg C", "℃", "C", "Celsius", "degrees Celsius", "Deg_C"],
        ["°F", "degF"],
        ["µT", "uT", "microtesla"],
        ["hPa", "mbar"],
        ["km/h", "kph", "km/hr"],
        ["N·m", "Nm", "N m"],
        ["mV", "millivolts"],
        *[[unit] for unit in ("V", "mW", "MW", "g", "ms", "s", "mm", "m", "nm", "K", "furlong")],
    ]
    spellings = [(number, text) for number, same in enumerate(units) for text in same]
    wrong = [(a, b) for m, a in spellings for n, b in spellings if same_unit(a, b) != (m == n)]
    assert not wrong


def test_another_unit_is_refused_and_another_spelling_passes(model):
    new = log(2, 1)
    radians = new.rename(columns={RATE: "observation_1 [rad/s]"})
    for use in (lambda: model.filter(radians), lambda: model.stream().step(radians.iloc[0])):
        with pytest.raises(InputError, match="is in rad/s, and the model .* in deg/s"):
            use()
    with pytest.raises(InputError, match="time is in ms, and the model .* in s"):
        model.filter(new.rename(columns={"time (s)": "time_ms"}))
    for heading in ("observation_1 (°/s)", "observation_1"):
        assert model.filter(new.rename(columns={RATE: heading})).mean.equal(model.filter(new).mean)


def test_a_name_that_holds_its_unit_is_found_under_any_spelling():
    options = DataOptions(observation_columns=[RATE])
    model = benchbench.fit(log(1), "linear", search=False, data=options)
    model.filter(log(2).rename(columns={RATE: "observation_1 [dps]"}))
    with pytest.raises(InputError, match="observation_1 is in rpm"):
        model.filter(log(2).rename(columns={RATE: "observation_1 (rpm)"}))


def test_rows_of_units_are_kept_and_must_agree_across_a_folder(tmp_path):
    top = '"TOA5","Site"\n"TIMESTAMP","Tilt","Ref"\n"TS","deg","m"\n"","Smp","Avg"\n'
    rows = '"2025-03-01 00:00:00",1,2\n"2025-03-01 00:01:00",3,"NAN"\n'
    (tmp_path / "a.csv").write_text(top + rows)
    names = {"observation_columns": "Tilt", "state_columns": "Ref"}
    recordings = read(tmp_path, **names)
    np.testing.assert_equal(recordings.series["a"], [[1, 2], [3, np.nan]])
    assert recordings.units == ("deg", "m")
    (tmp_path / "b.csv").write_text(top.replace("deg", "rad") + rows)
    with pytest.raises(InputError, match="b.csv: Tilt is in rad, .* in deg"):
        read(tmp_path, **names)


def test_a_control_in_words_acts_as_its_indicators_do(model):
    def coded(table):
        return table.assign(**{word: table["mode"] == word for word in ("none", "up")})

    options = DataOptions(control_columns=["none", "up"])
    by_hand = benchbench.fit(coded(log(1)), "linear", search=False, data=options)
    new = log(2, 1)
    expected = by_hand.filter(coded(new)).mean.flatten()
    np.testing.assert_allclose(model.filter(new.replace("up", " UP")).mean.flatten(), expected)
    for steps in (new.to_dict("records"), new[[RATE, "mode"]].to_numpy().tolist()):
        stream = model.stream()
        streamed = [stream.step(step).mean.item() for step in steps[:9]]
        np.testing.assert_allclose(streamed, expected[:9], atol=1e-5)
    with pytest.raises(InputError, match="mode is 'left'. The model knows only down, none, up"):
        model.filter(new.replace("up", "left"))
    assert load_task(log(1), model.reading.options).name == model.description.task


def test_the_files_of_a_folder_may_each_have_only_some_words(tmp_path):
    for name, words in (("a", ["up", "up"]), ("b", ["down", ""])):
        log(1)[:2].assign(mode=words, series_id=name).to_csv(tmp_path / f"{name}.csv")
    series = read(tmp_path, control_columns="mode").series
    np.testing.assert_equal([values[:, 1] for values in series.values()], [[1, 1], [0, np.nan]])


@pytest.mark.parametrize("last", ["30,1.2", "30,1.2\n", "30,1.25,-", "30,1.25,1", "3\0\0\0"])
def test_a_last_row_that_is_cut_short_is_left_out(tmp_path, last):
    rows = "".join(f"{step},1.25,{step + 10:.2f}\n" for step in range(30))
    (tmp_path / "log.csv").write_text(f"time,observation_1,state_1\n{rows}{last}")
    with pytest.warns(DataWarning, match="line 32: the last row is cut short"):
        assert len(read(tmp_path / "log.csv").series["log"]) == 30


@pytest.mark.parametrize(("stored", "read_as"), [("", None), ("0", None), ("6", 6)])
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, stored, read_as):
    book, content, path = openpyxl.Workbook(), io.BytesIO(), tmp_path / "log.xlsx"
    book.active.append(["observation_1", "state_1"])
    book.active.append([3, "=2*A2"])
    book.save(content)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub("</f><v ?/?>(</v>)?", f"</f><v>{stored}</v>", old.read(name).decode())
            )
    if read_as:
        assert read(path).series["log"].tolist() == [[3, read_as]]
    else:
        with pytest.raises(InputError, match="line 2, column 2.*never calculated"):
            read(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_advice_for_one_row_a_reading_gives_a_file_that_reads(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    wide = log(1).rename(columns={RATE: "rate", "state_1": "ref"}).drop(columns="mode")
    table = wide.melt(["series_id", "time (s)"], var_name="what", value_name="amount")
    getattr(table, f"to_{suffix}")(f"tags.{suffix}", index=False)
    names = {"observation_columns": "rate", "state_columns": "ref"}
    with pytest.raises(InputError, match="one row a reading") as refusal:
        read(f"tags.{suffix}", **names)
    eval(str(refusal.value).partition("in pandas: ")[2], {"table": table})
    np.testing.assert_allclose(
        read("wide.csv", **names).series["0"], read(wide, **names).series["0"]
    )


def test_zeros_for_a_hidden_marker_get_advice_that_blanks_only_them():
    table = log(1).assign(state_1=np.sin(np.arange(360) / 20) + 1.5)
    table.loc[5, RATE], hidden = 0.0, table.index % 50 >= 44
    with pytest.warns(DataWarning, match="--missing state_1:0$"):
        load_task(table.assign(state_1=table.state_1.mask(hidden, 0)))
    advised = load_task(
        table.assign(state_1=table.state_1.mask(hidden, 0)), DataOptions(missing="state_1:0")
    )
    assert advised.name == load_task(table.assign(state_1=table.state_1.mask(hidden))).name
    switched = table.state_1.mask(hidden, 0)  # truly 0, as its sensor shows
    load_task(table.assign(state_1=switched, **{RATE: switched + 0.1 * table[RATE]}))


def test_a_constant_state_gets_a_warning():
    with pytest.warns(DataWarning, match="state_2 is always 4"):
        load_task(log(1).assign(state_2=4))


def test_a_slower_log_is_not_advised_to_drop_its_time(model):
    with pytest.warns(DataWarning, match="log at the model's rate") as said:
        model.filter(log(2)[::2])
    with pytest.raises(InputError, match="fit a model to data of this rate") as refusal:
        model.filter(log(2).assign(**{"time (s)": lambda table: table["time (s)"] * 1.5}))
    assert "--time-column none" not in f"{said[0].message} {refusal.value}"


def test_a_model_of_even_steps_takes_stamps_in_bursts(model):
    new = log(2)
    late = new.assign(**{"time (s)": new["time (s)"] + 0.012 * (new.index % 2)})
    assert model.filter(late).mean.equal(model.filter(new).mean)


def test_a_model_of_dates_reads_serial_days_and_a_model_of_those_reads_dates():
    hours, table = np.arange(360), log(1).drop(columns="time (s)")
    dated = table.assign(date=pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"))
    serial = table.assign(date=(45292 + hours / 24).round(6))
    for old, new in ((dated, serial), (serial, dated)):
        model = benchbench.fit(old, "linear", search=False)
        assert model.filter(new.drop(7)).mean.equal(model.filter(old.drop(7)).mean)


def test_one_wild_row_that_two_sensors_share_does_not_make_them_copies():
    table = log(1).assign(observation_2=np.random.default_rng(2).normal(size=360))
    table.loc[70, [RATE, "observation_2"]] = 1e6
    assert load_task(table).observation_names == ("observation_1", "observation_2")
    with pytest.warns(DataWarning, match="observation_2 is a copy"):
        load_task(table.assign(observation_2=2 * table[RATE]))


def test_a_sensor_that_follows_a_state_very_closely_is_no_copy_of_it():
    table = log(1)
    table[RATE] = table.state_1 + np.random.default_rng(2).normal(0, 1e-3, 360)
    assert load_task(table).observation_names == ("observation_1",)


def test_a_long_log_may_have_more_than_three_wild_states():
    table = log(1, series=40)
    table.loc[100::300, "state_1"] = 5000 + np.arange(8)
    with pytest.warns(DataWarning, match="So are 7 more"):
        load_task(table)


def streamed(stream, table, times):
    steps = zip(table[[RATE, "mode"]].to_dict("records"), times, strict=True)
    return [stream.step(step, time).mean.item() for step, time in steps]


@pytest.mark.parametrize(
    ("stray", "cause"),
    [
        (4000.0, "leaps 199,"),
        (0.0, "not after"),
        (1.7e12, "leaps"),
        (pd.Timestamp("2024-01-01"), "same kind"),
    ],
)
def test_a_stream_refuses_a_stray_stamp_and_stays_as_it_was(model, stray, cause):
    new, stream = log(2, 1), model.stream()
    first = streamed(stream, new[:30], new["time (s)"][:30])
    with pytest.raises(InputError, match=cause):
        streamed(stream, new[:1], [stray])
    rest = streamed(pickle.loads(pickle.dumps(stream)), new[30:], new["time (s)"][30:])
    np.testing.assert_allclose(first + rest, model.filter(new).mean.flatten(), atol=1e-5)


def test_a_stream_counts_on_past_a_wrap(model):
    new = log(2, 1)
    with pytest.warns(DataWarning, match="wraps, as a 32-bit"):
        means = streamed(model.stream(), new, (new["time (s)"] - 0.5) % (2**32 / 1e6))
    np.testing.assert_allclose(means, model.filter(new).mean.flatten(), atol=1e-5)


def test_late_and_early_stamps_add_at_most_one_step_to_a_stream(model, tmp_path):
    new, stream = log(2, 1), model.stream()
    times = new["time (s)"] + 0.012 * (new.index % 2)
    with pytest.warns(DataWarning, match="off the model's clock"):
        streamed(stream, new[:31], times[:31])
        stream.save(tmp_path / "s.stream")
        stream = model.stream(resume=tmp_path / "s.stream")
        streamed(stream, new[31:], times[31:])
    assert stream._progress.steps == STEPS + 1


def test_a_counter_in_a_stream_is_never_taken_for_a_date():
    table = log(1).rename(columns={"time (s)": "time"}).assign(time=lambda t: t.index % STEPS)
    model = benchbench.fit(table, "linear", search=False)
    stream = model.stream()
    means = [stream.step([y], 20_240_125 + n).mean.item() for n, y in enumerate(table[RATE][:20])]
    np.testing.assert_allclose(means, model.filter(table[:20]).mean.flatten(), atol=1e-5)


def test_a_far_reading_at_rest_is_no_missing_code_unless_it_is_round_or_comes_again():
    def load(value, rows):
        data = log(1)
        data.loc[rows, RATE] = value
        with warnings.catch_warnings(record=True, action="always") as caught:
            load_task(data)
        return any("marks a missing value" in str(each.message) for each in caught)

    assert not load(-572.7777778, [10, 11, 12])
    assert load(-572.7777778, [10, 11, 90]) and load(-999.9, [10, 11, 12])


@pytest.mark.parametrize("wild", [{70: 9999}, {0: -999, 71: 1e6, 72: 80}])
def test_a_wild_true_state_is_left_out_and_named(wild):
    table, blank = log(1), log(1)
    table.loc[list(wild), "state_1"], blank.loc[list(wild), "state_1"] = list(wild.values()), np.nan
    row, value = next(iter(wild.items()))
    with pytest.warns(DataWarning, match=f"row {row + 1}: the true state_1 is {value}, .*left out"):
        assert load_task(table).name == load_task(blank).name


def test_a_far_state_is_kept_if_a_sensor_saw_it_or_its_tail_is_long():
    seen = log(1)
    seen.loc[70, ["state_1", RATE]] = 80, 81
    tailed = log(1).assign(state_1=np.random.default_rng(1).lognormal(0, 1.5, 360))
    for table in (seen, tailed):
        assert all(group.known.all() for group in load_task(table).groups)


@pytest.mark.parametrize("role", ["observation", "control", "state"])
@pytest.mark.parametrize("spell", [4, 25, 200])
def test_a_heater_that_is_off_is_no_missing_value_code(role, spell):
    rng, steps = np.random.default_rng(1), np.arange(600)
    power = (steps // spell % 2) * rng.normal(1500, 10, 600)
    room = pd.Series(power).ewm(com=20, adjust=False).mean() / 100
    sensors = {"observation_1": room + rng.normal(0, 0.3, 600), "state_1": room}
    table = pd.DataFrame(sensors | {f"{role}_2": power})
    if role == "state":
        table["observation_2"] = power / 230 + rng.normal(0, 1, 600)
    options = DataOptions(window=50, control_columns=["control_2"] * (role == "control"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        benchbench.fit(table, "linear", search=False, data=options).filter(table)
    assert not [each.message for each in caught if "--missing" in str(each.message)]


def test_a_sensor_with_a_few_long_spells_at_zero_may_be_off_although_nothing_responds():
    power = (np.arange(360) // 45 % 2) * np.random.default_rng(2).normal(1500, 10, 360)
    assert len(load_task(log(1).assign(observation_2=power)).observation_names) == 2


def test_zeros_that_nothing_responds_to_are_still_suspected():
    rng = np.random.default_rng(3)
    lost = rng.random(360) < 0.05
    fixes = {f"observation_{n}": np.where(lost, 0, rng.normal(48, 0.1, 360)) for n in (2, 3)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        load_task(log(1).assign(**fixes))
    assert any("--missing observation_2:0" in str(each.message) for each in caught)
