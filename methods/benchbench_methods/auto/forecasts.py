"""Forecasts that start from the blend's estimate, and move as far as one member's deserve.

The forecast h steps ahead is the blend's estimate, plus a share of the change that the member
forecasts, plus a share of the member's distance from the blend. With both shares 0 it holds the
estimate, and with both 1 it is the member's own. Least squares on held-out series choose between.
"""

import numpy as np

from benchbench.decisions.readings import gated
from benchbench.tracing.symbols import Array
from benchbench_methods.common.filter import Summary

HORIZON = 5
"""The shares are learned for so many steps ahead. Later steps have those of the last."""


def _terms(mean: np.ndarray, member: Summary) -> tuple[np.ndarray, np.ndarray]:
    return member.forecasts - member.mean[..., None, :], (member.mean - mean)[..., None, :]


def agreement(mean: Array, member: Array, usual_errors: np.ndarray | None) -> Array:
    """The probability that the member's estimate is sound, judged as a reading of the blend's.

    A member that has followed wild readings forecasts wild changes too. `usual_errors` are the
    blend's held-out MSEs, since its present variance already allows for that member.
    """
    sound = 1.0
    for at, error in enumerate(() if usual_errors is None else usual_errors):
        if error > 0:
            sound = sound * (1.0 - gated(member[at] - mean[at], 0.0, error).doubt)
    return sound


def forecast(
    shares: np.ndarray, mean: np.ndarray, member: Summary, trust: np.ndarray
) -> np.ndarray:
    """`shares` are `[2, step ahead, state]`. With no `trust`, the estimate is held."""
    change, apart = _terms(mean, member)
    own = shares.take(range(change.shape[-2]), 1, mode="clip")
    return mean[..., None, :] + trust[..., None, :] * (own[0] * change + own[1] * apart)


def fit_shares(mean: np.ndarray, member: Summary, futures: np.ndarray) -> np.ndarray:
    """All are for the same steps. `futures` are the true states from the present step on.

    The member may seem to know even the present state better than the blend, as where it trained
    on these series. That says nothing about forecasts, so that part of its share is taken out.
    """
    from scipy.optimize import lsq_linear  # It is slow to import, and filtering does not use it.

    member = member._replace(forecasts=np.concatenate([member.mean[:, None], member.forecasts], 1))
    terms = np.stack(np.broadcast_arrays(*_terms(mean, member)), -1)
    targets, shares = futures - mean[:, None], np.zeros((2, *futures.shape[1:]))
    for at in np.ndindex(futures.shape[1:]):
        x, y = terms[:, *at], targets[:, *at]
        known = np.isfinite(y + x.sum(1))
        if size := np.abs(y[known]).sum():
            unit = size / known.sum()
            shares[:, *at] = lsq_linear(x[known] / unit, y[known] / unit, (0, 1), "bvls").x
    shares[1] = (shares[1] - shares[1, 0]).clip(0)
    return shares[:, 1:]


def futures_of(states: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The states from each step of `[series, time, state]` on. Past a series' end they are NaN."""
    padded = np.where(real[..., None], states, np.nan)
    padded = np.pad(padded, ((0, 0), (0, HORIZON), (0, 0)), constant_values=np.nan)
    return np.stack([padded[:, h : h + states.shape[1]] for h in range(HORIZON + 1)], 2)
