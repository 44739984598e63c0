"""What the equations show of their rotations, and the first guesses that follow from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from benchbench import BoundPhysics
from benchbench.tracing import quaternions
from benchbench_methods.physics import stated
from benchbench_methods.physics.chart import Chart
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

_PROBES, _BRIEF = 8, 1e-3


class Structure(NamedTuple):
    headless: tuple[bool, ...]
    """For each rotation, whether a turn about the world's z axis changes no reading, ever."""
    rates: np.ndarray
    """For each state and then each input but `dt`: how fast one unit of it turns a rotation."""
    accelerometer: tuple[int, ...]
    """Three sensors that read only a fixed vertical vector through the first rotation, if any."""
    gravity: float
    """That vector's z."""


@lru_cache(maxsize=16)
def structure(physics: BoundPhysics) -> Structure:
    """Probe the equations at random points, so that it does not matter how they are written."""
    n, k, rng = len(physics.state_names), len(physics.input_names), np.random.default_rng(0)
    if not physics.rotations:
        return Structure((), np.zeros(n + k - 1), (), 0.0)
    x, u = rng.uniform(-1, 1, (_PROBES, n)), rng.uniform(0.1, 1, (_PROBES, k))
    for q in physics.rotations:
        x[:, q] /= np.linalg.norm(x[:, q], axis=1, keepdims=True)
    chart, regimes = Chart(np.zeros(n), physics.rotations), range(len(physics.equations.regimes))

    def outcomes(x: np.ndarray, u: np.ndarray, regime: int = 0) -> np.ndarray:
        given = torch.from_numpy(x), torch.from_numpy(u), None, regime
        return torch.cat([physics.dynamics(*given), physics.sensors(*given)], 1).numpy()

    headless = []
    for q in physics.rotations:
        turned, told = x.copy(), np.r_[~stated.untold(physics), [True] * len(physics.sensor_names)]
        turned[:, q] = np.array(quaternions.product((0.8, 0, 0, 0.6), x[:, q].T)).T
        told[list(q)] = False
        pairs = ((outcomes(x, u, r)[:, told], outcomes(turned, u, r)[:, told]) for r in regimes)
        headless.append(all(np.allclose(*pair, equal_nan=True) for pair in pairs))

    u[:, -1], rates = _BRIEF, np.zeros(n + k - 1)
    here, turning = outcomes(x, u), np.isin(range(n), physics.rotations)
    for i in np.flatnonzero(~np.r_[turning, np.zeros(k - 1, bool)]):
        nudge = _BRIEF * np.eye(n + k)[i]
        there = outcomes(x + nudge[:n], u + nudge[n:])
        apart = chart.errors(there[:, :n], here[:, :n], [False] * len(headless))[:, turning]
        rates[i] = np.median(np.sqrt(np.nansum(apart**2, 1))) / _BRIEF**2
    rates[rates < 1e-6] = 0.0

    for names in physics.equations.vectors.values():
        if len(names) == 3 and {*names} <= {*physics.equations.sensors}:
            sensors = tuple(map(physics.sensor_names.index, names))
            own = physics.rotations[0]
            read = physics.equations.reads(["sensors"], names) - {*physics.unknowns}
            world = np.array(quaternions.rotate(x[:, own].T, here[:, n:][:, sensors].T)).T
            alone = read == {physics.state_names[i] for i in own}
            if alone and world[0, 2] and np.allclose(world / world[0, 2], [0, 0, 1]):
                return Structure(tuple(headless), rates, sensors, float(world[0, 2]))
    return Structure(tuple(headless), rates, (), 0.0)


def unjudged(physics: BoundPhysics, p: Parameters) -> np.ndarray:
    """Over `stated.noisy_names`: the noises that the likelihood must leave alone.

    Where an accelerometer sways, they are its own, the rotations', and those of what turns them.
    `orientation` says why.
    """
    n, found = len(physics.state_names), structure(physics)
    states = np.isin(range(n), physics.rotations) | (found.rates[:n] > 0)
    sensors = np.isin(range(len(physics.sensor_names)), found.accelerometer)
    return np.r_[states, sensors, found.rates[n:] > 0] & bool(len(p.swaying))


def first_values(physics: BoundPhysics, p: Parameters) -> Parameters:
    """Start from the figures of an ordinary gyroscope, which no statistic of a log suggests."""
    n, rates, root = len(p.centre), structure(physics).rates, np.sqrt(p.input_centre[-1])
    rotations = np.array(physics.rotations, int).reshape(-1, 4)
    turning, (of_states, of_inputs) = np.isin(range(n), rotations), np.split(rates, [n])
    centre, scale, step_scale = p.centre.copy(), p.scale.copy(), p.step_scale.copy()
    for q in rotations:
        start = np.array([physics.equations.start.get(physics.state_names[i], 0.0) for i in q])
        centre[q] = start / np.linalg.norm(start) if start.any() else [1, 0, 0, 0]
    scale[turning] = 0.5
    input_noise, (gyroscope,) = p.input_noise.copy(), np.nonzero(of_inputs)
    if len(gyroscope):
        # A state that turns a rotation beside a gyroscope is that gyroscope's bias.
        (biases,) = np.nonzero(of_states)
        scale[biases] = THRESHOLDS.gyroscope_bias / of_states[biases]
        step_scale[biases] = THRESHOLDS.gyroscope_drift * root / of_states[biases]
        step_scale[turning] = 0.3 * THRESHOLDS.gyroscope_noise * root
        input_noise[0, 0, gyroscope] = np.log(
            THRESHOLDS.gyroscope_noise / root / of_inputs[gyroscope]
        )
        input_noise[0, 1, gyroscope] = np.log(THRESHOLDS.gyroscope_scale_noise / root)
    apart = turning | (of_states > 0)
    return p._replace(
        rotations=rotations,
        centre=centre,
        scale=scale,
        step_scale=step_scale,
        cyclic=p.cyclic & ~apart,
        linked=p.linked & ~apart & ~apart[:, None],
        start_noise=np.log(scale)[None],
        process_noise=np.log(step_scale)[None],
        input_noise=input_noise,
    )
