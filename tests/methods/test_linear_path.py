"""The linear path of `rlpf_lambda`, and the data on which it stays the paper's method."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from benchbench import Context, Protocol, Series
from benchbench_methods.paper import RLPFLambda
from benchbench_methods.particles.linear_path import LinearPath
from benchbench_methods.particles.regime_models import RegimeNetworks, SharedNoiseRegimes
from benchbench_tasks.paper import Markov, Polya

CONTEXT = Context(seed=1, protocol=Protocol(particles=64, test_particles=500), extras=False)
STEP, NOISE = 0.1, 0.5


def walks(seed):
    generator = torch.Generator().manual_seed(seed)
    start, moves, noise = torch.randn(3, 20, 40, 1, generator=generator)
    x = 3 * start[:, :1] + STEP * moves.cumsum(1)
    return Series(x + NOISE * noise, x)


def fitted(train, validation, **values):
    method = RLPFLambda(**values)
    method.fit(train, validation, replace(CONTEXT))
    return method


@pytest.mark.parametrize("seed", range(3))
def test_the_path_is_least_squares_on_the_rows_that_are_known(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 3))
    y = x @ rng.normal(size=(3, 2)) + 1 + 0.2 * rng.normal(size=(200, 2))
    y[:50, 0] = np.nan
    path = LinearPath.fit(torch.from_numpy(x), torch.from_numpy(y))
    weights, (squares,), *_ = np.linalg.lstsq(np.c_[x, np.ones(200)][50:], y[50:, 0])
    np.testing.assert_allclose([*path.slopes[0], path.offset[0]], weights, atol=1e-4)
    assert path.reach[0] == pytest.approx((squares / 150) ** 0.5, rel=1e-3)


def test_a_stable_path_does_not_grow():
    x = torch.randn(100, 2, generator=torch.Generator().manual_seed(1))
    path = LinearPath.fit(x, x * torch.tensor([1.25, 0.5]), stable=True)
    torch.testing.assert_close(path.slopes, torch.diag(torch.tensor([1.0, 0.4])), atol=1e-4, rtol=0)


def test_a_network_corrects_its_path_by_its_reach():
    network, regimes = RegimeNetworks(3, 2, 5, 2, False, Context()), torch.arange(3)
    x, slopes = torch.arange(6.0).view(3, 2) / 3, torch.tensor([[1.0, 2.0], [0.0, 1.0]])
    offset, reach, alone = torch.tensor([1.0, -1.0]), torch.tensor([0.1, 0.5]), network(x, regimes)
    network.path = LinearPath(slopes, offset, reach)
    torch.testing.assert_close(network(x, regimes), x @ slopes.T + offset + reach * alone)


def test_the_noise_is_widened_by_the_factors_that_err_least():
    models = SharedNoiseRegimes(2, 1, 1, 3, True, 0.05, Context(seed=1))

    def scales():
        return torch.cat([models().state_scale[0], models().observation_scale[0]]).detach()

    best = scales() * torch.tensor([2.0, 8.0])
    models.widen_noise(lambda: (scales() - best).abs().sum())
    torch.testing.assert_close(scales(), best)


@pytest.mark.parametrize("task", [Markov, Polya])
def test_on_the_papers_tasks_it_is_the_papers_method(task):
    series = task().true_model().simulate(200, 51, torch.Generator().manual_seed(1)).series
    ours = fitted(series, series[:5], epochs=1, encoder="motion")
    papers = fitted(series, series[:5], epochs=1, linear=False)
    assert ours.parameters.model.encoder is None
    torch.testing.assert_close(ours.model.state_dict(), papers.model.state_dict(), rtol=0, atol=0)


def test_on_a_slow_walk_it_nears_the_kalman_filter_and_is_saved_with_its_path():
    test, variance, best = walks(3), 9.0, []
    for _ in range(40):
        variance = 1 / (1 / (variance + STEP**2) + 1 / NOISE**2)
        best.append(variance)
    ours, papers = (fitted(walks(1), walks(2), epochs=10, linear=on) for on in (True, False))
    means = [method.filter(test.observations, CONTEXT).mean for method in (ours, papers)]
    errors = [(mean - test.states).square().mean() for mean in means]
    assert errors[0] < 1.5 * np.mean(best) and errors[0] < errors[1]
    copy = RLPFLambda()
    copy.set_state(ours.get_state(), replace(CONTEXT))
    assert torch.equal(copy.filter(test.observations, CONTEXT).mean, means[0])
