"""Finding and reading regimes, where they are known. The readings stand in for the estimates."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from scipy.stats import multivariate_t

from benchbench import Context, Series
from benchbench_methods.common.scaling import Scaler, Scaling
from benchbench_methods.regimes.learning import find_in_averages, learn_regimes
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data
from benchbench_methods.regimes.reader import traced
from benchbench_methods.regimes.regression import Density, Regression
from benchbench_methods.regimes.search import find, needed
from benchbench_methods.regimes.steps import Steps, pieces, with_turn_rates
from benchbench_methods.regimes.switching import with_causes

SERIES, STEPS = 24, 120
PUSHES = np.array([[0.3, 0.0], [-0.3, 0.2], [0.0, -0.3]])


def pushed(x, regimes, rng):
    return 0.97 * x + PUSHES[regimes] + 0.1 * rng.normal(size=x.shape)


def settling(x, regimes, rng):
    return 0.9 * x + PUSHES[regimes] + 0.01 * rng.normal(size=x.shape)


def heavy_tailed(x, regimes, rng):
    return x @ [[0.95, 0.1], [-0.1, 0.9]] + 0.3 * rng.standard_t(3, x.shape)


def pendulum(x, regimes, rng):
    speed = 0.99 * x[:, 1] - 0.2 * np.sin(x[:, 0]) + 0.05 * rng.normal(size=len(x))
    return np.c_[x[:, 0] + 0.2 * speed + 0.01 * rng.normal(size=len(x)), speed]


def simulate(move, seed):
    rng = np.random.default_rng(seed)
    leaps = (rng.random((SERIES, STEPS)) < 0.05) * rng.integers(1, 3, (SERIES, STEPS))
    regimes = (leaps.cumsum(1) + rng.integers(3, size=(SERIES, 1))) % 3
    states = [0.7 * rng.normal(size=(SERIES, 2))]
    for now in regimes.T[1:]:
        states.append(move(states[-1], now, rng))
    x = np.stack(states, 1).reshape(-1, 2) / 2
    y, at = x + 0.08 * rng.normal(size=x.shape), np.arange(len(x))
    estimates, unlabelled = np.c_[y, np.full(y.shape, 0.01)], np.full(len(x), -1)
    return Steps(y, x, estimates, at % STEPS == 0, at // STEPS % 4, unlabelled), regimes.ravel()


def found(steps, count=0):
    rng = np.random.default_rng(1)
    return find(Data(steps, 0, rng), steps.folds, count, 0.3, rng)


def matched(probabilities, truth):
    """Put the columns in the order of the true regimes."""
    return probabilities[:, linear_sum_assignment(-np.eye(3)[truth].T @ probabilities)[1]]


def accuracy(probabilities, truth):
    return (probabilities.argmax(1) == truth).mean()


def read(regimes, steps):
    step = traced(regimes.reader, ("probabilities", "chain", "inputs", "trust"))
    rows = np.c_[steps.rows, steps.estimates].reshape(SERIES, STEPS, -1)
    outputs = step.run(np.zeros((SERIES, step.state.size)), rows)[1]
    both = outputs["probabilities"], regimes.hindsight(regimes.reader, outputs)
    return [each.reshape(SERIES * STEPS, -1) for each in both]


@cache
def learned():
    return learn_regimes(simulate(pushed, 1)[0], 0, 0.2, Context(seed=1))


def test_a_regime_is_a_student_density_around_its_least_squares_line():
    rng = np.random.default_rng(1)
    inputs = np.c_[np.ones(500), rng.normal(size=(500, 2))]
    targets = inputs @ rng.normal(size=(3, 2)) + rng.normal(size=(500, 2)) @ [[1, 0.5], [0, 0.3]]
    regression = Regression(inputs, targets, np.ones(500, bool), np.zeros(2))
    density = regression.density(regression.moments(np.ones((500, 1))))
    residuals = targets - inputs @ np.linalg.lstsq(inputs, targets)[0]
    shape = (1 + LIMITS.least_noise_share) * residuals.T @ residuals / 500
    expected = multivariate_t(shape=shape, df=LIMITS.freedom).logpdf(residuals)
    wider = Density(density.whitener / 2, density.log_scales + 2 * np.log(2))
    doubled = multivariate_t(shape=4 * shape, df=LIMITS.freedom).logpdf(residuals)
    logs = [each.weigh(regression.features)[0][:, 0] for each in (density, wider)]
    assert np.ptp(np.r_[logs[0] - expected, logs[1] - doubled]) < 1e-6


def test_the_true_number_is_found_through_gaps_and_wild_readings():
    (steps, truth), rng = simulate(pushed, 2), np.random.default_rng(2)
    steps.rows[rng.random(steps.rows.shape) < 0.05] = np.nan
    steps.rows[rng.random(steps.rows.shape) < 0.005] = 50
    steps.states[300:330] = np.nan
    shares, _, is_clear = found(steps)
    assert shares.shape[1] == 3 and is_clear
    assert accuracy(matched(shares, truth), truth) > 0.95


def test_precise_regimes_are_not_taken_for_one_that_carries_on_its_last_move():
    steps, truth = simulate(settling, 1)
    shares = found(steps).shares
    assert shares.shape[1] == 3 and accuracy(matched(shares, truth), truth) > 0.98


@pytest.mark.parametrize("move", [heavy_tailed, pendulum])
def test_neither_outliers_nor_a_curve_make_regimes(move):
    assert found(simulate(move, 1)[0]).shares.shape[1] == 1


def test_kicks_to_the_states_are_events_and_no_regimes():
    def kicked(x, regimes, rng):
        return pushed(x, regimes, rng) + 3 * (rng.random((len(x), 1)) < 0.02)

    assert found(simulate(kicked, 1)[0]).shares.shape[1] == 3


def test_slow_regimes_are_found_under_the_noise_of_states_that_are_sampled_often():
    rng, at = np.random.default_rng(1), np.arange(6400)
    rises = (rng.random(len(at)) < 1 / 200).cumsum() % 2
    x = ((0.004 * (2 * rises - 1)).cumsum() + 0.1 * rng.normal(size=len(at)))[:, None]
    y = x + 0.3 * rng.normal(size=x.shape)
    steps = Steps(y, x, np.c_[y, 0 * y + 0.1], at % 800 == 0, at // 800 % 4, 0 * at - 1)
    assert found(steps).shares.shape[1] == 1
    table = find_in_averages(steps, 16, 0.3, Context(), rng).shares.T @ np.eye(2)[rises]
    assert len(table) <= 3 and table.max(1).sum() > 0.8 * len(at)  # Each mostly rises, or falls.


def test_the_arcs_of_a_wandering_heading_are_no_regimes():
    steps, rng = simulate(pushed, 1)[0], np.random.default_rng(1)
    heading = 0.1 * rng.normal(size=len(steps.first)).cumsum()
    pair = np.c_[np.cos(heading), np.sin(heading)]
    steps = steps._replace(states=pair, rows=pair + 0.1 * rng.normal(size=pair.shape))
    unit = Scaler(torch.zeros(2), torch.ones(2), torch.ones(2))
    assert found(steps).shares.shape[1] > 1
    assert found(with_turn_rates(steps, Scaling(unit, unit), [0], [], 0)).shares.shape[1] == 1


def test_regimes_that_only_halve_the_true_ones_are_not_needed():
    steps, truth = simulate(pushed, 1)
    halves = np.eye(6)[2 * truth + (steps.states[:, 0] > 0)]
    assert needed(Data(steps, 0, np.random.default_rng(1)), steps.folds, halves) == 3


def test_a_given_number_holds_where_the_data_has_fewer():
    assert found(simulate(heavy_tailed, 1)[0], count=2).shares.shape[1] == 2


def test_new_series_are_read_with_calibrated_probabilities_and_better_with_hindsight():
    steps, truth = simulate(pushed, 3)
    filtered, smoothed = (matched(each, truth) for each in read(learned(), steps))
    assert 0.8 < accuracy(filtered, truth) < accuracy(smoothed, truth) - 0.03
    for each in (filtered, smoothed):
        assert each.max(1).mean() == pytest.approx(accuracy(each, truth), abs=0.04)


def test_in_a_long_outage_no_regime_stays_sure():
    steps = simulate(pushed, 3)[0]
    steps.rows[40:STEPS], steps.estimates[40:STEPS] = np.nan, steps.estimates[39]
    filtered = read(learned(), steps)[0]
    assert filtered[39].max() > 0.8 and filtered[STEPS - 1].max() < 0.5


@pytest.mark.parametrize(("names", "count"), [(("a", "b", "c"), 0), (("a", "b"), 3)])
def test_ten_labels_a_regime_name_new_series(names, count):
    steps, truth = simulate(pushed, 1)
    for regime in range(len(names)):
        steps.labels[np.random.default_rng(1).choice(np.flatnonzero(truth == regime), 10)] = regime
    regimes = learn_regimes(steps, count, 0.05, Context(seed=1, label_names=names))
    assert regimes.names == [*names, "other"][:3]
    steps, truth = simulate(pushed, 3)
    assert accuracy(read(regimes, steps)[0], truth) > 0.8


def test_thinning_a_long_log_keeps_its_one_rare_label():
    values, labels = torch.zeros(1, 50_000, 1), torch.zeros(1, 50_000, dtype=torch.int64)
    labels[0, 43_210] = 1
    some = pieces(Series(values, values, labels=labels), 1000, np.random.default_rng(1))
    assert some.mask.sum() == 1000 and some.labels.sum() == 1


def test_a_switch_that_the_state_decides_is_placed_better_than_by_a_plain_chain():
    rng, causes = np.random.default_rng(1), np.sin(np.arange(2000) / 7)[:, None]
    truth, first = (causes[:, 0] > 0.3).astype(int), np.arange(2000) % 100 == 0
    readings = truth + rng.normal(size=2000)
    logs, switches = -np.square(readings[:, None] - [0, 1]) / 2, np.array([[1150, 45], [45, 750]])
    plain, caused = (with_causes(logs, own, first, switches) for own in (0 * causes, causes))
    assert 1 - accuracy(caused.shares, truth) < 0.7 * (1 - accuracy(plain.shares, truth))
