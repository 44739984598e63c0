"""Forecasts that start from the blend's estimate, and move as far as one member's deserve.

The forecast h steps ahead is the blend's estimate, plus a share of the change that the member
forecasts, plus a share of the member's distance from the blend. With both shares 0 it holds the
estimate, and with both 1 it is the member's own. Least squares on held-out series choose between.

A new series may be unlike those, as a calm one is, so its own past may fail to bear the changes
out. A third share, the caution, says whether to heed that. Where all series are alike, heeding it
would only add noise.
"""

import numpy as np

from benchbench.decisions.readings import gated
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.auto.limits import LIMITS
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


def shapes(ahead: int, states: int) -> Shapes:
    """What is remembered: the last estimates and changes, by age, and four running means."""
    n = min(ahead, HORIZON)
    past: Shapes = {"past_means": (n, states), "past_changes": (n, n, states)}
    return {**past, "change_moments": (4, n, states)}


def forecast(
    shares: np.ndarray, memory: Named, mean: Array, member: Summary, trust: Array
) -> tuple[Named, Array]:
    """Give the next memory, and `[step ahead, state]`. With no `trust`, the estimate is held."""
    change, apart = _terms(mean, member)
    own = shares.take(range(len(change)), 1, mode="clip")
    change = own[0] * change
    after, factors = _borne_out(memory, mean, change[:HORIZON])
    change = (1.0 - own[2] * (1.0 - factors.take(range(len(change)), 0, mode="clip"))) * change
    return after, mean + trust * (change + own[1] * apart)


def _borne_out(memory: Named, mean: Array, change: Array) -> tuple[Named, Array]:
    """Regress how the blend's estimate moved on the changes that were forecast for it.

    The slope's prior is about 1. Where the moves are mostly noise it stays there for long, and
    where they are far smaller than was forecast it soon falls.
    """
    rate, foreseen = LIMITS.forecast_rate, memory["past_changes"].diagonal().T
    counted = s.less(0.0, s.absolute(foreseen))
    moved = counted * (mean - memory["past_means"])
    latest = s.array([foreseen * moved, foreseen * foreseen, moved * moved, counted])
    moments = memory["change_moments"] + rate * (latest - memory["change_moments"])
    products, squares, noise, count = moments
    prior = rate * LIMITS.forecast_prior_steps * noise / (count + 1e-300) + 1e-300
    return {
        "past_means": np.concatenate([mean[None], memory["past_means"][:-1]]),
        "past_changes": np.concatenate([change[None], memory["past_changes"][:-1]]),
        "change_moments": moments,
    }, s.minimum(s.maximum((products + prior) / (squares + prior), 0.0), 1.0)


def fit_shares(
    mean: np.ndarray, member: Summary, futures: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """All are for the same steps, in series that begin at `firsts`. `futures` are the true states
    from the present step on.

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
    change, apart = np.moveaxis(terms, -1, 0)[:, :, 1:] * shares[:, None, 1:]
    caution = _fit_caution(mean, change, targets[:, 1:] - change - apart, firsts)
    return np.stack([*shares[:, 1:], caution])


def _fit_caution(
    mean: np.ndarray, change: np.ndarray, residuals: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """Give 1 where caution does not enlarge the `residuals`, and otherwise 0.

    Each step counts against the size of its series' recent moves, or calm series would count for
    nothing. That size comes from earlier steps alone, so the weights bias nothing.
    """
    _, ahead, states = change.shape

    def step(memory: Named, row: Array) -> tuple[Named, Named]:
        memory = {name: s.where(row[0], 0.0, part) for name, part in memory.items()}
        own, foreseen = row[1 : 1 + states], row[1 + states :].reshape(ahead, states)
        after, factors = _borne_out(memory, own, foreseen)
        *_, noise, count = after["change_moments"]
        return after, {"altered": (factors - 1.0) * foreseen, "moves": noise / (count + 1e-300)}

    rows = np.column_stack([firsts, mean, change.reshape(len(mean), -1)])
    heeding = Recurrence(step, shapes(ahead, states), rows.shape[1])
    found = heeding.run(np.zeros((1, heeding.state.size)), rows[None])[1]
    altered, moves = found["altered"][0], found["moves"][0]
    sizes = moves + LIMITS.least_move_share * moves.mean(0) + 1e-300
    return 1.0 * (np.nansum(altered * (altered - 2 * residuals) / sizes, 0) <= 0)


def futures_of(states: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The states from each step of `[series, time, state]` on. Past a series' end they are NaN."""
    padded = np.where(real[..., None], states, np.nan)
    padded = np.pad(padded, ((0, 0), (0, HORIZON), (0, 0)), constant_values=np.nan)
    return np.stack([padded[:, h : h + states.shape[1]] for h in range(HORIZON + 1)], 2)
