"""The torch back end. Nothing in a time loop waits for the device."""

import torch
from torch import Tensor

from benchbench import Series, SwitchingModel
from benchbench_methods.common.filter import (
    Array,
    Filter,
    State,
    Summary,
    as_array,
    as_tensor,
    join,
)
from benchbench_methods.common.saving import from_arrays, to_arrays
from benchbench_methods.particles.draws import Draws, GeneratorDraws
from benchbench_methods.particles.prepared import prepare
from benchbench_methods.particles.regime_models import regime_log_densities
from benchbench_methods.particles.replay import advance_together
from benchbench_methods.particles.schemes import LATER
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.step import (
    Particles,
    advance,
    chance,
    origin,
    readings,
    switch,
    uniforms,
    weighted_mean,
)
from benchbench_methods.particles.summary import Output, record

NAME = "torch"

# How many particles, over all series, a pass moves at once: few enough for a CPU's cache.
PARTICLES_AT_ONCE = {"cpu": 2**16}
PARTICLES_AT_ONCE_ELSEWHERE = 2**20
STEP_BY_STEP = ("cpu",)
"""The devices on which arithmetic costs more than launching it, so that a replay would not pay."""


class ParticleFilter(Filter):
    """The state is the particles, the step's number, and where each random generator stands."""

    @torch.no_grad()
    def __init__(
        self, model: SwitchingModel, settings: Settings, draws: Draws | None = None
    ) -> None:
        self.model, self.prepared = model, prepare(model)
        self.settings, self.draws = settings, draws

    def start(self, series: int, seed_offset: int = 0) -> State:
        particles = origin(self.prepared, series, self.prepared.state_scale.device)
        seed = self.settings.seed + seed_offset
        return {"particles": to_arrays(particles), "step": 0, "seed": seed, "generators": {}}

    @torch.no_grad()
    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        model, settings, y = self.prepared, self.settings, as_tensor(rows)
        own = GeneratorDraws(state["seed"], len(y), y.device, state["generators"])
        draws, first = self.draws or own, state["step"]
        particles = from_arrays(Particles, state["particles"], y.device)
        out = Output._make(map(y.new_zeros, Output.shapes(self.model, y, settings)))
        for index, reading in enumerate(readings(y)):
            drawn = chance(model, settings, draws, first + index)
            particles = advance(model, particles, reading, settings, drawn)
            out.mean[:, index] = weighted_mean(particles.states, particles.log_weights).T
            if settings.extras:
                record(out, index, model, particles, settings, draws, first + index)
        moved = {"particles": to_arrays(particles), "generators": own.positions()}
        summary = Output._make(map(as_array, out)).summary(rows, settings)
        return state | moved | {"step": first + y.shape[1]}, summary

    def run(self, rows: Array) -> Summary:
        device = self.prepared.state_scale.device
        at_once = PARTICLES_AT_ONCE.get(device.type, PARTICLES_AT_ONCE_ELSEWHERE)
        parts = as_tensor(rows).split(max(1, at_once // self.settings.particles))
        each = [self.step(self.start(len(y), n), as_array(y))[1] for n, y in enumerate(parts)]
        return join(each)


def squared_error(
    model: SwitchingModel,
    series: Series,
    weights: Tensor,
    settings: Settings,
    draws: Draws | None = None,
) -> Tensor:
    """The sum of the full filter's squared errors, each times its entry of `weights`."""
    draws = draws or GeneratorDraws(settings.seed, len(series), series.states.device)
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
    draws = draws or GeneratorDraws(settings.seed, len(series), series.states.device)
    prepared = prepare(model)
    particles, log_weights = origin(prepared, len(series), series.states.device), []
    for step, densities in enumerate(regime_log_densities(model.regime_models, series).unbind(1)):
        drawn = uniforms(prepared, settings, draws, step)
        particles, _ = switch(prepared, particles, settings, drawn, min(step, LATER))
        log_weights.append(particles.log_weights + densities.gather(1, particles.labels.numbers))
        particles = particles._replace(log_weights=log_weights[-1])
    return (torch.stack(log_weights, 1).logsumexp(2) * series.mask).sum()
