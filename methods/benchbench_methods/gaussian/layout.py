"""The arrays of the interacting filter.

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
    homes: np.ndarray  # [regime, state]: the mean of the states in each regime
    reaches: np.ndarray  # and their variance
    pull: float
    """Each step's prediction is multiplied by the density of its regime's home, to this power."""
    freedom: float
    """The degrees of freedom of the Student density that weighs regimes. It may be infinite."""


class Screen(NamedTuple):
    """When a reading is too surprising to believe. Each has an entry for each observation."""

    gates: np.ndarray  # in standard deviations
    low: np.ndarray  # the range that training saw, with a margin
    high: np.ndarray
    drifts: np.ndarray  # whether a series may well start outside that range
    smooth: np.ndarray  # whether it also has little noise

    @staticmethod
    def open(observed: int) -> "Screen":
        """A screen that lets everything through."""
        wide = np.full(observed, np.inf)
        return Screen(wide, -wide, wide, np.ones(observed, bool), np.ones(observed, bool))


class Belief(NamedTuple):
    """All that the filter remembers. The first axis is the series."""

    probabilities: np.ndarray  # [series, regime]
    means: np.ndarray  # [series, regime, w]
    covs: np.ndarray  # [series, regime, slot, slot]
    slots: np.ndarray  # [series, w]: each entry's slot, or -1 if it is known exactly
    refusals: np.ndarray  # [series, observation]: how many readings in a row were not believed
    ages: np.ndarray  # [series]: steps since the filter started, or started again

    @staticmethod
    def empty(model: LinearRegimes, series: int, observed: int) -> "Belief":
        regimes, history = len(model.start), len(model.carry)
        return Belief(
            np.zeros((series, regimes)),
            np.zeros((series, regimes, history)),
            np.zeros((series, regimes, history, history)),
            np.zeros((series, history), np.int64),
            np.zeros((series, observed), np.int64),
            np.zeros(series, np.int64),
        )


class Report(NamedTuple):
    """The filter's output, each `[series, time, ...]`."""

    mean: np.ndarray
    variance: np.ndarray
    probabilities: np.ndarray
    log_likelihood: np.ndarray
    forecasts: np.ndarray  # [series, time, steps ahead, state]
    surprise: np.ndarray  # of each reading, in the screen's standard deviations
    refused: np.ndarray

    @staticmethod
    def empty(model: LinearRegimes, shape: tuple[int, ...], ahead: int) -> "Report":
        series, steps, observed = shape
        states = model.noise.shape[1] - observed
        tails = (states,), (states,), (len(model.start),), (), (ahead, states), (observed,)
        floats = [np.zeros((series, steps, *tail)) for tail in tails]
        return Report._make([*floats, np.zeros(shape, bool)])
