"""The linear methods against least squares and filterpy."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from filterpy.kalman import IMMEstimator, KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.signal import lfilter
from scipy.stats import multivariate_t, norm

from benchbench import Context, Series
from benchbench_methods.common.filter import Summary
from benchbench_methods.gaussian.filter import InteractingFilter
from benchbench_methods.gaussian.linear import Linear
from benchbench_methods.gaussian.method import IMM, Kalman
from benchbench_methods.gaussian.model import Gate, LinearModel, LinearRegimes, RowLayout
from benchbench_methods.gaussian.table import carry_map, history_entries
from benchbench_tasks.simulated.durations import Durations

CONTEXT = Context(seed=1)


def covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.2 * np.eye(size)


def random_model(rng, regimes, observed, size, lags):
    entries = history_entries(observed, size, lags)
    history = entries.shape[1]
    coefficients = rng.standard_normal((regimes, 1, size, history + 1)) / (2 * history**0.5)
    return LinearRegimes(
        coefficients,
        np.stack([covariance(rng, size) for _ in range(regimes)]),
        rng.dirichlet(np.ones(regimes), regimes),
        np.full(regimes, 1 / regimes),
        np.tile(rng.standard_normal((size + history, 1)), (regimes, 1, 1)),
        np.tile(covariance(rng, size + history), (regimes, 1, 1)),
        carry_map(entries, size),
        rng.standard_normal((regimes, size - observed)),
        np.ones((regimes, size - observed)),
        0.0,
        np.inf,
    )


def filter_of(regimes, observed, *extras):
    layout = RowLayout(np.ones(observed, bool), observed, 0, 0.0)
    return InteractingFilter(LinearModel(regimes, Gate.open(observed), layout), *extras)


def run(model, y, ahead=0):
    summary = filter_of(model, y.shape[1], ahead, 9).run(y[None])
    return Summary._make(part if part is None else part[0] for part in summary)


def as_filterpy(model, k, observed):
    """The textbook filter whose state is (z, w, 1), and which sees the first entries exactly."""
    size, joint = model.noise.shape[1], model.first_mean.shape[1]
    shift = np.eye(joint + 1)[[*model.carry, joint]]
    kalman = KalmanFilter(joint + 1, observed)
    kalman.F, kalman.Q = (
        np.vstack([model.coefficients[k, 0] @ shift, shift]),
        np.zeros_like(kalman.Q),
    )
    kalman.Q[:size, :size] = model.noise[k]
    kalman.H, kalman.R = np.eye(observed, joint + 1), np.zeros((observed, observed))
    kalman.x, kalman.P = np.r_[model.first_mean[k, :, 0], 1.0], block_diag(model.first_cov[k], 0.0)
    return kalman


@settings(max_examples=20)
@given(
    st.integers(1, 10**6),
    st.integers(2, 4),
    st.integers(1, 3),
    st.integers(1, 2),
    st.integers(1, 3),
)
def test_imm_agrees_with_filterpy(seed, regimes, observed, states, lags):
    rng = np.random.default_rng(seed)
    model, y = (
        random_model(rng, regimes, observed, observed + states, lags),
        rng.standard_normal((12, observed)),
    )
    ours, own = run(model, y), slice(observed, observed + states)
    filters = [as_filterpy(model, k, observed) for k in range(regimes)]
    for kalman in filters:
        kalman.update(y[0])
    theirs = IMMEstimator(filters, model.start.copy(), model.transitions)
    for t in range(1, len(y)):
        theirs.predict()
        theirs.update(y[t])
        np.testing.assert_allclose(ours.mean[t], theirs.x[own], atol=1e-8)
        np.testing.assert_allclose(ours.variance[t], theirs.P.diagonal()[own], atol=1e-8)
        np.testing.assert_allclose(ours.regime_probabilities[t], theirs.mu, atol=1e-8)
        below = sum(
            odds * norm.cdf(ours.quantiles[t], kalman.x[own], kalman.P.diagonal()[own] ** 0.5)
            for odds, kalman in zip(theirs.mu, filters, strict=True)
        )
        assert np.abs(below.T - np.arange(1, 10) / 10).max() < 2e-4


@settings(max_examples=20)
@given(st.integers(1, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_one_regime_agrees_with_filterpys_kalman_filter_through_gaps(seed, observed, lags):
    rng = np.random.default_rng(seed)
    model, y = (
        random_model(rng, 1, observed, observed + 2, lags),
        rng.standard_normal((12, observed)),
    )
    y[rng.random(y.shape) < 0.3] = np.nan
    ours, theirs, own = (
        run(model, y, ahead=3),
        as_filterpy(model, 0, observed),
        slice(observed, observed + 2),
    )
    for t, reading in enumerate(y):
        if t:
            theirs.predict()
        fit = 0.0
        for o in np.flatnonzero(~np.isnan(reading)):
            one = KalmanFilter(theirs.dim_x, 1)
            one.x, one.P, one.H, one.R = theirs.x, theirs.P, theirs.H[o : o + 1], np.zeros((1, 1))
            one.update(reading[o])
            theirs.x, theirs.P, fit = one.x, one.P, fit + one.log_likelihood
        np.testing.assert_allclose(ours.mean[t], theirs.x[own], atol=1e-8)
        np.testing.assert_allclose(ours.variance[t], theirs.P.diagonal()[own], atol=1e-8)
        assert ours.log_likelihood[t] == pytest.approx(fit, abs=1e-8)
        ahead = np.linalg.matrix_power(theirs.F, 3) @ theirs.x
        np.testing.assert_allclose(ours.forecasts[t, 2], ahead[own], atol=1e-8)


@settings(max_examples=20)
@given(st.integers(1, 10**6), st.floats(1.05, 1.5))
def test_an_unstable_regime_is_filterpys_until_it_is_ten_times_as_wide_as_a_start(seed, growth):
    model = random_model(np.random.default_rng(seed), 1, 1, 2, 1)
    model.coefficients[0, 0, :, :2] = growth * np.eye(2)
    ours, theirs = run(model, np.full((3000, 1), np.nan)), as_filterpy(model, 0, 1)
    cycle = []
    while theirs.P[1, 1] <= 100 * max(model.first_cov[0, 1, 1], 1):
        cycle.append([theirs.x[1], theirs.P[1, 1]])
        theirs.predict()
    np.testing.assert_allclose(np.c_[ours.mean, ours.variance], np.resize(cycle, (3000, 2)))


@pytest.mark.parametrize("method", [Kalman, lambda: Kalman(drift=True), lambda: IMM(4)])
def test_a_system_that_grew_in_training_does_not_run_away_in_a_long_outage(method):
    rng = np.random.default_rng(1)
    noise = rng.standard_normal((60, 30, 2))
    x = np.stack([lfilter([1], [1, -a], noise[..., i]) for i, a in enumerate((1.08, 0.5))], -1)
    y = x + 0.3 * rng.standard_normal(x.shape)
    data, fitted = Series(torch.tensor(y).float(), torch.tensor(x).float()), method()
    fitted.fit(data[:40], data[40:50], CONTEXT)
    long = data.observations[50:].repeat(1, 50, 1)
    long[:, 30:-30] = torch.nan
    for estimate in (fitted.filter(long, CONTEXT), fitted.smooth(long, CONTEXT)):
        assert estimate.mean.abs().max() < 1e4 * x.std()  # 1.08 ** 1440 is 1e48
        assert (estimate.mean[:, -10:] - data.states[50:, -10:]).square().mean() < 0.3


def test_a_regimes_prior_is_a_weak_reading_of_the_state_at_its_mean():
    rng = np.random.default_rng(1)
    model, y = random_model(rng, 1, 1, 3, 2)._replace(prior_power=0.25), rng.standard_normal((6, 1))
    ours, theirs = run(model, y), as_filterpy(model, 0, 1)
    theirs.update(y[0])
    theirs.dim_z, theirs.H, theirs.R = 3, np.eye(3, theirs.dim_x), np.diag([0.0, 4.0, 4.0])
    for t in range(1, len(y)):
        theirs.predict()
        theirs.update(np.r_[y[t], model.regime_means[0]])
        np.testing.assert_allclose(ours.mean[t], theirs.x[1:3], atol=1e-8)


def test_the_student_likelihood_is_scipys():
    rng = np.random.default_rng(1)
    model, y = random_model(rng, 1, 3, 4, 1)._replace(freedom=5.0), rng.standard_normal((1, 3))
    expected = multivariate_t.logpdf(
        y[0], model.first_mean[0, :3, 0], model.first_cov[0, :3, :3], 5
    )
    assert run(model, y).log_likelihood[0] == pytest.approx(expected)


def draw(count, seed):
    return Durations().simulate(count, 40, torch.Generator().manual_seed(seed)).series


def test_linear_is_least_squares_on_the_lags():
    series, method = draw(20, 1), Linear(lags=3, penalty=1e-12)
    method.fit(series, series, CONTEXT)
    y = np.pad(series.observations.numpy()[..., 0], ((0, 0), (2, 0)), "edge")
    features = np.stack([y[:, 2:], y[:, 1:-1], y[:, :-2], np.ones_like(y[:, 2:])], -1).reshape(
        -1, 4
    )
    expected = features @ np.linalg.lstsq(features, series.states.flatten(0, 1).numpy())[0]
    means = method.filter(series.observations, CONTEXT).mean
    np.testing.assert_allclose(means.flatten(0, 1), expected, atol=1e-4)


def test_the_variance_of_linear_is_its_validation_error():
    method, validation = Linear(), draw(10, 2)
    method.fit(draw(20, 1), validation, CONTEXT)
    estimate = method.filter(validation.observations, CONTEXT)
    expected = (estimate.mean - validation.states).square().mean((0, 1))
    torch.testing.assert_close(estimate.variance, expected.expand_as(estimate.mean))


def test_linear_tells_a_reading_that_is_held_from_a_fresh_one():
    """Each of two sensors reads only while the state has its sign, so only the gaps show that."""
    x = torch.randn(20, 40, 1, generator=torch.Generator().manual_seed(1))
    series, method = Series(torch.where(torch.cat([x, -x], -1) > 0, x, torch.nan), x), Linear()
    method.fit(series, series, CONTEXT)
    assert (method.filter(series.observations, CONTEXT).mean - x).square().mean() < 1e-3


def error(method, change=lambda y: y, test_change=lambda y: y):
    train, validation, test = (
        replace(s, observations=change(s.observations))
        for s in (draw(100, 1), draw(25, 2), draw(50, 3))
    )
    method.fit(train, validation, CONTEXT)
    return float(
        (method.filter(test_change(test.observations), CONTEXT).mean - test.states).square().mean()
    )


def test_regimes_pay_on_a_switching_system():
    assert error(IMM()) < 0.8 * error(Kalman())


@pytest.mark.parametrize("method", [Kalman, IMM])
def test_constant_and_collinear_columns_change_little(method):
    def padded(y):
        return torch.cat([y, 1.8 * y + 32, y, torch.full_like(y, 7.0)], -1)

    assert error(method(), padded) < 1.15 * error(method())


@pytest.mark.parametrize("method", [lambda: Kalman(lags=1), lambda: IMM(2, 1, 3)])
def test_a_hundred_noisy_copies_of_a_sensor_beat_one(method):
    def copies(y, count):
        return y + 2 * torch.randn(
            *y.shape[:2], count, generator=torch.Generator().manual_seed(len(y))
        )

    assert error(method(), lambda y: copies(y, 100)) < error(method(), lambda y: copies(y, 1))


def test_a_burst_of_wild_readings_counts_as_a_gap():
    def burst(value):
        return lambda y: y.index_fill(1, torch.arange(20, 30), value)

    assert error(IMM(), test_change=burst(-999.0)) == pytest.approx(
        error(IMM(), test_change=burst(torch.nan)), rel=0.02
    )


def test_a_sensor_that_is_mostly_missing_still_helps():
    series = draw(150, 1)
    x = series.states[..., 1:]
    seen = torch.where(torch.arange(40)[:, None] % 4 == 0, x + 0.05 * x.flip(0).sin(), torch.nan)
    errors = []
    for y in (series.observations, torch.cat([series.observations, seen], -1)):
        method, data = Kalman(lags=2), Series(y, series.states)
        method.fit(data[:100], data[:100], CONTEXT)
        errors.append(
            (method.filter(y[100:], CONTEXT).mean - series.states[100:])[..., 1].square().mean()
        )
    assert errors[1] < errors[0] / 2


def test_many_sensors_that_seldom_read_give_the_error_of_the_true_kalman_filter():
    rng, gains = np.random.default_rng(1), np.r_[1.0, np.linspace(-2, 2, 20)]
    x = lfilter([1], [1, -0.9], rng.standard_normal((150, 40, 1)), axis=1)
    y = gains * x + 5 + 2 * rng.standard_normal((150, 40, 21))
    y[..., 1:][rng.random((150, 40, 20)) < 0.9] = np.nan
    variance, best = np.ones(50), []
    for seen in ~np.isnan(y[100:].swapaxes(0, 1)):
        best.append(1 / (1 / variance + seen @ gains**2 / 4))
        variance = 0.81 * best[-1] + 1
    data, method = Series(torch.tensor(y).float(), torch.tensor(x).float()), Kalman(lags=1)
    method.fit(data[:100], data[:100], CONTEXT)
    estimate = method.filter(data[100:].observations, CONTEXT)
    errors = (estimate.mean - data[100:].states).square()
    assert errors.mean() == pytest.approx(np.mean(best), rel=0.2)  # 5 standard errors
    assert estimate.variance[:, 1:].mean() == pytest.approx(np.mean(best[1:]), rel=0.1)


def test_rare_jumps_that_training_shows_to_be_real_are_believed():
    def levels(seed):
        rng = np.random.default_rng(seed)
        x = (-1.0) ** (rng.random((60, 100, 1)) < 0.002).cumsum(1) * rng.choice([-1, 1], (60, 1, 1))
        y = x + 0.01 * rng.standard_normal(x.shape)
        return Series(*(torch.tensor(part, dtype=torch.float32) for part in (y, x)))

    method, test = Kalman(), levels(3)
    method.fit(levels(1), levels(2), Context())
    assert (test.states.diff(dim=1) != 0).any()
    assert (method.filter(test.observations, Context()).mean - test.states).abs().max() < 0.2
