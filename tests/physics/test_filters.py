"""The physics methods, fitted to small simulated logs."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

import benchbench
from benchbench import Angle, BoundPhysics, Context, InputError, Layout, Physics, Protocol, Series
from benchbench.contracts.state import Packer, Unpacker
from benchbench.registry.resolve import resolve_task
from benchbench.runner.sweep import read_sweep
from benchbench.trial.calls import apply_method, fit_method, make_context
from benchbench_methods.physics.methods import EKF, RLKF, UKF, KalmanNet

BOAT = {
    "angles": ["course"],
    "unknowns": {"scale": 1.0},
    "next": {
        "x": "x + dt * scale * speed * cos(course)",
        "y": "y + dt * scale * speed * sin(course)",
        "course": "course + dt * turn",
    },
    "sensors": {"fix_x": "x", "fix_y": "y"},
}
COLUMNS, FIX = ("fix_x", "fix_y", "speed", "turn"), 0.5


def boat(count, steps, seed, origin=0.0, scale=1.2):
    """Uneven steps, any first course, and two fixes that come at different rates."""
    rng = np.random.default_rng(seed)
    dt, speed = rng.uniform(0.2, 0.6, (count, steps)), rng.uniform(2, 4, (count, steps))
    turn = 0.3 * np.sin(np.arange(steps) / 9 + rng.uniform(0, 6, (count, 1)))
    course = (dt * turn + 0.02 * dt**0.5 * rng.normal(size=dt.shape)).cumsum(1)
    course += rng.uniform(-np.pi, np.pi, (count, 1))
    moves = dt * scale * speed * np.exp(1j * np.roll(course, 1, 1))
    moves[:, 0] = origin * (1 + 1j) + rng.normal(0, 5, count)
    place = np.stack([moves.real, moves.imag], 2) + 0.05 * dt[..., None] ** 0.5 * rng.normal(
        size=(*dt.shape, 2)
    )
    place = place.cumsum(1)
    fixes = place + FIX * rng.normal(size=place.shape)
    fixes[:, 1::2, 0] = fixes[:, ::3, 1] = np.nan
    observations, states = np.dstack([fixes, speed, turn, dt]), np.dstack([place, course])
    return Series(torch.tensor(observations).float(), torch.tensor(states).float())


def fit(method, train, validation, equations=BOAT, columns=COLUMNS, states=(), **options):
    layout = options.pop("layout", Layout())
    physics = BoundPhysics(Physics(equations), columns, states, elapsed=True, **options)
    context = Context(seed=1, physics=physics, layout=layout)
    told = (replace(part, states=part.states[..., : len(states)]) for part in (train, validation))
    fit_method(method, *told, context)
    return method, context


@cache
def fitted(kind):
    """On 350 rows, with no true states."""
    return fit(kind(effort=0.1 if kind is KalmanNet else 0.5), boat(2, 130, 1), boat(1, 90, 2))


def estimate(pair, series):
    return apply_method(pair[0], series.observations, pair[1])


def position_error(found, series, first=15):
    means = found.mean if found.mean.shape[-1] else found.hidden
    return (means[..., :2] - series.states[..., :2])[:, first:].square().mean()


@pytest.mark.parametrize("kind", [EKF, UKF, RLKF])
@pytest.mark.parametrize("origin", [0.0, 1e5])
def test_a_short_log_without_true_states_gives_a_filter_that_works_anywhere(kind, origin):
    new = boat(30, 80, 3, origin)
    found = estimate(fitted(kind), new)
    assert found.mean.shape == (30, 80, 0) and found.hidden.shape == (30, 80, 3)
    assert position_error(found, new) < 0.45 * FIX**2
    errors = found.hidden - new.states
    errors[..., 2] = Angle(2, math.tau).nearest(errors[..., 2])
    inside = errors.abs() < 1.645 * found.covariance.diagonal(0, 2, 3).sqrt()
    assert 0.8 < inside[:, 15:].float().mean() < 0.97
    assert found.hidden[..., 2].abs().max() <= math.pi and not found.lost.any()


def test_the_report_gives_the_unknown_within_its_error_and_each_sensors_noise():
    report = fitted(EKF)[0].fit_report()
    value, error = map(float, re.search(r"scale = (\S+) ± (\S+)", report).groups())
    assert abs(value - 1.2) < 3 * error < 0.03
    assert float(re.search(r"fix_x: ([\d.]+)", report)[1]) == pytest.approx(FIX, rel=0.2)
    assert "do not fit" not in report


def test_the_report_names_the_sensor_whose_equation_is_wrong():
    train = boat(4, 100, 1)
    compass = train.states[..., 2:] + 0.05 * torch.randn(4, 100, 1, generator=Context().generator)
    train = replace(train, observations=torch.cat([compass, train.observations], 2))
    wrong = BOAT | {
        "angles": ["course", "compass"],
        "sensors": BOAT["sensors"] | {"compass": "course + 1"},
    }
    method, _ = fit(EKF(), train[:3], train[3:], wrong, ("compass", *COLUMNS), ("x", "y"))
    assert "do not fit" in method.fit_report() and "It is compass that" in method.fit_report()


@pytest.mark.parametrize("kind", [EKF, UKF, RLKF, KalmanNet])
def test_a_saved_filters_stream_gives_the_batchs_estimates(kind):
    (method, context), new = fitted(kind), boat(3, 40, 4)
    new.observations[0, :11, :2] = new.observations[1, 5, 2] = torch.nan
    new.observations[2, 12:, :2] += 500
    packer, copy = Packer(kind), kind()
    packed = packer.pack_all(method.get_state())
    copy.set_state(Unpacker(kind, packer.tensors, context.device).unpack_all(packed), context)
    stream, whole = copy.stream(context), method.filter(new.observations, context)
    steps = [stream.step(row) for row in new.observations.unbind(1)]
    for name in ("hidden", "covariance", "log_likelihood", "lost"):
        torch.testing.assert_close(
            torch.cat([getattr(s, name) for s in steps], 1), getattr(whole, name)
        )
    assert copy.fit_report() == method.fit_report()


@pytest.mark.parametrize("kind", [EKF, RLKF])
def test_a_filter_that_is_carried_off_or_fed_an_absurd_reading_recovers(kind):
    new = boat(6, 140, 5)
    new.observations[:3, 40:, :2] += 3000
    new.states[:3, 40:, :2] += 3000
    new.observations[3:, 40, 0] = 3e38
    found = estimate(fitted(kind), new)
    assert found.hidden.isfinite().all() and found.lost[:3, 40:].any(1).all()
    assert position_error(found, new, first=100) < FIX**2


@pytest.mark.parametrize("kind", [EKF, UKF, RLKF, KalmanNet])
def test_the_smoother_halves_the_error_from_the_first_row_and_ignores_padding(kind):
    (method, context), new = fitted(kind), boat(20, 70, 3, origin=1e4)
    new.observations[0, 11:] = new.observations[1, 40:] = new.observations[2, :9, :2] = torch.nan
    found = method.smooth(new.observations, context)
    errors = (found.hidden - new.states)[2:, :, :2]
    assert errors.square().mean() < 0.5 * position_error(estimate(fitted(kind), new[2:]), new[2:])
    inside = errors.abs() < 1.645 * found.covariance.diagonal(0, 2, 3)[2:, :, :2].sqrt()
    assert 0.8 < inside.float().mean() < 0.97
    for series, length in enumerate([11, 40]):
        alone = method.smooth(new.observations[series, None, :length], context)
        torch.testing.assert_close(alone.hidden[0], found.hidden[series, :length])
        torch.testing.assert_close(alone.covariance[0], found.covariance[series, :length])


@pytest.mark.parametrize("kind", [EKF, RLKF])
def test_a_jump_or_an_absurd_reading_does_not_spoil_the_smoothed_rows_before_it(kind):
    (method, context), new = fitted(kind), boat(7, 140, 5)
    new.observations[:3, 40:, :2] += 3000
    new.states[:3, 40:, :2] += 3000
    new.observations[3:6, 40, 0] = new.observations[5, 138, 0] = 3e38
    new.observations[6, :, :2] = torch.nan
    found = method.smooth(new.observations, context)
    errors = (found.hidden - new.states)[:6, :, :2].square()
    assert errors[:, :40].mean() < 0.3 * FIX**2 and errors[:, 70:138].mean() < 0.3 * FIX**2
    assert found.hidden.isfinite().all() and found.lost[:3, 41].all()


def test_sparse_true_states_and_offsets_give_estimates_in_the_datas_terms():
    train, new = boat(6, 80, 1), boat(20, 60, 3)
    train.states[:, np.arange(80) % 20 != 19] = torch.nan
    layout = Layout(state_angles=(Angle(2, math.tau, math.pi),))
    offsets = dict.fromkeys(["x", "y", "fix_x", "fix_y"], 5e6)
    pair = fit(
        EKF(), train[:4], train[4:], states=("x", "y", "course"), layout=layout, offsets=offsets
    )
    found = estimate(pair, new)
    assert position_error(found, new) < 0.45 * FIX**2 and found.hidden is None
    assert found.mean[..., 2].min() >= 0 and found.mean[..., 2].max() <= math.tau + 1e-6


def test_a_sensor_and_a_state_with_no_equation_are_learned():
    def tank(count, seed):
        noise = torch.randn(count, 60, 4, generator=torch.Generator().manual_seed(seed))
        level = (0.3 * noise[..., 0] + 0.05 * noise[..., 1]).cumsum(1)
        pressure = 3 + level + level.tanh() + 0.3 * noise[..., 2]
        heat = torch.zeros(count, 60)
        for t in range(1, 60):
            heat[:, t] = 0.8 * heat[:, t - 1] + noise[:, t, 0] + 0.1 * noise[:, t, 3]
        observations = torch.stack([pressure, noise[..., 0], torch.ones(count, 60)], 2)
        return Series(observations, torch.stack([level, heat], 2))

    equations, new = {"next": {"level": "level + 0.3 * flow"}}, tank(10, 3)
    pair = fit(
        EKF(effort=0.3), tank(12, 1), tank(4, 2), equations, ("pressure", "flow"), ("level", "heat")
    )
    errors = (estimate(pair, new).mean - new.states).square().mean((0, 1))
    # The pressure alone gives the level to about 0.05, and the heat's own noise leaves 0.028.
    assert errors[0] < 0.02 and errors[1] < 0.04


def test_equations_that_give_no_number_are_refused_with_advice():
    broken = BOAT | {"sensors": {"fix_x": "log(-1 - x * x)", "fix_y": "y"}}
    with pytest.raises(
        InputError, match=r"\[sensors\] fix_x: step \d+ .* x = .* the log of -.* max"
    ):
        fit(EKF(effort=0.1), boat(2, 40, 1), boat(1, 40, 2), broken)


def on_task(name, method, protocol):
    task = resolve_task(name).load()
    train, validation, test = (
        task.draw(s, 1, protocol).series for s in ("train", "validation", "test")
    )
    context = make_context(method, task, seed=1, protocol=protocol)
    fit_method(method, train, validation, context)
    found = apply_method(method, test.observations, context)
    covered = (found.lower < test.states) & (test.states < found.upper)
    return (found.mean - test.states).square().mean(), covered.float().mean()


@pytest.mark.slow
def test_rlkf_finds_radars_turns_and_far_outdoes_ekf():
    method = RLKF(regimes=3, effort=0.4)
    error, coverage = on_task("radar", method, Protocol(150, 60, 60))
    assert error < 0.6 * on_task("radar", EKF(), Protocol(150, 60, 60))[0]
    assert 0.85 < coverage < 0.95
    turns = re.findall(r"(\S+) × speed_north[^\n]* to speed_east", method.fit_report())
    assert sorted(map(float, turns)) == pytest.approx([-0.342, 0.342], abs=0.05)  # sin 20°


@pytest.mark.slow
@pytest.mark.parametrize(("method", "decibels"), [(EKF(effort=0.3), -10), (KalmanNet(0.2), -8.5)])
def test_lorenz_is_filtered_about_as_well_as_was_published(method, decibels):
    error, coverage = on_task("lorenz", method, Protocol(64, 20, 4, steps=100))
    assert 10 * error.log10() < decibels and 0.85 < coverage < 0.95


@pytest.mark.parametrize("name", [*read_sweep("physics").tasks, "lorenz"])
def test_a_tasks_physics_fits_its_columns(name):
    task = resolve_task(name).load()
    physics = make_context(EKF, task, seed=1, protocol=Protocol()).physics
    assert set(task.state_names) <= set(physics.equations.states)


def test_lorenzs_physics_is_its_true_model():
    task = resolve_task("lorenz").load()
    series = task.simulate(40, 100, Context().generator).series
    physics = make_context(EKF, task, seed=1, protocol=Protocol()).physics
    inputs = physics.split(series.observations).inputs
    noise = series.states[:, 1:] - physics.dynamics(series.states[:, :-1], inputs[:, 1:])
    assert noise.square().mean() == pytest.approx(0.01, rel=4 * (2 / noise.numel()) ** 0.5)


@pytest.mark.slow
def test_the_example_halves_the_sensors_error(inline):
    example = Path(__file__).parents[2] / "examples" / "fixed_gain.py"
    options = {"protocol": Protocol(20, 5, 5, steps=20, quick=True), "repeats": 1, "seed": 1}
    (row,) = benchbench.run("lorenz", f"{example}:FixedGain", **options).itertuples()
    assert row.status == "ok" and row.test_mse < 0.5
