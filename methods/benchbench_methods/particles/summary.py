"""What the weighted particles say, and room to write it."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from benchbench import QUANTILE_LEVELS, SwitchingModel
from benchbench_methods.common.filter import Array, Summary
from benchbench_methods.particles.draws import Draws
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.prepared import Prepared
from benchbench_methods.particles.schemes import Bootstrap
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.step import Particles, chance, propagate


class Output(NamedTuple):
    """The first parts of a `Summary`. Without extras, only `mean` has any steps."""

    mean: Array
    variance: Array
    lower: Array
    upper: Array
    regime_probabilities: Array
    log_likelihood: Array
    forecasts: Array
    quantiles: Array

    @staticmethod
    def shapes(model: SwitchingModel, rows: Array, settings: Settings) -> list[tuple[int, ...]]:
        series, steps, _ = rows.shape
        regimes, size = model.regime_models.state_scale.shape
        ahead, levels = max(settings.horizons, default=0), settings.quantiles * len(QUANTILE_LEVELS)
        tails = [(size,), (size,), (size,), (regimes,), (), (ahead, size), (levels, size)]
        return [(series, steps, size), *((series, steps * settings.extras, *t) for t in tails)]

    def summary(self, rows: Array, settings: Settings) -> Summary:
        if not settings.extras:
            return Summary(self.mean)
        seen = rows == rows
        return Summary(*self._replace(log_likelihood=self.log_likelihood * seen.any(-1)), used=seen)


def quantiles(states: Tensor, weights: Tensor, levels: tuple[float, ...]) -> Tensor:
    """Of `[dimension, series, particle]`, as `[series, level, dimension]`."""
    values, order = states.sort(dim=2)
    below = weights.expand_as(values).gather(2, order).cumsum(2)[..., :-1]
    places = torch.stack([(below < level).sum(2) for level in levels], 2)
    return values.gather(2, places).permute(1, 2, 0)


def record(
    summary: Output,
    index: int,
    model: Prepared,
    particles: Particles,
    settings: Settings,
    draws: Draws,
    step: int,
) -> None:
    """Write the extras of `particles`, which are at time `step`, at `index` of the time axis."""
    weights = particles.log_weights.softmax(1)
    states = particles.states.reshape(-1, *weights.shape)
    deviations = states - summary.mean[:, index].T[..., None]
    summary.log_likelihood[:, index] = particles.log_weights.logsumexp(1)
    summary.variance[:, index] = (weights * deviations.square()).sum(2).T
    levels = LIMITS.lower_level, LIMITS.upper_level, *QUANTILE_LEVELS[: summary.quantiles.shape[2]]
    found = quantiles(states, weights, levels)
    summary.lower[:, index], summary.upper[:, index] = found[:, 0], found[:, 1]
    summary.quantiles[:, index] = found[:, 2:]
    members = particles.labels.one_hot.view(-1, *weights.shape)
    summary.regime_probabilities[:, index] = (weights * members).sum(2).T
    paths = replace(settings, scheme=Bootstrap(), particles=LIMITS.forecast_paths)
    for ahead in range(1, summary.forecasts.shape[2] + 1):
        particles = propagate(model, particles, paths, chance(model, paths, draws, step, ahead))
        states = particles.states.reshape(len(states), -1, LIMITS.forecast_paths)
        summary.forecasts[:, index, ahead - 1] = states.mean(2).T
