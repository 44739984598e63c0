"""One step of the particle filter."""

from typing import NamedTuple

import torch
from torch import Tensor

from benchbench import RegimeModels, Switching, SwitchingModel
from benchbench_methods.particles.columns import inherit, select
from benchbench_methods.particles.constants import FRESH_EVERY
from benchbench_methods.particles.draws import CHOOSE, MOVE, PURPOSES, Draws
from benchbench_methods.particles.regime_models import gaussian_log_density
from benchbench_methods.particles.schemes import Parents
from benchbench_methods.particles.settings import Recovery, Settings


class Particles(NamedTuple):
    """Weighted samples of (x_t, k_t, r_{t-1}), each `[series, particle, ...]`.

    The memory lags by a step, so that it is updated after the gradient through ancestors is cut
    and its gates can learn.
    """

    states: Tensor
    regimes: Tensor
    memory: Tensor
    log_weights: Tensor

    def detach(self) -> "Particles":
        return Particles(*(part.detach() for part in self))


def origin(model: SwitchingModel, series: int, device: torch.device) -> Particles:
    """The one ancestor of the first generation."""
    return Particles(
        states=torch.zeros(series, 1, model.regime_models.state_scale.shape[1], device=device),
        regimes=torch.zeros(series, 1, dtype=torch.long, device=device),
        memory=torch.zeros(series, 1, model.switching.memory_size, device=device),
        log_weights=torch.zeros(series, 1, device=device),
    )


def switch(
    switching: Switching,
    particles: Particles,
    settings: Settings,
    draws: Draws,
    step: int,
    ahead: int = 0,
) -> Particles:
    """Resample and choose regimes k_t. The states are still the ancestors'."""

    def draw(purpose: int, count: int) -> Tensor:
        return draws.uniform(step, purpose + ahead * PURPOSES, count)

    states, regimes, memory, log_weights = particles
    if step + ahead == 0 or not settings.scheme.uses_switching:
        probabilities = switching.initial().expand(len(states), 1, -1)
    else:
        memory = switching.remember(memory, regimes)
        probabilities = switching.probabilities(memory)
    parents = Parents(log_weights, regimes, probabilities, step)
    ancestors, regimes, log_weights = settings.scheme(parents, settings.particles, draw)
    return Particles(inherit(states, ancestors), regimes, inherit(memory, ancestors), log_weights)


def move(
    models: RegimeModels, particles: Particles, draws: Draws, step: int, ahead: int = 0
) -> Particles:
    """Draw x_t, reparameterised."""
    _, count, size = particles.states.shape
    regimes, first = particles.regimes, step + ahead == 0
    if first and models.initial_uniform:
        noise = (draws.uniform(step, MOVE, size * count) - 0.5) * 12**0.5
    else:
        noise = draws.normal(step, MOVE + ahead * PURPOSES, size * count)
    if first:
        means, scales = select(models.initial_mean, regimes), models.initial_scale
    else:
        means, scales = models.dynamics(particles.states, regimes), models.state_scale
    noise = noise.unflatten(1, (size, count)).transpose(1, 2)
    return particles._replace(states=means + select(scales, regimes) * noise)


def refresh(particles: Particles, recovery: Recovery, draws: Draws, step: int) -> Particles:
    """Replace a few of each regime's particles by visited states, with the weight of a jump."""
    regimes, count = particles.regimes.contiguous(), particles.regimes.shape[1]
    first = torch.searchsorted(regimes, regimes)
    size = torch.searchsorted(regimes, regimes, right=True) - first
    fresh = (torch.arange(count, device=regimes.device) - first) % FRESH_EVERY == FRESH_EVERY - 1
    part = (size // FRESH_EVERY) / size
    share = recovery.share if step else recovery.first_share
    factors = torch.where(fresh, share / part, torch.where(part > 0, (1 - share) / (1 - part), 1.0))
    picks = (draws.uniform(step, CHOOSE, count) * recovery.pool.shape[1]).long()
    visited = recovery.pool[regimes, picks.clamp(max=recovery.pool.shape[1] - 1)]
    states = torch.where(fresh[..., None], visited, particles.states)
    return particles._replace(states=states, log_weights=particles.log_weights + factors.log())


def weigh(particles: Particles, log_fit: Tensor) -> tuple[Particles, Tensor]:
    """Multiply the weights by a density and normalise them. Also return the log of their sum."""
    log_weights = particles.log_weights + log_fit
    return particles._replace(log_weights=log_weights.log_softmax(1)), log_weights.logsumexp(1)


def advance(
    model: SwitchingModel,
    particles: Particles,
    observation: Tensor,
    settings: Settings,
    draws: Draws,
    step: int,
) -> tuple[Particles, Tensor]:
    """Move the particles from t-1 to t and weigh them by y_t. Also return log p(y_t | past)."""
    models = model.regime_models
    particles = switch(model.switching, particles.detach(), settings, draws, step)
    particles = move(models, particles, draws, step)
    if recovery := settings.recovery:
        particles = refresh(particles, recovery, draws, step)
    means = models.observation(particles.states, particles.regimes)
    scales = select(models.observation_scale, particles.regimes)
    ceiling = recovery.ceiling if recovery else None
    return weigh(particles, gaussian_log_density(observation[:, None], means, scales, ceiling))


def weighted_mean(particles: Particles) -> Tensor:
    """The estimate of E[x_t | y_0..y_t]."""
    return (particles.log_weights.exp()[..., None] * particles.states).sum(1)
