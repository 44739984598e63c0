"""`smooth`, from a log to a file of estimates."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from filterpy.kalman import KalmanFilter

import benchbench
from benchbench import DataWarning, Estimate, InputError, Method
from benchbench.cli import main
from benchbench_methods.auto.regression import ErrorRegression
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.smoothing import regress_transitions, smooth_regimes
from benchbench_methods.gaussian.method import Kalman

pytestmark = pytest.mark.slow
STORED = Path(__file__).with_name("format_2") / "every_method"
PULL, NOISE = 0.95, 2.0
BRIEF = {
    "kalman": {},
    "imm": {"regimes": 2},
    "deep_ensemble": {"members": 2, "updates": 300, "hidden": 16},
    "auto": {"effort": 0.2, "folds": 2},
}


def make_log(seed, series, steps=100, pull=PULL):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(series, steps))
    x[:, 0] /= (1 - PULL**2) ** 0.5
    for t in range(1, steps):
        x[:, t] += pull * x[:, t - 1]
    columns = np.arange(series).repeat(steps), x + NOISE * rng.normal(size=x.shape), x
    names = "series_id", "observation_1", "state_1"
    return pd.DataFrame({name: own.ravel() for name, own in zip(names, columns, strict=True)})


def exact(log):
    """The filter's and the smoother's means under the true model, by filterpy."""
    found = []
    for _, series in log.groupby("series_id"):
        kalman = KalmanFilter(1, 1)
        kalman.F[:], kalman.H[:], kalman.R[:], kalman.P[:] = PULL, 1, NOISE**2, 1 / (1 - PULL**2)
        means, covs, *_ = kalman.batch_filter(series.observation_1.to_numpy())
        found.append([means.ravel(), kalman.rts_smoother(means, covs)[0].ravel()])
    return np.concatenate(found, 1)


@cache
def fitted(name):
    return benchbench.fit(make_log(1, 40), name, overrides=BRIEF[name], search=False, seed=1)


@pytest.mark.parametrize("name", BRIEF)
def test_it_nears_the_exact_smoother_and_its_bands_cover(name, tmp_path):
    fitted(name).save(tmp_path / "m")
    log = make_log(2, 60)
    ours = benchbench.filter_file(tmp_path / "m", log, smooth=True)
    filtered, smoothed = np.square(exact(log) - log.state_1.to_numpy()).mean(1)
    assert np.square(ours.state_1 - log.state_1).mean() < smoothed + (filtered - smoothed) / 4
    assert 0.85 < log.state_1.between(ours.state_1_lower, ours.state_1_upper).mean() < 0.95
    assert list(ours) == list(benchbench.filter_file(tmp_path / "m", log))


@pytest.mark.parametrize("name", BRIEF)
def test_a_series_is_smoothed_alike_beside_longer_ones(name):
    log = make_log(3, 3)
    log = log[(log.series_id != 1) | (log.index % 100 < 30)]
    together, alone = (fitted(name).smooth(own).mean for own in (log, log[log.series_id == 1]))
    torch.testing.assert_close(together[1, :30], alone[0], atol=1e-4, rtol=0)
    assert together[1, 30:].isnan().all()


def test_auto_still_gains_far_from_its_training_data():
    model = benchbench.fit(make_log(1, 40, pull=1.0), overrides=BRIEF["auto"], seed=1)
    log = make_log(2, 20, pull=1.0)
    log[["observation_1", "state_1"]] += 5000
    with pytest.warns(DataWarning):
        filtered, smoothed = (benchbench.filter_file(model, log, smooth=s) for s in (False, True))
    errors = [np.square(own.state_1 - log.state_1).mean() for own in (filtered, smoothed)]
    assert errors[1] < 0.8 * errors[0] and smoothed.lost.all()


def test_the_regression_on_a_kalman_filters_corrections_is_nearly_its_smoother():
    log = make_log(4, 100)
    filtered, smoothed = exact(log).reshape(2, 100, -1, 1)
    y, x = (log[name].to_numpy().reshape(filtered.shape) for name in ("observation_1", "state_1"))
    series = benchbench.Series(torch.tensor(y), torch.tensor(x))
    ours = ErrorRegression.fit([(series, filtered)], 0)(y, Summary(filtered, np.ones_like(y)))
    assert np.square(ours.mean - smoothed).mean() < 0.02 * np.square(filtered - smoothed).mean()


def test_regimes_are_smoothed_as_by_the_forward_backward_algorithm():
    rng, moves = np.random.default_rng(0), np.array([[0.9, 0.1], [0.3, 0.7]])
    regimes = np.zeros((400, 50), int)
    for t in range(1, 50):
        regimes[:, t] = rng.random(400) < moves[regimes[:, t - 1], 1]
    y = regimes + rng.normal(size=regimes.shape) / 2
    odds = np.exp(-2 * (y[..., None] - np.arange(2)) ** 2)
    forward, backward = odds.copy(), np.ones_like(odds)
    for t in range(50):
        forward[:, t] *= forward[:, t - 1] @ moves if t else [0.99, 0.01]
        forward[:, t] /= forward[:, t].sum(1, keepdims=True)
        if t:
            backward[:, -1 - t] = (odds[:, -t] * backward[:, -t]) @ moves.T
    both = forward * backward / (forward * backward).sum(2, keepdims=True)
    np.testing.assert_allclose(smooth_regimes(forward, moves), both, atol=1e-9)
    np.testing.assert_allclose(regress_transitions(forward, regimes >= 0), moves, atol=0.02)


@dataclass
class Average(Method):
    def filter(self, observations, context):
        return Estimate(observations)

    def smooth(self, observations, context):
        return Estimate(observations.mean(1, keepdim=True).expand_as(observations))


def test_a_plug_in_may_smooth():
    model = benchbench.fit(make_log(1, 6), Average, search=False)
    assert model.smooth(np.array([[1.0], [2.0], [6.0]])).mean.ravel().tolist() == [3.0] * 3


def test_a_smoother_that_fails_leaves_the_filter(monkeypatch):
    monkeypatch.setattr(Kalman, "learn_smoother", lambda *_: 1 / 0)
    with pytest.warns(DataWarning, match="without a smoother.*ZeroDivisionError"):
        model = benchbench.fit(make_log(1, 6), "kalman", search=False)
    assert model.filter(make_log(2, 1)).mean.isfinite().all()


@pytest.mark.filterwarnings("ignore::benchbench.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "message"),
    [("auto", "Fit it again"), ("deep_ensemble", "Fit it again"), ("lstm", "cannot smooth")],
)
def test_a_model_that_cannot_smooth_says_so(name, message):
    model = benchbench.load_model(STORED / f"switching-{name}.model")
    with pytest.raises(InputError, match=message):
        model.smooth(STORED / "switching.csv")


@pytest.mark.parametrize("name", ["kalman", "imm"])
def test_the_command_smooths_with_a_linear_model_of_an_earlier_release(name, tmp_path):
    files = [str(STORED / f"switching-{name}.model"), str(STORED / "switching.csv")]
    for command in ("filter", "smooth"):
        assert main([command, *files, "--out", str(tmp_path / f"{command}.csv")]) == 0
    filtered, smoothed = (pd.read_csv(tmp_path / f"{own}.csv") for own in ("filter", "smooth"))
    assert smoothed.state_1_variance.mean() < filtered.state_1_variance.mean()
    ends = [own.groupby("series_id").state_1.last() for own in (filtered, smoothed)]
    np.testing.assert_allclose(*ends, atol=1e-4)
