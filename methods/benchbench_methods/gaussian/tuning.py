"""What is chosen by running a fitted linear filter: its gate, and the power of its priors."""

from typing import Any

import numpy as np
import torch

from benchbench import Series
from benchbench.decisions.readings import GATE
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.gaussian.filter import InteractingFilter
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import Gate, LinearModel
from benchbench_methods.gaussian.rows import split_rows

MOST_CHECKED_STEPS = 6000
"""Of validation data to choose an iteration, and of training data to set the gate."""
JUMP_VALUES, MOST_CHECKED_VALUES = 80_000, 150_000
"""How many values, over all columns, are searched for real jumps, and checked otherwise."""


def checked(series: Series, steps: int = MOST_CHECKED_STEPS) -> Series:
    """Take some of the series, and fewer if they are very wide, which makes a step dear."""
    return series.thinned(min(steps, MOST_CHECKED_VALUES // series.observations.shape[-1]))


def _run(model: LinearModel, series: Series) -> Summary:
    return InteractingFilter(model).run(series.observations.numpy())


def error(model: LinearModel, series: Series, scaling: Scaling, run: Any = None) -> float:
    """The MSE in the states' own units."""
    errors = series.states - torch.from_numpy((run or _run(model, series)).mean)
    errors *= scaling.states.spread * scaling.states.varies
    return float(errors[series.known].square().mean().nan_to_num(np.inf))


def fit_prior_power(
    model: LinearModel, least: float, series: Series, scaling: Scaling
) -> LinearModel:
    """Raise the power for as long as that lowers the error, which is now `least`."""
    for power in LIMITS.prior_powers:
        trial = model._replace(regimes=model.regimes._replace(prior_power=power))
        if (own := error(trial, series, scaling)) < (1 - LIMITS.least_gain) * least:
            least, model = own, trial
    return model


def fit_gate(model: LinearModel, train: Series) -> LinearModel:
    """Set each threshold well beyond the innovations that the training data hold."""
    y = np.ma.masked_invalid(split_rows(model.columns, train.observations.numpy())[0])
    low, high = (np.ma.filled(end(axis=(0, 1)), 0.0) for end in (y.min, y.max))
    near, far = (_correlation(y, lag) for lag in (1, min(LIMITS.drift_lag, y.shape[1] // 2)))
    smooth = far > LIMITS.drift_correlation
    drifts = smooth | (
        (far > LIMITS.drift_correlation * near) & (far > LIMITS.least_drift_correlation)
    )
    some = checked(train)
    sizes = _run(model._replace(gate=model.gate._replace(smooth=smooth)), some).diagnostics
    usual, rare = np.quantile(np.nan_to_num(sizes[some.mask.numpy()]), [0.995, 0.9995], axis=0)
    thresholds = np.where(smooth, 1.5 * usual, 1.3 * rare).clip(min=GATE.threshold)
    margin = LIMITS.range_margin * (high - low)
    return model._replace(gate=Gate(thresholds, low - margin, high + margin, drifts, smooth))


def spare_real_jumps(model: LinearModel, series: Series, scaling: Scaling) -> LinearModel:
    """Open the gate beyond what it rejects in `series`, if accepting that lowers the error.

    A real jump may be too rare to move a quantile, yet cost more than all other errors.
    """
    width = series.observations.shape[-1] + series.states.shape[-1]
    some = checked(series, max(MOST_CHECKED_STEPS, JUMP_VALUES // width))
    run = _run(model, some)
    largest = np.nan_to_num(np.where(run.used, 0.0, run.diagnostics)).max((0, 1))
    if not largest.any():
        return model
    thresholds = np.maximum(model.gate.thresholds, 2 * largest)
    wide = model._replace(gate=model.gate._replace(thresholds=thresholds))
    bar = (1 - 2 * LIMITS.least_gain) * error(model, some, scaling, run)
    return model if error(wide, some, scaling) > bar else wide


def _correlation(y: np.ma.MaskedArray, lag: int) -> np.ndarray:
    """Of each standardised column with itself `lag` steps before, or 0 where none can be found."""
    if not 0 < lag < y.shape[1]:
        return np.zeros(y.shape[2])
    return 1 - np.ma.filled(((y[:, lag:] - y[:, :-lag]) ** 2).mean(axis=(0, 1)), 2.0) / 2
