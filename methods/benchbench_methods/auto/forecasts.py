"""Forecasts that start from the blend's estimate, and move as far as one member's deserve.

The forecast h steps ahead is the blend's estimate, plus a share of the change that the member
forecasts, plus a share of the member's distance from the blend. With both shares 0 it holds the
estimate, and with both 1 it is the member's own. Least squares on held-out series choose between.
"""

import numpy as np

from benchbench_methods.common.filter import Summary

HORIZON = 5
"""The shares are learned for so many steps ahead. Later steps have those of the last."""


def _terms(mean: np.ndarray, member: Summary) -> tuple[np.ndarray, np.ndarray]:
    return member.forecasts - member.mean[..., None, :], (member.mean - mean)[..., None, :]


def forecast(
    shares: np.ndarray, mean: np.ndarray, member: Summary, trust: np.ndarray
) -> np.ndarray:
    """`shares` are `[2, step ahead, state]`. With no `trust`, the estimate is held."""
    change, apart = _terms(mean, member)
    own = shares.take(range(change.shape[-2]), 1, mode="clip")
    return mean[..., None, :] + trust[..., None, :] * (own[0] * change + own[1] * apart)


def fit_shares(mean: np.ndarray, member: Summary, futures: np.ndarray) -> np.ndarray:
    """All are for the same steps. `futures` are the true states ahead, like `member.forecasts`."""
    from scipy.optimize import lsq_linear  # It is slow to import, and filtering does not use it.

    terms = np.stack(np.broadcast_arrays(*_terms(mean, member)), -1)
    targets, shares = futures - mean[:, None], np.zeros((2, *futures.shape[1:]))
    for at in np.ndindex(futures.shape[1:]):
        x, y = terms[:, *at], targets[:, *at]
        known = np.isfinite(y + x.sum(1))
        if size := np.abs(y[known]).sum():
            unit = size / known.sum()
            shares[:, *at] = lsq_linear(x[known] / unit, y[known] / unit, (0, 1), "bvls").x
    return shares


def futures_of(states: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The states after each step of `[series, time, state]`. Past a series' end they are NaN."""
    padded = np.where(real[..., None], states, np.nan)
    padded = np.pad(padded, ((0, 0), (0, HORIZON), (0, 0)), constant_values=np.nan)
    return np.stack([padded[:, h : h + states.shape[1]] for h in range(1, HORIZON + 1)], 2)
