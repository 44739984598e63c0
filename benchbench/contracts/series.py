"""Batches of series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True)
class Series:
    """Observations and states, float32 and `[series, time, dimension]`.

    A missing observation is NaN. Where series differ in length, `lengths` gives each one's, and
    past its end a series has missing observations and repeats its last state. A state that was
    not measured is NaN too, but only a method that `accepts_missing_states` sees that.
    """

    observations: Tensor
    states: Tensor
    lengths: Tensor | None = None
    groups: Tensor | None = None
    """Numbers the recording or person of each series, where series of one group are alike."""
    first_rows: Tensor | None = None
    """In a user's data, the number of each series' first row. Where a recording was cut, a series
    runs on into the one whose number is its own plus its length, perhaps in another split."""
    labels: Tensor | None = None
    """`[series, time]`: the regimes that a user labelled, and -1 elsewhere. Only `fit` gives them,
    to a method that `finds_regimes`. A benchmark never does."""

    def __len__(self) -> int:
        return self.states.shape[0]

    def __getitem__(self, index: slice | Tensor) -> Series:
        return self._each(lambda part: part[index])

    def _each(self, change: Callable[[Tensor], Tensor]) -> Series:
        parts: list[Any] = [getattr(self, field.name) for field in fields(Series)]
        parts = [part if part is None else change(part) for part in parts]
        return Series(*parts)

    @property
    def mask(self) -> Tensor:
        """`[series, time]`: true at real steps, false in the padding."""
        count, steps, _ = self.states.shape
        if self.lengths is None:
            return torch.ones(count, steps, dtype=torch.bool, device=self.states.device)
        return torch.arange(steps, device=self.states.device) < self.lengths[:, None]

    @property
    def known(self) -> Tensor:
        """Shaped like the states: true where one was measured, at a real step."""
        return self.mask[..., None] & ~self.states.isnan()

    def thinned(self, steps: int) -> Series:
        """Take series from all over the batch: at least one, and up to `steps` real steps.

        Where lengths differ, a long series is cut short, so that it leaves room for others.
        """
        device = self.states.device
        if self.lengths is None:
            count = max(1, min(len(self), steps // self.states.shape[1]))
            return self[torch.arange(count, device=device) * len(self) // count]
        crowded = self.lengths.sum() > steps
        lengths = self.lengths.clamp(max=max(steps // min(len(self), 4), 1) if crowded else steps)
        # Multiples of the golden ratio spread any first few evenly over the batch.
        order = (torch.arange(len(self), device=device) * (5**0.5 - 1) / 2).frac().argsort()
        chosen = order[lengths[order].cumsum(0) <= max(steps, 1)].sort().values
        some, end = replace(self, lengths=lengths)[chosen], int(lengths[chosen].max())
        observations, states = some.observations[:, :end], some.states[:, :end]
        labels = None if some.labels is None else some.labels[:, :end]
        return replace(some, observations=observations, states=states, labels=labels)

    def pieces(self, steps: int) -> list[Series]:
        """Cut every series into batches of one, with no padding and at most so many steps."""
        spans = (
            (slice(at, at + 1), slice(start, min(start + steps, length)))
            for at, length in enumerate(self.mask.sum(1).tolist())
            for start in range(0, length, steps)
        )
        y, x, labels = self.observations, self.states, self.labels
        return [Series(y[s], x[s], labels=None if labels is None else labels[s]) for s in spans]

    @staticmethod
    def join(parts: Sequence[Series]) -> Series:
        """Put batches one after another, padding the shorter series."""
        lengths = torch.cat([part.mask.sum(1) for part in parts])
        steps = torch.arange(int(lengths.max()), device=lengths.device)
        ends = [steps.clamp(max=part.states.shape[1] - 1) for part in parts]
        observations = torch.cat([p.observations[:, e] for p, e in zip(parts, ends, strict=True)])
        states = torch.cat([p.states[:, e] for p, e in zip(parts, ends, strict=True)])
        rows = [part.first_rows for part in parts if part.first_rows is not None]
        first_rows = torch.cat(rows) if len(rows) == len(parts) else None
        each = [p.labels[:, e] for p, e in zip(parts, ends, strict=True) if p.labels is not None]
        labels = torch.cat(each) if len(each) == len(parts) else None
        if (lengths == len(steps)).all():
            return Series(observations, states, first_rows=first_rows, labels=labels)
        observations[steps >= lengths[:, None]] = torch.nan
        return Series(observations, states, lengths, first_rows=first_rows, labels=labels)

    def to(self, device: torch.device | str) -> Series:
        """Copy to `device`. The copy shares no memory with this one, even on the same device."""
        return self._each(lambda part: part.to(device, copy=True))


@dataclass(frozen=True)
class Sample:
    """What a task draws. Methods get `series`; only the scorer sees `regimes`."""

    series: Series
    regimes: Tensor | None = None
    """`[series, time]` integers, where the task knows them. A step with no label has -1."""
