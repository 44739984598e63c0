"""One step of the particle filter. Given its random numbers, `torch.compile` traces it whole."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from benchbench_methods.particles.columns import Labels, columns, inherit, one_hot, rows
from benchbench_methods.particles.draws import CHOOSE, MOVE, PURPOSES, Draws
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.prepared import Prepared
from benchbench_methods.particles.proposal import Prior
from benchbench_methods.particles.regime_models import gaussian_log_density
from benchbench_methods.particles.schemes import LATER, Parents, Uniforms
from benchbench_methods.particles.settings import Recovery, Settings


class Particles(NamedTuple):
    """Weighted samples of (x_t, k_t, r_{t-1}).

    The memory lags by a step, so that it is updated after the gradient through ancestors is cut
    and its gates can learn.
    """

    states: Tensor  # [dimension, column]
    labels: Labels
    memory: Tensor  # [unit, column]
    log_weights: Tensor  # [series, particle]. They sum to p(y_t | past), not to 1

    def detach(self) -> "Particles":
        states, labels, memory, log_weights = self
        return Particles(states.detach(), labels, memory.detach(), log_weights.detach())

    def revised(self, states: Tensor, log_weights: Tensor) -> "Particles":
        """Torch 2.5 cannot compile `_replace`."""
        return Particles(states, self.labels, self.memory, log_weights)


class Chance(NamedTuple):
    """What is random in one step, and how far into the series that is."""

    stage: int  # the step's number, or `LATER` if that is less
    uniforms: Uniforms
    noise: Tensor  # [dimension, column], with variance 1
    picks: Tensor | None  # for `refresh`


class Reading(NamedTuple):
    """y_t, with zeros for what is missing. Both are `[dimension, series, 1]`."""

    values: Tensor
    seen: Tensor


def readings(observations: Tensor) -> list[Reading]:
    """Cut `[series, time, dimension]` into steps."""
    y = observations.permute(1, 2, 0)[..., None]
    return list(map(Reading, y.nan_to_num().unbind(), (~y.isnan()).to(y.dtype).unbind()))


def origin(model: Prepared, series: int, device: torch.device) -> Particles:
    """The one ancestor of the first generation."""
    regimes = torch.zeros(series, 1, dtype=torch.long, device=device)
    return Particles(
        states=torch.zeros(len(model.state_scale), series, device=device),
        labels=Labels(regimes, one_hot(regimes, len(model.first_regime))),
        memory=torch.zeros(model.memory_size, series, device=device),
        log_weights=torch.zeros(series, 1, device=device),
    )


def uniforms(
    model: Prepared, settings: Settings, draws: Draws, step: int, shift: int = 0
) -> Uniforms:
    counts = settings.scheme.draws(settings.particles, len(model.first_regime))
    return {purpose: draws.uniform(step, purpose + shift, n) for purpose, n in counts.items()}


def chance(model: Prepared, settings: Settings, draws: Draws, step: int, ahead: int = 0) -> Chance:
    """Draw for step `step`, or for a forecast from there."""
    size, count, shift = len(model.state_scale), settings.particles, ahead * PURPOSES
    if step + ahead == 0 and model.first_uniform:
        noise = (draws.uniform(step, MOVE, size * count) - 0.5) * 12**0.5
    else:
        noise = draws.normal(step, MOVE + shift, size * count)
    if size > 1:
        noise = noise.unflatten(1, (size, count)).transpose(0, 1)
    return Chance(
        min(step + ahead, LATER),
        uniforms(model, settings, draws, step, shift),
        noise.reshape(size, -1),
        draws.uniform(step, CHOOSE, count) if settings.recovery and not ahead else None,
    )


def switch(
    model: Prepared, particles: Particles, settings: Settings, drawn: Uniforms, stage: int
) -> tuple[Particles, Tensor]:
    """Resample and choose regimes k_t. Return the ancestors too: the states are still unchosen."""
    states, labels, memory, log_weights = particles
    if stage == 0 or not settings.scheme.uses_switching:
        probabilities = model.first_regime[:, None, None].expand(-1, *log_weights.shape)
    else:
        memory, probabilities = model.follow(memory, labels)
        probabilities = probabilities.reshape(-1, *log_weights.shape)
    parents = Parents(log_weights.log_softmax(1), labels.numbers, probabilities, stage)
    ancestors, regimes, log_weights = settings.scheme(parents, settings.particles, drawn)
    labels = Labels(regimes, one_hot(regimes, len(probabilities)))
    return Particles(states, labels, inherit(memory, ancestors), log_weights), ancestors


def propagate(
    model: Prepared, particles: Particles, settings: Settings, drawn: Chance,
    reading: Reading | None = None,
) -> Particles:  # fmt: skip
    """Resample, switch, and draw x_t, reparameterised. A forecast has no reading to guide it."""
    particles, ancestors = switch(model, particles, settings, drawn.uniforms, drawn.stage)
    labels = particles.labels
    if drawn.stage == 0:
        means, scales = model.first_mean @ labels.one_hot, model.first_scale @ labels.one_hot
    else:
        means = model.dynamics(inherit(particles.states, ancestors), labels)
        scales = model.state_scale @ labels.one_hot
    if settings.proposal is None or reading is None or (drawn.stage == 0 and model.first_uniform):
        return particles.revised(means + scales * drawn.noise, particles.log_weights)
    mean, scale, noise = (rows(part, ancestors.shape) for part in (means, scales, drawn.noise))
    y, seen = (part.movedim(0, -1) for part in reading)
    states, log_q = settings.proposal(Prior(mean, scale, labels.numbers), y, seen, noise)
    log_weights = particles.log_weights + gaussian_log_density(states, mean, scale) - log_q
    return particles.revised(columns(states), log_weights)


def refresh(particles: Particles, recovery: Recovery, picks: Tensor, stage: int) -> Particles:
    """Replace a few of each regime's particles by visited states, with the weight of a jump.

    Any that have diverged are replaced too, and keep their weight.
    """
    regimes, count = particles.labels.numbers.contiguous(), picks.shape[1]
    first = torch.searchsorted(regimes, regimes)
    size = torch.searchsorted(regimes, regimes, right=True) - first
    fresh = (
        torch.arange(count, device=regimes.device) - first
    ) % LIMITS.fresh_every == LIMITS.fresh_every - 1
    part = (size // LIMITS.fresh_every) / size
    share = recovery.share if stage else recovery.first_share
    factors = torch.where(fresh, share / part, torch.where(part > 0, (1 - share) / (1 - part), 1.0))
    pool = recovery.pool.shape[1]
    visited = recovery.pool[regimes, (picks * pool).long().clamp(max=pool - 1)]
    diverged = particles.states.abs().amax(0) > LIMITS.farthest
    states = torch.where(fresh.flatten() | diverged, visited.flatten(0, 1).T, particles.states)
    return particles.revised(states, particles.log_weights + factors.log())


def advance(
    model: Prepared, particles: Particles, reading: Reading, settings: Settings, drawn: Chance
) -> Particles:
    """Move the particles from t-1 to t and weigh them by y_t."""
    particles = particles.detach()
    if settings.recovery:
        logs = particles.log_weights.log_softmax(1)
        faint = logs < math.log(LIMITS.faint / settings.particles)
        particles = particles.revised(
            particles.states, logs.masked_fill(faint, math.log(LIMITS.tiny))
        )
    particles = propagate(model, particles, settings, drawn, reading)
    if (recovery := settings.recovery) and drawn.picks is not None:
        particles = refresh(particles, recovery, drawn.picks, drawn.stage)
    states, labels, _, log_weights = particles
    shape = -1, *log_weights.shape
    misses = (model.observation(states, labels).reshape(shape) - reading.values).flatten(1)
    limit = LIMITS.residual_limit * 0.5**0.5
    residuals = hardtanh(misses * (model.precision @ labels.one_hot), -limit, limit)
    costs = (residuals * residuals).addmm_(model.log_scale, labels.one_hot)
    if recovery:
        costs = costs.clamp(max=recovery.ceiling)
    return particles.revised(states, log_weights - (costs.view(shape) * reading.seen).sum(0))


def weighted_mean(states: Tensor, log_weights: Tensor) -> Tensor:
    """The estimate of E[x_t | y_0..y_t], `[..., dimension, series]`."""
    weights = log_weights.softmax(-1).unsqueeze(-3)
    return (states.unflatten(-1, log_weights.shape[-2:]) * weights).sum(-1)
