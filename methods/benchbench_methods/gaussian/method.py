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
from benchbench_methods.gaussian.interacting import LEAST_GATE, extend
from benchbench_methods.gaussian.layout import Belief, LinearRegimes, Report, Screen
from benchbench_methods.gaussian.table import Table, history_entries
from benchbench_methods.gaussian.units import Units
from benchbench_methods.kernels import Repeated
from benchbench_methods.learned import check_ranges

MOST_CHECKED_STEPS = 6000
"""Of validation data to choose an iteration, and of training data to set the screen."""
JUMP_VALUES = 80_000
SERIES_AT_ONCE = 32
PULLS, LEAST_GAIN = (0.03, 0.1), 0.01
DRIFT_LAG, DRIFT_CORRELATION, LEAST_CORRELATION = 10, 0.7, 0.25
"""A reading drifts if, its noise apart, it is still this like what it was so many steps ago."""


@dataclass
class IMM(Method):
    """Linear regimes learned by EM, and filtered by interacting multiple models."""

    regimes: int = 16
    """The most regimes. A half and a quarter as many are tried too."""
    lags: int = 2
    iterations: int = 16
    """The most iterations of EM. The fit with the least validation error is kept."""
    penalty: float = 1.0
    """The ridge on every coefficient, counted in steps of data."""
    pooling: float = 20.0
    """How far each regime leans on the fit to all steps, counted in steps of data."""
    freedom: float = 8.0
    """The degrees of freedom of the Student density that weighs the regimes."""
    drift: bool = False
    """Whether slow trends count as exact random walks, so that the filter extrapolates."""

    grid = {"regimes": [4, 8, 16, 32], "lags": [1, 2, 4]}
    quick = {"iterations": 4}
    accepts_gaps = accepts_missing_states = True
    backends = ("numba",)

    def __post_init__(self) -> None:
        check_ranges(self, may_be_zero=())

    def fastest_device(self, context: Context) -> str | None:
        return "cpu"

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        self.fit_in(Units.measure(train, context.layout), train, validation, context)

    def fit_in(self, units: Units, train: Series, validation: Series, context: Context) -> None:
        """Fit in given units, which several filters may share."""
        self.units = units
        self.screen = Screen.open(self.units.observed)
        learner = Learner(self._table(train), self.penalty, self.pooling, self.drift, context.seed)
        self.trends = len(learner.trends)
        checked = validation.thinned(MOST_CHECKED_STEPS).to("cpu")
        kept: list[tuple[float, int, LinearRegimes]] = []
        # A smaller number of regimes starts another way, which finds other optima.
        starts = {
            max(self.regimes // 4, 1): True,
            max(self.regimes // 2, 1): False,
            self.regimes: True,
        }
        for number, start in enumerate(starts.items()):
            for done, fit in enumerate(islice(learner.iterate(*start), self.iterations), 1):
                if done % 8 == 0 or done in (3, self.iterations) or start[0] == 1:
                    self.model = learner.model(fit, train.states.shape[-1], self.freedom)
                    kept.append((self._error(checked), len(kept), self.model))
                context.report(number * self.iterations + done, len(starts) * self.iterations)
        least, _, best = min(kept)
        for pull in PULLS if len(best.start) > 1 and not self.drift else ():
            self.model = best._replace(pull=pull)
            if (error := self._error(checked)) < (1 - LEAST_GAIN) * least:
                least, best = error, self.model
        self.model = best
        self.screen = self._fit_screen(train)
        self._spare_real_jumps(Series.join([train, validation]).to("cpu"))

    def _table(self, train: Series) -> Table:
        units, real = self.units, train.mask.cpu().numpy()
        y, inputs, gains = (part[real] for part in units.arrays(train.observations.cpu().numpy()))
        x = train.states.cpu().numpy()[real] - units.centre[units.states]
        x = np.where(units.varies[units.states], x / units.spread[units.states], 0.0)
        z = np.hstack([np.where(units.varies[: units.observed], y, 0.0), x])
        entries = history_entries(units.observed, z.shape[1], self.lags)
        missing = np.isnan(z)
        spreads = np.r_[units.spread[: units.observed], units.spread[units.states]]
        ages = real.nonzero()[1]
        return Table(interpolate(z, missing), missing, ages, inputs, gains, entries, spreads)

    def _error(self, series: Series, run: tuple[Report, np.ndarray] | None = None) -> float:
        means = self.units.estimate(*(run or self.run(series.observations)), None).mean
        error = (means.double() - series.states)[series.known].square().mean()
        return float(error.nan_to_num(torch.inf))

    def _fit_screen(self, train: Series) -> Screen:
        """Set each gate well beyond the surprises that the training data hold."""
        some = train.thinned(MOST_CHECKED_STEPS)
        y = np.ma.masked_invalid(self.units.arrays(train.observations.cpu().numpy())[0])
        low, high = (np.ma.filled(end(axis=(0, 1)), 0.0) for end in (y.min, y.max))
        near, far = (_correlation(y, lag) for lag in (1, min(DRIFT_LAG, y.shape[1] // 2)))
        smooth = far > DRIFT_CORRELATION
        drifts = smooth | ((far > DRIFT_CORRELATION * near) & (far > LEAST_CORRELATION))
        self.screen = self.screen._replace(smooth=smooth)
        surprise = self.run(some.observations)[0].surprise[some.mask.cpu().numpy()]
        usual, rare = np.quantile(surprise, [0.995, 0.9995], axis=0)
        gates, margin = np.where(smooth, 1.5 * usual, 1.3 * rare), (high - low) / 4
        return Screen(np.maximum(gates, LEAST_GATE), low - margin, high + margin, drifts, smooth)

    def _spare_real_jumps(self, series: Series) -> None:
        """Open the gates beyond what they refuse in `series`, if believing that lowers the error.

        A real jump may be too rare to move a quantile, yet cost more than all other errors.
        """
        some = series.thinned(max(MOST_CHECKED_STEPS, JUMP_VALUES // len(self.units.centre)))
        run, tight = self.run(some.observations), self.screen
        if run[0].refused.any():
            largest = np.where(run[0].refused, run[0].surprise, 0).max((0, 1))
            self.screen = tight._replace(gates=np.maximum(tight.gates, 2 * largest))
            if self._error(some) > (1 - 2 * LEAST_GAIN) * self._error(some, run):
                self.screen = tight

    def run(self, observations: Tensor, ahead: int = 0) -> tuple[Report, np.ndarray]:
        """Filter whole series. Return the report, and the standardised readings."""
        arrays = self.units.arrays(observations.cpu().numpy())
        return self.run_arrays(arrays, ahead), arrays[0]

    def run_arrays(self, arrays: tuple[np.ndarray, np.ndarray, np.ndarray], ahead: int) -> Report:
        report = Report.empty(self.model, arrays[0].shape, ahead)
        for first in range(0, len(arrays[0]), SERIES_AT_ONCE):
            some = slice(first, first + SERIES_AT_ONCE)
            belief = Belief.empty(self.model, len(arrays[0][some]), self.units.observed)
            out = Report._make(part[some] for part in report)
            extend(self.model, self.screen, belief, *(part[some] for part in arrays), out)
        return report

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        horizons = tuple(context.horizons) if context.extras else None
        return self.units.estimate(*self.run(observations, max(horizons or [0])), horizons)

    def stream(self, context: Context) -> Stream:
        return _Stream(self, tuple(context.horizons) if context.extras else None)

    def get_state(self) -> dict[str, Any]:
        return {name: getattr(self, name)._asdict() for name in ("units", "model", "screen")}

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        self.units, self.screen = Units(**state["units"]), Screen(**state["screen"])
        self.model = LinearRegimes(**state["model"])


def _correlation(y: np.ma.MaskedArray, lag: int) -> np.ndarray:
    """Of each standardised column with itself `lag` steps before, or 0 where none can be found."""
    if not 0 < lag < y.shape[1]:
        return np.zeros(y.shape[2])
    return 1 - np.ma.filled(((y[:, lag:] - y[:, :-lag]) ** 2).mean(axis=(0, 1)), 2.0) / 2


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


class LinearRun:
    """A linear filter on standardised arrays.

    If `stepping`, each call goes on from the last, and writes over its report.
    """

    def __init__(self, method: IMM, stepping: bool, ahead: int = 0) -> None:
        self.method, self.stepping, self.ahead = method, stepping, ahead
        self.belief: Belief | None = None
        self.report: Report | None = None
        self.kernel = Repeated(extend)

    def __call__(self, arrays: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Report:
        if not self.stepping:
            return self.method.run_arrays(arrays, self.ahead)
        model, (series, _, observed) = self.method.model, arrays[0].shape
        if self.belief is None:
            self.belief = Belief.empty(model, series, observed)
        if series != len(self.belief.ages):  # the kernel checks no bounds
            raise ValueError(f"expected {len(self.belief.ages)} series, not {series}.")
        report = self.report
        if report is None or report.refused.shape != arrays[0].shape:
            report = self.report = Report.empty(model, arrays[0].shape, self.ahead)
        for part in (report.log_likelihood, report.forecasts, report.surprise, report.refused):
            part.fill(0)  # the kernel writes all of the other parts
        self.kernel(model, self.method.screen, self.belief, *arrays, report)
        return report


class _Stream(Stream):
    def __init__(self, method: IMM, horizons: tuple[int, ...] | None) -> None:
        self.units, self.horizons = method.units, horizons
        self.run = LinearRun(method, True, max(horizons or [0]))
        self.last: np.ndarray | None = None

    def step(self, observation: Tensor) -> Estimate:
        values = observation.cpu().numpy()[:, None].copy()
        arrays, self.last = self.units.arrays(values, self.last), values
        return self.units.estimate(self.run(arrays), arrays[0], self.horizons)
