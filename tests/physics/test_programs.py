"""The traced filters and smoothers, against filterpy, enumeration, torch and finite differences."""

import math
from itertools import product

import numpy as np
import pytest
import torch
from filterpy.kalman import (
    ExtendedKalmanFilter,
    IMMEstimator,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)
from scipy.special import softmax
from scipy.stats import norm, t

from benchbench import BoundPhysics, Context, Expression, Physics, Program, Series
from benchbench.tracing.recurrence import Recurrence
from benchbench.tracing.symbols import unpacked, variables
from benchbench_methods.physics import kalmannet, regimes, stages
from benchbench_methods.physics.bank import Bank
from benchbench_methods.physics.guesses import guess
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.methods import EKF, UKF, KalmanNet
from benchbench_methods.physics.smoother import BankSmoother

CURVED = {
    "next": {"a": "a + 0.1 * b", "b": "0.9 * b - 0.3 * sin(a)"},
    "sensors": {"y": "a + 0.2 * b * b", "z": "a * b"},
}
STRAIGHT = {"next": {"a": "a + 0.1 * b", "b": "0.9 * b"}, "sensors": {"y": "a", "z": "a - b"}}
F, H = np.array([[1, 0.1], [0, 0.9]]), np.array([[1.0, 0], [1, -1]])
MEAN, SPREAD = np.array([0.5, -0.3]), np.array([0.4, 0.6])
Q, R = np.array([[0.04, 0.01], [0.01, 0.0925]]), np.diag([0.09, 0.25])
READINGS = np.random.default_rng(1).normal(0.3, 0.6, (25, 2)).astype(np.float32).astype(float)


def learner_for(equations, kind=EKF, columns=("y", "z")):
    physics = BoundPhysics(Physics(equations), columns, ["a", "b"])
    values = torch.randn(3, 12, len(columns) + 2, generator=torch.Generator().manual_seed(1))
    values[0, 3:5, 0] = values[1, 2, -1] = torch.nan
    series = Series(values[..., :-2], values[..., -2:])
    return Learner(physics, kind.design, series, series, Context(seed=1), 1.0)


def given(learner):
    """The model with the noise and the prior above."""
    factor = np.linalg.cholesky(Q)
    return guess(learner.physics, learner.train, learner.rng)._replace(
        centre=MEAN,
        start_noise=np.log(SPREAD)[None],
        process_noise=np.log(factor.diagonal())[None],
        process_coupling=(factor / factor.diagonal()[:, None])[None],
        sensor_noise=np.log(R.diagonal())[None] / 2,
    )


def filtered(learner, p, readings):
    """Follow the learned prior alone, with a plain update for the first reading."""
    bank = Bank(learner.physics, learner.design, p)
    state = np.zeros((1, bank.fields.size))
    bank.fields(state)["located"][:] = 1
    outputs = bank.follow(state, np.c_[readings, np.ones(len(readings))][None])
    outputs["covariance"] = unpacked(outputs["covariance"], 2)
    return {name: values[0] for name, values in outputs.items()}


def move(x, dt=1):
    return np.array([x[0] + 0.1 * x[1], 0.9 * x[1] - 0.3 * np.sin(x[0])])


def sense(x):
    return np.array([x[0] + 0.2 * x[1] ** 2, x[0] * x[1]])


def test_ekf_agrees_with_filterpy():
    learner, theirs = learner_for(CURVED), ExtendedKalmanFilter(2, 2)
    ours = filtered(learner, given(learner), READINGS)
    theirs.x, theirs.P, theirs.Q, theirs.R = MEAN.copy(), np.diag(SPREAD**2), Q, R
    for step, reading in enumerate(READINGS):
        if step:
            theirs.F, moved = (
                np.array([[1, 0.1], [-0.3 * np.cos(theirs.x[0]), 0.9]]),
                move(theirs.x),
            )
            theirs.predict()
            theirs.x = moved
        theirs.update(reading, lambda x: np.array([[1, 0.4 * x[1]], [x[1], x[0]]]), sense)
        np.testing.assert_allclose(ours["mean"][step], theirs.x, atol=1e-10)
        np.testing.assert_allclose(ours["covariance"][step], theirs.P, atol=1e-10)
        assert ours["log_likelihood"][step] == pytest.approx(theirs.log_likelihood)


def test_an_untrained_kalmannet_has_the_kalman_gain_of_its_usual_covariance():
    learner, theirs = learner_for(STRAIGHT, KalmanNet), KalmanFilter(2, 2)
    usual = np.diag([4.0, 0.01])  # so both sensors tell of `a`, and their gains must not add up
    ours = filtered(
        learner, kalmannet.with_network(given(learner), usual, 3, learner.rng), READINGS
    )
    theirs.x, theirs.F, theirs.H, theirs.Q, theirs.R = ours["mean"][0], F, H, Q, R
    for reading, mean in zip(READINGS[1:], ours["mean"][1:], strict=True):
        theirs.P = usual
        theirs.predict()
        theirs.update(reading)
        np.testing.assert_allclose(mean, theirs.x, atol=1e-10)


def test_ukf_agrees_with_filterpy():
    learner, points = learner_for(CURVED, UKF), MerweScaledSigmaPoints(2, 1.0, 2.0, 0.0)
    ours = filtered(learner, given(learner), READINGS)
    theirs = UnscentedKalmanFilter(dim_x=2, dim_z=2, dt=1, hx=sense, fx=move, points=points)
    theirs.x, theirs.P, theirs.Q, theirs.R = MEAN.copy(), np.diag(SPREAD**2), Q, R
    for step, reading in enumerate(READINGS):
        if step:
            theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # some versions keep the old ones
        theirs.update(reading)
        np.testing.assert_allclose(ours["mean"][step], theirs.x, atol=1e-10)
        np.testing.assert_allclose(ours["covariance"][step], theirs.P, atol=1e-10)


def test_two_regimes_agree_with_filterpys_interacting_multiple_models():
    learner, chain = learner_for(STRAIGHT), np.array([[0.9, 0.1], [0.3, 0.7]])
    p = regimes.ladder(
        given(learner), np.array([-1, 0.7]), np.zeros(3), np.zeros(2, bool), learner.rng
    )
    ours = filtered(learner, p._replace(transitions=np.log(chain)), np.r_[[[np.nan] * 2], READINGS])
    filters = [KalmanFilter(2, 2), KalmanFilter(2, 2)]
    for each, motion, noise in zip(filters, p.process_noise, p.sensor_noise, strict=True):
        each.x, each.P = MEAN.copy(), np.diag(SPREAD**2)
        each.F, each.H = F, H
        each.Q, each.R = Q * np.exp(2 * motion[0]) / Q[0, 0], np.diag(np.exp(2 * noise))
    theirs = IMMEstimator(filters, np.array([0.5, 0.5]), chain)
    for step, reading in enumerate(READINGS, 1):
        theirs.predict()
        theirs.update(reading)
        np.testing.assert_allclose(ours["mean"][step], theirs.x, atol=1e-9)
        np.testing.assert_allclose(ours["covariance"][step], theirs.P, atol=1e-9)
        np.testing.assert_allclose(ours["regimes"][step], theirs.mu, atol=1e-9)


def smoothed(learner, p, readings):
    """From the learned prior alone."""
    smoother = BankSmoother(learner.physics, learner.design, p)
    smoother.bank.starts.log_weights[1:] = -1e9
    outputs = smoother.run(np.c_[readings, np.ones(len(readings))][None])
    outputs["covariance"] = unpacked(outputs["covariance"], 2)
    return {name: values[0] for name, values in outputs.items()}


def by_filterpy(readings, factors):
    """Smooth with each step's motion noise times its factor. Also give the log likelihood."""
    theirs, means, covariances, fit = KalmanFilter(2, 2), [], [], 0.0
    theirs.x, theirs.P, theirs.F, theirs.H, theirs.R = MEAN.copy(), np.diag(SPREAD**2), F, H, R
    for step, (reading, factor) in enumerate(zip(readings, factors, strict=True)):
        if step:
            theirs.predict(Q=factor * Q)
        if not np.isnan(reading).any():
            theirs.update(reading)
            fit += theirs.log_likelihood
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    noise = [factor * Q for factor in factors]
    return *theirs.rts_smoother(np.array(means), np.array(covariances), Qs=noise)[:2], fit


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_a_linear_model_is_smoothed_as_by_filterpy(kind):
    learner, readings = learner_for(STRAIGHT, kind), READINGS.copy()
    readings[[0, 7, 8, 9, 23, 24]] = np.nan
    ours, theirs = smoothed(learner, given(learner), readings), by_filterpy(readings, np.ones(25))
    np.testing.assert_allclose(ours["mean"], theirs[0], atol=1e-9)
    np.testing.assert_allclose(ours["covariance"], theirs[1], atol=1e-9)


def test_the_unscented_smoother_agrees_with_filterpy():
    learner = learner_for(CURVED | {"sensors": STRAIGHT["sensors"]}, UKF)
    p, points = given(learner), MerweScaledSigmaPoints(2, 1.0, 2.0, 0.0)
    theirs = UnscentedKalmanFilter(dim_x=2, dim_z=2, dt=1, hx=None, fx=move, points=points)
    theirs.Q, forwards = Q, filtered(learner, p, READINGS)
    means, covariances, _ = theirs.rts_smoother(forwards["mean"], forwards["covariance"])
    ours = smoothed(learner, p, READINGS)
    np.testing.assert_allclose(ours["mean"], means, atol=1e-9)
    np.testing.assert_allclose(ours["covariance"], covariances, atol=1e-9)


def test_two_regimes_are_smoothed_about_as_by_the_sum_over_all_their_sequences():
    learner, chain = learner_for(STRAIGHT), np.array([[0.9, 0.1], [0.3, 0.7]])
    one, levels = given(learner), np.array([-1.0, 1.5])
    p = regimes.ladder(one, levels, np.zeros(3), np.zeros(2, bool), learner.rng)
    p = p._replace(transitions=np.log(chain), sensor_noise=one.sensor_noise.repeat(2, 0))
    readings = 0.3 * READINGS[:8] + np.outer([0, 0, 0, 0.4, 1.3, 1.5, 1.5, 1.5], [1, 1])
    paths = np.array(list(product(range(2), repeat=8)))
    each = [by_filterpy(readings, np.exp(2 * levels[path])) for path in paths]
    means, _, fits = map(np.array, zip(*each, strict=True))
    weights = softmax(fits + np.log(chain[paths[:, :-1], paths[:, 1:]]).sum(1))
    ours, forwards = smoothed(learner, p, readings), filtered(learner, p, readings)
    exact = {
        "mean": np.tensordot(weights, means, 1),
        "regimes": np.tensordot(weights, np.eye(2)[paths], 1),
    }
    for name, values in exact.items():
        assert (
            np.square(ours[name] - values).sum() < 0.03 * np.square(forwards[name] - values).sum()
        )


def test_a_sensor_with_two_modes_has_their_mixtures_density_and_resists_a_wild_reading():
    learner = learner_for(STRAIGHT)
    p = given(learner)._replace(wide_modes=np.outer([math.log(4), -2, 0, 0], [1, 1]))
    chance, (narrow, wide) = 1 / (1 + math.exp(2)), np.sqrt(SPREAD[0] ** 2 + R[0, 0] * np.r_[1, 25])
    density = (1 - chance) * norm.pdf(2, MEAN[0], narrow) + chance * t.pdf(2, 4, MEAN[0], wide)
    ours = filtered(learner, p, [[2, np.nan], [1e9, np.nan]])
    assert ours["log_likelihood"][0] == pytest.approx(math.log(density))
    assert abs(ours["mean"][1, 0] - ours["mean"][0, 0]) < 0.1


def test_the_interpreter_and_its_gradient_agree_with_torch_on_every_operation():
    a, b = weights = variables(2)
    takes = {"where": (a, a, b), **dict.fromkeys(Program.OPERATIONS[1:12], (a, b))}
    takes["where"] = (Expression.of("less", a, b), a, b)
    terms = [Expression.of(name, *takes.get(name, (a,))) for name in Program.OPERATIONS[1:]]
    total = sum((i + 2) * term for i, term in enumerate(terms))
    recurrence = Recurrence(lambda state, row: ({}, {"loss": total}), {}, 0, weights)
    assert set(recurrence.program.instructions[:, 0]) == set(range(len(Program.OPERATIONS)))
    for values in ([0.3, 0.7], [0.6, -1.2]):
        point = torch.tensor(values, dtype=torch.float64, requires_grad=True)
        expected = recurrence.program(point).sum()
        loss, slopes = recurrence.differentiate(
            np.zeros((1, 0)), np.zeros((1, 1, 0)), values, np.r_[1]
        )
        assert loss[0] == pytest.approx(expected.item())
        np.testing.assert_allclose(slopes[0], torch.autograd.grad(expected, point)[0])


@pytest.mark.parametrize("kind", [EKF, UKF, KalmanNet])
def test_the_objectives_gradient_matches_finite_differences(kind):
    equations = CURVED | {"unknowns": {"k": 0.3}, "next": {"a": "a + k * u * b"}}
    learner = learner_for(equations, kind, ("y", "z", "w", "u"))
    p = stages.first_guess(learner)
    if kind is KalmanNet:
        p, free = kalmannet.with_network(p, Q, 3, learner.rng), {"gates": 1.0, "heads": 1.0}
    else:
        p = p._replace(wide_modes=np.outer(stages.FIRST_WIDE_MODE, np.ones(3)))
        p = p._replace(drifting=np.array([1]), drift=np.zeros((2, 1)))
        p = regimes.ladder(p, np.array([-1, 0.7]), np.ones((2, 4)), np.zeros(2, bool), learner.rng)
        free = stages.free(learner, p, corrected=True)
    objective = learner.objective(p, free, learner.train, likelihood=0.3)
    point, *directions = learner.rng.normal(0, 0.05, (4, len(objective.first)))
    point += objective.first
    for step in 1e-5 * np.array(directions):
        change = (objective(point + step)[0] - objective(point - step)[0]) / 2
        assert objective(point)[1] @ step == pytest.approx(change, rel=1e-4)
