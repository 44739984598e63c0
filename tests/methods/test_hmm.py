"""`hmm` against hmmlearn's own probabilities, and what happens without the extra `peers`."""

import sys

import numpy as np
import pytest
import torch
from hmmlearn.hmm import GaussianHMM

import benchbench
from benchbench import Context, Series
from benchbench.cli import main
from benchbench.runner.plan import make_plan
from benchbench.runner.sweep import Sweep
from benchbench_methods.hmm import HMM


def two_regimes(seed):
    """The state is the second reading, with a sign that the regime decides."""
    generator = torch.Generator().manual_seed(seed)
    regimes = (torch.rand(20, 50, generator=generator) < 0.05).cumsum(1) % 2
    y = torch.randn(20, 50, 2, generator=generator)
    y[..., 0] += 4 * regimes
    return Series(y, (y[..., 1] * (2 * regimes - 1))[..., None]), regimes


@pytest.fixture(scope="module")
def fitted():
    method = HMM(regimes=2)
    method.fit(two_regimes(1)[0], two_regimes(2)[0], Context(seed=1))
    return method


def test_it_finds_the_regimes_and_each_ones_regression(fitted):
    series, regimes = two_regimes(3)
    estimate = fitted.filter(series.observations, Context())
    agreement = (estimate.regime_probabilities.argmax(-1) == regimes).float().mean()
    assert max(agreement, 1 - agreement) > 0.97
    assert (estimate.mean - series.states).square().mean() < 0.1


def test_each_steps_probabilities_are_hmmlearns_for_the_series_up_to_it(fitted):
    scaling, model = fitted.parameters.scaling, fitted.parameters.model
    theirs = GaussianHMM(2, "full")
    theirs.startprob_, theirs.transmat_, theirs.means_ = (part.numpy() for part in model[:3])
    theirs.covars_ = (model.whiteners.mT @ model.whiteners).inverse().numpy()
    y = two_regimes(3)[0].observations[:1] / 2 + 1  # between the regimes, where the past matters
    ours = fitted.filter(y, Context()).regime_probabilities[0]
    values = scaling.observations(y[0].double()).numpy()
    expected = [theirs.predict_proba(values[: step + 1])[-1] for step in range(50)]
    np.testing.assert_allclose(ours, expected, atol=1e-5)


def test_without_the_extra_a_sweep_goes_on_and_naming_it_says_what_to_install(
    monkeypatch, capsys, tmp_path
):
    monkeypatch.setitem(sys.modules, "hmmlearn.hmm", None)
    monkeypatch.delitem(sys.modules, "benchbench_methods.hmm")
    monkeypatch.chdir(tmp_path)
    plan = make_plan(Sweep(["polya"], ["hmm", "linear"]), [], {}, None, "auto")
    assert [pairing.method.name for pairing in plan.pairings] == ["linear"]
    assert "'hmm' needs the extra 'peers'" in plan.skipped[0]
    assert main(["run", "--task=polya", "--method=linear", "--method=hmm"]) == 2
    assert "pip install -e '.[peers]'" in capsys.readouterr().err
    (listed,) = (plugin for plugin in benchbench.list_plugins() if plugin.name == "hmm")
    assert (listed.extras, listed.broken) == ("peers", None)
