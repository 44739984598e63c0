"""`auto_physics` on a wheel whose angle is read by a compass, with right and wrong equations."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import DataOptions, DataWarning, Series
from benchbench_methods.auto import physics_selection
from benchbench_methods.auto.method import Auto
from benchbench_methods.common.blending import Fold, blend, by_precision
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.limits import LIMITS
from benchbench_methods.physics.methods import EKF

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::benchbench.errors.DataWarning")]
BRIEF = {"overrides": {"effort": 0.1, "folds": 1}, "seed": 1}
EQUATIONS = """
angles = ["angle", "compass"]
[next]
angle = "angle + rate"
rate = "0.9 * rate"
[sensors]
compass = "angle"
"""


def wheel(seed):
    """`height` follows a sensor through a fold, which no linear filter can learn."""
    pushes, errors, sensor = np.random.default_rng(seed).standard_normal((3, 24, 40))
    rate = np.zeros_like(pushes)
    for t in range(1, 40):
        rate[:, t] = 0.9 * rate[:, t - 1] + 0.03 * pushes[:, t]
    angle = np.linspace(0, math.tau, 24)[:, None] + rate.cumsum(1) - rate
    columns = {"angle": angle, "compass": angle + 0.2 * errors}
    columns = {name: (values + math.pi) % math.tau - math.pi for name, values in columns.items()}
    columns |= {"sensor": sensor, "height": np.abs(sensor), "series_id": np.indices(rate.shape)[0]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def turned(errors):
    return (errors + math.pi) % math.tau - math.pi


def test_it_takes_each_state_from_the_member_that_knows_it(tmp_path):
    (tmp_path / "wheel.toml").write_text(EQUATIONS)
    flags = {"observation_columns": ["compass", "sensor"], "state_columns": ["angle", "height"]}
    data = DataOptions(**flags, physics=tmp_path / "wheel.toml")
    benchbench.fit(wheel(1), out=tmp_path / "m", data=data, **BRIEF)
    model, new = benchbench.load_model(tmp_path / "m"), wheel(2)
    assert model.description.method == "auto_physics" and "the blend" in model.method.fit_report()
    table = benchbench.filter_file(model, new)
    errors = turned(table.angle - new.angle)
    assert (errors**2).mean() < 0.6 * 0.2**2 and table.angle.abs().max() <= math.pi + 1e-6
    assert 0.82 < (errors.abs() < table.angle_upper - table.angle).mean() < 0.97
    assert ((table.height - new.height) ** 2).mean() < new.height.var() / 3 and "rate" in table
    stream, estimate = model.stream(), model.filter(new[:10])
    steps = [stream.step(row).mean[0, 0] for row in new[:10].to_dict("records")]
    np.testing.assert_allclose(steps, estimate.mean[0], atol=1e-4)
    np.testing.assert_allclose(estimate.covariance.diagonal(0, 2, 3), estimate.variance, rtol=1e-4)


def test_with_no_true_states_the_likeliest_filter_of_the_equations_stays_alone(tmp_path):
    (tmp_path / "wheel.toml").write_text(EQUATIONS)
    data, new = DataOptions(physics=tmp_path / "wheel.toml"), wheel(2)
    model = benchbench.fit(wheel(1)[["series_id", "compass"]], data=data, **BRIEF)
    assert list(model.method.parameters.model.members) in (["ekf"], ["rlkf"])
    assert (turned(benchbench.filter_file(model, new).angle - new.angle) ** 2).mean() < 0.6 * 0.2**2


@pytest.mark.parametrize("failing", ["physics", "auto"])
def test_a_member_that_fails_on_a_later_fold_is_dropped(failing, monkeypatch, tmp_path):
    estimates, seen, failed = physics_selection.estimates, [], []

    def fail_after_the_first_fold(method, *rest):
        kind = "physics" if method.uses_physics else "auto"
        seen.append(kind)
        if len(seen) > 3 and kind == failing and not failed:
            failed.append(type(method).__name__.lower())
            raise FloatingPointError("its estimates are not finite")
        return estimates(method, *rest)

    monkeypatch.setattr(physics_selection, "estimates", fail_after_the_first_fold)
    (tmp_path / "wheel.toml").write_text(EQUATIONS)
    flags = {"observation_columns": ["compass", "sensor"], "state_columns": ["angle", "height"]}
    data, new = DataOptions(**flags, physics=tmp_path / "wheel.toml"), wheel(2)
    with pytest.warns(DataWarning, match="goes on without .*not finite"):
        model = benchbench.fit(wheel(1), data=data, overrides={"effort": 0.1, "folds": 2}, seed=1)
    assert failed[0] not in model.method.parameters.model.members
    assert (turned(benchbench.filter_file(model, new).angle - new.angle) ** 2).mean() < 0.6 * 0.2**2


def test_a_blend_follows_whichever_member_is_surer_and_nears_the_best_weights():
    """Two independent errors, each small on half of the steps. No fixed weights can use that."""
    rng, sure = np.random.default_rng(0), np.arange(4000)[:, None] % 2 == 0
    variances = {"first": np.where(sure, 0.01, 1.0), "second": np.where(sure, 1.0, 0.01)}
    each = {n: Summary(v**0.5 * rng.normal(size=v.shape), v) for n, v in variances.items()}
    fold = Fold(np.zeros((4000, 1)), np.arange(4000) // 500, each, np.ones(1))
    weights = fold.intersection("first", "second")
    error = fold.error(blend(each, by_precision(each, weights)))
    assert error == pytest.approx(1 / 101, rel=4 * (2 / 4000) ** 0.5)


def test_a_few_validation_groups_that_suit_auto_do_not_decide_its_weight(monkeypatch):
    def judged(members, names, number, *_):
        rng, sizes = np.random.default_rng(number), {"ekf": 1.0, "auto": 3.0 if number else 0.5}
        each = {
            name: Summary(size * rng.normal(size=(300, 1)), np.ones((300, 1)))
            for name, size in sizes.items()
        }
        return Fold(np.zeros((300, 1)), 3 * number + np.arange(300) // 100, each, np.ones(1))

    monkeypatch.setattr(physics_selection, "_judge", judged)
    monkeypatch.setattr(Auto, "trained_folds", 4)
    series = Series(*torch.randn(2, 6, 20, 1, generator=torch.Generator().manual_seed(0)))
    members, context = {"ekf": EKF(), "auto": Auto()}, SimpleNamespace(physics=None)
    weights = physics_selection.choose(members, series[:4], series[4:], context).weights
    assert weights["auto"] < 0.35  # The validation groups alone would give it 0.8.


def test_far_from_training_the_equations_carry_a_blend_that_gave_them_no_weight(monkeypatch):
    def carts(seed, start, speed):
        pushes, errors = np.random.default_rng(seed).standard_normal((2, 16, 50))
        v = speed + 0.1 * pushes.cumsum(1)
        x = start + v.cumsum(1) - v
        columns = {"series_id": np.indices(v.shape)[0], "fix": x + 0.3 * errors, "x": x, "v": v}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    monkeypatch.setattr(Fold, "intersection", lambda *_: {"auto": np.ones(2)})
    monkeypatch.setattr(physics_selection, "BLEND_LIMITS", LIMITS._replace(least_gain=-np.inf))
    data = DataOptions(physics={"next": {"x": "x + v", "v": "v"}, "sensors": {"fix": "x"}})
    model, new = benchbench.fit(carts(1, 0, 0), data=data, **BRIEF), carts(2, 5000, 1)
    assert (model.method.parameters.model.weights["auto"] == 1).all()
    table = benchbench.filter_file(model, new)
    squares = ((table[["x", "v"]] - new[["x", "v"]]) ** 2)[table.step > 10].mean()
    assert squares.x < 0.08 and squares.v < 0.04  # the Riccati equation gives 0.051 and 0.026
    assert 0.83 < new.v.between(table.v_lower, table.v_upper).mean() < 0.97
