"""From a method's tensors to the standardised arrays of the linear filters, and back."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Layout, Series
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.gaussian.layout import Report
from benchbench_methods.kernels import compiled

_LIMIT = 1e12
"""In standard deviations. It keeps the squares of wild readings finite."""
_LARGEST = 1e38
"""Of a float32, or nearly."""


class Units(NamedTuple):
    """The centre and spread of each column of the observations, followed by the states."""

    centre: np.ndarray
    spread: np.ndarray
    varies: np.ndarray
    """An observation that never varied in training says nothing, and counts as missing."""
    observed: int
    controls: int
    elapsed: bool

    @staticmethod
    def measure(train: Series, layout: Layout) -> "Units":
        values = torch.cat([train.observations, train.states], -1)[train.mask]
        columns = np.ma.masked_invalid(values.double().cpu().numpy())
        varies = np.ma.filled(columns.max(0) > columns.min(0), False)
        centre = np.ma.filled(columns.mean(0), 0.0)
        spread = np.where(varies, np.ma.filled(columns.std(0), 1.0), 1e-6 * np.abs(centre) + 1e-30)
        observed = train.observations.shape[-1] - layout.inputs
        return Units(centre, spread, varies, observed, layout.controls, layout.elapsed)

    @property
    def states(self) -> slice:
        return slice(self.observed + self.controls + self.elapsed, None)

    def arrays(
        self, observations: np.ndarray, last: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the readings, the inputs and the gains. `last` is the step before the first.

        The inputs are 1, the controls and the last step's controls. On an irregular clock the
        gains are 1, the time step, and its ratio to the last, which turns a lag into a velocity.
        """
        raw = observations.astype(float, order="C")
        count, observed = self.states.start, self.observed
        if raw.shape[-1] != count:  # the kernel checks no bounds
            raise ValueError(f"the observations have {raw.shape[-1]} columns, the model {count}.")
        y, inputs = _standardise(raw, self.centre, self.spread, self.varies, observed)
        gains = inputs
        if count == observed:
            return y, inputs, gains
        before = np.concatenate([raw[:, :1] if last is None else last, raw[:, :-1]], 1)
        if self.controls:
            own = slice(observed, observed + self.controls)
            scale = self.varies[own] / self.spread[own]
            parts = [((each[..., own] - self.centre[own]) * scale) for each in (raw, before)]
            inputs = np.nan_to_num(np.concatenate([inputs, *parts], -1)).clip(-_LIMIT, _LIMIT)
        if self.elapsed:
            now, then = (each[..., -1:] / self.centre[count - 1] for each in (raw, before))
            ratio = (now + 0.02) / (then + 0.02)
            gains = np.nan_to_num(np.concatenate([gains, now - 1, ratio.clip(max=10) - 1], -1))
        return y, inputs, gains

    def estimate(self, report: Report, y: np.ndarray, horizons: tuple[int, ...] | None) -> Estimate:
        """Restate the filter's report in the data's units. With `horizons` None, only the mean."""
        if horizons is None:
            centre, spread = self.centre[self.states], self.spread[self.states]
            return Estimate(to_tensor(report.mean * spread + centre))
        parts = report.mean, report.variance, report.forecasts, report.log_likelihood
        places, log_likelihood = _restate(*parts, y, report.refused, self.centre, self.spread)
        wrap = torch.from_numpy
        return Estimate(
            wrap(places[0]),
            wrap(places[1]),
            wrap(places[2]),
            wrap(places[3]),
            wrap(report.probabilities.astype(np.float32)),
            wrap(log_likelihood),
            {horizon: wrap(places[3 + horizon]) for horizon in horizons},
        )


def to_tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.minimum(np.maximum(values, -_LARGEST), _LARGEST).astype(np.float32))


# On one step of a stream, numpy's overhead for the next two would outweigh the filter itself.
@compiled
def _standardise(
    raw: np.ndarray, centre: np.ndarray, spread: np.ndarray, varies: np.ndarray, observed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the readings, and a column of ones."""
    y = np.empty((*raw.shape[:2], observed))
    for s, t, o in np.ndindex(y.shape):
        y[s, t, o] = (
            _within((raw[s, t, o] - centre[o]) / spread[o], _LIMIT) if varies[o] else np.nan
        )
    return y, np.ones((*raw.shape[:2], 1))


@compiled
def _restate(
    mean: np.ndarray, variance: np.ndarray, forecasts: np.ndarray, log_likelihood: np.ndarray,
    y: np.ndarray, refused: np.ndarray, centre: np.ndarray, spread: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Stack the mean, the variance, the band's ends and each forecast. Add the log-likelihood."""
    places = np.empty((4 + forecasts.shape[2], *mean.shape), np.float32)
    logs, first = np.empty(y.shape[:2], np.float32), len(centre) - mean.shape[2]
    for s, t in np.ndindex(logs.shape):
        total = log_likelihood[s, t]
        for o in range(y.shape[2]):
            total -= 0.0 if np.isnan(y[s, t, o]) or refused[s, t, o] else np.log(spread[o])
        logs[s, t] = _within(total, _LARGEST)
        for d in range(mean.shape[2]):
            shift, scale = centre[first + d], spread[first + d]
            middle, square = mean[s, t, d] * scale + shift, variance[s, t, d] * scale**2
            reach = HALF_WIDTH * np.sqrt(square)
            for part, value in enumerate((middle, square, middle - reach, middle + reach)):
                places[part, s, t, d] = _within(value, _LARGEST)
            for ahead in range(forecasts.shape[2]):
                value = forecasts[s, t, ahead, d] * scale + shift
                places[4 + ahead, s, t, d] = _within(value, _LARGEST)
    return places, logs


@compiled
def _within(value: float, limit: float) -> float:
    """NaN stays NaN."""
    return limit if value > limit else -limit if value < -limit else value
