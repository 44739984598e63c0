"""The adjusted mutual information, against scikit-learn's."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_mutual_info_score

from benchbench.trial.regime_scores import regime_scores


def scored(guess, truth):
    return regime_scores(torch.nn.functional.one_hot(guess).double(), truth)


@settings(max_examples=40)
@given(st.integers(0, 99), st.integers(2, 6), st.integers(2, 9), st.sampled_from([20, 300, 20_000]))
def test_it_is_what_scikit_learn_gives(seed, regimes, guesses, steps):
    generator = torch.Generator().manual_seed(seed)
    truth = torch.randint(regimes, (steps,), generator=generator)
    noise = torch.randint(guesses, (steps,), generator=generator)
    guess = torch.where(torch.rand(steps, generator=generator) < 0.6, truth % guesses, noise)
    expected = adjusted_mutual_info_score(truth.numpy(), guess.numpy())
    assert scored(guess, 7 * truth - 3)["regime_ami"] == pytest.approx(expected, abs=1e-8)


def test_neither_a_constant_guess_nor_splitting_gains_anything():
    truth = (torch.arange(1000) >= 700).long()
    constant = scored(torch.zeros_like(truth), truth)
    assert constant["regime_ami"] == 0
    assert constant["regime_accuracy"] == constant["regime_commonest"] == 0.7
    assert scored(torch.arange(1000) % 50, truth)["regime_ami"] < 0.001
    assert scored(1 - truth, truth)["regime_ami"] == pytest.approx(1)
    assert scored(2 * truth + torch.arange(1000) % 2, truth)["regime_ami"] < 0.7
