"""Between the data's own units and the standardised ones in which a particle filter works."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.summary import Summary
from benchbench_methods.scaling import Scaling

Run = Callable[[Tensor], Summary]
"""Filters standardised observations."""


class Restated:
    """`run` for data in their own units, with `margin` added to each side of each band.

    On the CPU it works in numpy, whose small operations are several times as quick as torch's.
    """

    def __init__(self, run: Run, settings: Settings, scaling: Scaling, margin: Tensor | None):
        self.run, self.settings, y, x = run, settings, scaling.observations, scaling.states
        on_cpu = x.centre.device.type == "cpu"
        self.unwrap: Any = Tensor.numpy if on_cpu else _same
        self.wrap: Any = torch.from_numpy if on_cpu else _same
        margin = torch.zeros_like(x.spread) if margin is None else margin
        parts = y.centre, y.spread, y.spread.log(), x.centre, x.spread, margin
        # With the shape of one step of one series, numpy need not broadcast them there.
        self.constants = [self.unwrap(part)[None, None] for part in parts]

    @np.errstate(all="ignore")
    def __call__(self, observations: Tensor) -> Estimate:
        y_centre, y_spread, logs, centre, spread, margin = self.constants
        y, wrap = self.unwrap(observations.detach()), self.wrap
        summary = self.run(wrap((y - y_centre) / y_spread))
        mean = wrap(self.unwrap(summary.mean) * spread + centre)
        if not self.settings.extras:
            return Estimate(mean)
        _, variance, lower, upper, _, log_likelihood, forecasts = map(self.unwrap, summary)
        seen, forecasts = y == y, forecasts * spread + centre
        return Estimate(
            mean,
            wrap(((variance**0.5 + margin / HALF_WIDTH) * spread) ** 2),
            wrap((lower - margin) * spread + centre),
            wrap((upper + margin) * spread + centre),
            summary.regime_probabilities,
            wrap((log_likelihood - (seen * logs).sum(-1)) * seen.any(-1)),
            {horizon: wrap(forecasts[:, :, horizon - 1]) for horizon in self.settings.horizons},
        )


def _same(values: Tensor) -> Tensor:
    return values
