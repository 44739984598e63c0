"""Values with a column for each particle.

Torch is several times quicker along a long last axis than along one of eight features, so the
filter works on `[feature, column]`, where the columns are all series' particles side by side.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Labels(NamedTuple):
    """The particles' regimes."""

    numbers: Tensor  # [series, particle]
    one_hot: Tensor  # [regime, column]. A product with it has a quick and repeatable gradient


def columns(values: Tensor) -> Tensor:
    """`[..., feature]` as `[feature, column]`."""
    return values.movedim(-1, 0).reshape(values.shape[-1], -1)


def rows(values: Tensor, shape: torch.Size) -> Tensor:
    """`[feature, column]` as `[*shape, feature]`."""
    return values.reshape(len(values), *shape).movedim(0, -1)


def one_hot(regimes: Tensor, count: int) -> Tensor:
    """`[regime, column]`."""
    zeros = torch.zeros(count, regimes.numel(), device=regimes.device)
    return zeros.scatter_(0, regimes.reshape(1, -1), 1.0)


def inherit(values: Tensor, ancestors: Tensor) -> Tensor:
    """The ancestors' columns. `ancestors` is `[series, particle]`."""
    index = ancestors.expand(len(values), -1, -1)
    return values.reshape(*index.shape[:2], -1).gather(2, index).flatten(1)
