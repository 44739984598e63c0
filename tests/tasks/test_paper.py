"""The generators follow the stated laws. Tolerances are five standard errors."""

import pytest
import torch
from scipy import stats

from benchbench import Protocol
from benchbench_tasks.paper import Markov, Polya

A = torch.tensor([-0.1, -0.3, -0.5, -0.9, 0.1, 0.3, 0.5, 0.9])
B = torch.tensor([0.0, -2, 2, -4, 0, 2, -2, 4])


def draw(task):
    return task.simulate(4000, 51, torch.Generator().manual_seed(1))


def assert_frequencies(hits, probabilities):
    """Summed over axis 0, `hits` is within five standard deviations of its expectation."""
    spread = (probabilities * (1 - probabilities)).sum(0).sqrt()
    assert ((hits.sum(0) - probabilities.sum(0)).abs() < 5 * spread).all()


def test_markov_stays_steps_forward_or_jumps_with_the_stated_probabilities():
    k = draw(Markov()).regimes
    for regime in range(8):
        moves = (k[:, 1:][k[:, :-1] == regime] - regime) % 8
        stated = torch.tensor([0.8, 0.15] + [1 / 120] * 6).expand(len(moves), -1)
        assert_frequencies(torch.nn.functional.one_hot(moves, 8), stated)


def test_polya_draws_each_regime_in_proportion_to_one_plus_its_visits():
    hits = torch.nn.functional.one_hot(draw(Polya()).regimes, 8)
    visits = hits.cumsum(1) - hits
    stated = (1 + visits) / (8 + torch.arange(51.0))[:, None]
    for steps in (slice(1, 3), slice(3, 51)):
        for count in range(3):
            chosen = visits[:, steps] == count
            assert_frequencies(hits[:, steps][chosen], stated[:, steps][chosen])


@pytest.mark.parametrize("task", [Markov(), Polya()], ids=["markov", "polya"])
def test_starts_are_uniform_and_noise_has_variance_one_tenth(task):
    sample = draw(task)
    x, y, k = sample.series.states[..., 0], sample.series.observations[..., 0], sample.regimes
    assert_frequencies(torch.nn.functional.one_hot(k[:, 0], 8), torch.full((len(k), 8), 1 / 8))
    assert stats.kstest(x[:, 0], stats.uniform(-0.5, 1).cdf).pvalue > 1e-5
    state_noise = x[:, 1:] - A[k[:, 1:]] * x[:, :-1] - B[k[:, 1:]]
    observation_noise = y - A[k] * x.abs().sqrt() - B[k]
    for noise in (state_noise, observation_noise):
        assert stats.kstest(noise.flatten(), stats.norm(0, 0.1**0.5).cdf).pvalue > 1e-5


def test_splits_have_the_papers_sizes_and_depend_on_seed_and_name_alone():
    def states(split, seed):
        return Polya().draw(split, seed, Protocol()).series.states

    assert states("train", 1).shape == (1000, 51, 1)
    assert states("validation", 1).shape == states("test", 1).shape == (500, 51, 1)
    assert torch.equal(states("test", 1), states("test", 1))
    assert not torch.equal(states("test", 1), states("validation", 1))
    assert not torch.equal(states("test", 1), states("test", 2))
