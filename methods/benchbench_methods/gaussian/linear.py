"""The method `linear`, against which skill is measured."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from benchbench import Context, Series, hold_last
from benchbench_methods.common.filter import Array, Filter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaling

_ROWS_AT_ONCE = 8192


class Regression(NamedTuple):
    weights: Tensor  # [observation × lag + 1, state]
    lags: int
    gap_weights: Tensor  # [2 × observation, state], for `_gaps`
    variance: Tensor | None = None
    """Of each state's error on validation data. It is the yardstick for others' uncertainty."""


def _gaps(values: Tensor) -> Tensor:
    """A flag for each missing reading, and each present one. They tell a held value from a new."""
    return torch.cat([values.isnan().to(values), values.nan_to_num()], -1)


def _history(values: Tensor, lags: int, before: Tensor | None = None) -> Tensor:
    """Hold the last value through gaps, and put `lags` - 1 steps in front.

    A series starts as if its first observation had always been there.
    """
    if before is None:
        before = values[:, :1].nan_to_num().expand(-1, lags, -1)
    return torch.cat([before[:, 1:], hold_last(values, before[:, -1:])], 1)


@dataclass(frozen=True)
class RegressionFilter(Filter):
    model: Regression

    def start(self, series: int) -> State:
        return {"history": None}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        (weights, lags, gap_weights, variance), values = self.model, torch.from_numpy(rows).double()
        history = _history(values, lags, state["history"])
        kernel = weights[:-1].T.unflatten(1, (-1, lags))
        means = torch.nn.functional.conv1d(history.mT, kernel, weights[-1]).mT
        means = means + _gaps(values) @ gap_weights
        spread = None if variance is None else variance.expand_as(means).numpy()
        return {"history": history[:, -lags:]}, Summary(means.numpy(), spread)


@dataclass
class Linear(FilterMethod[Regression]):
    """Ridge regression of the state on the last few observations."""

    lags: int = 8
    """How many observations it sees, the present one included."""
    penalty: float = 1e-3
    """As a share of each standardised observation's variance."""

    grid = {"lags": [2, 8, 32, 64], "penalty": [1e-6, 1e-3, 0.3]}
    accepts_missing_states = cpu_only = True

    def measure(self, train: Series) -> Scaling:
        """With spreads in float64, so is the regression."""
        return Scaling._make(
            scaler._replace(centre=scaler.centre.double(), spread=scaler.spread.double())
            for scaler in Scaling.measure(train)
        )

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> Regression:
        windows = _history(train.observations, self.lags).unfold(1, self.lags, 1)
        gappy = train.observations[train.mask].isnan().any(0).repeat(2)
        gaps, lagged = _gaps(train.observations)[..., gappy], windows.shape[2] * self.lags + 1
        weights = windows.new_zeros(lagged + gaps.shape[2], train.states.shape[-1])
        ridge = torch.diag((torch.arange(len(weights)) != lagged - 1).double())
        # States that are known at the same steps share one system of equations.
        patterns, owners = train.known.flatten(0, 1).unique(dim=1, return_inverse=True)
        for number, known in enumerate(patterns.T):
            gram, moments = torch.zeros_like(ridge), torch.zeros_like(weights)
            for rows in known.view(train.mask.shape).nonzero().split(_ROWS_AT_ONCE):
                features = torch.nn.functional.pad(windows[*rows.T].flatten(1), (0, 1), value=1.0)
                features = torch.cat([features, gaps[*rows.T]], 1)
                gram += features.T @ features
                moments += features.T @ train.states[*rows.T].nan_to_num()
            if known.any():
                solution = torch.linalg.solve(gram + self.penalty * known.sum() * ridge, moments)
                weights[:, owners == number] = solution[:, owners == number]
        gap_weights = weights.new_zeros(len(gappy), weights.shape[1])
        gap_weights[gappy] = weights[lagged:]
        model = Regression(weights[:lagged], self.lags, gap_weights)
        means = torch.from_numpy(RegressionFilter(model).run(validation.observations.numpy()).mean)
        squares = (means - validation.states)[validation.mask].square()
        return model._replace(variance=squares.nanmean(0).nan_to_num(1.0))

    def load_model(self, arrays: Any, context: Context) -> Regression:
        return from_arrays(Regression, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        return RegressionFilter(self.parameters.model)
