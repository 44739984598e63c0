"""The methods `imm` and `kalman`."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench import Context, Estimate, Method, Series, Stream
from benchbench_methods.gaussian.em import Learner
from benchbench_methods.gaussian.imputation import interpolate
from benchbench_methods.gaussian.interacting import extend
from benchbench_methods.gaussian.layout import Belief, LinearRegimes, Report, Screen
from benchbench_methods.gaussian.table import Table, history_entries
from benchbench_methods.gaussian.units import Units
from benchbench_methods.learned import check_ranges

MOST_CHECKED_STEPS = 8000
"""Of validation data to choose an iteration, and of training data to set the screen."""
SERIES_AT_ONCE = 32
LEAST_GATE = 5.0
DRIFT_LAG, DRIFT_CORRELATION = 10, 0.7


@dataclass
class IMM(Method):
    """Linear regimes learned by EM, and filtered by interacting multiple models."""

    regimes: int = 8
    lags: int = 2
    iterations: int = 16
    """Of EM. The one with the least validation error is kept."""
    penalty: float = 1.0
    """The ridge on every coefficient, counted in steps of data."""
    pooling: float = 20.0
    """How far each regime leans on the fit to all steps, counted in steps of data."""
    freedom: float = 8.0
    """The degrees of freedom of the Student density that weighs the regimes."""

    grid = {"regimes": [2, 4, 8, 16], "lags": [1, 2, 4]}
    quick = {"iterations": 4}
    accepts_gaps = accepts_missing_states = True
    backends = ("numba",)

    def __post_init__(self) -> None:
        check_ranges(self, may_be_zero=())

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        self.units = Units.measure(train, context.layout)
        self.screen = Screen.open(self.units.observed)
        learner = Learner(self._table(train), self.penalty, self.pooling, context.seed)
        checked, kept = _some(validation).to("cpu"), []
        for done, fit in enumerate(islice(learner.iterate(self.regimes), self.iterations), 1):
            if done & (done - 1) == 0 or done == self.iterations:
                self.model = learner.model(fit, self.freedom)
                kept.append((self._error(checked), done, self.model))
            context.report(done, self.iterations)
        self.model = min(kept)[2]
        self.screen = self._fit_screen(train)

    def _table(self, train: Series) -> Table:
        units, real = self.units, train.mask.cpu().numpy()
        y, inputs, gains = (part[real] for part in units.arrays(train.observations))
        x = train.states.cpu().numpy()[real] - units.centre[units.states]
        x = np.where(units.varies[units.states], x / units.spread[units.states], 0.0)
        z = np.hstack([np.where(units.varies[: units.observed], y, 0.0), x])
        entries = history_entries(units.observed, z.shape[1], self.lags)
        missing = np.isnan(z)
        return Table(interpolate(z, missing), missing, real.nonzero()[1], inputs, gains, entries)

    def _error(self, series: Series) -> float:
        means = self.units.estimate(*self.run(series.observations), None).mean
        error = (means.double() - series.states)[series.known].square().mean()
        return float(error.nan_to_num(torch.inf))

    def _fit_screen(self, train: Series) -> Screen:
        """Set each gate well beyond the surprises that the training data hold."""
        some = _some(train)
        surprise = self.run(some.observations)[0].surprise[some.mask.cpu().numpy()]
        gates = np.maximum(1.3 * np.quantile(surprise, 0.9995, axis=0), LEAST_GATE)
        y = np.ma.masked_invalid(self.units.arrays(train.observations)[0])
        low, high = (np.ma.filled(end(axis=(0, 1)), 0.0) for end in (y.min, y.max))
        lag = min(DRIFT_LAG, y.shape[1] // 2) or 1
        change = np.ma.filled(((y[:, lag:] - y[:, :-lag]) ** 2).mean(axis=(0, 1)), np.inf)
        margin = (high - low) / 4
        return Screen(gates, low - margin, high + margin, change < 2 * (1 - DRIFT_CORRELATION))

    def run(self, observations: Tensor, ahead: int = 0) -> tuple[Report, np.ndarray]:
        """Filter whole series. Return the report, and the standardised readings."""
        arrays = self.units.arrays(observations)
        report = Report.empty(self.model, arrays[0].shape, ahead)
        for first in range(0, len(observations), SERIES_AT_ONCE):
            some = slice(first, first + SERIES_AT_ONCE)
            belief = Belief.empty(self.model, len(arrays[0][some]), self.units.observed)
            out = Report._make(part[some] for part in report)
            extend(self.model, self.screen, belief, *(part[some] for part in arrays), out)
        return report, arrays[0]

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        horizons = tuple(context.horizons) if context.extras else None
        return self.units.estimate(*self.run(observations, max(horizons or [0])), horizons)

    def stream(self, context: Context) -> "IMMStream":
        return IMMStream(self, tuple(context.horizons) if context.extras else None)

    def get_state(self) -> dict[str, Any]:
        return {name: getattr(self, name)._asdict() for name in ("units", "model", "screen")}

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        self.units, self.screen = Units(**state["units"]), Screen(**state["screen"])
        self.model = LinearRegimes(**state["model"])


@dataclass
class Kalman(IMM):
    """A Kalman filter on one linear regime, learned by least squares."""

    regimes: int = field(default=1, init=False)
    iterations: int = field(default=1, init=False)
    pooling: float = field(default=1.0, init=False)
    freedom: float = field(default=np.inf, init=False)
    lags: int = 4

    grid = {"lags": [1, 2, 4, 8], "penalty": [0.01, 1.0, 100.0]}
    quick = {}


class IMMStream(Stream):
    def __init__(self, method: IMM, horizons: tuple[int, ...] | None) -> None:
        self.method, self.horizons = method, horizons
        self.last: Tensor | None = None

    def advance(self, observations: Tensor) -> tuple[Report, np.ndarray]:
        """Filter the next steps, `[series, time, dimension]`, and answer as `IMM.run` does."""
        model, units = self.method.model, self.method.units
        if self.last is None:
            self.belief = Belief.empty(model, len(observations), units.observed)
        if len(observations) != len(self.belief.ages):  # the kernel checks no bounds
            raise ValueError(f"expected {len(self.belief.ages)} series, not {len(observations)}.")
        arrays, self.last = units.arrays(observations, self.last), observations[:, -1:].clone()
        report = Report.empty(model, arrays[0].shape, max(self.horizons or [0]))
        extend(model, self.method.screen, self.belief, *arrays, report)
        return report, arrays[0]

    def step(self, observation: Tensor) -> Estimate:
        return self.method.units.estimate(*self.advance(observation[:, None]), self.horizons)


def _some(series: Series) -> Series:
    """Take series from all over the batch, up to `MOST_CHECKED_STEPS` or one whole series."""
    count = max(1, min(len(series), MOST_CHECKED_STEPS // series.states.shape[1]))
    return series[torch.arange(count, device=series.states.device) * len(series) // count]
