"""What every built-in method promises, on each of its back ends."""

from dataclasses import fields, replace
from functools import cache
from importlib.metadata import entry_points
from math import prod

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import Context, CountSwitching, InputError, Protocol, Series
from benchbench_methods.particles.schemes import UniformProposal
from benchbench_methods.particles.settings import Settings
from benchbench_tasks.paper import Markov

METHODS = {
    point.name: point.load()
    for point in entry_points(group="benchbench.methods")
    if point.module.startswith("benchbench_methods") and not point.load().uses_physics
}
LEARNED = [name for name in METHODS if name not in ("rspf", "oracle")]
ON_CPU = ("linear", "imm", "kalman", "auto", "hmm", "boosting")
"""These work on the CPU, whatever the device."""
CASES = [(name, backend) for name, method in METHODS.items() for backend in method.backends]
FILTERS = [case for case in CASES if "fused" in METHODS[case[0]].backends]
SMALL = Protocol(particles=24, test_particles=40)
TRUTH = Markov().true_model()


def data(count, steps=9, seed=1):
    return TRUTH.simulate(count, steps, torch.Generator().manual_seed(seed)).series


def brief(name):
    known = {field.name for field in fields(METHODS[name]) if field.init}
    short = {"epochs": 1, "rounds": 1, "effort": 0.01, "updates": 10, "trees": 5} | (
        {"regimes": 3} if name == "rlpf_em" else {}
    )
    return METHODS[name](**{key: value for key, value in short.items() if key in known})


def outputs(estimate):
    values = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    forecasts = values.pop("forecasts") or {}
    return [value for value in [*values.values(), *forecasts.values()] if value is not None]


@pytest.fixture(scope="module")
def fitted(context_for):
    @cache
    def fit(name, backend):
        method = brief(name)
        context = context_for(method, TRUTH, seed=1, protocol=SMALL, backend=backend)
        method.fit(data(20), data(4, seed=2), replace(context))
        return method, context

    return fit


def test_every_learned_one_searches_twelve_points():
    assert {prod(map(len, METHODS[name].grid.values())) for name in LEARNED if name != "auto"} == {
        12
    }


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_no_output_changes_with_later_observations(fitted, name, backend):
    method, context = fitted(name, backend)
    y = data(3, seed=3).observations
    other = torch.cat([y[:, :5], 3 - y[:, 5:]], 1)
    first, second = (method.filter(v, context) for v in (y, other))
    for before, after in zip(outputs(first), outputs(second), strict=True):
        assert torch.equal(before[:, :5], after[:, :5])
    assert not torch.equal(first.mean[:, 5:], second.mean[:, 5:])


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_a_long_series_with_outliers_and_gaps_gives_finite_estimates(fitted, name, backend):
    method, context = fitted(name, backend)
    y = data(1, 1000).observations
    y[0, 20], y[0, 40], y[0, 0], y[0, 60:80] = 100 * y.std(), -1e30, torch.nan, torch.nan
    # A thousand steps of torch forecasts would take seconds, and use no weights.
    for output in outputs(method.filter(y, replace(context, horizons=()))):
        assert output.shape[:2] == (1, 1000) and output.isfinite().all()


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_stepping_gives_the_estimates_of_filtering(fitted, name, backend):
    method, context = fitted(name, backend)
    y = data(2, seed=3).observations
    y[0, 0] = y[1, 3:5] = torch.nan
    stream = method.stream(context)
    steps = [outputs(stream.step(observation)) for observation in y.unbind(1)]
    for whole, parts in zip(
        outputs(method.filter(y, context)), zip(*steps, strict=True), strict=True
    ):
        torch.testing.assert_close(torch.cat(parts, 1), whole)


@pytest.mark.parametrize(("name", "backend"), FILTERS)
def test_extras_do_not_move_the_mean(fitted, name, backend):
    method, context = fitted(name, backend)
    y = data(2, seed=3).observations
    plain = method.filter(y, replace(context, extras=False))
    assert plain.variance is None and torch.equal(plain.mean, method.filter(y, context).mean)


@pytest.mark.parametrize("name", LEARNED)
def test_saved_state_restores_the_method(fitted, name):
    method, context = fitted(name, METHODS[name].backends[-1])
    copy, y = brief(name), data(2, seed=3).observations
    copy.set_state(method.get_state(), replace(context, seed=9))
    assert torch.equal(copy.filter(y, context).mean, method.filter(y, context).mean)


@pytest.mark.parametrize("name", ["rlpf_lambda", "rlpf_em"])
def test_outputs_are_in_the_datas_own_units(fitted, name):
    """Scaling by powers of two is exact, so the standardised problem is the very same."""
    method, context = fitted(name, "fused")

    def stretched(series):
        return Series(series.observations * 8, series.states / 4)

    other, series = brief(name), data(2, seed=3)
    other.fit(stretched(data(20)), stretched(data(4, seed=2)), replace(context))
    ours = other.filter(stretched(series).observations, context)
    base = method.filter(series.observations, context)
    torch.testing.assert_close(ours.mean, base.mean / 4)
    torch.testing.assert_close(ours.upper, base.upper / 4)
    torch.testing.assert_close(ours.quantiles, base.quantiles / 4)
    torch.testing.assert_close(ours.variance, base.variance / 16)
    torch.testing.assert_close(ours.forecasts[5], base.forecasts[5] / 4)
    torch.testing.assert_close(ours.log_likelihood, base.log_likelihood - torch.tensor(8.0).log())


@pytest.mark.parametrize(
    ("name", "backend"), [case for case in FILTERS if case[0] not in ("rspf", "oracle", "rlpf_em")]
)
def test_gradients_reach_every_parameter(fitted, name, backend):
    method, context = fitted(name, backend)
    settings = Settings(getattr(method, "training_scheme", UniformProposal()), 24, seed=1)
    parameters = dict(method.model.named_parameters())
    loss = method.loss(method.scaling(data(10)), settings, context)
    gradients = torch.autograd.grad(loss, list(parameters.values()))
    for key, gradient in zip(parameters, gradients, strict=True):
        assert gradient.isfinite().all() and gradient.abs().max() > 0, key


@pytest.mark.parametrize("name", [name for name in LEARNED if not METHODS[name].needs])
def test_padding_changes_nothing(name):
    series, lengths = data(20), torch.arange(20) % 5 + 5
    real = Series(series.observations, series.states, lengths).mask[..., None]
    y = torch.where(real, series.observations, torch.nan)
    context, means = Context(seed=1, protocol=SMALL, extras=False), []
    for padding in (0.0, 7.0):
        padded, method = Series(y, torch.where(real, series.states, padding), lengths), brief(name)
        method.fit(padded, padded[:5], replace(context))
        means.append(method.filter(y[:3], context).mean)
    assert torch.equal(*means)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("rlpf_em", *ON_CPU)])
def test_training_and_filtering_on_another_device_never_read_a_value_back(context_for, name):
    """Meta tensors hold no values, and refuse to mix with the CPU's."""
    method, truth = brief(name), Markov().true_model()
    truth = replace(truth, regime_models=truth.regime_models.to("meta"))
    truth.switching.to("meta")
    context = context_for(method, truth, device="meta", protocol=SMALL, horizons=(1,))
    series = data(1, steps=3).to("meta")
    method.fit(series, series, context)
    assert {out.device.type for out in outputs(method.filter(series.observations, context))} == {
        "meta"
    }


def test_rlpf_em_names_the_device_of_every_tensor_it_makes():
    """Its search reads values, so here the wrong device is the default one."""
    method, context = brief("rlpf_em"), Context(protocol=SMALL, backend="torch")
    series = data(10, steps=4)
    with torch.device("meta"):
        method.fit(series, series, context)
        estimate = method.filter(series.observations, context)
    assert all(output.isfinite().all() for output in outputs(estimate))


@pytest.mark.filterwarnings("ignore:.*non-meta parameter")
def test_the_interacting_filter_on_another_device_never_reads_a_value_back(fitted):
    context, method = Context(device="meta", protocol=SMALL), brief("rlpf_em")
    method.set_state(fitted("rlpf_em", "torch")[0].get_state(), context)
    assert method.filter(data(1, 3).observations.to("meta"), context).mean.is_meta


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("name", METHODS)
def test_it_trains_and_filters_on_cuda(context_for, name):
    method, truth = brief(name), Markov().true_model()
    truth = replace(truth, regime_models=truth.regime_models.to("cuda"))
    truth.switching.to("cuda")
    context, series = context_for(method, truth, device="cuda", protocol=SMALL), data(20).to("cuda")
    method.fit(series, series, context)
    for output in outputs(method.filter(series.observations, context)):
        assert (output.is_cuda or name in ON_CPU) and output.isfinite().all()


def test_a_true_model_of_an_unknown_form_falls_back_to_torch_unless_fused_is_demanded():
    class Sticky(CountSwitching):
        pass

    method = METHODS["rsdbpf_mse"]()
    assert method.backend(Context(true_switching=TRUTH.switching)) == "fused"
    assert method.backend(Context(true_switching=Sticky(torch.eye(2)))) == "torch"
    with pytest.raises(InputError, match="no kernel"):
        method.backend(Context(true_switching=Sticky(torch.eye(2)), backend="fused"))


@pytest.mark.parametrize(
    "values",
    [{"epochs": 0}, {"alpha": 1.5}, {"weight_decay": -1.0}, {"learning_rate": float("nan")}],
)
def test_a_hyperparameter_out_of_range_is_refused_by_name(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        METHODS["rlpf_lambda"](**values)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in LEARNED if not METHODS[name].needs])
@settings(max_examples=12, phases=["explicit", "generate"])
@given(
    count=st.sampled_from([1, 2, 7]),
    steps=st.sampled_from([1, 2, 5, 70]),
    sizes=st.tuples(st.integers(1, 4), st.integers(1, 4)),
    missing=st.sampled_from([0.0, 0.3, 1.0]),
    scale=st.sampled_from([1e-12, 1.0, 1e12]),
    constant=st.booleans(),
)
def test_awkward_data_gives_finite_estimates(name, count, steps, sizes, missing, scale, constant):
    generator = torch.Generator().manual_seed(1)
    y, x = (scale * (50 + torch.randn(count, steps, size, generator=generator)) for size in sizes)
    y[..., -1][torch.rand(count, steps, generator=generator) < missing] = torch.nan
    if constant:
        x[..., 0], y[..., 0] = scale, scale
    method, context = brief(name), Context(protocol=SMALL)
    method.fit(Series(y, x), Series(y, x), context)
    estimate = method.filter(y, context)
    assert estimate.mean.shape == x.shape
    assert all(output.isfinite().all() for output in outputs(estimate))
