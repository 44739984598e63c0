"""A model as functions of columns, with all work on its parameters done once for a whole pass.

A part that is not exactly one of the built-in ones is called as it is.
"""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from benchbench import Switching, SwitchingModel
from benchbench_methods.particles.columns import Labels, columns, rows
from benchbench_methods.particles.regime_models import HALF_LOG_TWO_PI, RegimeNetworks
from benchbench_methods.particles.switching import GatedSwitching

Means = Callable[[Tensor, Labels], Tensor]
Follow = Callable[[Tensor, Labels], tuple[Tensor, Tensor]]
"""From r_{t-1} and k_t to r_t and P(k_{t+1} | r_t)."""


class Prepared(NamedTuple):
    """Each table is `[dimension, regime]`."""

    follow: Follow
    dynamics: Means
    observation: Means
    first_regime: Tensor
    first_mean: Tensor
    first_scale: Tensor
    first_uniform: bool
    state_scale: Tensor
    precision: Tensor
    """Of the observations: 1 over their scale times the root of 2."""
    log_scale: Tensor
    """Of the observations, with log(2π) / 2 added."""
    memory_size: int


def is_exactly(part: Any, kinds: Container[type]) -> bool:
    """Whether `part` is of one of `kinds`, with no subclass, hook or replaced function."""
    if type(part) not in kinds or not isinstance(part, nn.Module):
        return type(part) in kinds
    replaced = any(callable(getattr(type(part), name, None)) for name in vars(part))
    return not (replaced or part._forward_hooks or part._forward_pre_hooks)


def prepare(model: SwitchingModel) -> Prepared:
    models, switching = model.regime_models, model.switching
    return Prepared(
        _gated(switching) if is_exactly(switching, [GatedSwitching]) else _any_switching(switching),
        _means(models.dynamics),
        _means(models.observation),
        switching.initial(),
        models.initial_mean.T,
        models.initial_scale.T,
        models.initial_uniform,
        models.state_scale.T,
        0.5**0.5 / models.observation_scale.T,
        models.observation_scale.T.log() + HALF_LOG_TWO_PI,
        switching.memory_size,
    )


def _means(means: Any) -> Means:
    def call(inputs: Tensor, labels: Labels) -> Tensor:
        return columns(means(rows(inputs, labels.numbers.shape), labels.numbers))

    return means.on_columns() if is_exactly(means, [RegimeNetworks]) else call


def _any_switching(switching: Switching) -> Follow:
    def follow(memory: Tensor, labels: Labels) -> tuple[Tensor, Tensor]:
        memory = switching.remember(rows(memory, labels.numbers.shape), labels.numbers)
        return columns(memory), columns(switching.probabilities(memory))

    return follow


def _gated(switching: Any) -> Follow:
    """Like the regime networks, this takes tanh(z) as 2 sigmoid(2z) - 1."""
    keep, write = (table.T for table in switching.tables())
    recurrent, inner, outer = (
        (layer[-1:].T, layer[:-1].T)
        for layer in (switching.recurrent, 2 * switching.inner, switching.outer)
    )
    outer = outer[0] - outer[1].sum(1, keepdim=True), 2 * outer[1]

    def follow(memory: Tensor, labels: Labels) -> tuple[Tensor, Tensor]:
        kept = torch.addmm(*recurrent, memory).sigmoid_() * memory * (keep @ labels.one_hot)
        memory = kept.addmm_(write, labels.one_hot)
        odds = switching.odds(torch.addmm(*outer, torch.addmm(*inner, memory).sigmoid_()))
        return memory, odds * odds.sum(0, keepdim=True).reciprocal()

    return follow
