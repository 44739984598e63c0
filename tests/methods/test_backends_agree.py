"""Given the same draws, the fused kernels and torch give the same numbers."""

import runpy
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import Context, CountSwitching, RegimeModels, Series, SwitchingModel
from benchbench_methods.common.method import to_estimate
from benchbench_methods.fused import backend as fused
from benchbench_methods.fused import densities
from benchbench_methods.fused.packing import Packed
from benchbench_methods.fused.tables import tabulated
from benchbench_methods.particles import reference, step
from benchbench_methods.particles.linear_path import LinearPath
from benchbench_methods.particles.prepared import prepare
from benchbench_methods.particles.regime_models import RegimeNetworks
from benchbench_methods.particles.schemes import (
    Bootstrap,
    Interacting,
    ModelAveraging,
    UniformProposal,
)
from benchbench_methods.particles.settings import Recovery, Settings
from benchbench_methods.particles.switching import GatedSwitching
from benchbench_tasks.paper import Markov, Polya

HashedDraws = runpy.run_path(str(Path(__file__).with_name("hashed_draws.py")))["HashedDraws"]
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)

shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "regimes": st.sampled_from([1, 2, 3, 8, 11]),
        "states": st.integers(1, 3),
        "observations": st.integers(1, 3),
        "hidden": st.sampled_from([1, 5, 8, 17]),
        "memory": st.sampled_from([3, 8, 10]),
        "switching": st.sampled_from(["absolute", "smooth", "markov", "urn"]),
        # With 20 or 40 equal weights the 5% quantile is a tie, which rounding settles either way.
        "particles": st.integers(11, 45).filter(lambda count: count % 20),
        "steps": st.integers(1, 6),
        "gaps": st.booleans(),
    }
)


def random_case(seed, regimes, states, observations, hidden, memory, switching, steps, gaps, **_):
    """A model, its parameters, and three series to run it on."""
    context = Context(seed=seed)

    def rand(*shape):
        return torch.rand(shape, generator=context.generator)

    dynamics = RegimeNetworks(regimes, states, hidden, states, True, context)
    observation = RegimeNetworks(regimes, states, hidden, observations, True, context)
    for network in (dynamics, observation) if seed % 2 else ():
        outputs = network.second_bias.shape[1]
        network.path = LinearPath(rand(outputs, states) - 0.5, rand(outputs) - 0.5, rand(outputs))
    if switching in ("markov", "urn"):
        chain = CountSwitching(rand(regimes, regimes), 0.1, 0.9 * (switching == "urn"))
    else:
        chain = GatedSwitching(regimes, memory, hidden, switching == "smooth", context)
    sizes = (states, observations, states, states)
    tables = [(rand(regimes, size) + 0.4).requires_grad_() for size in sizes]
    parameters = [*dynamics.parameters(), *observation.parameters(), *chain.parameters(), *tables]
    with torch.no_grad():
        for parameter in parameters[: -len(tables)]:
            parameter += rand(*parameter.shape) - 0.5
        if switching == "smooth":
            chain.outer[-1] -= 1  # so that both sides of the odds' bend are used
    y, x, lengths = 2 * rand(3, steps, observations) - 1, 2 * rand(3, steps, states) - 1, None
    if gaps:
        lengths = torch.tensor([steps, 1, (steps + 1) // 2])
        y[(rand(*y.shape) < 0.3) | ~Series(y, x, lengths).mask[..., None]] = torch.nan
    model = SwitchingModel(RegimeModels(dynamics, observation, *tables), chain)
    return model, parameters, Series(y, x, lengths)


def assert_close(ours, expected):
    """Float32 accuracy, after a few hundred operations, relative to the largest entry."""
    torch.testing.assert_close(ours, expected, rtol=0, atol=1e-4 * max(expected.abs().max(), 0.1))


def assert_same_value_and_gradients(ours, expected, parameters):
    assert_close(ours.detach(), expected.detach())
    gradients = [
        torch.autograd.grad(value, parameters, materialize_grads=True) for value in (ours, expected)
    ]
    for pair in zip(*gradients, strict=True):
        assert_close(*pair)


def filtered(engine, model, observations, run, *draws):
    summary = engine.ParticleFilter(model, run, *draws).run(observations.numpy())
    return to_estimate(summary, Context(extras=run.extras, horizons=run.horizons))


def assert_same_summary(model, observations, run):
    expected = filtered(
        reference, model, observations, run, HashedDraws(run.seed, len(observations))
    )
    ours = filtered(fused, model, observations, run)
    for name in ("mean", "variance", "lower", "upper", "regime_probabilities", "log_likelihood"):
        assert_close(getattr(ours, name), getattr(expected, name))
    for horizon in run.horizons:
        # Among the many paths, rounding may tip one into another regime: 1/256 of a state.
        gaps = (ours.forecasts[horizon] - expected.forecasts[horizon]).abs()
        assert gaps.median() < 1e-5 and gaps.max() < 0.1


@pytest.mark.parametrize("scheme", [Bootstrap(), ModelAveraging(), Interacting()])
@quick
@given(shape=shapes)
def test_estimates_agree(scheme, shape):
    if scheme == ModelAveraging():
        shape = shape | {"switching": "markov"}
    model, _, series = random_case(**shape)
    run = Settings(scheme, shape["particles"], shape["seed"], extras=True, horizons=(1, 2))
    assert_same_summary(model, series.observations, run)


@quick
@given(shape=shapes)
def test_estimates_agree_with_recovery(shape):
    model, _, series = random_case(**shape)
    size = shape["regimes"], 5, shape["states"]
    recovery = Recovery(
        torch.randn(size, generator=torch.Generator().manual_seed(1)), 0.3, 0.1, 1.5
    )
    run = Settings(Interacting(), 2 * shape["particles"] + 1, shape["seed"], True, (1,), recovery)
    assert_same_summary(model, series.observations, run)


@quick
@given(shape=shapes)
def test_both_put_a_diverged_particle_back_on_a_visited_state(shape):
    model, _, series = random_case(**shape)
    with torch.no_grad():
        model.regime_models.state_scale.mul_(1e9)  # so every particle leaves at its first move
    recovery = Recovery(torch.full((shape["regimes"], 5, shape["states"]), 0.7), 0.3, 0.1, 1.5)
    run = Settings(Interacting(), 2 * shape["particles"] + 1, shape["seed"], recovery=recovery)
    for backend in (fused, reference):
        means = filtered(backend, model, series.observations, run).mean[:, 1:]
        torch.testing.assert_close(means, torch.full_like(means, 0.7))


@pytest.mark.parametrize("task", [Markov(), Polya()], ids=["markov", "polya"])
def test_estimates_agree_on_the_true_models(task):
    observations = task.simulate(3, 8, torch.Generator().manual_seed(1)).series.observations
    run = Settings(Bootstrap(), 50, seed=1, extras=True, horizons=(1, 5))
    assert_same_summary(task.true_model(), observations, run)


@pytest.mark.parametrize("step_by_step", [("cpu",), ()], ids=["taped", "replayed"])
@pytest.mark.parametrize("scheme", [UniformProposal(), ModelAveraging()])
@quick
@given(shape=shapes)
def test_squared_errors_and_their_gradients_agree(scheme, step_by_step, shape):
    model, parameters, series = random_case(**shape)
    run = Settings(scheme, shape["particles"], shape["seed"])
    weights = series.mask[..., None] * torch.linspace(0.5, 1, shape["states"])
    ours = fused.squared_error(model, series, weights, run)
    with mock.patch.object(reference, "STEP_BY_STEP", step_by_step):
        expected = reference.squared_error(model, series, weights, run, HashedDraws(run.seed, 3))
    assert_same_value_and_gradients(ours, expected, parameters)


def test_log_evidences_agree_when_most_particles_weigh_nothing():
    model, parameters, series = random_case(3, 8, 1, 1, 8, 8, "absolute", 12, False)
    with torch.no_grad():
        model.regime_models.state_scale.mul_(0.08)
    densities = reference.regime_log_densities(model.regime_models, series)
    assert (densities.log_softmax(2) < -20).float().mean() > 0.4
    run = Settings(UniformProposal(0.5), 41, 1)
    expected = reference.log_evidence(model, series, run, HashedDraws(run.seed, 3))
    assert_same_value_and_gradients(fused.log_evidence(model, series, run), expected, parameters)


@pytest.mark.parametrize("scheme", [UniformProposal(0.5), UniformProposal(), Interacting()])
@quick
@given(shape=shapes)
def test_log_evidences_and_their_gradients_agree(scheme, shape):
    model, parameters, series = random_case(**shape)
    run = Settings(scheme, shape["particles"], shape["seed"])
    ours = fused.log_evidence(model, series, run)
    expected = reference.log_evidence(model, series, run, HashedDraws(run.seed, 3))
    assert_same_value_and_gradients(ours, expected, parameters)


def test_the_thread_count_changes_no_bit(monkeypatch):
    shape = dict(regimes=3, states=2, observations=2, hidden=4, memory=3, steps=5, gaps=True)
    model, parameters, series = random_case(seed=1, switching="absolute", **shape)
    series = series[torch.arange(80) % 3]
    run = Settings(UniformProposal(0.5), 30, seed=2)

    def results(threads):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        loss = fused.squared_error(model, series, torch.ones_like(series.states), run)
        loss = loss + fused.log_evidence(model, series, run)
        mean = filtered(fused, model, series.observations, Settings(Bootstrap(), 30, 2)).mean
        return [loss, mean, *torch.autograd.grad(loss, parameters)]

    assert all(map(torch.equal, results(1), results(3)))


@quick
@given(shape=shapes)
def test_tables_give_the_networks_means_inside_their_reach_and_beyond(shape):
    model, _, _ = random_case(**shape | {"states": 1, "hidden": 17})
    means = model.regime_models.observation
    net, k = tabulated(Packed(model).model.observation), shape["regimes"] - 1
    x = torch.cat([torch.linspace(-7.9, 7.9, 104), torch.linspace(-50, 50, 21)])[:, None]
    block = densities.new_block(net)
    zero = np.zeros((len(x), shape["observations"]), np.float32)
    # Only the last regime's means stay in the block.
    table = np.zeros((len(x), k + 1), np.float32)
    densities.add_log_densities(net, block, x.numpy(), zero, table)
    assert len(net.table)
    expected = means(x, torch.tensor(k)).detach()
    np.testing.assert_allclose(block.means[:, : len(x)].T, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "scheme", [UniformProposal(), Bootstrap(), Interacting(), ModelAveraging()]
)
def test_torch_compile_traces_a_whole_step(scheme):
    shape = dict(regimes=3, states=2, observations=2, hidden=4, memory=3, steps=3, gaps=True)
    model, _, series = random_case(seed=1, switching="absolute", **shape)
    prepared, run = prepare(model), Settings(scheme, 12, seed=2)
    particles = step.origin(prepared, 3, torch.device("cpu"))
    for t, reading in enumerate(step.readings(series.observations)):
        given = prepared, particles, reading, run, step.chance(prepared, run, HashedDraws(2, 3), t)
        particles = step.advance(*given)
    torch.compiler.reset()
    traced = torch.compile(step.advance, fullgraph=True, backend="eager")(*given)
    assert torch.equal(traced.log_weights, particles.log_weights)
