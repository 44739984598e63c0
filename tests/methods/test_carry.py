"""The carried estimate of `deep_ensemble`."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from benchbench import Context, Series
from benchbench_methods.networks import carry, stepping
from benchbench_methods.networks.carry import Carry
from benchbench_methods.networks.ensemble import DeepEnsemble
from benchbench_methods.networks.limits import LIMITS
from benchbench_methods.networks.member import Members
from benchbench_methods.networks.training import new_member


def tumbling(series, seed, steps=40):
    """A unit vector turned at a measured rate, and seen through heavy noise."""
    random = np.random.default_rng(seed)
    rates = 0.25 * random.normal(size=(series, steps, 3))
    states = [Rotation.random(series, random_state=seed).apply([0, 0, 1.0])]
    for step in range(1, steps):
        states.append(Rotation.from_rotvec(rates[:, step]).apply(states[-1]))
    states = np.stack(states, 1)
    seen = np.concatenate([states + random.normal(size=states.shape), rates], -1)
    return Series(torch.tensor(seen).float(), torch.tensor(states).float())


def test_the_recurrence_has_the_gradient_of_finite_differences():
    torch.manual_seed(0)
    maps = (0.3 * torch.randn(6, 2, 3, 3, dtype=torch.double)).requires_grad_()
    shifts = (0.3 * torch.randn(6, 2, 3, dtype=torch.double)).requires_grad_()
    assert torch.autograd.gradcheck(carry._Recurrence.apply, (maps, shifts, 0 * shifts.detach()))


def test_the_compiled_recurrence_equals_that_of_other_devices():
    torch.manual_seed(0)
    maps, upstream = 0.4 * torch.randn(2, 9, 4, 3), torch.randn(2, 9, 3)
    kept, own = torch.rand(2, 9, 3, requires_grad=True), torch.randn(2, 9, 3, requires_grad=True)
    maps[0, 4] *= 100  # which meets the bounds
    means = [blend(maps, kept, own) for blend in (carry._CompiledRecurrence.apply, carry._blend)]
    torch.testing.assert_close(*means)
    slopes = (torch.autograd.grad(each, (kept, own), upstream) for each in means)
    torch.testing.assert_close(*slopes, rtol=1e-4, atol=1e-4)


def test_a_rotation_by_a_measured_rate_is_found():
    found, fresh = Carry(6, 3, 4), tumbling(20, 2)
    found.measure(tumbling(100, 1))
    terms = carry._terms(fresh.observations[:, 1:], len(found.coefficients))
    maps = torch.tensordot(terms, found.coefficients, 1)
    predicted = (fresh.states[:, :-1, None] @ maps[..., :3, :])[..., 0, :] + maps[..., 3, :]
    moved = fresh.states.diff(dim=1).square().mean()
    assert (predicted - fresh.states[:, 1:]).square().mean() < moved / 100


def test_states_that_cannot_be_predicted_are_not_carried():
    torch.manual_seed(0)
    found = Carry(2, 1, 4)
    found.measure(Series(torch.randn(50, 40, 2), torch.randn(50, 40, 1)))
    assert len(found.coefficients) == 0


def test_unstable_dynamics_stay_near_the_networks_own_estimate():
    unstable = Carry(1, 1, 4)
    unstable.coefficients = torch.tensor([[[3.0], [1.0]]])
    own = torch.ones(1, 500, 1)
    means = unstable(*unstable.prepare(own, own < 0), torch.zeros(1, 500, 4), own)
    assert means.max().item() == pytest.approx(1 + LIMITS.most_departure)


def test_a_short_training_nears_the_error_of_a_running_mean_in_the_turning_frame():
    method, test = DeepEnsemble(members=1, hidden=16, updates=100), tumbling(100, 3)
    method.fit(tumbling(100, 1), tumbling(30, 2), Context(seed=1))
    error = (method.filter(test.observations, Context()).mean - test.states).square().mean()
    # The Kalman filter that knows the rotations has a variance of 1 / (3 + t) after t readings.
    assert error < 1.4 * np.mean(1 / (3 + np.arange(1, 41)))


def test_steps_match_whole_series_for_members_that_carry_differently():
    train, members = tumbling(100, 1), [new_member(6, 3, 8, seed) for seed in range(3)]
    members[0].measure(train)
    members[1].measure(train)
    members[1].carry.coefficients = members[1].carry.coefficients[:7]
    values = tumbling(3, 2).observations
    values[0, :4], values[1, 10:15], values[2, :3, 1], values[2, 20, 4] = *[torch.nan] * 3, 1e6
    with torch.no_grad():
        mean, variance = Members(members, values.device)(values)
    weights, steps = stepping.stack(members), np.empty((3, values.shape[1], 6))
    past = stepping.Past.empty(weights, len(values))
    stepping.extend(weights, past, values.double().numpy(), np.ones(3), steps)
    np.testing.assert_allclose(steps[..., :3], mean, atol=2e-5)
    np.testing.assert_allclose(np.log(steps[..., 3:]) / 2, variance.log() / 2, atol=2e-5)


def test_before_any_reading_the_estimate_is_where_readings_go_missing_and_is_unsure():
    torch.manual_seed(0)
    states = torch.randn(400, 1, 1).expand(-1, 10, -1)
    member = new_member(1, 1, 8, 0)
    member.measure(Series(torch.where(states > 1, torch.nan, states), states))
    mean, log_scale = member(torch.full((1, 3, 1), torch.nan))
    np.testing.assert_allclose(mean.detach(), states[states > 1].mean(), rtol=0.05)
    assert (log_scale == 0).all()
