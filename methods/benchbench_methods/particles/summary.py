"""What the weighted particles say, and room to write it."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from benchbench import Estimate, SwitchingModel
from benchbench_methods.particles.constants import FORECAST_PATHS, LOWER_LEVEL, UPPER_LEVEL
from benchbench_methods.particles.draws import Draws
from benchbench_methods.particles.schemes import Bootstrap
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.step import Particles, move, switch, weighted_mean


class Summary(NamedTuple):
    """A filter's output, each `[series, time, ...]`. Without extras, only `mean` has any steps."""

    mean: Tensor
    variance: Tensor
    lower: Tensor
    upper: Tensor
    regime_probabilities: Tensor
    log_likelihood: Tensor
    forecasts: Tensor
    """`[series, time, steps ahead, dimension]`, for every step up to the furthest horizon."""

    @staticmethod
    def empty(model: SwitchingModel, observations: Tensor, settings: Settings) -> "Summary":
        series, steps, _ = observations.shape
        regimes, size = model.regime_models.state_scale.shape
        ahead = max(settings.horizons, default=0)
        shapes = [(size,), (size,), (size,), (regimes,), (), (ahead, size)]
        extras = (observations.new_zeros(series, steps * settings.extras, *s) for s in shapes)
        return Summary(observations.new_zeros(series, steps, size), *extras)

    def estimate(self, observations: Tensor, settings: Settings) -> Estimate:
        if not settings.extras:
            return Estimate(self.mean)
        return Estimate(
            self.mean,
            self.variance,
            self.lower,
            self.upper,
            self.regime_probabilities,
            torch.where(observations.isnan().all(-1), 0.0, self.log_likelihood),
            {h: self.forecasts[:, :, h - 1] for h in settings.horizons},
        )


def quantiles(particles: Particles) -> tuple[Tensor, Tensor]:
    """The ends of the 90% interval of each dimension."""
    values, order = particles.states.sort(dim=1)
    below = particles.log_weights.exp()[..., None].expand_as(values).gather(1, order).cumsum(1)

    def at(level: float) -> Tensor:
        return values.gather(1, (below[:, :-1] < level).sum(1, keepdim=True))[:, 0]

    return at(LOWER_LEVEL), at(UPPER_LEVEL)


def record(
    summary: Summary,
    index: int,
    model: SwitchingModel,
    particles: Particles,
    settings: Settings,
    draws: Draws,
    step: int,
) -> None:
    """Write the extras of `particles`, which are at time `step`, at `index` of the time axis."""
    weights = particles.log_weights.exp()[..., None]
    deviations = particles.states - weighted_mean(particles)[:, None]
    summary.variance[:, index] = (weights * deviations.square()).sum(1)
    summary.lower[:, index], summary.upper[:, index] = quantiles(particles)
    labels = torch.arange(model.switching.regimes, device=weights.device)
    member = particles.regimes[..., None] == labels
    summary.regime_probabilities[:, index] = (weights * member).sum(1)
    paths = replace(settings, scheme=Bootstrap(), particles=FORECAST_PATHS)
    for ahead in range(1, summary.forecasts.shape[2] + 1):
        particles = switch(model.switching, particles, paths, draws, step, ahead)
        particles = move(model.regime_models, particles, draws, step, ahead)
        summary.forecasts[:, index, ahead - 1] = particles.states.mean(1)
