"""Simulated logs of a system, and the ordinary kinds of damage."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

DAMAGE = ("wild readings", "wild first", "outage", "wild input", "blank input", "pause")
ROUNDING, PERSISTENT = 3.0, 2.0
"""A rounded sensor's step, and a persistent error's deviation, over the sensor's noise."""
ROUNDED_NOISE = 0.5
"""The share of its noise that a rounded sensor has before it is rounded."""


class Log(NamedTuple):
    """Arrays of `[series, time, ...]`."""

    time: np.ndarray
    readings: np.ndarray
    inputs: np.ndarray
    states: np.ndarray
    bad: np.ndarray
    """Which of the readings, and then of the inputs, are wild."""
    damage: tuple[str, ...]
    """Of each series, or "" for none."""

    def table(self, system, states=False):
        """Write it as a user's file, with or without the true states."""
        series, steps = self.time.shape
        names = [*system.sensors, *system.inputs, *(system.states if states else ())]
        values = np.dstack([self.readings, self.inputs, self.states]).reshape(series * steps, -1)
        keys = {"series_id": np.arange(series).repeat(steps), "time": self.time.ravel()}
        return pd.DataFrame(keys | dict(zip(names, values.T, strict=False)))


def simulate(system, damage, steps, seed):
    """Simulate one series for each entry of `damage`."""
    rng, shape = np.random.default_rng(seed), (len(damage), steps)
    dt = system.step * (rng.uniform(0.5, 1.5, shape) if system.uneven else np.ones(shape))
    inputs = np.zeros((*shape, len(system.inputs)))
    for i, own in enumerate(system.inputs.values()):
        inputs[..., i] = own.centre + own.spread * _course(rng, shape, smooth=own.noise > 0)
        if own.levels:
            inputs[..., i] = own.values()[np.abs(inputs[..., i, None] - own.values()).argmin(-1)]
    _, centres, spreads, noises = map(np.array, zip(*system.states.values(), strict=True))
    x, states = rng.normal(centres, spreads, (len(damage), len(centres))), []
    paused = (np.array(damage) == "pause") & system.uneven
    for t in range(steps):
        for _ in range(40 if t == steps // 2 and paused.any() else 0):
            x = _stepped(system, x, inputs[:, t], paused * system.step, noises, rng)
        x = _stepped(system, x, inputs[:, t], dt[:, t], noises, rng) if t else x
        states.append(x)
    dt[paused, steps // 2] += 40 * system.step
    states = np.stack(states, 1)
    readings = _read(system, system.sense(states, inputs), dt, rng)
    inputs = rng.normal(inputs, [own.noise for own in system.inputs.values()])
    values, count = np.dstack([readings, inputs]), len(system.sensors)
    spread = np.nanstd(values, (0, 1))
    bad = [_spoil(own, kind, count, spread, rng) for own, kind in zip(values, damage, strict=True)]
    return Log(dt.cumsum(1), *np.split(values, [count], 2), states, np.array(bad), tuple(damage))


def _course(rng, shape, smooth):
    """An input's values, with a mean of 0 and a variance of 1."""
    if smooth:
        values = gaussian_filter1d(rng.normal(size=shape), 8, mode="wrap")
        return values / values.std()
    levels = rng.uniform(-(3**0.5), 3**0.5, shape)
    return np.take_along_axis(levels, (rng.random(shape) < 0.04).cumsum(1), 1)


def _stepped(system, x, u, dt, noises, rng):
    return system.move(x, u, dt) + noises * np.sqrt(dt)[:, None] * rng.normal(size=x.shape)


def _read(system, exact, dt, rng):
    noise = np.array([sensor.noise for sensor in system.sensors.values()])
    white, erring = noise * rng.normal(size=exact.shape), system.erring()
    readings = exact + white
    if system.error == "rounded":
        step = ROUNDING * noise
        readings = np.where(
            erring, step * np.round((exact + ROUNDED_NOISE * white) / step), readings
        )
    if system.error == "persistent":
        errors, kept = rng.normal(size=exact.shape), np.exp(-dt / system.life)[..., None]
        for t in range(1, exact.shape[1]):
            errors[:, t] = (
                kept[:, t] * errors[:, t - 1] + (1 - kept[:, t] ** 2) ** 0.5 * errors[:, t]
            )
        readings += erring * PERSISTENT * noise * errors
    every = np.array([sensor.every for sensor in system.sensors.values()])
    return np.where(np.arange(exact.shape[1])[:, None] % every == 0, readings, np.nan)


def _spoil(values, kind, sensors, spread, rng):
    """Damage one series in place, and return which of its values are wild."""
    steps, width = values.shape
    bad, first = np.zeros(values.shape, bool), rng.integers(steps // 4, steps // 2)
    column = rng.integers(sensors, width) if width > sensors else slice(0)
    match kind:
        case "wild readings":
            bad[:, :sensors] = rng.random((steps, sensors)) < 0.03
        case "wild first":
            bad[0, rng.integers(sensors)] = True
        case "outage":
            values[first : first + steps // 8, :sensors] = np.nan
        case "wild input":
            bad[[first, first + steps // 3], column] = True
        case "blank input":
            values[first : first + steps // 8, column] = np.nan
    sizes = rng.choice([-1, 1], values.shape) * 10 ** rng.uniform(0.7, 2.5, values.shape)
    values += bad * sizes * spread
    return bad
