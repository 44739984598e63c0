"""EM's parts against independent answers, and the whole method against the oracle."""

import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from benchbench import Context, Estimate, Layout, Protocol, Series
from benchbench.trial.scores import extra_scores
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.em import mixture as em
from benchbench_methods.em.features import place_units, tabulate
from benchbench_methods.em.method import RLPFEM
from benchbench_methods.em.moves import merge
from benchbench_methods.em.regression import products, solve
from benchbench_methods.em.safeguards import tune
from benchbench_methods.em.start import OwnNoiseRegimes
from benchbench_methods.paper import RSPF
from benchbench_tasks.paper import Markov

SYSTEMS = runpy.run_path(str(Path(__file__).with_name("systems.py"))) | {"Markov": Markov}


def points_of(series, hidden=8):
    generator = torch.Generator().manual_seed(1)
    return tabulate(
        series,
        [[0], [1]],
        place_units(series.states[series.mask], hidden, generator),
        10**6,
        generator,
    )


def one_regime(function, count=100):
    generator = torch.Generator().manual_seed(1)
    x, noise = torch.randn(2, count, 20, 1, generator=generator)
    return points_of(Series(function(x) + 0.1 * noise, x))


def fit_observations(points):
    sums = products(points.regressions, points.real.view(1, -1))
    return solve(points.regressions[1], sums[1])


def test_a_straight_regime_gets_the_least_squares_line():
    points = one_regime(lambda x: 0.5 * x - 1)
    fit, table = fit_observations(points), points.regressions[1].precise
    line = stats.linregress(table[:, 1], table[:, -1])
    fitted = table[:, :-1] @ fit.weights[0, 0]
    # Unpenalised, the eight hidden units would stray by about three standard errors.
    assert (fitted - line.slope * table[:, 1] - line.intercept).std() < 2 * line.intercept_stderr


def test_a_bent_regime_is_fitted_down_to_its_noise():
    scale = float(fit_observations(one_regime(lambda x: (1.5 * x).sin())).scales)
    assert scale == pytest.approx(0.1, abs=5 * 0.1 / (2 * 2000) ** 0.5)


def test_the_e_step_matches_the_enumeration_of_all_paths():
    generator = torch.Generator().manual_seed(1)
    points = one_regime(torch.sin)
    shares = torch.rand(2, points.real.numel(), generator=generator).softmax(0) ** 3
    mixture = em.maximise(points, em.Posterior(shares, torch.tensor([[8.0, 2], [3, 5]])))
    x = torch.randn(1, 4, 1, generator=generator)
    y = x.sin() + 0.1
    y[0, 2] = torch.nan
    layer = place_units(torch.randn(99, 1, generator=generator), 8, generator)
    short = tabulate(Series(y, x), [[0], [1]], layer, 99, generator)

    densities = np.ones((4, 2))
    for regression, fit in zip(short.regressions, mixture.fits, strict=True):
        means = regression.precise[:, :-1] @ fit.weights[:, 0].T
        density = stats.norm.pdf(regression.precise[:, -1:], means, fit.scales[:, 0])
        densities *= np.where(regression.seen[:, None] > 0, density, 1)
    marginals, counts, evidence = np.zeros((2, 4)), np.zeros((2, 2)), 0.0
    for path in product((0, 1), repeat=4):
        weight = float(mixture.start[path[0]] * mixture.transitions[path[:-1], path[1:]].prod())
        weight *= densities[range(4), path].prod()
        marginals[path, range(4)] += weight
        np.add.at(counts, (path[:-1], path[1:]), weight)
        evidence += weight
    posterior = em.expect(short, mixture)
    np.testing.assert_allclose(posterior.shares, marginals / evidence, atol=1e-4)
    np.testing.assert_allclose(posterior.transitions, counts / evidence, atol=1e-4)
    left_out = 6 * np.log(2 * np.pi) / 2  # three moves and three observations
    assert em.log_likelihood(short, mixture) - left_out == pytest.approx(np.log(evidence), abs=1e-3)


def test_twins_are_merged_even_when_series_are_many_and_short():
    points = one_regime(torch.sin, count=500)
    halves = points.real.view(1, -1).repeat(2, 1) / 2
    assert len(merge(points, halves, most=2, tolerance=0.0)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Markov", "Turns", "Noises", "Growth"])
def test_it_finds_the_regimes_and_nears_the_oracle(context_for, name):
    task, sizes = SYSTEMS[name](), Protocol(300, 150, 60, test_particles=800)
    train, validation, held_out = (task.draw(s, 1, sizes) for s in ("train", "validation", "test"))
    truth, method = task.true_model(), RLPFEM(regimes=10, epochs=3)
    method.fit(train.series, validation.series, Context(seed=1, protocol=sizes))
    errors, scores = [], []
    for each in (method, RSPF()):
        context = context_for(each, truth, seed=1, protocol=sizes, horizons=())
        estimate = each.filter(held_out.series.observations, context)
        errors.append((estimate.mean - held_out.series.states).square().mean((1, 2)))
        scores.append(extra_scores(estimate, held_out))
    excess = errors[0] - 1.1 * errors[1]
    assert excess.mean() < 3 * excess.std() / len(excess) ** 0.5
    assert 0 <= method.fitted_model().switching.regimes - truth.switching.regimes <= 2
    assert scores[0]["coverage_90"] == pytest.approx(0.9, abs=0.04)


def test_noise_is_widened_when_the_sensor_errs_alike_from_step_to_step():
    """Errors that persist are taken for independent ones, so the intervals are too narrow."""
    generator = torch.Generator().manual_seed(1)
    x = (0.1 * torch.randn(120, 40, 1, generator=generator)).cumsum(1)
    x += torch.randn(120, 1, 1, generator=generator)
    series = Series(x + 0.8 * torch.randn(120, 1, 1, generator=generator), x)
    method = RLPFEM(regimes=1, rounds=0, epochs=1)
    method.fit(series[:60], series[60:], Context(seed=1))
    assert float(method.fitted_model().regime_models.observation_scale) > 0.8 * 1.3


@pytest.mark.parametrize("blank", [0, 1])
def test_one_blank_reading_in_training_or_in_validation_alone_is_no_obstacle(blank):
    x = torch.randn(2, 10, 20, 1, generator=torch.Generator().manual_seed(1)).cumsum(2)
    y = torch.cat([x.sin(), x + 0.1 * x.flip(1).cos()], -1)
    y[blank, 3, 7, 0] = torch.nan
    method = RLPFEM(regimes=2, rounds=0, epochs=1)
    method.fit(Series(y[0], x[0]), Series(y[1], x[1]), Context())
    assert (method.filter(y[blank], Context()).mean - x[blank]).square().mean() < x.var() / 20


@pytest.mark.parametrize(("error_if_trusting", "ceiling"), [(1.0, 20.0), (1.2, 11.0)])
def test_a_model_that_fits_trusts_its_readings_unless_validation_has_outliers(
    error_if_trusting, ceiling
):
    series = Series(torch.zeros(4, 5, 1), torch.zeros(4, 5, 1))
    models, pool = OwnNoiseRegimes(1, 1, 1, 2, Context(seed=1)), torch.zeros(1, 1, 1)

    def run(series, recovery, extras):
        x = series.states
        return Estimate(x + (error_if_trusting if recovery.ceiling > 11 else 1), None, x - 1, x + 1)

    recovery, margin = tune(models, pool, series, series, Scaling.measure(series), run)
    assert (recovery.ceiling, margin) == (ceiling, None)
    assert recovery.share * np.exp(recovery.ceiling) == pytest.approx(1e-6 * np.exp(11))


def test_with_controls_the_margin_still_covers_the_worst_group():
    """One group in thirty is far off, which is too few to move a quantile of all the steps."""
    generator = torch.Generator().manual_seed(1)
    moves, noise, u = torch.randn(3, 120, 30, 1, generator=generator)
    x, groups = (0.1 * moves).cumsum(1), torch.arange(120) % 30
    y = x + 0.5 * torch.randn(120, 1, 1, generator=generator) + 0.01 * noise
    series = Series(torch.cat([y, u], -1), x + 4 * (groups == 0)[:, None, None], None, groups)
    method, context = RLPFEM(regimes=1, rounds=0, epochs=1), Context(layout=Layout(controls=1))
    method.fit(series[1:29], series[30:], context)
    worst = series[30:][groups[30:] == 0]
    estimate = method.filter(worst.observations, context)
    assert (estimate.upper >= worst.states).float().mean() > 0.7


def test_the_margin_is_the_larger_of_what_validation_and_training_need():
    """The true states are 0, and the band is a point that lies at each observation."""
    train, validation = (
        Series(torch.full((4, 5, 1), miss), torch.zeros(4, 5, 1)) for miss in (3.0, 2.0)
    )
    models, pool = OwnNoiseRegimes(1, 1, 1, 2, Context(seed=1)), torch.zeros(1, 1, 1)

    def run(series, recovery, extras):
        return Estimate(series.observations, lower=series.observations, upper=series.observations)

    _, margin = tune(models, pool, train, validation, Scaling.measure(train), run)
    assert margin.tolist() == [3.0]
