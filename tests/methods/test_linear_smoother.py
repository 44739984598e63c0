"""The backward pass of `kalman` and `imm` against filterpy and enumeration."""

from itertools import product

import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench_methods.gaussian import filter as filtering

from .test_gaussian import as_filterpy, filter_of, random_model


def along(model, path, y):
    """Smooth with filterpy, given each step's regime. Return the moments and the log-likelihood."""
    filters = [as_filterpy(model, k, y.shape[1]) for k in path]
    kalman, means, covs, total = as_filterpy(model, path[0], y.shape[1]), [], [], 0.0
    for t, row in enumerate(y):
        if t:
            kalman.predict(F=filters[t].F, Q=filters[t].Q)
        for o in np.flatnonzero(~np.isnan(row)):
            variance, residual = kalman.P[o, o], row[o] - kalman.x[o]
            gain = kalman.P[o] / variance
            kalman.x, kalman.P = kalman.x + gain * residual, kalman.P - np.outer(gain, kalman.P[o])
            total -= (residual**2 / variance + np.log(variance)) / 2
        means.append(kalman.x)
        covs.append(kalman.P)
    following = [*filters[1:], kalman]
    moves = [each.F for each in following]
    noises = [each.Q + 1e-10 * np.eye(len(each.Q)) for each in following]  # filterpy inverts
    means, covs, *_ = rts_smoother(np.array(means), np.array(covs), moves, noises)
    return means, covs.diagonal(axis1=1, axis2=2), total


@settings(max_examples=25)
@given(st.integers(1, 10**6), st.integers(1, 3), st.integers(1, 2), st.integers(1, 3))
def test_one_regime_agrees_with_filterpy_through_gaps(seed, observed, states, lags):
    rng = np.random.default_rng(seed)
    model, y = (
        random_model(rng, 1, observed, observed + states, lags),
        rng.normal(size=(15, observed)),
    )
    y[rng.random(y.shape) < 0.3] = np.nan
    ours, own = filter_of(model, observed).smooth(y[None]), slice(observed, observed + states)
    means, variances, _ = along(model, [0] * len(y), y)
    np.testing.assert_allclose(ours.mean[0], means[:, own], atol=1e-5)
    np.testing.assert_allclose(ours.variance[0], variances[:, own], atol=1e-5)


def test_several_regimes_come_close_to_enumeration():
    """The collapse is approximate, so it is held to a small part of what the filter lacks."""
    rng, gaps = np.random.default_rng(3), np.zeros((2, 2))
    for _ in range(8):
        model, y = random_model(rng, 2, 1, 2, 1), rng.normal(size=(6, 1))
        model = model._replace(transitions=np.array([[0.9, 0.1], [0.2, 0.8]]))
        paths = np.array(list(product(range(2), repeat=len(y))))
        means, _, logs = map(np.array, zip(*(along(model, p, y) for p in paths), strict=True))
        odds = np.exp(logs) * model.transitions[paths[:, :-1], paths[:, 1:]].prod(1)
        exact = np.average(means[..., 1], 0, odds), np.average(paths, 0, odds)
        imm = filter_of(model, 1)
        for row, found in enumerate([imm.smooth(y[None]), imm.run(y[None])]):
            ours = found.mean[0, :, 0], found.regime_probabilities[0, :, 1]
            gaps[row] += np.square(np.subtract(ours, exact)).sum(1)
    assert (gaps[0] < 0.1 * gaps[1]).all()


@pytest.mark.parametrize("steps", [1, 2, 50])
def test_long_series_and_many_are_taken_in_parts_to_the_same_answer(monkeypatch, steps):
    rng = np.random.default_rng(1)
    imm, y = filter_of(random_model(rng, 3, 2, 4, 2), 2), rng.normal(size=(3, steps, 2))
    y[rng.random(y.shape) < 0.2] = np.nan
    whole = imm.smooth(y)
    monkeypatch.setattr(filtering, "BYTES_AT_ONCE", 0)
    monkeypatch.setattr(filtering, "SERIES_AT_ONCE", 2)
    parts, filtered = imm.smooth(y), imm.run(y)
    for name in ("mean", "variance", "regime_probabilities"):
        np.testing.assert_allclose(getattr(parts, name), getattr(whole, name), atol=1e-12)
        np.testing.assert_allclose(getattr(whole, name)[:, -1], getattr(filtered, name)[:, -1])
