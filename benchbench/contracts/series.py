"""Batches of series."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Series:
    """Observations and states, float32 and `[series, time, dimension]`.

    A missing observation is NaN. Where series differ in length, `lengths` gives each one's, and
    past its end a series has missing observations and repeats its last state.
    """

    observations: Tensor
    states: Tensor
    lengths: Tensor | None = None

    def __len__(self) -> int:
        return self.states.shape[0]

    def __getitem__(self, index: slice | Tensor) -> Series:
        lengths = None if self.lengths is None else self.lengths[index]
        return Series(self.observations[index], self.states[index], lengths)

    @property
    def mask(self) -> Tensor:
        """`[series, time]`: true at real steps, false in the padding."""
        count, steps, _ = self.states.shape
        if self.lengths is None:
            return torch.ones(count, steps, dtype=torch.bool, device=self.states.device)
        return torch.arange(steps, device=self.states.device) < self.lengths[:, None]

    def to(self, device: torch.device | str) -> Series:
        """Copy to `device`. The copy shares no memory with this one, even on the same device."""
        lengths = None if self.lengths is None else self.lengths.to(device, copy=True)
        return Series(
            self.observations.to(device, copy=True), self.states.to(device, copy=True), lengths
        )


@dataclass(frozen=True)
class Sample:
    """What a task draws. Methods get `series`; only the scorer sees `regimes`."""

    series: Series
    regimes: Tensor | None = None
    """`[series, time]` integers, where the task knows them."""
