"""The C gives the estimates of `stream`."""

import subprocess
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import benchbench
from benchbench.export import check
from benchbench.export.folder import describe

QUICK = [
    "driven-deep_ensemble",
    "driven-kalman",
    "driven-rlpf_lambda",
    "switching-imm",
    "switching-lstm",
    "tank-auto",
    "tank-lstm_plus",
    "tank-rlpf_lambda-state",
    "boat-ekf",
]
SLOW = ["switching-rlpf_em", "boat-ukf", "boat-kalmannet"]
SANITISED = [
    "driven-deep_ensemble",
    "arm-kalman",
    "switching-lstm",
    "tank-rlpf_lambda-motion",
    "switching-auto",
    "boat-auto_physics",
]


def damaged(rows, timed):
    """Begin with no readings. Then each tenth of the steps has a fault of its own."""
    rows = rows.copy()
    values, part = rows[:, int(timed) :], len(rows) // 10
    spread = np.nan_to_num(values - values[-2]).std(0) + 1
    values[:3] = np.nan
    values[part : part + 8] = np.nan
    values[2 * part, 0] += 300 * spread[0]
    values[3 * part : 4 * part, 0] = np.nanmean(values[3 * part : 3 * part + 5, 0])
    values[5 * part : 5 * part + 4, -1] = 0
    values[5 * part + 6, 1 % values.shape[1]] = -999
    values[6 * part : 8 * part, 0] += 2 * spread[0]
    values[8 * part :, :2] += 30 * spread[:2]
    return np.delete(rows, [7 * part, 7 * part + 1], 0)


@pytest.fixture
def agrees(model_of, demo_of, log_of):
    def compare(name, sanitised=False):
        model, draws = model_of(name), "rlpf" in name or name == "switching-auto"
        stored = name.startswith(("driven", "switching"))
        rows = check.made_up_rows(model, describe(model), 90) if stored else log_of(name, 90)
        rows = damaged(rows, model.reading.clock is not None)
        found = check.compare(model, demo_of(name, sanitised), rows, runs=8 if draws else 2)
        assert found.difference <= (found.allowed if draws else 1e-5)

    return compare


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_the_c_agrees_with_the_stream_on_damaged_steps(agrees, name):
    agrees(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", SANITISED)
def test_the_c_agrees_under_the_sanitisers(agrees, name):
    agrees(name, sanitised=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", SANITISED)
def test_absurd_readings_leave_each_estimate_finite_or_lost(model_of, demo_of, name):
    model, rng = model_of(name), np.random.default_rng(1)
    rows = check.made_up_rows(model, describe(model), 60)
    values = rows[:, int(model.reading.clock is not None) :]
    wild = rng.random(values.shape) < 0.3
    values[wild] = rng.choice([3e38, -3e38, 1e20, 1e-320, 0.0, np.nan], wild.sum())
    found = check.run_demo(demo_of(name, True), rows)
    finite = np.isfinite(found[:, : len(model.description.state_names)]).all(1)
    assert len(found) == 60 and (finite | (found[:, -1] == 1)).all()


@pytest.mark.slow
def test_every_source_file_is_sanitised(demo_of):
    written = {path.name for name in SANITISED for path in demo_of(name, True).parent.iterdir()}
    assert {path.name for path in (files("benchbench.export") / "c").iterdir()} <= written


@pytest.mark.slow
def test_rounding_does_not_build_up_over_a_long_series(model_of, demo_of, log_of):
    model, rows = model_of("boat-auto_physics"), log_of("boat-auto_physics", 1000)
    assert check.compare(model, demo_of("boat-auto_physics", True), rows, runs=2).difference < 1e-5


@pytest.mark.parametrize(
    ("method", "overrides"),
    [("imm", {"regimes": 2}), ("rlpf_em", {"regimes": 2, "rounds": 1, "epochs": 1})],
)
def test_neither_the_c_nor_the_stream_runs_away_in_a_long_outage(build_demo, method, overrides):
    rng = np.random.default_rng(1)
    x = lfilter([1], [1, -1.08], rng.standard_normal((20, 30))).ravel()
    y = x + 0.3 * rng.standard_normal(x.shape)
    log = pd.DataFrame({"series_id": np.arange(600) // 30, "observation_1": y, "state_1": x})
    model = benchbench.fit(log, method, overrides=overrides, search=False, seed=1)
    demo = build_demo(model)
    rows = np.r_[y[20:30], np.full(1500, np.nan), y[:30]][:, None]
    for found in (check.run_demo(demo, rows), check.run_stream(model, rows)):
        assert np.abs(found[:, 0]).max() < 101 * x.std()  # 1.08 ** 1500 is 1e50
        assert np.abs(found[-10:, 0] - x[20:30]).mean() < 1  # the sensor's noise is 0.3
    if method == "imm":
        assert check.compare(model, demo, rows, runs=2).difference <= 1e-5


def test_the_damage_reaches_the_parts_that_are_there_for_it(model_of, demo_of, log_of):
    assert all(model_of("tank-auto").method.parameters.model.copies)
    assert model_of("tank-auto").method.parameters.model.sensors
    method = model_of("tank-rlpf_lambda-state").method
    assert method.model.regime_models.dynamics.path is not None
    assert method.parameters.model.encoder is not None
    for name in ("tank-auto", "boat-ekf"):
        assert any(model_of(name).reading.state_offsets) and model_of(name).reading.tolerances
        lost = check.run_demo(demo_of(name, False), damaged(log_of(name, 90), True))[:, -1]
        assert lost.any() and not lost.all()


@pytest.mark.parametrize(
    "times",
    [
        [0, 0.5, 1.3, 1.5, 1.9, 2.8, 2.9, 3.0, 3.1, 9.0, 9.5],
        [0, 0.5, np.nan, 7.0, 8.0],
        [86399.0, 86399.5, 0.0, 1.0],
        [1.7e12, 1.7e12 + 500, 1.7e12 + 2000],
    ],
    ids=["jitter", "no stamp", "midnight", "epoch milliseconds"],
)
def test_a_regular_clock_counts_the_same_ticks(model_of, demo_of, log_of, times):
    rows = log_of("tank-auto", len(times))
    rows[:, 0] = times
    expected = check.run_stream(model_of("tank-auto"), rows)
    found = check.run_demo(demo_of("tank-auto", False), rows)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(("row", "ahead"), [(20, 3.0), (20, 300.0), (20, 1e6), (0, 300.0)])
@pytest.mark.parametrize("name", ["tank-auto", "boat-ekf"])
def test_a_stamp_too_far_ahead_costs_its_own_row_alone(model_of, demo_of, log_of, name, row, ahead):
    rows = log_of(name, 30)
    rows[row, 0] += ahead
    text = "".join(",".join(map(repr, each)) + "\n" for each in rows.tolist())
    done = subprocess.run([demo_of(name, False)], input=text, capture_output=True, text=True)
    found = np.array([line.split(",") for line in done.stdout.splitlines()], float)
    expected = check.run_demo(demo_of(name, False), np.delete(rows, row, 0))
    np.testing.assert_array_equal(found[row + 1 :], expected[row:, : found.shape[1]])


def test_nanoseconds_since_boot_keep_their_unit_as_they_reach_the_size_of_an_epoch(build_demo):
    rng = np.random.default_rng(1)
    x = lfilter([1], [1, -0.9], rng.standard_normal(400))
    log = pd.DataFrame({"observation_1": x + rng.standard_normal(400), "state_1": x})
    log["timestamp"] = 300 * 10**9 + 20 * 10**6 * np.arange(400)
    data = benchbench.DataOptions(window=50)
    model = benchbench.fit(log, "kalman", search=False, seed=1, data=data)
    rows = np.c_[9.4e11 + 2e7 * np.arange(-20, 20), log.observation_1[:40]]
    expected = model.filter(rows[:, 1]).mean.flatten()
    for found in (check.run_demo(build_demo(model), rows), check.run_stream(model, rows)):
        np.testing.assert_allclose(found[:, 0], expected, atol=1e-5)
