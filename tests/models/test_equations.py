"""`--physics`, from the file's columns to the model file, `filter` and `stream`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch
from filterpy.kalman import KalmanFilter
from scipy.signal import lfilter

import benchbench
from benchbench import DataOptions, DataWarning, Estimate, InputError, Method
from benchbench.cli import main
from benchbench.data.task import load_task
from benchbench.models import container

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")]
CART = """
[unknowns]
gain = 1.0
[next]
x = "x + dt * v"
v = "0.9 * v + gain * push"
[sensors]
fix = "x"
"""
ORIGIN, STEPS = 4e6, 350


def cart(seed, series=1, steps=STEPS):
    rng, rows = np.random.default_rng(seed), []
    for name in range(series):
        x, v = ORIGIN + rng.normal(0, 5), rng.normal(0, 3)
        for step in range(steps):
            push = rng.normal()
            x, v = x + 0.5 * v, 0.9 * v + 1.5 * push + rng.normal(0, 0.2)
            rows.append((f"s{name}", 0.5 * step, x + rng.normal(0, 1), push, x, v))
    return pd.DataFrame(rows, columns=["series_id", "time", "fix", "push", "x", "v"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cart")
    (folder / "cart.toml").write_text(CART)
    cart(1)[["time", "fix", "push"]].to_csv(folder / "log.csv", index=False)
    return folder


def load(folder, data, **options):
    return load_task(data, DataOptions(physics=folder / "cart.toml", **options))


@pytest.fixture(scope="module")
def model_file(folder):
    words = [
        "--task",
        "log.csv",
        "--physics",
        "cart.toml",
        "--out",
        "cart.model",
        "--plot",
        "m.svg",
    ]
    words = [word if word.startswith("--") else str(folder / word) for word in words]
    assert main(["fit", *words, "--method", "ekf"]) == 0
    return folder / "cart.model"


def test_one_short_log_with_no_true_states_gives_hidden_states_and_their_bands(model_file):
    model, new = benchbench.load_model(model_file), cart(2, 4)
    assert model.description.state_names == model.description.hidden_names == ("x", "v")
    found = benchbench.filter_file(model, new)
    assert ((found.x - new.x) ** 2).mean() < 0.45  # the fix has 1, and the best filter about 0.3
    for name in "xv":  # so few rows fix the process noise only to within a third or so
        assert 0.7 < new[name].between(found[f"{name}_lower"], found[f"{name}_upper"]).mean() < 0.97
    stream = model.stream()
    steps = [stream.step(row) for row in new[:30].to_dict("records")]
    assert [step.mean[0, 0, 0] for step in steps] == pytest.approx(found.x[:30].tolist(), abs=1e-4)
    variances = steps[-1].covariance[0, 0].diagonal()
    assert variances == pytest.approx(found[["x_variance", "v_variance"]].iloc[29], rel=1e-4)


def test_sparse_true_states_come_before_the_hidden_ones_with_their_offset(folder):
    train, new = cart(1, 5, 100).drop(columns="v"), cart(2, 2, 100)
    train["x"] = train.x.where((train.index % 10 == 0) & (train.series_id < "s2"))
    options = DataOptions(physics=folder / "cart.toml", bounds="v:-2:2")
    model = benchbench.fit(train, "ekf", data=options)
    assert model.reading.state_offsets[0] and model.description.hidden_names == ("v",)
    assert model.description.held_out[0].sensor == "fix"
    with pytest.warns(DataWarning, match="put v beyond its bound"):
        found = model.filter(new)
    assert found.covariance.shape == (2, 100, 2, 2) and found.upper[..., 1].max() == 2
    assert ((found.mean[..., 0].flatten().numpy() - new.x) ** 2).mean() < 0.6


@pytest.mark.parametrize("window", [None, 50])
def test_a_short_log_with_true_states_is_not_judged_by_the_starts_of_its_stretches(window):
    """At each cut a rocket's speed is unknown, and far off any that the other stretches had."""
    physics = {"next": {"z": "z + dt * v", "v": "v + dt * thrust"}, "sensors": {"baro": "z"}}

    def flight(seed):
        noise, thrust = np.random.default_rng(seed).normal(size=(2, STEPS)), np.full(STEPS, -10.0)
        thrust[:30], thrust[30:70] = 0, 70
        v = 0.05 * thrust.cumsum()
        z = 0.05 * (v.cumsum() - v)
        columns = {"baro": z + 1.5 * noise[0], "thrust": thrust + 0.4 * noise[1], "z": z, "v": v}
        return pd.DataFrame(columns | {"time": 0.05 * np.arange(STEPS)})

    data, new = DataOptions(physics=physics, window=window), flight(2)
    model = benchbench.fit(flight(1), data=data, overrides={"effort": 0.2, "folds": 1}, seed=1)
    assert "auto" not in model.method.parameters.model.members
    exact = KalmanFilter(2, 1, 1)
    exact.F, exact.B, exact.H = np.array([[1, 0.05], [0, 1]]), np.c_[[0, 0.05]], np.eye(1, 2)
    exact.Q, exact.R, exact.P = np.diag([0, 0.02**2]), 1.5**2, 100 * exact.P
    best = exact.batch_filter(new.baro, us=new.thrust)[0][..., 0]
    found, truth = benchbench.filter_file(model, new)[["z", "v"]].values, new[["z", "v"]].values
    assert (((found - truth) ** 2)[50:].mean(0) < 2 * ((best - truth) ** 2)[50:].mean(0)).all()


def test_of_two_time_constants_that_could_swap_each_stays_near_its_guess():
    rng, power = np.random.default_rng(1), np.repeat([60, 0, 100, 30, 0, 100, 60, 0], 60)
    heater = lfilter([0.005], [1, 1 / 140 - 1], power + rng.normal(0, 5, len(power)))
    read = lfilter([1 / 22], [1, 1 / 22 - 1], heater) + rng.normal(0, 0.15, len(power))
    physics = {
        "unknowns": {"slow": 100.0, "gain": 0.01, "quick": 10.0},
        "rates": {"heater": "gain * power - heater / slow", "probe": "(heater - probe) / quick"},
        "sensors": {"read": "probe"},
    }
    log = pd.DataFrame({"time": range(len(power)), "read": read, "power": power})
    for seed in (1, 2):
        model = benchbench.fit(log, "ekf", data=DataOptions(physics=physics), seed=seed)
        assert (benchbench.filter_file(model, log).heater - heater)[30:].abs().mean() < 0.5


def test_equations_in_a_model_file_are_parsed_and_never_run(model_file, tmp_path):
    document, tensors, _ = container.read(model_file)
    assert document["physics"] == CART and str(model_file.parent) not in str(document)
    code = f"__import__('pathlib').Path('{tmp_path / 'ran'}').touch()"
    document["physics"] = CART.replace("x + dt * v", code)
    (tmp_path / "m.model").write_bytes(container.encode(document, tensors))
    with pytest.raises(InputError, match=r"the equations in .*m\.model, \[next\] x"):
        benchbench.load_model(tmp_path / "m.model")
    assert not (tmp_path / "ran").exists()


def test_the_equations_give_the_roles_and_flags_add_to_them(folder):
    data = cart(1).rename(columns={"fix": "Fix (m)", "x": "x [m]"}).assign(v=np.nan)
    data = data.assign(extra=data.push**2, slope=data.push**3)
    task = load(folder, data, observation_columns=["extra", "Fix (m)"], state_columns="slope")
    assert (task.observation_names, task.state_names) == (("fix", "extra", "push"), ("x", "slope"))
    assert task.data_layout.controls == 1


def test_a_one_letter_state_is_not_taken_for_a_column_in_another_case(folder):
    with pytest.warns(DataWarning, match="the state v is taken as hidden. If the column 'V'"):
        assert load(folder, cart(1).rename(columns={"v": "V"})).state_names == ("x",)
    assert load(folder, cart(1).rename(columns=str.upper)).state_names == ("x", "v")


def test_equations_may_read_the_time_and_still_get_dt():
    physics = {"next": {"x": "x + dt * sin(time)"}, "sensors": {"fix": "x"}}
    task = load_task(cart(1), DataOptions(physics=physics))
    assert task.observation_names == ("fix", "time") and task.reading.clock.step == 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [({"time": "when"}, "dt is 1"), ({"time": "time (ms)"}, "counts time in ms")],
)
def test_a_time_step_that_may_not_be_in_seconds_is_told(folder, change, message):
    with pytest.warns(DataWarning, match=message):
        load(folder, cart(1).rename(columns=change))


def test_an_angle_of_the_equations_wraps_and_must_be_in_radians():
    physics = {"angles": ["a", "fix"], "next": {"a": "a"}, "sensors": {"fix": "a"}}
    data, options = cart(1).assign(fix=np.arange(STEPS) * 7.0 % 360), DataOptions(physics=physics)
    with pytest.raises(InputError, match="has fix in degrees"):
        load_task(data, options)
    task = load_task(data.assign(fix=np.radians(data.fix)), options)
    assert task.data_layout.observation_angles[0].turn == 2 * np.pi


@dataclass
class Fixes(Method):
    def filter(self, observations, context):
        return Estimate(torch.cat([observations[..., :1]] * 2, -1))


def test_each_refusal_says_what_to_do(folder):
    log, options = folder / "log.csv", DataOptions(physics=folder / "cart.toml")
    cases = {
        r"give the system's equations with --physics": lambda: benchbench.fit(
            log, data=DataOptions(observation_columns="fix")
        ),
        r"Fixes does not use the equations": lambda: benchbench.fit(log, Fixes, data=options),
        r"ekf needs physics": lambda: benchbench.fit("markov", "ekf"),
        r"comparing methods needs them": lambda: benchbench.run(log, "ekf", data=options),
        r"\[sensors\] fix: .* Did you mean 'fixx'": lambda: load(
            folder, cart(1).rename(columns={"fix": "fixx"})
        ),
        r"learning its noise needs 40": lambda: load(folder, cart(1)[:20]),
        r"cart\.toml": lambda: benchbench.fit(log, out=folder / "cart.toml", data=options),
        r"log\.csv": lambda: benchbench.fit(cart(1), out=log, data=DataOptions(reference=log)),
    }
    before = log.read_bytes()
    for message, call in cases.items():
        with pytest.raises(InputError, match=message):
            call()
    assert log.read_bytes() == before and (folder / "cart.toml").read_text() == CART
    with pytest.warns(DataWarning, match="--physics only names the columns"):
        benchbench.fit(cart(1), Fixes, data=options)


def test_run_compares_methods_with_and_without_the_equations(folder, tmp_path):
    rows = benchbench.run(
        cart(1, 6, 60),
        ["ekf", Fixes],
        data=DataOptions(physics=folder / "cart.toml"),
        results=tmp_path,
        **{"quick": True, "search": False, "repeats": 1, "workers": 0, "quiet": True},
    )
    errors = rows.set_index("method").test_mse
    assert (rows.status == "ok").all() and errors["ekf"] < 0.5 < errors["Fixes"]
