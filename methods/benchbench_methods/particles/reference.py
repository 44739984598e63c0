"""The torch back end. Nothing in a time loop waits for the device."""

from dataclasses import replace

import torch
from torch import Tensor

from benchbench import Estimate, Series, SwitchingModel
from benchbench_methods.particles.draws import Draws, GeneratorDraws
from benchbench_methods.particles.prepared import prepare
from benchbench_methods.particles.regime_models import regime_log_densities
from benchbench_methods.particles.replay import advance_together
from benchbench_methods.particles.schemes import LATER
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.step import (
    advance,
    chance,
    origin,
    readings,
    switch,
    uniforms,
    weighted_mean,
)
from benchbench_methods.particles.summary import Summary, record

NAME = "torch"

# How many particles, over all series, a pass moves at once: few enough for a CPU's cache.
PARTICLES_AT_ONCE = {"cpu": 2**16}
PARTICLES_AT_ONCE_ELSEWHERE = 2**20
STEP_BY_STEP = ("cpu",)
"""The devices on which arithmetic costs more than launching it, so that a replay would not pay."""


def _draws(given: Draws | None, settings: Settings, values: Tensor) -> Draws:
    return given or GeneratorDraws(settings.seed, len(values), values.device)


class Run:
    """A filter part of the way through its series."""

    def __init__(
        self, model: SwitchingModel, settings: Settings, draws: Draws | None = None
    ) -> None:
        self.model, self.settings, self.draws, self.step = model, settings, draws, 0
        with torch.no_grad():
            self.prepared = prepare(model)

    @torch.no_grad()
    def extend(self, observations: Tensor) -> Summary:
        """Filter the next steps of the same series."""
        model, settings = self.prepared, self.settings
        draws = self.draws = _draws(self.draws, settings, observations)
        if self.step == 0:
            self.particles = origin(model, len(observations), observations.device)
        shapes = Summary.shapes(self.model, observations, settings)
        summary = Summary._make(map(observations.new_zeros, shapes))
        for index, reading in enumerate(readings(observations)):
            drawn = chance(model, settings, draws, self.step)
            self.particles = advance(model, self.particles, reading, settings, drawn)
            states, _, _, log_weights = self.particles
            summary.mean[:, index] = weighted_mean(states, log_weights).T
            if settings.extras:
                record(summary, index, model, self.particles, settings, draws, self.step)
            self.step += 1
        return summary


def start(model: SwitchingModel, settings: Settings) -> Run:
    """Begin series that arrive in parts."""
    return Run(model, settings)


def estimate(model: SwitchingModel, observations: Tensor, settings: Settings) -> Estimate:
    """Filter whole series."""
    return summarise(model, observations, settings).estimate(observations, settings)


def summarise(model: SwitchingModel, observations: Tensor, settings: Settings) -> Summary:
    """The same, as the filter writes it."""
    at_once = PARTICLES_AT_ONCE.get(observations.device.type, PARTICLES_AT_ONCE_ELSEWHERE)
    parts = [
        Run(model, replace(settings, seed=settings.seed + index)).extend(part)
        for index, part in enumerate(observations.split(max(1, at_once // settings.particles)))
    ]
    return Summary(*map(torch.cat, zip(*parts, strict=True)))


def squared_error(
    model: SwitchingModel,
    series: Series,
    weights: Tensor,
    settings: Settings,
    draws: Draws | None = None,
) -> Tensor:
    """The sum of the full filter's squared errors, each times its entry of `weights`."""
    draws = _draws(draws, settings, series.states)
    prepared = prepare(model)
    steps, device = readings(series.observations), series.states.device
    chances = [chance(prepared, settings, draws, step) for step in range(len(steps))]
    apart = len(steps) if device.type in STEP_BY_STEP else LATER
    particles, states, log_weights = origin(prepared, len(series), device), [], []
    for reading, drawn in zip(steps[:apart], chances, strict=False):
        particles = advance(prepared, particles, reading, settings, drawn)
        states.append(particles.states)
        log_weights.append(particles.log_weights)
    if steps[apart:]:
        particles = advance_together(prepared, particles, steps[apart:], settings, chances[apart:])
        states.append(particles.states)
        log_weights.append(particles.log_weights)
    means = weighted_mean(torch.cat(states, 1), torch.cat(log_weights))
    means = means.unflatten(1, (len(steps), len(series))).permute(2, 1, 0)
    return (weights * (means - series.states).square()).sum()


def log_evidence(
    model: SwitchingModel, series: Series, settings: Settings, draws: Draws | None = None
) -> Tensor:
    """The marginal filter's estimate of log p(x, y), summed over series: the ELBO."""
    draws = _draws(draws, settings, series.states)
    prepared = prepare(model)
    particles, log_weights = origin(prepared, len(series), series.states.device), []
    for step, densities in enumerate(regime_log_densities(model.regime_models, series).unbind(1)):
        drawn = uniforms(prepared, settings, draws, step)
        particles, _ = switch(prepared, particles, settings, drawn, min(step, LATER))
        log_weights.append(particles.log_weights + densities.gather(1, particles.labels.numbers))
        particles = particles._replace(log_weights=log_weights[-1])
    return (torch.stack(log_weights, 1).logsumexp(2) * series.mask).sum()
