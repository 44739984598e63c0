"""The methods `imm` and `kalman`."""

from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from benchbench import QUANTILE_LEVELS, Context, Layout, Series, interpolate_gaps
from benchbench_methods.common.filter import Filter, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.common.smoothing import (
    Weighting,
    WithSmoother,
    blend_passes,
    judge,
    weigh_passes,
)
from benchbench_methods.gaussian.em import Learner
from benchbench_methods.gaussian.filter import InteractingFilter
from benchbench_methods.gaussian.gate import rules
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import Gate, LinearModel, LinearRegimes, RowLayout
from benchbench_methods.gaussian.rows import split_rows
from benchbench_methods.gaussian.sparse import add_sensors, find_sparse
from benchbench_methods.gaussian.table import RegressionTable, history_entries
from benchbench_methods.gaussian.tuning import (
    checked,
    error,
    fit_gate,
    fit_prior_power,
    spare_real_jumps,
)


@dataclass
class IMM(FilterMethod[LinearModel]):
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
    accepts_missing_states = cpu_only = smooths = True
    backends = ("numba",)
    limits, rules = LIMITS, staticmethod(rules)

    def measure(self, train: Series) -> Scaling:
        return Scaling.measure(train, torch.float64)

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> LinearModel:
        columns = _columns(scaling, context.layout)
        table, y, sparse = _table(train, scaling, columns, self.lags)
        learner = Learner(table, self.penalty, self.pooling, self.drift, context.seed)
        some, gate = checked(validation), Gate.open(columns.observed)
        kept: list[tuple[float, int, LinearModel]] = []
        # A smaller number of regimes starts another way, which finds other optima.
        most = self.regimes
        starts = {max(most // 4, 1): True, max(most // 2, 1): False, most: True}
        for number, start in enumerate(starts.items()):
            for done, fit in enumerate(islice(learner.iterate(*start), self.iterations), 1):
                figures = {}
                if done % 8 == 0 or done in (3, self.iterations) or start[0] == 1:
                    regimes = learner.model(fit, train.states.shape[-1], float(self.freedom))
                    if sparse.any():
                        regimes = add_sensors(regimes, table, fit.shares, y, sparse, self.pooling)
                    model = LinearModel(regimes, gate, columns, len(learner.trends))
                    kept.append((error(model, some, scaling), len(kept), model))
                    figures = {"validation_mse": kept[-1][0]}
                total = len(starts) * self.iterations
                context.report(number * self.iterations + done, total, **figures)
        least, _, model = min(kept)
        if len(model.regimes.start) > 1 and not self.drift:
            model = fit_prior_power(model, least, some, scaling)
        return spare_real_jumps(fit_gate(model, train), Series.join([train, validation]), scaling)

    def load_model(self, arrays: Any, context: Context) -> LinearModel:
        return from_arrays(LinearModel, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        sizes = max(context.horizons, default=0), context.quantiles * len(QUANTILE_LEVELS)
        ahead, levels = sizes if context.extras else (0, 0)
        inner = InteractingFilter(self.parameters.model, ahead, levels, context.extras)
        if (weighting := self.parameters.smoother) is None:
            return inner
        return WithSmoother(inner, smoother=lambda y: blend_passes(_passes(inner, y), weighting))

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> Weighting:
        scaling, model, _ = self.parameters
        assert scaling is not None
        some = checked(validation)
        return weigh_passes(judge(partial(_passes, InteractingFilter(model)), some, scaling))

    def load_smoother(self, arrays: Any, context: Context) -> Weighting:
        return Weighting(**arrays)

    @property
    def model(self) -> LinearRegimes:
        return self.parameters.model.regimes

    @property
    def units(self) -> Any:
        """The scaling and the columns, for a subclass that filters the model in its own way."""
        scaling, columns = self.parameters.scaling, self.parameters.model.columns
        assert scaling is not None
        centre, spread, _ = (torch.cat(parts).numpy() for parts in zip(*scaling, strict=True))
        return SimpleNamespace(
            centre=centre,
            spread=spread,
            observed=columns.observed,
            states=slice(len(columns.varies), None),
            arrays=lambda y: split_rows(columns, scaling.observations(torch.from_numpy(y)).numpy()),
        )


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


def _passes(inner: Filter, rows: np.ndarray) -> dict[str, Summary]:
    return {"linear": inner.smooth(rows), "filter": inner.run(rows)}


def _columns(scaling: Scaling, layout: Layout) -> RowLayout:
    centre, spread, varies = scaling.observations
    variation = float(spread[-1] / centre[-1]) if layout.elapsed else 0.0
    return RowLayout(varies.numpy(), len(centre) - layout.inputs, layout.controls, variation)


def _table(
    train: Series, scaling: Scaling, columns: RowLayout, lags: int
) -> tuple[RegressionTable, np.ndarray, np.ndarray]:
    """Return the table for EM, all the readings of its steps, and which of those it leaves out."""
    observed, real = columns.observed, train.mask.numpy()
    y, inputs, gains = split_rows(columns, train.observations.numpy())
    _, spreads, varies = (torch.cat([own[:observed], x]) for own, x in zip(*scaling, strict=True))
    z = torch.cat([torch.from_numpy(y), train.states], -1).where(varies, 0.0)
    sparse = find_sparse(z.numpy()[real, :observed])
    kept = np.r_[~sparse, np.ones(len(varies) - observed, bool)]
    z = z[..., kept].where(train.mask[..., None], torch.nan)
    entries = history_entries(int((~sparse).sum()), z.shape[-1], lags)
    guessed, missing = interpolate_gaps(z).numpy()[real], z.isnan().numpy()[real]
    rest = inputs[real], gains[real], entries, spreads.numpy()[kept]
    return RegressionTable(guessed, missing, real.nonzero()[1], *rest), y[real], sparse
