"""Filters of a random walk, whose best filter is known: clean, damaged, and far from training."""

import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import DataWarning
from benchbench.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")]
MOVE, STEPS = 0.3, 50
PREDICTED = (MOVE**2 + (MOVE**4 + 4 * MOVE**2) ** 0.5) / 2
BEST = PREDICTED / (1 + PREDICTED)
# Errors are correlated over three steps, so 2000 fix an MSE to about 6%. Allow 3 times that, and
# as much again for the first steps of each walk, where no filter has settled.
ALLOWED = 1.4


def walks(seed, series=40, steps=STEPS, start=0.0):
    moves, errors = np.random.default_rng(seed).standard_normal((2, series, steps))
    x = start + MOVE * moves.cumsum(1)
    names = np.repeat([f"w{n:02}" for n in range(series)], steps)
    return pd.DataFrame(
        {"series_id": names, "observation_1": (x + errors).ravel(), "state_1": x.ravel()}
    )


def scores(estimates, table):
    inside = table.state_1.between(estimates.state_1_lower, estimates.state_1_upper)
    return ((estimates.state_1 - table.state_1) ** 2).mean(), inside.mean()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("auto") / "walk.model"
    benchbench.fit(walks(1), out=path, overrides={"effort": 0.15, "folds": 2}, seed=1)
    return benchbench.load_model(path)


def test_clean_data_is_filtered_as_well_as_it_can_be_with_no_warning(model):
    table = walks(2)
    estimates = benchbench.filter_file(model, table)
    error, coverage = scores(estimates, table)
    assert error < ALLOWED * BEST and 0.85 < coverage < 0.95
    assert not estimates.lost.any()
    assert {"regime_1", "log_likelihood", "state_1_forecast_5"} <= set(estimates)


def test_far_from_training_it_extrapolates_and_says_so(model):
    table = walks(3, start=100.0)
    with pytest.warns(DataWarning, match="series w00, step 0"):
        estimates = benchbench.filter_file(model, table)
    error, coverage = scores(estimates, table)
    assert error < 1 and coverage > 0.8  # 1 is the raw sensor's
    assert estimates.lost.all()


def test_a_burst_of_wild_readings_counts_as_a_gap_and_is_marked(model):
    table = walks(4, series=5)
    burst = (table.index % STEPS).isin(range(20, 30))
    blank = benchbench.filter_file(
        model, table.assign(observation_1=table.observation_1.mask(burst))
    )
    wild = table.assign(observation_1=table.observation_1.mask(burst, 500 + table.index.to_numpy()))
    with pytest.warns(DataWarning, match="series w00, step 2[12]"):
        estimates = benchbench.filter_file(model, wild)
    assert scores(estimates, table)[0] < 1.3 * scores(blank, table)[0]
    assert not estimates.lost[table.index % STEPS < 20].any()
    width = (estimates.state_1_upper - estimates.state_1_lower).to_numpy().reshape(-1, STEPS)
    assert (width[:, 29] > 1.3 * width[:, 19]).all()


def test_a_stream_gives_the_same_estimates_and_warns_once(model):
    y = walks(5, series=1, start=100.0).observation_1.to_numpy()
    stream = model.stream()
    with pytest.warns(DataWarning) as whole:
        expected = model.filter(y[:, None])
    with pytest.warns(DataWarning, match="step 0") as stepped:
        steps = [stream.step([value]) for value in y]
    assert len(whole) == len(stepped) == 1
    for part in ("mean", "lower", "lost"):
        joined = torch.cat([getattr(step, part) for step in steps], 1)
        torch.testing.assert_close(joined, getattr(expected, part))


def test_fit_says_what_it_chose_and_what_a_spent_budget_left_out(tmp_path, capsys):
    walks(1).to_csv(tmp_path / "walks.csv")
    arguments = ["fit", "--task", f"{tmp_path}/walks.csv", "--out", f"{tmp_path}/w.model"]
    assert main([*arguments, "--time-budget", "0.000001"]) == 0
    printed = capsys.readouterr().out
    assert "kalman" in printed and "Expect the 90% bands to cover" in printed
    assert "not tried: the time ran out" in printed
    table = walks(2)
    estimates = benchbench.filter_file(benchbench.load_model(tmp_path / "w.model"), table)
    assert scores(estimates, table)[0] < ALLOWED * BEST


def test_deep_ensemble_comes_near_the_best_filter_with_bands_that_hold():
    options = {"overrides": {"members": 2, "updates": 120}, "search": False, "seed": 1}
    table = walks(2)
    estimates = benchbench.filter_file(benchbench.fit(walks(1), "deep_ensemble", **options), table)
    error, coverage = scores(estimates, table)
    assert error < ALLOWED * BEST and 0.85 < coverage < 0.95


Y, X = (walks(6)[name].to_numpy().reshape(-1, STEPS) for name in ("observation_1", "state_1"))


@pytest.fixture(scope="module")
def rlpf_em():
    options = {"overrides": {"rounds": 1, "epochs": 1}, "search": False, "seed": 1}
    model = benchbench.fit(walks(1), "rlpf_em", **options)
    return lambda y, x: (model.filter(y[..., None]).mean[..., 0].numpy() - x) ** 2


def test_rlpf_em_starts_anywhere(rlpf_em):
    assert rlpf_em(Y[:, 35:], X[:, 35:])[:, 3:].mean() < 1.3 * rlpf_em(Y, X)[:, 38:].mean()


def test_rlpf_em_shrugs_off_an_outlier(rlpf_em):
    assert rlpf_em(Y + 50 * (np.arange(STEPS) % 10 == 5), X).mean() < 1.3 * rlpf_em(Y, X).mean()


def test_rlpf_em_finds_the_state_after_a_jump(rlpf_em):
    y, x = (np.where(np.arange(STEPS) < 40, part, -part) for part in (Y, X))
    assert rlpf_em(y, x)[:, 46:].mean() < 1  # the raw sensor's


def test_a_linear_filter_that_fits_badly_does_not_take_over_just_outside_the_range():
    def folded(seed):
        table = walks(seed)
        return table.assign(observation_1=table.state_1, state_1=table.state_1.abs())

    train = folded(1)
    model = benchbench.fit(train, overrides={"effort": 0.15, "folds": 1}, seed=1)
    y = np.linspace(0, 1.6 * train.observation_1.max(), STEPS)
    with pytest.warns(DataWarning):
        estimate = model.filter(y[:, None])
    # No straight line through |y| reaches half of its height at the end of the range.
    assert estimate.lost[0, -1] and estimate.mean[0, -1, 0] > 0.5 * y[-1]
