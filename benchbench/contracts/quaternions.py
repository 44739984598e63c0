"""Rotations as unit quaternions, of which q and -q are the same."""

from collections.abc import Sequence

import torch
from torch import Tensor

Quaternion = tuple[int, int, int, int]
"""The columns of w, x, y and z."""


def shifted(quaternion: Quaternion, by: int) -> Quaternion:
    w, x, y, z = (column + by for column in quaternion)
    return w, x, y, z


def signed_like(values: Tensor, others: Tensor, quaternions: Sequence[Quaternion]) -> Tensor:
    """Give each quaternion in `values`, `[..., column]`, the sign that is nearer to `others`."""
    for columns in map(list, quaternions):
        opposed = (values[..., columns] * others[..., columns]).sum(-1, keepdim=True) < 0
        values = values.clone()
        values[..., columns] = torch.where(opposed, -values[..., columns], values[..., columns])
    return values
