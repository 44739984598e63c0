"""First values for the parameters, from the data and the equations' slopes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components

from benchbench import BoundPhysics, Program
from benchbench.tracing.symbols import nearest, variables
from benchbench_methods.physics.data import Data, moments, positive, root_mean_square
from benchbench_methods.physics.model import learned_sensors, learned_states
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

PROBES, MOST_SUBSTEPS = 200, 16
UNIFORM = 12**-0.5
"""The standard deviation of an angle that may be anything, in turns."""


class _States(NamedTuple):
    """What the data and the equations suggest of each state. `Parameters` explains the names."""

    centre: np.ndarray
    scale: np.ndarray
    step_scale: np.ndarray
    cyclic: np.ndarray
    linked: np.ndarray
    substeps: np.ndarray


@np.errstate(all="ignore")
def guess(physics: BoundPhysics, data: Data, rng: np.random.Generator) -> Parameters:
    """One regime, with no learned terms and generous noise."""
    n, m, k = map(len, (physics.state_names, physics.sensor_names, physics.input_names))
    readings, inputs = data.rows[..., :m], data.rows[..., m:]
    sensor_turns = np.array(physics.turns(physics.sensor_names))
    reading_centre, reading_scale = moments(readings, sensor_turns)
    reading_scale = positive(reading_scale, 1e-3 * np.abs(reading_centre), 1.0)
    input_centre, input_scale = moments(inputs, np.array(physics.turns(physics.input_names)))
    steps = inputs[:, 1:, -1][inputs[:, 1:, -1] > 0]
    steps = steps if len(steps) else np.ones(1)
    input_centre[-1], input_scale = np.median(steps), positive(input_scale, 1.0)
    inputs = np.where(np.isnan(inputs), input_centre, inputs)
    change, roughness = _differences(readings, sensor_turns)
    states, read = _states(physics, data, inputs, reading_scale, change, steps, rng)

    expected = _call(physics.sensors, np.where(data.known, data.states, states.centre), inputs)
    misread = root_mean_square(nearest(readings - expected, sensor_turns))
    misread[read[:, ~data.known].any(1)] = np.nan
    noise = positive(np.fmin(misread, 10 * roughness), roughness, 0.1 * reading_scale)
    noise = np.where(learned_sensors(physics), reading_scale, noise)
    input_noise = positive(0.3 * _differences(inputs, np.zeros(k))[1], 0.01 * input_scale)
    guesses = np.array(list(physics.unknowns.values()))
    unknown_scale = positive(0.1 * np.abs(guesses), 0.1)
    memories = len(THRESHOLDS.input_memories) * learned_sensors(physics).any()
    features = (
        1 + n + np.count_nonzero(physics.turns(physics.state_names)) + (k - 1) * (1 + memories)
    )
    return Parameters(
        **states._asdict(),
        input_centre=input_centre,
        input_scale=input_scale,
        reading_centre=reading_centre,
        reading_scale=reading_scale,
        unknown_scale=unknown_scale,
        drifting=np.zeros(0, int),
        covariates=np.zeros(0, int),
        extrapolates=np.zeros(m, bool),
        unknowns=np.arcsinh(guesses / unknown_scale),
        start_mean=np.zeros((1, n)),
        start_noise=np.log(states.scale)[None],
        start_regimes=np.zeros(1),
        transitions=np.zeros((1, 1)),
        switching=np.zeros((1, n + k - 1)),
        corrections=np.zeros((1, n, n + k)),
        process_noise=np.log(states.step_scale)[None],
        process_coupling=np.zeros((1, n, n)),
        input_noise=np.log([input_noise, np.full(k, 0.01)])[None, :, :-1],
        sensor_noise=np.log(noise)[None],
        wide_modes=np.zeros((0, m)),
        drift=np.zeros((2, 0)),
        sensor_weights=np.zeros((m, features)),
        sensor_layer=np.zeros((0, features)),
        sensor_outputs=np.zeros((m, 0)),
        gates=np.zeros(0),
        heads=np.zeros(0),
        usual_covariance=np.zeros(0),
        patience=np.array(np.inf),
        tempering=np.array(1.0),
        widening=np.ones(n),
    )


def _states(
    physics: BoundPhysics,
    data: Data,
    inputs: np.ndarray,
    reading_scale: np.ndarray,
    change: np.ndarray,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> tuple[_States, np.ndarray]:
    """Probe the equations on some rows. Also return which states each sensor reads."""
    n, m = len(physics.state_names), len(reading_scale)
    turns = np.array(physics.turns(physics.state_names))
    stated = np.array([physics.equations.start.get(name, np.nan) for name in physics.state_names])
    centre, scale = moments(data.states, turns)
    centre = np.where(data.known, centre, np.nan_to_num(stated))
    rough = np.where(data.known, 0.0, positive(0.1 * np.abs(stated), turns * UNIFORM, 0.1))
    picked = rng.permutation(np.flatnonzero(data.real))[:PROBES]
    x = data.states.reshape(-1, n)[picked]
    x = np.where(np.isnan(x), centre, x) + rough * rng.standard_normal(x.shape)
    u = inputs.reshape(-1, inputs.shape[2])[picked]
    free = ~data.known & np.isnan(stated)
    x = _explain(
        physics, x, u, _held(data.rows[..., :m]).reshape(-1, m)[picked], reading_scale, free
    )
    centre = np.where(free & (turns == 0), np.median(x, 0), centre)
    moves, reads = (_call(f, x, u) for f in (physics.dynamics_jacobian, physics.sensors_jacobian))

    # A hidden state varies as much as the sensors that read it.
    slopes, couplings = (np.nan_to_num(np.sqrt(np.nanmedian(j * j, 0))) for j in (reads, moves))
    np.fill_diagonal(couplings, 0)
    scale = positive(scale, turns * UNIFORM, 0.3 * np.abs(stated), _least(reading_scale, slopes))
    motion = root_mean_square(nearest(np.diff(data.states, axis=1), turns))
    motion = positive(motion, _least(change, slopes), 0.05 * scale)
    for _ in range(n):  # one that no sensor reads is as large as the changes that it drives
        scale = positive(scale, _least(motion, couplings))
        motion = positive(motion, 0.1 * scale)
    scale = positive(scale, 1e-3 * np.abs(centre), 1.0)

    filled = np.where(data.known, data.states, centre)
    errors = data.states[:, 1:] - _call(physics.dynamics, filled[:, :-1], inputs[:, 1:])
    constant = (_call(physics.dynamics, x, u) == x).all(0) & ~learned_states(physics)
    drives = couplings.any(0) | (moves[:, range(n), range(n)] != 1).any(0)
    cyclic = ~drives & ~learned_states(physics)
    # A bias or a size, which a sensor reads together with a position, is not free to be anything.
    beside = (slopes[slopes[:, cyclic & ~constant].any(1)] > 0).any(0)
    cyclic &= ~(constant & beside & ~data.known)
    if (free & (turns > 0)).any():
        # A speed may be forwards, or backwards at the opposite heading. Lean to the positive.
        leaning = free & ~cyclic & (turns == 0) & (np.abs(centre) < 0.5 * scale)
        centre = np.where(leaning, 0.5 * scale, centre)
    step_scale = positive(root_mean_square(nearest(errors, turns)), 0.3 * motion, 0.03 * scale)
    step_scale = step_scale.clip(1e-7 * scale)
    groups = connected_components(couplings > 0, directed=False)[1]
    linked = (groups == groups[:, None]) | np.outer(data.known, data.known)
    x = x + ~data.known * scale * rng.standard_normal(x.shape)
    substeps = np.array(_substeps(physics, x, u, steps, step_scale))
    return _States(centre, scale, step_scale, cyclic, linked, substeps), slopes > 0


def _held(readings: np.ndarray) -> np.ndarray:
    steps = np.where(np.isnan(readings), 0, np.arange(readings.shape[1])[:, None])
    return np.take_along_axis(readings, np.maximum.accumulate(steps, 1), 1)


def _explain(
    physics: BoundPhysics,
    x: np.ndarray,
    u: np.ndarray,
    readings: np.ndarray,
    scale: np.ndarray,
    free: np.ndarray,
) -> np.ndarray:
    """Move the `free` states of each row of `x` to fit its readings, by damped Gauss-Newton."""
    used = ~np.isnan(readings) & ~learned_sensors(physics)
    turns, share = np.array(physics.turns(physics.sensor_names)), np.ones((len(x), 1))

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.where(used, nearest(readings - _call(physics.sensors, x, u), turns) / scale, 0)

    left = residuals(x)
    for _ in range(25 if free.any() else 0):
        slopes = _call(physics.sensors_jacobian, x, u) * (used / scale)[..., None] * free
        inverse = np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0), 1e-9)
        tried = x + share * (inverse @ np.nan_to_num(left)[..., None])[..., 0]
        now = residuals(tried)
        better = (now**2).sum(1, keepdims=True) < (left**2).sum(1, keepdims=True)
        x, left = np.where(better, tried, x), np.where(better, now, left)
        share = np.where(better, np.minimum(2 * share, 1), share / 4)
    return x


def _call(function: Callable[..., torch.Tensor], *arrays: np.ndarray) -> np.ndarray:
    return function(*map(torch.from_numpy, arrays)).numpy()


def _least(sizes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The size of each column's variable at which it would first account for a row's size."""
    ratios = np.where((slopes > 0) & (sizes[:, None] > 0), sizes[:, None] / slopes, np.inf)
    return ratios.min(0)


def _differences(values: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much each column changes between readings, and its noise if it is otherwise smooth."""
    sizes = []
    for column, turn in zip(np.moveaxis(values, 2, 0), turns, strict=True):
        series, _ = seen = np.nonzero(~np.isnan(column))
        changes = np.where(np.diff(series), np.nan, np.diff(column[seen]))[:, None]
        changes = nearest(changes, np.array([turn]))
        # White noise of variance 1 has second differences of variance 6.
        sizes.append([_typical(changes), _typical(np.diff(changes, axis=0)) / 6**0.5])
    change, roughness = np.array(sizes).T
    return change, roughness


def _typical(values: np.ndarray) -> float:
    """A root mean square that a few wild values cannot set."""
    sizes = np.abs(values[np.abs(values) > 0])
    if not len(sizes):
        return np.nan
    clipped = np.minimum(np.abs(values), 6 * np.median(sizes))
    return float(root_mean_square(clipped)[0])


def _substeps(
    physics: BoundPhysics, x: np.ndarray, u: np.ndarray, steps: np.ndarray, noise: np.ndarray
) -> int:
    """Halve the integrator's step until that hardly moves the result over training's long steps."""
    if not physics.equations.integrated:
        return 1
    u = np.c_[u[:, :-1], np.full(len(u), np.quantile(steps, 0.999))]
    count, coarse = 1, _integrated(physics, x, u, 1)
    while count < MOST_SUBSTEPS:
        fine = _integrated(physics, x, u, 2 * count)
        if (np.median(np.abs(fine - coarse), 0) < 0.003 * noise).all():
            break
        count, coarse = 2 * count, fine
    return count


def _integrated(physics: BoundPhysics, x: np.ndarray, u: np.ndarray, substeps: int) -> np.ndarray:
    states, inputs = variables(x.shape[1]), variables(u.shape[1])
    moved = physics.next_states(states, inputs, list(physics.unknowns.values()), substeps)
    return _call(Program.of([*states, *inputs], moved), x, u)
