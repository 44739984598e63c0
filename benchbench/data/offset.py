"""Estimating the offset between two clocks, from a sensor that reads a true state directly."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from benchbench.data.heuristics import READER

_MOST_SERIES, _MOST_ROWS = 20, 10_000


class Pairing(NamedTuple):
    """One series of a log, and its reference."""

    times: np.ndarray
    readings: np.ndarray
    states_at: Callable[[np.ndarray], np.ndarray]


class Offset(NamedTuple):
    time: float
    """To add to the reference's clock."""
    sensor: int
    state: int
    sure: bool
    """False if a sensor that responds slowly would explain the readings a little better."""


def estimate_offset(series: Sequence[Pairing], turns: dict[int, float]) -> Offset | None:
    """Find the offset of the reference's clock, and the sensor and state that show it.

    The offset minimises the variance of the sensor's error. It is None unless that clearly helps,
    and harms no other such sensor. `turns` has a full turn for each state that is an angle.
    """
    series = [each for each in series if len(each.times) > 1][:_MOST_SERIES]
    if not series:
        return None
    rows = _MOST_ROWS // len(series)
    series = [Pairing(times[:rows], readings[:rows], at) for times, readings, at in series]
    readings = _without_outliers(np.concatenate([each.readings for each in series]))
    step = float(np.median(np.concatenate([np.diff(each.times) for each in series])))
    reach = max(float(np.median([np.ptp(each.times) for each in series])) / 5, step)

    def states(offset: float) -> pd.DataFrame:
        return pd.DataFrame(np.concatenate([e.states_at(e.times - offset) for e in series]))

    def error(sensor: int, truth: pd.Series, state: int) -> pd.Series:
        difference = (readings[sensor] - truth).dropna()
        turn = turns.get(state)
        return (difference + turn / 2) % turn - turn / 2 if turn else difference

    truth = states(0.0)
    pairs = []
    for sensor in range(readings.shape[1]):
        errors = {state: error(sensor, truth[state], state) for state in truth}
        shares = {
            state: own.var() / truth[state].var()
            for state, own in errors.items()
            if own.var() < READER.alike_variance * truth[state].var()
        }
        pairs += [(sensor, min(shares, key=shares.__getitem__))] if shares else []
    if not pairs:
        return None

    def variances(offset: float) -> np.ndarray:
        moved = states(offset)
        return np.array([error(sensor, moved[state], state).var() for sensor, state in pairs])

    sizes = np.geomspace(step / 10, reach, 25)
    grid = np.r_[-sizes[::-1], 0.0, sizes]
    table = np.array([variances(offset) for offset in grid])
    spreads = np.array([truth[state].var() for _, state in pairs])
    # Search only as far as the two stay alike, or a periodic state would match a period later.
    stretch = (~(table < READER.alike_variance * spreads)).cumsum(0)
    relative = np.where((stretch == stretch[len(sizes)]) & (table >= 0), table / spreads, np.inf)
    at, best = np.unravel_index(relative.argmin(), relative.shape)
    if not 0 < at < len(grid) - 1:
        return None
    bounds, tolerance = grid[[at - 1, at + 1]], {"xatol": step / 1000}
    found = minimize_scalar(lambda x: variances(x)[best], bounds=bounds, options=tolerance)
    offset, (sensor, state) = float(f"{found.x:.3g}"), pairs[best]

    before, after = table[len(sizes)], variances(offset)
    left = error(sensor, states(offset)[state], state)
    # Interpolation averages a noisy reference, which helps as much in the opposite direction.
    gain = min(before[best] - after[best], (variances(-offset)[best] - after[best]) / 2)
    needed = max(READER.least_offset_gain, READER.offset_chi_squared / len(left)) * after[best]
    others_agree = (after <= before * (1 + READER.least_offset_gain))[before < spreads / 2].all()
    matters = gain > needed and abs(offset) > step / 20
    if not (matters and others_agree and _is_noise(left, spreads[best])):
        return None
    # A sensor that responds slowly, as a thermometer does, also trails its state.
    if_slow = np.inf
    for lag in offset / step * np.array([1, 1.4, 2]) if offset > 0 and state not in turns else ():
        slow = [pd.Series(e.states_at(e.times)[:, state]).ewm(com=lag).mean() for e in series]
        smoothed = pd.concat(slow, ignore_index=True).where(truth[state].notna())
        if_slow = min(if_slow, error(sensor, smoothed, state).var())
    if after[best] > if_slow * (1 + READER.offset_chi_squared / len(left)):
        return None
    return Offset(offset, sensor, state, bool(after[best] <= if_slow))


def _is_noise(error: pd.Series, spread: float) -> bool:
    """Whether a sensor's error is slight, or uncorrelated in time, as when it reads directly."""
    return error.var() < 0.01 * spread or (error.var() < spread / 2 and error.autocorr() < 0.5)


def _without_outliers(readings: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(readings)
    low, high = frame.quantile(0.02), frame.quantile(0.98)
    return frame.where((frame >= 2 * low - high) & (frame <= 2 * high - low))
