"""Systems that are linear once a hidden chain is known, and the mixture Kalman filter for them.

Each hypothesis is a history of the chain, with its own Kalman filter. Every step extends each
hypothesis in every way, and then thins them out by the resampling of Fearnhead and Clifford,
which never makes two copies of one.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Sample
from benchbench_tasks.simulated.base import as_sample, choose, compiled, filter_each, normal


class JumpSystem(NamedTuple):
    """The first axis of each table is the chain's mode."""

    start: np.ndarray
    transitions: np.ndarray  # [from, to]
    regimes: np.ndarray  # the regime that each mode belongs to
    dynamics: np.ndarray  # [mode, state, state]
    offsets: np.ndarray
    state_noise: np.ndarray  # one covariance for all modes
    sensors: np.ndarray  # [mode, observation, state]
    sensor_scales: np.ndarray  # [mode, observation]
    first_mean: np.ndarray
    first_scales: np.ndarray
    polar: bool = False
    """Whether range and bearing of the first two states are observed, in place of `sensors`."""

    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        start, transitions, regimes, dynamics, offsets, noise, sensors, scales, mean, spread = map(
            torch.tensor, self[:-1]
        )
        modes = [choose(start.expand(count, -1), generator)]
        states = [mean + spread * normal(generator, count, len(mean))]
        root = torch.linalg.cholesky(noise)
        for _ in range(steps - 1):
            modes.append(mode := choose(transitions[modes[-1]], generator))
            moved = (dynamics[mode] @ states[-1][..., None])[..., 0] + offsets[mode]
            states.append(moved + normal(generator, count, len(mean)) @ root.T)
        k, x = torch.stack(modes, 1), torch.stack(states, 1)
        errors = scales[k] * normal(generator, *scales[k].shape)
        if not self.polar:
            return as_sample((sensors[k] @ x[..., None])[..., 0] + errors, x, regimes[k])
        y = torch.stack([x[..., 0].hypot(x[..., 1]), x[..., 1].atan2(x[..., 0])], -1) + errors
        y[..., 1] = (y[..., 1] + math.pi) % math.tau - math.pi
        return as_sample(y, x, regimes[k])

    def filter(self, observations: Tensor, hypotheses: int, seed: int) -> Estimate:
        return filter_each(lambda y, rng: _filter(self, y, hypotheses, rng), observations, seed)


@compiled
def _predict(
    system: JumpSystem, mode: int, mean: np.ndarray, cov: np.ndarray,
    new_mean: np.ndarray, new_cov: np.ndarray, spare: np.ndarray,
) -> None:  # fmt: skip
    size, matrix = len(mean), system.dynamics[mode]
    for i in range(size):
        new_mean[i] = system.offsets[mode, i]
        for j in range(size):
            new_mean[i] += matrix[i, j] * mean[j]
            spare[0, j] = 0.0
            for k in range(size):
                spare[0, j] += matrix[i, k] * cov[k, j]
        for j in range(size):
            new_cov[i, j] = system.state_noise[i, j]
            for k in range(size):
                new_cov[i, j] += spare[0, k] * matrix[j, k]


@compiled
def _update(
    system: JumpSystem, mode: int, y: np.ndarray, first: bool,
    mean: np.ndarray, cov: np.ndarray, spare: np.ndarray,
) -> float:  # fmt: skip
    """Condition on each value of `y` in turn, and return their log density."""
    size, log_fit = len(mean), 0.0
    east, north = mean[0], mean[1]
    if system.polar and first and not math.isnan(y[0] + y[1]):
        east, north = y[0] * math.cos(y[1]), y[0] * math.sin(y[1])  # nearer than the prior's mean
    for o in range(len(y)):
        if math.isnan(y[o]):
            continue
        residual = y[o]
        for i in range(size):
            spare[0, i] = system.sensors[mode, o, i]
        if system.polar:  # linearised at (east, north)
            distance = math.sqrt(east * east + north * north)
            if o == 0:
                spare[0, 0], spare[0, 1] = east / distance, north / distance
            else:
                spare[0, 0], spare[0, 1] = -north / distance**2, east / distance**2
                residual = (y[o] - math.atan2(north, east) + math.pi) % math.tau - math.pi
        variance = system.sensor_scales[mode, o] ** 2
        for i in range(size):
            residual -= spare[0, i] * mean[i]
            spare[1, i] = 0.0
            for j in range(size):
                spare[1, i] += cov[i, j] * spare[0, j]
            variance += spare[0, i] * spare[1, i]
        for i in range(size):
            mean[i] += spare[1, i] * residual / variance
            for j in range(size):
                cov[i, j] -= spare[1, i] * spare[1, j] / variance
        log_fit -= (residual * residual / variance + math.log(math.tau * variance)) / 2
    return log_fit


@compiled
def _thin(weights: np.ndarray, most: int, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Keep every heavy hypothesis, and draw among the light ones, which then weigh the same."""
    alive = np.flatnonzero(weights > 1e-12)
    if len(alive) <= most:
        return alive, weights[alive]
    level, heavy = 1 / most, -1
    while heavy != (weights > level).sum():
        heavy = (weights > level).sum()
        level = weights[weights <= level].sum() / (most - heavy)
    marks = np.floor(np.cumsum(np.where(weights > level, 0.0, weights / level)) + offset)
    drawn = marks > np.concatenate((np.zeros(1), marks[:-1]))
    kept = np.flatnonzero(drawn | (weights > level))[:most]
    return kept, np.maximum(weights[kept], level)


@compiled
def _filter(
    system: JumpSystem, y: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    steps, size = len(y), len(system.first_mean)
    room = most * max((system.transitions > 0).sum(axis=1).max(), (system.start > 0).sum())
    new_means, new_covs = np.empty((room, size)), np.empty((room, size, size))
    new_modes, log_weights, spare = np.empty(room, np.int64), np.empty(room), np.empty((2, size))
    means, covs = (
        system.first_mean.reshape(1, -1),
        np.diag(system.first_scales**2).reshape(1, size, size),
    )
    modes, weights = np.zeros(1, np.int64), np.ones(1)
    mean, variance = np.zeros((steps, size)), np.zeros((steps, size))
    shares, log_likelihood = np.zeros((steps, system.regimes.max() + 1)), np.zeros(steps)
    for t in range(steps):
        n = 0
        for h in range(len(modes)):
            odds = system.start if t == 0 else system.transitions[modes[h]]
            for mode in range(len(odds)):
                if odds[mode] == 0:
                    continue
                if t == 0:
                    new_means[n], new_covs[n] = means[h], covs[h]
                else:
                    _predict(system, mode, means[h], covs[h], new_means[n], new_covs[n], spare)
                fit = _update(system, mode, y[t], t == 0, new_means[n], new_covs[n], spare)
                new_modes[n], log_weights[n] = mode, math.log(weights[h] * odds[mode]) + fit
                n += 1
        peak = log_weights[:n].max()
        weights = np.exp(log_weights[:n] - peak)
        log_likelihood[t] = peak + math.log(weights.sum())
        weights /= weights.sum()
        mean[t] = weights @ new_means[:n]
        for h in range(n):
            shares[t, system.regimes[new_modes[h]]] += weights[h]
            for i in range(size):
                spread = new_covs[h, i, i] + (new_means[h, i] - mean[t, i]) ** 2
                variance[t, i] += weights[h] * spread
        kept, weights = _thin(weights, most, rng.random())
        means, covs, modes = new_means[kept], new_covs[kept], new_modes[kept]
    return mean, variance, shares, log_likelihood
