"""The kernel for the full filter's squared error and its gradient.

No gradient crosses resampling, so each step's backward pass follows its forward pass at once,
while the activations are in the cache, and nothing is kept from step to step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from benchbench_methods.fused import networks, switching
from benchbench_methods.fused.draws import step_key
from benchbench_methods.fused.jit import inline, kernel, routine
from benchbench_methods.fused.layout import (
    COUNTS,
    Cloud,
    Floats,
    Gaussians,
    GaussiansGradient,
    Integers,
    ModelArrays,
    Moves,
    Rows,
    Switch,
    SwitchGradient,
    Work,
    zeros,
)
from benchbench_methods.fused.maths import add_to, first_lanes
from benchbench_methods.fused.simd import LANES, absolute, count, load, splat, store, where
from benchbench_methods.fused.step import advance, weighted_mean


class Slopes(NamedTuple):
    """The gradients of one step's values."""

    mean: Floats  # the estimate itself
    d_mean: Floats
    d_log_weights: Floats
    d_states: Floats
    d_observation_means: Floats
    spare: Floats


def new_slopes(moves: Moves) -> Slopes:
    size, room = moves.parents.shape
    vectors = sum(len(part) for part in moves if part.ndim == 2)
    return Slopes(
        zeros(size),
        zeros(size),
        zeros(room),
        zeros(size, room),
        zeros(*moves.observation_means.shape),
        zeros(vectors, LANES),
    )


@inline
def _through_the_mean(cloud: Cloud, slopes: Slopes) -> None:
    for i in range(0, cloud.edges[-1], LANES):
        weights, pull = load(cloud.weights, i), splat(0.0)
        for d in range(len(cloud.states)):
            pull += slopes.d_mean[d] * (load(cloud.states, (d, i)) - slopes.mean[d])
            store(slopes.d_states, (d, i), slopes.d_mean[d] * weights)
        store(slopes.d_log_weights, i, weights * pull)


@routine
def _through_the_observation(
    net: Gaussians, gradient: GaussiansGradient, cloud: Cloud,
    moves: Moves, slopes: Slopes, y: Floats,
) -> None:  # fmt: skip
    for k in range(len(net.scale)):
        first, last = cloud.edges[k], cloud.edges[k + 1]
        for o in range(len(y)):
            precision, d_scale = 1 / net.scale[k, o], splat(0.0)
            for i in range(first, last, LANES):
                d_mean = splat(0.0)
                if not math.isnan(y[o]):
                    residual = (y[o] - load(moves.observation_means, (o, i))) * precision
                    back = load(slopes.d_log_weights, i) * precision
                    d_mean = back * residual
                    d_scale += where(first_lanes(last - i), d_mean * residual - back, 0.0)
                store(slopes.d_observation_means, (o, i), d_mean)
            add_to(gradient.scale, (k, o, 0), d_scale)
        networks.backward(
            net, gradient, k, first, last, cloud.states, moves.observation_hidden,
            slopes.d_observation_means, slopes.d_states, slopes.spare,
        )  # fmt: skip


@routine
def _through_the_move(
    net: Gaussians, gradient: GaussiansGradient, edges: Integers, moves: Moves, slopes: Slopes
) -> None:
    for k in range(len(net.scale)):
        first, last = edges[k], edges[k + 1]
        for d in range(len(moves.parents)):
            d_scale = splat(0.0)
            for i in range(first, last, LANES):
                product = load(slopes.d_states, (d, i)) * load(moves.noise, d * edges[-1] + i)
                d_scale += where(first_lanes(last - i), product, 0.0)
            add_to(gradient.scale, (k, d, 0), d_scale)
        networks.backward(
            net, gradient, k, first, last, moves.parents, moves.dynamics_hidden,
            slopes.d_states, slopes.d_states[:0], slopes.spare,
        )  # fmt: skip


@routine
def _through_the_switching(
    switch: Switch, gradient: SwitchGradient, old: Cloud, new: Cloud, rows: Rows,
    back: switching.Backward, filled: int, d_log_weights: Floats, first: bool,
) -> None:  # fmt: skip
    table = back.d_log_probabilities
    for first_lane in range(0, new.edges[-1], LANES):
        if count(absolute(load(d_log_weights, first_lane)) > 0.0):
            for i in range(first_lane, min(first_lane + LANES, new.edges[-1])):
                table[switching.split(new.history[np.uint32(i)])] += d_log_weights[np.uint32(i)]
    live = 0
    for row in range(filled):
        nonzero = 0
        for c in range(0, table.shape[1], LANES):
            nonzero += count(absolute(load(table, (row, c))) > 0.0)
        back.live[np.uint32(live)] = row
        live += nonzero > 0
    if first:
        for k in range(len(switch.keep)):
            gradient.initial[k] += table[0, k] / switch.initial[k]
    else:
        switching.backward(switch, gradient, rows, back, live, old.memory, new.memory, False)
    for row in back.live[:live]:
        for c in range(0, table.shape[1], LANES):
            store(table, (row, c), splat(0.0))


@kernel
def squared_error(
    model: ModelArrays, gradients: Any, switch_gradient: SwitchGradient,
    clouds: Any, work: Work, slopes: Slopes, back: switching.Backward,
    observations: Floats, states: Floats, weights: Floats, lengths: Integers,
    scheme: int, number: int, seed: int, first: int, last: int,
) -> float:  # fmt: skip
    """Return the weighted squared error of some series, and add its gradient.

    `gradients` are those of the initial, dynamics and observation models.
    """
    loss, learned = 0.0, model.switch.kind != COUNTS and len(model.switch.keep) > 1
    for series in range(first, last):
        for t in range(lengths[series]):
            old, new, y = clouds[t & 1], clouds[~t & 1], observations[series, t]
            key = step_key(seed, series, t)
            _, filled = advance(model, old, new, work, y, scheme, number, key, t)
            for d in range(len(new.states)):
                slopes.mean[d] = weighted_mean(new, d)
                error = slopes.mean[d] - states[series, t, d]
                slopes.d_mean[d] = 2 * weights[series, t, d] * error
                loss += weights[series, t, d] * error * error
            _through_the_mean(new, slopes)
            _through_the_observation(model.observation, gradients[2], new, work.moves, slopes, y)
            net = model.initial if t == 0 else model.dynamics
            _through_the_move(net, gradients[min(t, 1)], new.edges, work.moves, slopes)
            if learned and filled:
                _through_the_switching(
                    model.switch, switch_gradient, old, new, work.rows, back, filled,
                    slopes.d_log_weights, t == 0,
                )  # fmt: skip
    return loss
