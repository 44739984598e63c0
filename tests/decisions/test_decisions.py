"""The shared decisions against scipy, quadrature and samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchbench.decisions import kalman, lost
from benchbench.decisions.mixture import Gaussian, by_precision, mixture
from benchbench.decisions.readings import GATE, gated, judge, trusted


@settings(max_examples=30)
@given(st.floats(-30, 30), st.floats(0, 4), st.floats(0.1, 4), st.floats(1e-6, 0.5))
def test_a_verdict_is_that_of_a_gaussian_mixed_with_a_wider_student(v, foreseen, noise, chance):
    sound = (1 - chance) * stats.norm.pdf(v, scale=(foreseen + noise) ** 0.5)
    wild = chance * stats.t.pdf(v, 4, scale=(foreseen + 50 * noise) ** 0.5)
    verdict = judge(v, foreseen, noise, chance, 50 * noise, 0.0)
    assert verdict.doubt == pytest.approx(wild / (sound + wild))
    assert verdict.log_density == pytest.approx(np.log(sound + wild))


@pytest.mark.parametrize(("foreseen", "noise"), [(0.0, 1.0), (3.0, 0.01)])
def test_the_gate_is_in_doubt_at_its_threshold_and_bounds_what_a_reading_can_do(foreseen, noise):
    deviation = (foreseen + noise) ** 0.5
    assert gated(GATE.threshold * deviation, foreseen, noise).doubt == pytest.approx(0.5)
    moves = [
        v * gated(v, foreseen, noise).precision * deviation for v in np.geomspace(0.1, 1e9, 99)
    ]
    assert max(moves) < GATE.threshold and moves[-1] < 1e-6


def test_a_trusted_reading_gives_the_posterior_of_bayes_rule():
    rng = np.random.default_rng(1)
    root, slope = rng.standard_normal((3, 3)), rng.standard_normal(3)
    prior = Gaussian(np.zeros(3), root @ root.T)
    mean, covariance = kalman.observe(prior, slope, 2.0, 0.5, trusted).belief
    expected = np.linalg.inv(np.linalg.inv(prior.covariance) + np.outer(slope, slope) / 0.5)
    np.testing.assert_allclose(covariance.astype(float), expected)
    np.testing.assert_allclose(mean.astype(float), expected @ slope * 2.0 / 0.5)


@pytest.mark.parametrize("patience", [2, 3, 26])
def test_a_filter_is_lost_after_as_many_wild_readings_as_its_patience(patience):
    surprise, verdicts = 0.0, []
    for _ in range(patience):
        surprise = lost.surprised(surprise, 1e6, lost.rate_for(patience))
        verdicts.append(lost.is_lost(surprise))
    assert verdicts == [0] * (patience - 1) + [1]


@settings(max_examples=20)
@given(st.integers(1, 10**6), st.integers(1, 4))
def test_a_mixture_has_the_moments_of_its_parts_points_together(seed, count):
    rng = np.random.default_rng(seed)
    clouds = [rng.normal(rng.normal(size=2), size=(rng.integers(3, 9), 2)) for _ in range(count)]
    points = np.concatenate(clouds)
    weights = [len(cloud) / len(points) for cloud in clouds]
    full = mixture(weights, [Gaussian(c.mean(0), np.cov(c.T, bias=True)) for c in clouds])
    diagonal = mixture(weights, [Gaussian(c.mean(0), c.var(0)) for c in clouds])
    np.testing.assert_allclose([full.mean, diagonal.mean], [points.mean(0)] * 2)
    np.testing.assert_allclose(full.covariance, np.cov(points.T, bias=True))
    np.testing.assert_allclose(diagonal.covariance, points.var(0))


def test_angles_on_both_sides_of_the_seam_are_averaged_across_it():
    parts = [Gaussian(np.array([degrees]), np.zeros(1)) for degrees in (350.0, 20.0)]
    mean, variance = mixture([0.5, 0.5], parts, np.array([360.0]))
    assert (mean % 360, variance) == (5, 15**2)


def test_an_estimate_with_a_third_of_the_variance_gets_three_times_the_weight():
    assert by_precision([0.5, 0.5], [1.0, 3.0]) == pytest.approx([0.75, 0.25])
