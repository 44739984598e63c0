"""Causal features of each column: lags, differences and moving statistics at several scales."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter

from benchbench import hold_last
from benchbench_methods.common.filter import State

LAGS = (1, 2, 4, 8)
SCALES = (2, 4, 8, 16, 64)
"""In steps: the time constants of the exponential moving averages."""
SPREAD_SCALES = (4, 16)
"""Those of `SCALES` at which a column's spread and its share of gaps are averaged too."""
LARGEST = 1e4
"""In standard deviations. A wilder reading would stay in the moving averages for too long."""


class Features(NamedTuple):
    """Each is `[series, time, feature]`, and NaN where its column has had no reading yet."""

    levels: np.ndarray
    """Each column's last reading, its lags and its moving averages."""
    others: np.ndarray
    """Differences of those, which trees cannot form, and spreads, gaps and the series' age."""

    def joined(self) -> np.ndarray:
        return np.concatenate(self, -1, dtype=np.float32)


def features(rows: np.ndarray, memory: State) -> Features:
    """Describe the next standardised rows. `memory` starts empty, and is brought up to date."""
    steps, longest = rows.shape[1], max(LAGS)
    past = memory.get("past", np.full((len(rows), longest, rows.shape[2]), np.nan))
    history = np.concatenate([past, rows.clip(-LARGEST, LARGEST)], 1)
    history = hold_last(torch.from_numpy(history)).numpy()
    memory["past"], now = history[:, steps:].copy(), history[:, longest:]
    lags = [now]
    for lag in LAGS:  # Until a lag reaches back to a reading, the next shorter one stands in.
        lagged = history[:, longest - lag : longest - lag + steps]
        lags.append(np.where(np.isnan(lagged), lags[-1], lagged))

    def smoothed(name: str, values: np.ndarray, scale: int) -> np.ndarray:
        key = f"{name} {scale}"
        before = memory.get(key, np.zeros_like(values[:, :1]))
        sums, memory[key] = lfilter([1 / scale], [1, 1 / scale - 1], values, 1, before)
        return sums

    # An average is divided by the weight that it has gathered, so that it starts unbiased.
    started, gaps = 1.0 - np.isnan(now), np.isnan(rows).astype(float)
    weights = {scale: smoothed("weight", started, scale) for scale in SCALES}

    def average(name: str, values: np.ndarray, scale: int) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return smoothed(name, np.nan_to_num(values), scale) / weights[scale]

    means = {scale: average("mean", now, scale) for scale in SCALES}
    earlier = [*lags[1:], *means.values()]
    others = [now - each for each in earlier]
    for scale in SPREAD_SCALES:
        others += [average("spread", abs(now - means[scale]), scale), smoothed("gap", gaps, scale)]
    others += [gaps, weights[max(SCALES)].max(-1, keepdims=True)]
    return Features(np.concatenate([now, *earlier], -1), np.concatenate(others, -1))
