import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchbench import Estimate, Sample, Series
from benchbench.results.schema import SCHEMA
from benchbench.trial.scores import EstimateError, extra_scores, mse, validate

SLOPE, STATE_NOISE, OBSERVATION_NOISE, COUNT, STEPS = 0.8, 0.5, 0.7, 4000, 12


def column(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)[..., None]


@pytest.fixture(scope="module")
def kalman():
    """A linear Gaussian sample, its exact filter, and the variances that the filter predicts."""
    random = np.random.default_rng(1)
    x, mean, variance = random.normal(size=COUNT), np.zeros(COUNT), 1.0
    history = []
    for _ in range(STEPS):
        y = x + random.normal(size=COUNT) * OBSERVATION_NOISE**0.5
        surprise = variance + OBSERVATION_NOISE
        log_likelihood = stats.norm.logpdf(y, mean, surprise**0.5)
        mean = mean + variance / surprise * (y - mean)
        variance -= variance**2 / surprise
        history.append(np.broadcast_arrays(x, y, mean, variance, log_likelihood, surprise))
        x = SLOPE * x + random.normal(size=COUNT) * STATE_NOISE**0.5
        mean, variance = SLOPE * mean, SLOPE**2 * variance + STATE_NOISE
    x, y, mean, variance, log_likelihood, surprise = np.transpose(history, (1, 2, 0))
    estimate = Estimate(
        column(mean),
        column(variance),
        log_likelihood=column(log_likelihood)[..., 0],
        forecasts={h: column(SLOPE**h * mean) for h in (1, 5)},
    )
    return estimate, Sample(Series(column(y), column(x))), variance[0], surprise[0]


def close_to(expected, deviation):
    """Within four standard errors, even if the steps of a series were fully correlated."""
    return pytest.approx(expected, abs=4 * deviation / COUNT**0.5)


def test_a_kalman_filter_scores_what_theory_says(kalman):
    estimate, sample, variance, surprise = kalman
    validate(estimate, sample.series)
    scores = extra_scores(estimate, sample)
    assert set(scores) <= set(SCHEMA.names)
    assert mse(estimate, sample.series) == close_to(variance.mean(), 2**0.5 * variance.mean())
    assert scores["mean_variance"] == pytest.approx(variance.mean())
    assert scores["coverage_90"] == close_to(0.9, 0.3)
    lower, upper = stats.norm.interval(0.9, scale=variance**0.5)
    assert scores["width_90"] == pytest.approx((upper - lower).mean())
    entropy = stats.norm.entropy(scale=surprise**0.5).mean()
    assert scores["log_likelihood"] == close_to(-entropy, 0.5**0.5)
    for h in (1, 5):
        added = STATE_NOISE * sum(SLOPE ** (2 * step) for step in range(h))
        expected = SLOPE ** (2 * h) * variance[:-h].mean() + added
        assert scores[f"forecast_mse_{h}"] == close_to(expected, 2**0.5 * expected)


def test_quantiles_take_precedence_over_the_variance(kalman):
    estimate, sample, _, _ = kalman
    half = stats.norm.ppf(0.75) * estimate.variance.sqrt()
    narrow = replace(estimate, lower=estimate.mean - half, upper=estimate.mean + half)
    assert extra_scores(narrow, sample)["coverage_90"] == close_to(0.5, 0.5)


def test_a_mean_alone_has_no_extra_scores(kalman):
    assert extra_scores(Estimate(kalman[0].mean), kalman[1]) == {}


def test_padding_and_gaps_do_not_count():
    nan = float("nan")
    series = Series(
        column([[0, nan, 0], [0, nan, nan]]), column([[1, 2, 3], [4, 4, 4]]), torch.tensor([3, 1])
    )
    mean = column([[1, 2, 5], [5, nan, nan]])
    estimate = Estimate(
        mean,
        variance=column([[1, 1, 1], [5, nan, -1]]),
        log_likelihood=torch.tensor([[-1.0, 0, -2], [-6, 9, 9]]),
        forecasts={1: mean, 5: mean},
    )
    validate(estimate, series)
    scores = extra_scores(estimate, Sample(series))
    assert mse(estimate, series) == (4 + 1) / 4
    assert (scores["mean_variance"], scores["coverage_90"]) == (2, 0.75)
    assert (scores["log_likelihood"], scores["forecast_mse_1"]) == (-3, 1)
    assert "forecast_mse_5" not in scores


def regime_scores(probabilities, regimes):
    zeros = torch.zeros(*regimes.shape, 1)
    estimate = Estimate(zeros, regime_probabilities=probabilities)
    scores = extra_scores(estimate, Sample(Series(zeros, zeros), regimes))
    return scores["regime_accuracy"], scores["regime_brier"]


@settings(max_examples=30)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 999))
def test_regime_scores_are_those_of_the_best_of_all_matchings(true, guessed, seed):
    generator = torch.Generator().manual_seed(seed)
    regimes = torch.cat([torch.arange(true), torch.randint(true, (20,), generator=generator)])
    probabilities = torch.randn(len(regimes), guessed, generator=generator).softmax(-1)
    size = max(true, guessed)
    padded, truth = torch.nn.functional.pad(probabilities, (0, size - guessed)), torch.eye(size)
    candidates = []
    for order in itertools.permutations(range(size)):
        relabelled = padded[:, order]
        accuracy = (relabelled.argmax(1) == regimes).double().mean().item()
        candidates.append((accuracy, (relabelled - truth[regimes]).square().sum(1).mean().item()))
    best = max(candidates, key=lambda scores: (scores[0], -scores[1]))
    assert regime_scores(probabilities[None], regimes[None]) == pytest.approx(best, abs=1e-6)


def test_relabelled_regimes_score_perfectly():
    regimes = torch.tensor([[7, 7, 3, 9, 3]])
    assert regime_scores(torch.eye(5)[torch.tensor([[0, 0, 4, 1, 4]])], regimes) == (1, 0)


GOOD = torch.zeros(2, 3, 1)


@pytest.mark.parametrize(
    "estimate, message",
    [
        (GOOD, "returned Tensor"),
        (Estimate(GOOD.numpy()), "ndarray"),
        (Estimate(GOOD[..., 0]), r"shape \[2, 3\], but must have shape \[2, 3, 1\]"),
        (Estimate(column([[0, 0, 0], [0, 0, np.nan]])), "series 1 at step 2"),
        (Estimate(GOOD.double() + 1e200), "infinite"),
        (Estimate(GOOD, variance=GOOD - 1), "negative"),
        (Estimate(GOOD, lower=GOOD), "both or neither"),
        (Estimate(GOOD, lower=GOOD + 1, upper=GOOD), "above"),
        (Estimate(GOOD, log_likelihood=GOOD), "log_likelihood has shape"),
        (Estimate(GOOD, regime_probabilities=GOOD), "sum to 1"),
        (Estimate(GOOD, forecasts=[GOOD]), "dict"),
        (Estimate(GOOD, forecasts={1: GOOD[:, 1:]}), r"forecasts\[1\] has shape"),
    ],
)
def test_a_malformed_estimate_is_refused_with_the_reason(estimate, message):
    with pytest.raises(EstimateError, match=message):
        validate(estimate, Series(GOOD, GOOD))
