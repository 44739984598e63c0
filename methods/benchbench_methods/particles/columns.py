"""Values with a column for each particle.

Torch is several times quicker along a long last axis than along one of eight features, so the
networks work on `[feature, particle]` and return views in the usual order.
"""

import torch
from torch import Tensor


def columns(values: Tensor) -> Tensor:
    """`[..., feature]` as `[feature, particle]`."""
    return values.movedim(-1, 0).reshape(values.shape[-1], -1)


def rows(values: Tensor, shape: torch.Size) -> Tensor:
    """`[feature, particle]` as `[*shape, feature]`."""
    return values.reshape(len(values), *shape).movedim(0, -1)


def one_hot(regimes: Tensor, count: int) -> Tensor:
    """`[regime, particle]`."""
    zeros = torch.zeros(count, regimes.numel(), device=regimes.device)
    return zeros.scatter_(0, regimes.reshape(1, -1), 1.0)


def select(table: Tensor, regimes: Tensor) -> Tensor:
    """`table[regimes]` as a matrix product, whose gradient is quick and repeatable."""
    return rows(table.T @ one_hot(regimes, len(table)), regimes.shape)


def inherit(values: Tensor, ancestors: Tensor) -> Tensor:
    """The ancestors' entries of `[series, particle, feature]`."""
    index = ancestors.expand(values.shape[-1], -1, -1)
    return values.movedim(-1, 0).gather(2, index).movedim(0, -1)
