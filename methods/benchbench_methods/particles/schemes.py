"""Ways to choose the next generation's ancestors and regimes.

Each returns the particles grouped by regime, so that resampling is stratified by it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from benchbench_methods.particles.columns import inherit, one_hot
from benchbench_methods.particles.draws import CHOOSE, RESAMPLE, SWITCH
from benchbench_methods.particles.limits import LIMITS

Uniforms = Mapping[int, Tensor]
"""This step's `[series, count]` uniform draws, by their purpose."""
LATER = 2
"""A scheme may treat the first steps apart, but not those from this one on."""


class Offspring(NamedTuple):
    """A generation before it has moved or been weighed. All are `[series, particle]`."""

    ancestors: Tensor
    regimes: Tensor
    log_weights: Tensor


class Parents(NamedTuple):
    """The generation to choose from."""

    log_weights: Tensor  # [series, particle], normalised
    regimes: Tensor  # [series, particle]
    probabilities: Tensor  # [next regime, series, particle]
    step: int  # of the generation to come, or `LATER` if that is less


class Scheme(ABC):
    """A way to resample. One of your own runs on the torch path."""

    uses_switching: ClassVar[bool] = True
    """If not, the memory is left alone and `Parents.probabilities` is that of a first step."""

    def draws(self, count: int, regimes: int) -> dict[int, int]:
        """Say how many uniform draws a step needs for each series, by their purpose."""
        return {RESAMPLE: 1, CHOOSE: 2}

    @abstractmethod
    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Choose `count` ancestors and a regime for each."""


@dataclass(frozen=True)
class UniformProposal(Scheme):
    """The paper's training scheme."""

    alpha: float = 1.0

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Propose regimes uniformly, so that the weights carry the switching's gradient.

        With `alpha` below 1 resampling is soft. The proposal is held constant under the gradient,
        which makes the ELBO's gradient a consistent estimate of the likelihood's.
        """
        log_weights, _, probabilities, _ = parents
        regime_count, _, parent_count = probabilities.shape
        proposal = log_weights.detach().softmax(1)
        if self.alpha < 1:
            proposal = self.alpha * proposal + (1 - self.alpha) / parent_count
        ancestors, regimes = _deal(proposal, regime_count, count, draw)
        switched = _log_switch(probabilities, ancestors, regimes) + math.log(regime_count / count)
        if self.alpha < 1:
            switched = switched + (log_weights - proposal.log()).gather(1, ancestors)
        elif log_weights.requires_grad:
            switched = switched + (log_weights - log_weights.detach()).gather(1, ancestors)
        return Offspring(ancestors, regimes, switched)


@dataclass(frozen=True)
class Bootstrap(Scheme):
    """The paper's test scheme: regimes come from the switching itself."""

    def draws(self, count: int, regimes: int) -> dict[int, int]:
        return {RESAMPLE: 1, SWITCH: count}

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Resample systematically, and draw each regime from the switching itself."""
        log_weights, _, probabilities, _ = parents
        regime_count, slots = len(probabilities), torch.arange(count, device=log_weights.device)
        ancestors = _invert(log_weights.detach().softmax(1), (slots + draw[RESAMPLE]) / count)
        regimes = torch.zeros_like(ancestors)
        if regime_count > 1:
            before = probabilities.new_ones(regime_count - 1, regime_count).tril_()
            sums = inherit(before @ probabilities.detach().flatten(1), ancestors)
            regimes = sums.lt_(draw[SWITCH].flatten()).sum(0).long().view_as(ancestors)
            ancestors, regimes = _group(ancestors, regimes, regime_count)
        return Offspring(ancestors, regimes, log_weights.new_full(regimes.shape, -math.log(count)))


@dataclass(frozen=True)
class Interacting(Scheme):
    """Every regime gets the same number of particles."""

    def draws(self, count: int, regimes: int) -> dict[int, int]:
        return {RESAMPLE: regimes}

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Draw each regime's particles from the ancestors that are likely to enter it."""
        log_weights, _, probabilities, _ = parents
        regime_count, series, _ = probabilities.shape
        joint = (log_weights.softmax(1) * probabilities).detach().transpose(0, 1)
        entering = joint.sum(-1).clamp(min=LIMITS.tiny)
        groups = torch.arange(regime_count + 1, device=joint.device)
        edges = groups * count // regime_count
        ranks = torch.arange(math.ceil(count / regime_count), device=joint.device)
        points = (ranks + draw[RESAMPLE][..., None]) / edges.diff()[:, None]
        found = _invert(joint / entering[..., None], points)
        regimes, rank, sizes = _slots(edges.repeat(series, 1), count)
        ancestors = found.flatten(1).gather(1, regimes * len(ranks) + rank)
        # `path` adds nothing to a weight, but gives it the gradient of the probability of its draw.
        path = log_weights.gather(1, ancestors) + _log_switch(probabilities, ancestors, regimes)
        share = (entering.gather(1, regimes) / sizes).clamp(min=LIMITS.tiny).log()
        return Offspring(ancestors, regimes, share + (path - path.detach()))


@dataclass(frozen=True)
class ModelAveraging(Scheme):
    """A filter for each regime."""

    uses_switching = False

    def __call__(self, parents: Parents, count: int, draw: Uniforms) -> Offspring:
        """Weigh each regime's filter by its evidence, and now and then mix them all."""
        log_weights, regimes, probabilities, step = parents
        regime_count = len(probabilities)
        mixed_ancestors, mixed_regimes = _deal(
            log_weights.detach().softmax(1), regime_count, count, draw
        )
        mixed_weights = log_weights.new_full(mixed_regimes.shape, -math.log(count))
        mixed = Offspring(mixed_ancestors, mixed_regimes, mixed_weights)
        if step < LATER:
            return mixed

        member = regimes[:, None] == torch.arange(regime_count, device=regimes.device)[:, None]
        by_regime = torch.where(member, log_weights[:, None], -torch.inf)
        log_posterior = by_regime.logsumexp(-1)
        least = math.ceil(count / (LIMITS.reserve_divisor * regime_count))
        shares = (log_posterior.exp().cumsum(1) * (count - least * regime_count)).round().long()
        edges = torch.nn.functional.pad(shares, (1, 0))
        edges = edges + least * torch.arange(regime_count + 1, device=regimes.device)
        kept_regimes, rank, sizes = _slots(edges, count)
        # Each regime's weights sum to 1, so regime k fills the stretch from k to k + 1.
        within = by_regime.softmax(-1).sum(1)
        found = _invert(within.detach(), kept_regimes + (rank + draw[RESAMPLE]) / sizes)
        first = torch.searchsorted(regimes, kept_regimes)
        last = torch.searchsorted(regimes, kept_regimes, right=True) - 1
        kept_weights = log_posterior.gather(1, kept_regimes) - sizes.log()
        kept = Offspring(found.clamp(first, last), kept_regimes, kept_weights)

        refresh = draw[CHOOSE][:, 1:] < LIMITS.refresh_probability
        return Offspring(*(torch.where(refresh, a, b) for a, b in zip(mixed, kept, strict=True)))


def _invert(weights: Tensor, points: Tensor) -> Tensor:
    """Find where the running sum of `weights` passes each point."""
    found = torch.searchsorted(weights.cumsum(-1).contiguous(), points, right=True)
    return found.clamp_(max=weights.shape[-1] - 1)


def _log_switch(probabilities: Tensor, ancestors: Tensor, regimes: Tensor) -> Tensor:
    series = torch.arange(len(regimes), device=regimes.device).unsqueeze(1)
    return (probabilities[regimes, series, ancestors] + LIMITS.tiny).log()


def _deal(weights: Tensor, regimes: int, count: int, draw: Uniforms) -> tuple[Tensor, Tensor]:
    """Resample, then deal regimes round the copies from a random start, so each is uniform."""
    start = (draw[CHOOSE].narrow(1, 0, 1) * regimes).long()
    dealt = (torch.arange(count, device=weights.device) + start) % regimes
    dealt, copies = dealt.sort(dim=1, stable=True)
    return _invert(weights, (copies + draw[RESAMPLE]) / count), dealt


def _group(ancestors: Tensor, regimes: Tensor, regime_count: int) -> tuple[Tensor, Tensor]:
    """Sort by regime, stably. Counting is several times as quick as `sort`."""
    ranks = one_hot(regimes, regime_count).view(-1, *regimes.shape).cumsum(2)
    sizes = ranks[..., -1].T
    places = (sizes.cumsum(1) - sizes - 1).gather(1, regimes) + ranks.gather(0, regimes[None])[0]
    index = places.long()
    return ancestors.scatter(1, index, ancestors), regimes.scatter(1, index, regimes)


def _slots(edges: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """From the groups' `[series, regime + 1]` edges: each slot's regime, rank and group size."""
    slots = torch.arange(count, device=edges.device).repeat(len(edges), 1)
    regimes = torch.searchsorted(edges, slots, right=True) - 1
    return regimes, slots - edges.gather(1, regimes), edges.diff().gather(1, regimes)
