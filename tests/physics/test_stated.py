"""What a user states is used as it stands, and the report says where the log contradicts it."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter

import benchbench

STEP = 0.5
CART = {
    "start": {"x": {"value": "fix", "sd": 2}, "v": {"value": 1, "sd": 0}},
    "next": {"x": "x + dt * v", "v": "0.9 * v + previous(push)"},
    "sensors": {"fix": "x"},
    "noise": {"fix": "fix_sd", "x": 0, "v": 0.3},
}
BRAKING = {"lasts": 4, "next": {"v": "0.5 * v"}, "noise": {"v": 0.1}}


def cart(seed, series=3, steps=60, noise=1.0):
    rng, rows = np.random.default_rng(seed), []
    for number in range(series):
        x, v, push = 0.0, 1.0, 0.0
        for step in range(steps):
            if step:
                x, v = x + STEP * v, 0.9 * v + push + 0.3 * STEP**0.5 * rng.normal()
            push, spread = rng.choice([-1.0, 0.0, 1.0]), rng.choice([0.25, 0.5, 4.0])
            fix = np.float32(x + noise * spread * rng.normal())
            rows.append((number, STEP * step, float(fix), spread, push, x))
    return pd.DataFrame(rows, columns=["series_id", "time", "fix", "fix_sd", "push", "x"])


def fit(log, physics, method="ekf", **overrides):
    data = benchbench.DataOptions(physics=physics)
    return benchbench.fit(log, method, data=data, overrides=overrides, search=False, quiet=True)


def kalman(first, decay=0.9, noise=0.3):
    theirs = KalmanFilter(2, 1, 1)
    theirs.x, theirs.P, theirs.H = np.array([first, 1.0]), np.diag([4.0, 0]), np.array([[1.0, 0]])
    theirs.F, theirs.Q = np.array([[1, STEP], [0, decay]]), np.diag([0, noise**2 * STEP])
    theirs.B = np.array([[0], [float(decay == 0.9)]])
    return theirs


@pytest.mark.parametrize(("method", "truth"), [("ekf", True), ("ukf", False), ("rlkf", False)])
def test_a_stated_model_agrees_with_filterpys_kalman_filter(method, truth):
    log, new = cart(1), cart(2, series=1)
    model = fit(log if truth else log.drop(columns="x"), CART, method, gate=False, effort=0.2)
    ours, theirs = benchbench.filter_file(model, new), kalman(new.fix[0])
    for row in new.itertuples():
        if row.Index:
            theirs.predict(np.array([new.push[row.Index - 1]]))
        theirs.update(row.fix, row.fix_sd**2)
        found = ours.loc[row.Index, ["x", "v", "x_variance", "v_variance"]].to_numpy(float)
        np.testing.assert_allclose(found, [*theirs.x, *theirs.P.diagonal()], 1e-6, 1e-6)
    assert "contradicts" not in model.method.fit_report()


def test_stated_regimes_agree_with_filterpys_interacting_multiple_models(tmp_path):
    physics = CART | {"regimes": {"rolling": {"lasts": 10}, "braking hard": BRAKING}}
    model = fit(cart(1).drop(columns="x"), physics, "rlkf", gate=False, effort=0.2)
    model.save(tmp_path / "cart.model")
    model, new = benchbench.load_model(tmp_path / "cart.model"), cart(2, series=1)
    ours, stream = benchbench.filter_file(model, new), model.stream()
    stays = np.exp(-STEP / np.array([10, 4]))
    chain = np.array([[stays[0], 1 - stays[0]], [1 - stays[1], stays[1]]])
    filters = [kalman(new.fix[0]), kalman(new.fix[0], 0.5, 0.1)]
    for each in filters:
        each.update(new.fix[0], new.fix_sd[0] ** 2)
    theirs, names = (
        IMMEstimator(filters, np.ones(2), chain),
        ["regime_rolling", "regime_braking hard"],
    )
    for row in new.itertuples():
        if row.Index:
            filters[0].R = filters[1].R = np.array([[row.fix_sd**2]])
            theirs.predict(np.array([new.push[row.Index - 1]]))
            theirs.update(row.fix)
        found = ours.loc[row.Index, ["x", "v", "x_variance", *names]].to_numpy(float)
        np.testing.assert_allclose(found, [*theirs.x, theirs.P[0, 0], *theirs.mu], 1e-6, 1e-6)
        streamed = stream.step(
            [getattr(row, n) for n in model.description.input_names], time=row.time
        )
        np.testing.assert_allclose(streamed.regime_probabilities[0, 0], theirs.mu, atol=1e-6)
    smoothed = benchbench.filter_file(model, new, smooth=True)
    assert smoothed.regime_rolling.mean() > 0.8 and smoothed.v[0] == pytest.approx(1)
    assert ((smoothed.x - new.x) ** 2).mean() < 0.7 * ((ours.x - new.x) ** 2).mean()
    if shutil.which("cc"):
        assert model.export(tmp_path / "c").agreement


def test_the_report_names_what_the_log_contradicts_and_the_filter_still_uses_it():
    wrong = CART | {
        "unknowns": {"decay": {"guess": 0.5, "sd": 0.01}, "gain": {"guess": 0.5, "max": 0.8}},
        "start": {"v": {"value": -9, "sd": 0}},
        "next": {"x": "x + dt * v", "v": "decay * v + gain * previous(push)"},
        "noise": {"fix": "fix_sd"},
    }
    model = fit(cart(1, 4, 150, noise=0.3).drop(columns="x"), wrong, effort=0.5)
    report = model.method.fit_report()
    for place in ("decay: it needs a larger", "gain: it would go beyond", r"\[start\] v"):
        assert re.search(f"The log contradicts .*{place}", report)
    factor = re.search(r"\[noise\] fix: it suggests about (\S+)", report)[1]
    assert float(factor) == pytest.approx(0.3, rel=0.3)
    assert float(re.search(r"decay = (\S+)", report)[1]) < 0.7 and "gain = 0.8 " in report
    assert benchbench.filter_file(model, cart(2, series=1)).v[0] == pytest.approx(-9)


def test_the_report_suggests_previous_and_an_untold_state_starts_at_its_rough_start():
    moves = {"x": "x + dt * v", "v": "0.9 * v + push", "trip": "trip + dt * abs(v)"}
    physics = {"start": {"trip": 7}, "next": moves, "sensors": {"fix": "x"}}
    model = fit(cart(1, 4, 100, noise=0.1).drop(columns="x"), physics, effort=0.3)
    assert "write previous(push)" in model.method.fit_report()
    assert benchbench.filter_file(model, cart(2, 1, noise=0.1)).trip[0] == pytest.approx(7)


def room(seed, series):
    """A thermostat heats from 19 to 22 degrees, but only while the mains are on."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(series):
        x, heating = 20.0, False
        for step in range(150):
            mains = not 100 <= step < 130
            heating = mains and x < (22 if heating else 19)
            x += (0.4 if heating else -0.2) + 0.03 * rng.normal()
            rows.append((number, x + 0.2 * rng.normal(), float(mains), heating))
    return pd.DataFrame(rows, columns=["series_id", "reading", "mains", "heating"])


@pytest.mark.filterwarnings("ignore:.*Do not rely on it")
def test_named_regimes_learn_what_ends_them_and_keep_to_their_conditions():
    regimes = {
        "cooling": {"next": {"x": "x - loss"}},
        "heating": {"next": {"x": "x + gain"}, "when": "mains > 0"},
    }
    physics = {"unknowns": {"gain": 0.3, "loss": 0.3}, "sensors": {"reading": "x"}}
    model, new = fit(room(1, 4), physics | {"regimes": regimes}, effort=0.5), room(2, 2)
    report = model.method.fit_report()
    ending = re.search(r"gives way to cooling .* x rises to about (\S+)", report)[1]
    assert float(ending) == pytest.approx(22, abs=0.4)
    assert float(re.search(r"gain = (\S+)", report)[1]) == pytest.approx(0.4, abs=0.02)
    assert ((benchbench.filter_file(model, new).regime_heating > 0.5) == new.heating).mean() > 0.93
    assert benchbench.filter_file(model, new[:40].assign(mains=0.0)).regime_heating.max() < 1e-9
