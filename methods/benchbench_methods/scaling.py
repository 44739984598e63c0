"""Standardising, with statistics of the training data alone."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from benchbench import Series


class Scaler(nn.Module):
    """Shifts and scales each dimension of one variable."""

    centre: Tensor
    spread: Tensor

    def __init__(self, size: int, device: torch.device) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(size, device=device))
        self.register_buffer("spread", torch.ones(size, device=device))

    def measure(self, values: Tensor, mask: Tensor) -> None:
        """Take the mean and standard deviation of the values that are in `mask` and not NaN."""
        values = torch.where(mask[..., None], values, torch.nan).flatten(0, 1)
        # Working from the midrange, in units of the range, keeps float32 exact enough for data
        # far from zero, and makes a constant's spread exactly zero.
        low = values.nan_to_num(torch.inf).amin(0)
        high = values.nan_to_num(-torch.inf).amax(0)
        varies = high > low
        middle = torch.where(high >= low, low / 2 + high / 2, 0.0)
        width = torch.where(varies, high - low, 1.0)
        unit = (values - middle) / width
        mean = unit.nanmean(0).nan_to_num()
        self.centre = middle + mean * width
        self.spread = torch.where(varies, (unit - mean).square().nanmean(0).sqrt() * width, 1.0)

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.centre) / self.spread

    def restore(self, values: Tensor) -> Tensor:
        """Return standardised values to the data's own units."""
        return values * self.spread + self.centre


class Scaling(nn.Module):
    """The scalers of the observations and the states."""

    def __init__(self, observation_size: int, state_size: int, device: torch.device) -> None:
        super().__init__()
        self.observations = Scaler(observation_size, device)
        self.states = Scaler(state_size, device)

    def measure(self, train: Series) -> None:
        self.observations.measure(train.observations, train.mask)
        self.states.measure(train.states, train.mask)

    def forward(self, series: Series) -> Series:
        observations, states = self.observations(series.observations), self.states(series.states)
        return Series(observations, states, series.lengths, series.groups)

    def error_weights(self, series: Series) -> Tensor:
        """Weigh squared errors of standardised states so that their sum is the score, rescaled.

        The score is in the data's own units, where a dimension counts as much as it varies.
        """
        variance = (self.states.spread / self.states.spread.max()).square()
        known = series.known
        return known * (variance / (variance.sum() * known.sum((0, 1)).clamp(min=1)))

    def error(self, means: Tensor, series: Series) -> Tensor:
        """The share of the states' variance that standardised `means` leave unexplained."""
        return ((means - series.states.nan_to_num()).square() * self.error_weights(series)).sum()
