"""From a method's tensors to the standardised arrays of the linear filters, and back."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Layout, Series
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.gaussian.layout import Report

_LIMIT = 1e12
"""In standard deviations. It keeps the squares of wild readings finite."""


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
        values = ((raw - self.centre[:count]) / self.spread[:count]).clip(-_LIMIT, _LIMIT)
        y = np.where(self.varies[:observed], values[..., :observed], np.nan)
        inputs = gains = np.ones((*raw.shape[:2], 1))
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
        centre, spread = self.centre[self.states], self.spread[self.states]
        mean = report.mean * spread + centre
        if horizons is None:
            return Estimate(to_tensor(mean))
        variance = report.variance * spread**2
        reach = HALF_WIDTH * np.sqrt(variance)
        stretch = ~(np.isnan(y) | report.refused) @ np.log(self.spread[: self.observed])
        ahead = [report.forecasts[:, :, h - 1] * spread + centre for h in horizons]
        places = to_tensor(np.array([mean, variance, mean - reach, mean + reach, *ahead])).unbind()
        return Estimate(
            places[0],
            places[1],
            places[2],
            places[3],
            torch.from_numpy(report.probabilities.astype(np.float32)),
            to_tensor(report.log_likelihood - stretch),
            dict(zip(horizons, places[4:], strict=True)),
        )


def to_tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.minimum(np.maximum(values, -1e38), 1e38).astype(np.float32))
