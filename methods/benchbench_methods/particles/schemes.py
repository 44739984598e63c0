"""Ways to choose the next generation's ancestors and regimes.

Each returns the particles grouped by regime, so that resampling is stratified by it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from benchbench_methods.particles.columns import inherit
from benchbench_methods.particles.constants import REFRESH_PROBABILITY, RESERVE_DIVISOR, TINY
from benchbench_methods.particles.draws import CHOOSE, RESAMPLE, SWITCH

Uniforms = Callable[[int, int], Tensor]
"""This step's `[series, count]` uniform draws, from their purpose and count."""


class Offspring(NamedTuple):
    """A generation before it has moved or been weighed. All are `[series, particle]`."""

    ancestors: Tensor
    regimes: Tensor
    log_weights: Tensor


class Parents(NamedTuple):
    """The generation to choose from."""

    log_weights: Tensor  # [series, particle]
    regimes: Tensor  # [series, particle]
    probabilities: Tensor  # [series, particle, next regime]
    step: int  # of the generation to come


class Scheme(ABC):
    """A way to resample. One of your own runs on the torch path."""

    uses_switching: ClassVar[bool] = True
    """If not, the memory is left alone and `Parents.probabilities` is that of a first step."""

    @abstractmethod
    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Choose `count` ancestors and a regime for each."""


@dataclass(frozen=True)
class UniformProposal(Scheme):
    """The paper's training scheme. With `alpha` below 1, resampling is soft."""

    alpha: float = 1.0

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        log_weights, _, probabilities, _ = parents
        return _propose_uniformly(log_weights, probabilities, count, draw, self.alpha)


@dataclass(frozen=True)
class Bootstrap(Scheme):
    """The paper's test scheme: regimes come from the switching itself."""

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        return _propose_from_switching(parents.log_weights, parents.probabilities, count, draw)


@dataclass(frozen=True)
class Interacting(Scheme):
    """Every regime gets the same number of particles."""

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        return _interact(parents.log_weights, parents.probabilities, count, draw)


@dataclass(frozen=True)
class ModelAveraging(Scheme):
    """A filter for each regime."""

    uses_switching = False

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        log_weights, regimes, probabilities, step = parents
        return _average_models(log_weights, regimes, probabilities.shape[-1], count, draw, step)


def systematic(weights: Tensor, count: int, offsets: Tensor) -> Tensor:
    """Draw `count` indices along the last axis, at evenly spaced points from one offset."""
    points = (torch.arange(count, device=weights.device) + offsets) / count
    return _invert(weights, points)


def _invert(weights: Tensor, points: Tensor) -> Tensor:
    found = torch.searchsorted(weights.detach().cumsum(-1).contiguous(), points, right=True)
    return found.clamp(max=weights.shape[-1] - 1)


def _log_switch(probabilities: Tensor, ancestors: Tensor, regimes: Tensor) -> Tensor:
    pairs = regimes * probabilities.shape[1] + ancestors
    return probabilities.mT.flatten(1).gather(1, pairs).clamp(min=TINY).log()


def _group(ancestors: Tensor, regimes: Tensor) -> tuple[Tensor, Tensor]:
    regimes, order = regimes.sort(dim=1, stable=True)
    return ancestors.gather(1, order), regimes


def _deal(weights: Tensor, regimes: int, count: int, draw: Uniforms) -> tuple[Tensor, Tensor]:
    """Resample, then deal regimes round the copies from a random start, so each is uniform."""
    ancestors = systematic(weights, count, draw(RESAMPLE, 1))
    start = (draw(CHOOSE, 2)[:, :1] * regimes).long()
    return _group(ancestors, (torch.arange(count, device=weights.device) + start) % regimes)


def _propose_uniformly(
    log_weights: Tensor, probabilities: Tensor, count: int, draw: Uniforms, alpha: float = 1.0
) -> Offspring:
    """Propose regimes uniformly, so that the weights carry the switching's gradient.

    With `alpha` below 1 resampling is soft. The proposal is held constant under the gradient,
    which makes the ELBO's gradient a consistent estimate of the likelihood's.
    """
    _, parents, regime_count = probabilities.shape
    proposal = alpha * log_weights.detach().exp() + (1 - alpha) / parents
    ancestors, regimes = _deal(proposal, regime_count, count, draw)
    inherited = log_weights.gather(1, ancestors)
    if alpha < 1:
        inherited = inherited - proposal.gather(1, ancestors).log()
    else:
        inherited = inherited - inherited.detach()
    switched = _log_switch(probabilities, ancestors, regimes) + math.log(regime_count / count)
    return Offspring(ancestors, regimes, inherited + switched)


def _propose_from_switching(
    log_weights: Tensor, probabilities: Tensor, count: int, draw: Uniforms
) -> Offspring:
    """Resample systematically, and draw each regime from the switching itself."""
    ancestors = systematic(log_weights.exp(), count, draw(RESAMPLE, 1))
    remainder, regimes = draw(SWITCH, count), torch.zeros_like(ancestors)
    for probability in inherit(probabilities, ancestors).unbind(-1)[:-1]:
        remainder = remainder - probability
        regimes += remainder > 0
    ancestors, regimes = _group(ancestors, regimes)
    return Offspring(ancestors, regimes, log_weights.new_full(regimes.shape, -math.log(count)))


def _slots(edges: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """From the groups' `[series, regime + 1]` edges: each slot's regime, rank and group size."""
    slots = torch.arange(count, device=edges.device).repeat(len(edges), 1)
    regimes = torch.searchsorted(edges, slots, right=True) - 1
    return regimes, slots - edges.gather(1, regimes), edges.diff().gather(1, regimes)


def _interact(log_weights: Tensor, probabilities: Tensor, count: int, draw: Uniforms) -> Offspring:
    """Give every regime the same number of particles, from the ancestors likely to enter it."""
    series, _, regime_count = probabilities.shape
    joint = (log_weights.exp()[..., None] * probabilities).detach().transpose(1, 2)
    entering = joint.sum(-1).clamp(min=TINY)
    groups = torch.arange(regime_count + 1, device=joint.device)
    edges = groups * count // regime_count
    ranks = torch.arange(math.ceil(count / regime_count), device=joint.device)
    points = (ranks + draw(RESAMPLE, regime_count)[..., None]) / edges.diff()[:, None]
    found = _invert(joint / entering[..., None], points)
    regimes, rank, sizes = _slots(edges.repeat(series, 1), count)
    ancestors = found.flatten(1).gather(1, regimes * len(ranks) + rank)
    # `path` adds nothing to a weight, but gives it the gradient of the probability of its draw.
    path = log_weights.gather(1, ancestors) + _log_switch(probabilities, ancestors, regimes)
    share = (entering.gather(1, regimes) / sizes).clamp(min=TINY).log()
    return Offspring(ancestors, regimes, share + (path - path.detach()))


def _average_models(
    log_weights: Tensor, regimes: Tensor, regime_count: int, count: int, draw: Uniforms, step: int
) -> Offspring:
    """Keep a filter for each regime, weighted by its evidence, and now and then mix them all."""
    # Two calls for one purpose need not give the same numbers, so each is made once.
    drawn = {RESAMPLE: draw(RESAMPLE, 1), CHOOSE: draw(CHOOSE, 2)}
    mixed_ancestors, mixed_regimes = _deal(
        log_weights.exp(), regime_count, count, lambda purpose, _: drawn[purpose]
    )
    mixed_weights = log_weights.new_full(mixed_regimes.shape, -math.log(count))
    mixed = Offspring(mixed_ancestors, mixed_regimes, mixed_weights)
    if step <= 1:
        return mixed

    member = regimes[:, None] == torch.arange(regime_count, device=regimes.device)[:, None]
    by_regime = torch.where(member, log_weights[:, None], -torch.inf)
    log_posterior = by_regime.logsumexp(-1)
    least = math.ceil(count / (RESERVE_DIVISOR * regime_count))
    shares = (log_posterior.exp().cumsum(1) * (count - least * regime_count)).round().long()
    edges = torch.nn.functional.pad(shares, (1, 0))
    edges = edges + least * torch.arange(regime_count + 1, device=regimes.device)
    kept_regimes, rank, sizes = _slots(edges, count)
    # Each regime's weights sum to 1, so regime k fills the stretch from k to k + 1.
    within = by_regime.softmax(-1).sum(1)
    found = _invert(within, kept_regimes + (rank + drawn[RESAMPLE]) / sizes)
    first = torch.searchsorted(regimes, kept_regimes)
    last = torch.searchsorted(regimes, kept_regimes, right=True) - 1
    kept_weights = log_posterior.gather(1, kept_regimes) - sizes.log()
    kept = Offspring(found.clamp(first, last), kept_regimes, kept_weights)

    refresh = drawn[CHOOSE][:, 1:] < REFRESH_PROBABILITY
    return Offspring(*(torch.where(refresh, a, b) for a, b in zip(mixed, kept, strict=True)))
