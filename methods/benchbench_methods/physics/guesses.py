"""First values for the parameters, from the data and the equations' slopes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from benchbench import BoundPhysics
from benchbench.tracing.symbols import nearest
from benchbench_methods.physics import integration, stated
from benchbench_methods.physics.data import Data, held, moments, positive, root_mean_square
from benchbench_methods.physics.model import learned_sensors, learned_states
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS

PROBES = 200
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
    stiff: np.ndarray


@np.errstate(all="ignore")
def guess(
    physics: BoundPhysics, data: Data, rng: np.random.Generator, longest_step: float = np.inf
) -> Parameters:
    """One regime, with no learned terms and generous noise."""
    n, m, k = map(len, (physics.state_names, physics.sensor_names, physics.input_names))
    data = _tidied(data)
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
    states, read = _states(physics, data, inputs, reading_scale, change, steps, longest_step, rng)

    expected = _call(physics.sensors, np.where(data.known, data.states, states.centre), inputs)
    misread = root_mean_square(nearest(readings - expected, sensor_turns))
    misread[read[:, ~data.known].any(1)] = np.nan
    noise = positive(np.fmin(misread, 10 * roughness), roughness, 0.1 * reading_scale)
    noise = np.where(learned_sensors(physics), reading_scale, noise)
    input_noise = positive(0.3 * _differences(inputs, np.zeros(k))[1], 0.01 * input_scale)
    # An input that mostly keeps its value exactly is a command, which is logged without noise.
    changes = np.diff(data.rows[..., m:], axis=1)
    exact = np.where((changes == 0).sum((0, 1)) > 0.8 * np.isfinite(changes).sum((0, 1)), 0.01, 1.0)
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
        resolution=np.array([_resolution(column) for column in np.moveaxis(readings, 2, 0)]),
        input_wander=np.zeros((2, m + k)),
        input_jumps=np.full(m + k, np.inf),
        input_blanks=np.zeros(m + k),
        input_volatility=np.full((4, m + k), np.inf),
        unknown_scale=unknown_scale,
        longest_step=np.array(longest_step),
        gate=np.array(False),
        starts_alike=np.array(False),
        drifting=np.zeros(0, int),
        rotations=np.zeros((0, 4), int),
        swaying=np.zeros(0, int),
        covariates=np.zeros(0, int),
        extrapolates=np.zeros(m, bool),
        unknowns=np.arcsinh(guesses / unknown_scale).clip(*stated.limits(physics, unknown_scale)),
        start_mean=np.zeros((1, n)),
        start_noise=np.log(states.scale)[None],
        start_regimes=np.zeros(1),
        transitions=np.zeros((1, 1)),
        switching=np.zeros((1, n + k - 1)),
        corrections=np.zeros((1, n, n + k)),
        process_noise=np.log(states.step_scale)[None],
        process_coupling=np.zeros((1, n, n)),
        input_noise=np.log([exact * input_noise, exact * 0.01])[None, :, :-1],
        sensor_noise=np.log(noise)[None],
        restated=np.zeros(n + m + k - 1),
        wide_modes=np.zeros((0, m)),
        drift=np.zeros((2, 0)),
        sway=np.zeros(0),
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
    longest_step: float,
    rng: np.random.Generator,
) -> tuple[_States, np.ndarray]:
    """Probe the equations on some rows. Also return which states each sensor reads."""
    n, m = len(physics.state_names), len(reading_scale)
    turns = np.array(physics.turns(physics.state_names))
    start = np.array([physics.equations.start.get(name, np.nan) for name in physics.state_names])
    centre, scale = moments(data.states, turns)
    centre = np.where(data.known, centre, np.nan_to_num(start))
    rough = np.where(data.known, 0.0, positive(0.1 * np.abs(start), turns * UNIFORM, 0.1))
    picked = rng.permutation(np.flatnonzero(data.real))[:PROBES]
    x = data.states.reshape(-1, n)[picked]
    x = np.where(np.isnan(x), centre, x) + rough * rng.standard_normal(x.shape)
    u = inputs.reshape(-1, inputs.shape[2])[picked]
    free = ~data.known & np.isnan(start)
    for q in physics.rotations:
        x[:, q], free[list(q)] = Rotation.random(len(x), rng).as_quat(), False
    x = _explain(
        physics, x, u, held(data.rows[..., :m]).reshape(-1, m)[picked], reading_scale, free
    )
    centre = np.where(free & (turns == 0), np.median(x, 0), centre)
    unknowns = np.array(list(physics.unknowns.values()))
    stiff = integration.substeps_for_stability(physics, x, u, unknowns, longest_step) > 4
    move = partial(integration.moved, physics, unknowns=unknowns, substeps=4, stiff=stiff)
    regimes = range(len(physics.equations.regimes))
    moves = move(x, u, slopes=True).reshape(len(regimes), -1, n, n)
    reads = np.array([_call(partial(physics.sensors_jacobian, regime=k), x, u) for k in regimes])

    # A hidden state varies as much as the sensors that read it.
    slopes, couplings = (
        np.nan_to_num(np.sqrt(np.nanmedian(j * j, 1))).max(0) for j in (reads, moves)
    )
    np.fill_diagonal(couplings, 0)
    scale = positive(scale, turns * UNIFORM, 0.3 * np.abs(start), _least(reading_scale, slopes))
    motion = root_mean_square(nearest(np.diff(data.states, axis=1), turns))
    motion = positive(motion, _least(change, slopes), 0.05 * scale)
    for _ in range(n):  # one that no sensor reads is as large as the changes that it drives
        scale = positive(scale, _least(motion, couplings))
        motion = positive(motion, 0.1 * scale)
    scale = positive(scale, 1e-3 * np.abs(centre), 1.0)

    filled = np.where(data.known, data.states, centre)
    errors = nearest(data.states[:, 1:] - move(filled[:, :-1], inputs[:, 1:]), turns)
    constant = (move(x, u) == x).all((0, 1)) & ~learned_states(physics)
    drives = couplings.any(0) | (moves[..., range(n), range(n)] != 1).any((0, 1))
    cyclic = ~drives & ~learned_states(physics)
    # A bias or a size, which a sensor reads together with a position, is not free to be anything.
    beside = (slopes[slopes[:, cyclic & ~constant].any(1)] > 0).any(0)
    cyclic &= ~(constant & beside & ~data.known)
    if (free & (turns > 0)).any():
        # A speed may be forwards, or backwards at the opposite heading. Lean to the positive.
        leaning = free & ~cyclic & (turns == 0) & (np.abs(centre) < 0.5 * scale)
        centre = np.where(leaning, 0.5 * scale, centre)
    step_scale = positive(root_mean_square(np.abs(errors).min(0)), 0.3 * motion, 0.03 * scale)
    step_scale = step_scale.clip(1e-7 * scale)
    groups = connected_components(couplings > 0, directed=False)[1]
    linked = (groups == groups[:, None]) | np.outer(data.known, data.known)
    x = x + ~data.known * scale * rng.standard_normal(x.shape)
    u = np.c_[u[:, :-1], np.full(len(u), np.quantile(steps, 0.999))]
    method = integration.choose(physics, x, u, unknowns, longest_step, step_scale)
    # A hidden state that settles within a step keeps no noise, so no sensor could show any.
    settles = np.nanmedian(np.abs(moves[..., range(n), range(n)]), 1).max(0) < 0.1
    settles &= np.isin(physics.state_names, physics.equations.integrated)
    step_scale = np.where(settles & ~data.known & ~slopes.any(0), 0.003, 1.0) * step_scale
    return _States(centre, scale, step_scale, cyclic, linked, **method), slopes > 0


def _tidied(data: Data) -> Data:
    """Blank the values that are far outside the bulk of their column, which would set its scale."""
    rows = data.rows.copy()
    for column in np.moveaxis(rows, 2, 0)[:-1]:
        if len(values := column[~np.isnan(column)]):
            low, high = np.quantile(values, [0.05, 0.95])
            reach = 3 * (high - low) or np.inf
            column[(column < low - reach) | (column > high + reach)] = np.nan
    return data._replace(rows=rows)


def has_gross_errors(data: Data) -> bool:
    return bool(np.isnan(_tidied(data).rows).sum() > np.isnan(data.rows).sum())


def _resolution(values: np.ndarray) -> float:
    """The step to which a sensor's readings are rounded, or 0 if they do not seem to be."""
    distinct = np.unique(values[~np.isnan(values)])
    if not 2 < len(distinct) < THRESHOLDS.max_distinct_share * np.isfinite(values).sum():
        return 0.0
    return float(np.quantile(np.diff(distinct), 0.25))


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
