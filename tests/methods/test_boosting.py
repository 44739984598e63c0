"""`boosting`: its features against pandas, and what its trees and its linear start each add."""

import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import Context, Series
from benchbench_methods.boosting.features import LAGS, SCALES, features
from benchbench_methods.boosting.method import Boosting


def gappy(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(2, 40, 3)).cumsum(1)
    rows[rng.random(rows.shape) < 0.3] = np.nan
    rows[0, :5, 1] = np.nan
    return rows


def test_lags_and_moving_averages_are_those_of_pandas():
    rows = gappy(1)
    held = pd.DataFrame(rows[0]).ffill()
    lags = [held]
    for lag in LAGS:
        lags.append(held.shift(lag).fillna(lags[-1]))
    means = [held.ewm(alpha=1 / scale).mean() for scale in SCALES]
    np.testing.assert_allclose(features(rows, {}).levels[0], np.hstack([*lags, *means]))


@pytest.mark.parametrize("seed", range(5))
def test_features_do_not_depend_on_how_the_rows_are_cut(seed):
    rows, memory = gappy(seed), {}
    cuts = np.sort(np.random.default_rng(seed).choice(np.arange(1, 40), 8, replace=False))
    parts = [features(part, memory).joined() for part in np.split(rows, cuts, 1)]
    np.testing.assert_array_equal(np.concatenate(parts, 1), features(rows, {}).joined())


def steps_and_a_line(seed, shift=0.0):
    """One state is the size of a reading two steps ago, and the other a multiple of another."""
    y = torch.randn(30, 40, 2, generator=torch.Generator().manual_seed(seed))
    y[..., 1] += shift
    earlier = torch.nn.functional.pad(y[:, :-2, 0], (2, 0))
    return Series(y, torch.stack([earlier.abs(), 3 * y[..., 1]], -1))


def errors(method, test):
    return (method.filter(test.observations, Context()).mean - test.states).square().mean((0, 1))


@pytest.mark.parametrize("linear_start", [False, True])
def test_trees_find_what_no_line_does_and_only_the_linear_start_extrapolates(linear_start):
    method = Boosting(trees=80, linear_start=linear_start)
    method.fit(steps_and_a_line(1), steps_and_a_line(2), Context(seed=1))
    test = steps_and_a_line(3)
    assert errors(method, test)[0] < 0.2 * test.states[..., 0].var()
    assert (errors(method, steps_and_a_line(3, shift=10.0))[1] < 0.1) == linear_start


def test_a_state_that_training_or_validation_never_measured_still_gets_an_estimate():
    train, validation = steps_and_a_line(1), steps_and_a_line(2)
    train.states[..., 0] = validation.states[..., 1] = torch.nan
    method = Boosting(trees=5)
    method.fit(train, validation, Context())
    found = errors(method, steps_and_a_line(3))
    assert found[0].isfinite() and found[1] < 0.01


@pytest.mark.filterwarnings("ignore:.*is a copy of")
def test_a_saved_model_gives_the_same_estimates(tmp_path):
    series = steps_and_a_line(1)
    table = pd.DataFrame(
        torch.cat([series.observations, series.states], -1).flatten(0, 1).numpy(),
        columns=["observation_1", "observation_2", "state_1", "state_2"],
    ).assign(series_id=np.arange(30).repeat(40))
    model = benchbench.fit(table, "boosting", search=False, overrides={"trees": 10}, quiet=True)
    model.save(tmp_path / "trees.model")
    pd.testing.assert_frame_equal(
        benchbench.filter_file(benchbench.load_model(tmp_path / "trees.model"), table),
        benchbench.filter_file(model, table),
    )


@pytest.mark.parametrize("values", [{"leaves": 1}, {"feature_share": 1.5}, {"trees": 0}])
def test_a_hyperparameter_out_of_range_is_refused_by_name(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        Boosting(**values)
