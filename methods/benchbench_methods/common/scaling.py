"""Standardising, with statistics of the training data alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from benchbench import Series
from benchbench_methods.common.filter import Array, Filter, Summary, Transformed, as_array


class Scaler(NamedTuple):
    """Shifts and scales each column. One that never varied has a spread of 1."""

    centre: Tensor
    spread: Tensor
    varies: Tensor

    @staticmethod
    def measure(values: Tensor, mask: Tensor) -> "Scaler":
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
        spread = torch.where(varies, (unit - mean).square().nanmean(0).sqrt() * width, 1.0)
        return Scaler(middle + mean * width, spread, varies)

    def __call__(self, values: Array) -> Array:
        return (values - self.centre) / self.spread

    def restore(self, values: Array) -> Array:
        """Return standardised values to the data's own units."""
        return values * self.spread + self.centre


class Scaling(NamedTuple):
    """The scalers of the observations and the states."""

    observations: Scaler
    states: Scaler

    @staticmethod
    def measure(train: Series, dtype: torch.dtype = torch.float32) -> "Scaling":
        parts = train.observations, train.states
        return Scaling._make(Scaler.measure(part.to(dtype), train.mask) for part in parts)

    def __call__(self, series: Series) -> Series:
        observations, states = self.observations(series.observations), self.states(series.states)
        return replace(series, observations=observations, states=states)

    @property
    def importance(self) -> Tensor:
        """Each standardised state's weight in the score, where it counts as much as it varies."""
        return (self.states.spread / self.states.spread.max()).square().float()

    def error_weights(self, series: Series) -> Tensor:
        """Weigh squared errors of standardised states so that their sum is the score, rescaled."""
        importance, known = self.importance, series.known
        return known * (importance / (importance.sum() * known.sum((0, 1)).clamp(min=1)))

    def error(self, means: Tensor, series: Series) -> Tensor:
        """The share of the states' variance that standardised `means` leave unexplained."""
        return ((means - series.states.nan_to_num()).square() * self.error_weights(series)).sum()


class Units(NamedTuple):
    """The way from the data's rows to a filter's, and from its summary back. It can be traced."""

    before: Callable[[Array], Array] = lambda rows: rows
    after: Callable[[Summary], Summary] = lambda summary: summary


def standardised(inner: Filter, scaling: Scaling | None) -> Filter:
    """Make a filter of standardised data into one of the data in their own units."""
    return inner if scaling is None else Transformed(inner, *units_of(scaling))


def units_of(scaling: Scaling | None) -> Units:
    if scaling is None:
        return Units()
    y, x = (Scaler._make(map(as_array, scaler)) for scaler in scaling)
    x = x._replace(spread=x.spread * x.varies)  # a state that never varied is known exactly
    log_spreads = as_array(scaling.observations.spread.log())

    def own(values: Array) -> Array:
        return None if values is None else values * x.spread + x.centre

    def restore(summary: Summary) -> Summary:
        mean, variance, lower, upper, regimes, fit, forecasts, quantiles, used, *rest = summary
        if variance is not None:
            variance = variance * x.spread * x.spread  # The spread's square could overflow alone.
        if fit is not None:
            fit = fit - (used * log_spreads[: used.shape[-1]]).sum(-1)
        moments = own(mean), variance, own(lower), own(upper)
        return Summary(*moments, regimes, fit, own(forecasts), own(quantiles), used, *rest)

    return Units(y.__call__, restore)
