"""The parameters, the state and the output of the interacting filter.

z holds a step's observations and then its states. The history w holds the values of the last few
steps that the regressions read. Most past observations are known exactly, so the filter keeps a
covariance only for the other entries of w: the states, and observations that were missing.
"""

from typing import NamedTuple

import numpy as np


class LinearRegimes(NamedTuple):
    """In regime k, z_t = Σ_j gain_j coefficients[k, j] (w, inputs) + noise.

    The first gain is 1. On an irregular clock, others make the coefficients follow the time step.
    """

    coefficients: np.ndarray  # [regime, gain, z, w + inputs]
    noise: np.ndarray  # [regime, z, z]
    transitions: np.ndarray  # [from, to]
    start: np.ndarray
    first_mean: np.ndarray  # [regime, z + w, inputs], at a series' first step
    first_cov: np.ndarray
    carry: np.ndarray  # for each entry of the next w, its place in (z, w)
    regime_means: np.ndarray  # [regime, state], over the steps of training in that regime
    regime_variances: np.ndarray
    prior_power: float
    """Each prediction is multiplied by the Gaussian of those moments, to this power."""
    freedom: float
    """The degrees of freedom of the Student density that weighs regimes. It may be infinite."""


class Gate(NamedTuple):
    """What training showed of each sensor, by which `gate.py` judges its readings."""

    thresholds: np.ndarray  # the normalised innovation that is as likely wild as sound
    low: np.ndarray  # the range that training saw, with a margin
    high: np.ndarray
    drifts: np.ndarray  # whether a series may well start outside that range
    smooth: np.ndarray  # whether it drifts and has little noise

    @staticmethod
    def open(observed: int) -> "Gate":
        """A gate that lets everything through."""
        wide = np.full(observed, np.inf)
        return Gate(wide, -wide, wide, np.ones(observed, bool), np.ones(observed, bool))


class RowLayout(NamedTuple):
    """What the columns of a row are: readings, then controls, then any elapsed time."""

    varies: np.ndarray
    """A column that never varied in training says nothing, and counts as missing."""
    observed: int
    controls: int
    step_variation: float
    """On an irregular clock, the deviation of the elapsed time over its mean. Otherwise 0."""


class LinearModel(NamedTuple):
    regimes: LinearRegimes
    gate: Gate
    columns: RowLayout
    trends: int = 0
    """How many directions count as exact random walks."""


class Belief(NamedTuple):
    """All that the filter remembers. The first axis is the series."""

    probabilities: np.ndarray  # [series, regime]
    means: np.ndarray  # [series, regime, w]
    covs: np.ndarray  # [series, regime, slot, slot]
    slots: np.ndarray  # [series, w]: each entry's slot, or -1 if it is known exactly
    surprises: np.ndarray  # [series, reading]: of the test for being lost
    last: np.ndarray  # [series, column]: the last row's controls and elapsed time
    ages: np.ndarray  # [series]: steps since the filter started, or started again

    @staticmethod
    def empty(model: LinearModel, series: int) -> "Belief":
        regimes, history = len(model.regimes.start), len(model.regimes.carry)
        varies, observed = model.columns[:2]
        return Belief(
            np.zeros((series, regimes)),
            np.zeros((series, regimes, history)),
            np.zeros((series, regimes, history, history)),
            np.zeros((series, history), np.int64),
            np.zeros((series, observed)),
            np.zeros((series, len(varies) - observed)),
            np.zeros(series, np.int64),
        )


class OutputPlaces(NamedTuple):
    """Where each part begins in a step's row of outputs, whose first part is the states' mean."""

    variance: int
    innovations: int  # the size of each reading's, in standard deviations, or NaN if it is missing
    used: int  # 1 for each reading that was neither missing nor rejected
    log_likelihood: int
    probabilities: int
    forecasts: int  # [steps ahead, state]
    quantiles: int  # [level, state]
    width: int

    @staticmethod
    def of(model: LinearModel, ahead: int, levels: int) -> "OutputPlaces":
        observed, regimes = model.columns.observed, len(model.regimes.start)
        states = model.regimes.noise.shape[1] - observed
        sizes = states, states, observed, observed, 1, regimes, ahead * states, levels * states
        return OutputPlaces._make(np.cumsum(sizes).tolist())
