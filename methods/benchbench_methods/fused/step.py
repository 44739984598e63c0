"""One step of the particle filter, as in `particles/step.py`."""

import math
from typing import Any

import numpy as np

from benchbench_methods.fused import networks, schemes
from benchbench_methods.fused.draws import fill_normal, fill_uniform
from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import (
    AVERAGING,
    INTERACTING,
    TARGET,
    Ancestry,
    Cloud,
    Floats,
    Gaussians,
    ModelArrays,
    Moves,
    Rows,
    Switch,
    Work,
)
from benchbench_methods.fused.maths import add_to, first_lanes
from benchbench_methods.fused.simd import LANES, load, smaller, splat, store, total, where
from benchbench_methods.fused.weights import drop_faint, normalise
from benchbench_methods.particles.draws import CHOOSE, MOVE
from benchbench_methods.particles.limits import LIMITS


@inline
def start(cloud: Cloud) -> None:
    """Make `cloud` the one ancestor of the first generation."""
    cloud.edges[1:] = 1
    store(cloud.weights, 0, splat(0.0))
    cloud.weights[0], cloud.log_weights[0], cloud.history[0] = 1, 0, 0
    cloud.states[:, 0] = 0


@inline
def switch(
    switching: Switch, old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry,
    scheme: int, number: int, key: Any, step: int, alpha: float,
) -> int:  # fmt: skip
    """Choose ancestors and regimes. Return how many rows the weights' gradient can reach."""
    if scheme == TARGET:
        schemes.propose_from_switching(
            switching, old, new, rows, ancestry, number, key, step == 0, 0
        )
        return 0
    if scheme == AVERAGING:
        schemes.average_models(old, new, rows, ancestry, number, key, step)
        return 0
    if scheme == INTERACTING:
        return schemes.interact(switching, old, new, rows, ancestry, number, key, step == 0)
    return schemes.propose_uniformly(
        switching, old, new, rows, ancestry, number, key, step == 0, alpha
    )


@routine
def move(
    net: Gaussians, old: Cloud, new: Cloud, ancestors: Any, moves: Moves,
    key: Any, shift: int, uniform: bool,
) -> None:  # fmt: skip
    """Draw x_t."""
    size, number = len(new.states), new.edges[-1]
    for d in range(size):
        for i in range(number):
            moves.parents[d, i] = old.states[d, ancestors[i]]
    if uniform:
        fill_uniform(key, MOVE + shift, size * number, moves.noise)
        for i in range(0, size * number, LANES):
            store(moves.noise, i, (load(moves.noise, i) - 0.5) * math.sqrt(12))
    else:
        fill_normal(key, MOVE + shift, size * number, moves.noise)
    for k in range(len(net.scale)):
        first, last = new.edges[k], new.edges[k + 1]
        if first == last:
            continue
        networks.forward(
            net, k, first, last, moves.parents, moves.dynamics_hidden, moves.state_means
        )
        for d in range(size):
            for i in range(first, last, LANES):
                noise = net.scale[k, d] * load(moves.noise, d * number + i)
                store(new.states, (d, i), load(moves.state_means, (d, i)) + noise)


@inline
def _visit(states: Floats, uniform: Any, cloud: Cloud, particle: int) -> None:
    pick = min(int(uniform * np.float32(len(states))), len(states) - 1)
    for d in range(len(cloud.states)):
        cloud.states[d, particle] = states[pick, d]


@inline
def _has_diverged(cloud: Cloud, first: int, last: int) -> bool:
    found = False
    for d in range(len(cloud.states)):
        for i in range(np.uint32(first), np.uint32(last)):  # unsigned, to be vectorised
            found |= abs(cloud.states[d, i]) > LIMITS.farthest
    return found


@routine
def refresh(pool: Floats, share: float, cloud: Cloud, ancestry: Ancestry, key: Any) -> None:
    """Replace a few of each regime's particles by visited states, with the weight of a jump.

    Any that have diverged are replaced too, and keep their weight.
    """
    fill_uniform(key, CHOOSE, cloud.edges[-1], ancestry.uniforms)
    for k in range(len(pool)):
        first, last = cloud.edges[k], cloud.edges[k + 1]
        if _has_diverged(cloud, first, last):
            for i in range(first, last):
                if _has_diverged(cloud, i, i + 1):
                    _visit(pool[k], ancestry.uniforms[i], cloud, i)
        if last - first < LIMITS.fresh_every:
            continue
        part = (last - first) // LIMITS.fresh_every / (last - first)
        kept, jumped = math.log((1 - share) / (1 - part)), math.log(share / part)
        for i in range(first, last, LANES):
            add_to(ancestry.log_priors, i, where(first_lanes(last - i), splat(kept), 0.0))
        for i in range(first + LIMITS.fresh_every - 1, last, LIMITS.fresh_every):
            ancestry.log_priors[i] += jumped - kept
            _visit(pool[k], ancestry.uniforms[i], cloud, i)


@routine
def weigh(
    net: Gaussians, cloud: Cloud, log_priors: Floats, moves: Moves, y: Floats, ceiling: Any
) -> float:
    """Weigh by y_t and normalise. Return log p(y_t | past)."""
    seen = False
    for o in range(len(y)):
        seen |= not math.isnan(y[o])
    means = moves.observation_means
    for k in range(len(net.scale)):
        first, last = cloud.edges[k], cloud.edges[k + 1]
        if seen and first < last:
            networks.forward(net, k, first, last, cloud.states, moves.observation_hidden, means)
        for i in range(first, last, LANES):
            log_weight = load(log_priors, i)
            for o in range(len(y)):
                if not math.isnan(y[o]):
                    residual = (y[o] - load(means, (o, i))) / net.scale[k, o]
                    square = smaller(LIMITS.residual_limit**2, residual * residual)
                    log_weight -= smaller(0.5 * square + net.log_scale[k, o], ceiling)
            store(cloud.log_weights, i, log_weight)
    return normalise(cloud.log_weights, cloud.edges[-1], cloud.weights)


@inline
def advance(
    model: ModelArrays, old: Cloud, new: Cloud, work: Work, y: Floats,
    scheme: int, number: int, key: Any, step: int,
) -> tuple[float, int]:  # fmt: skip
    """Move the particles from t-1 to t and weigh them. Return log p(y_t | past), and the rows."""
    ancestry = work.ancestry
    if step == 0:
        start(old)
    elif model.pool.shape[1]:
        drop_faint(old.weights, number, LIMITS.faint / number)
    rows = switch(model.switch, old, new, work.rows, ancestry, scheme, number, key, step, 1.0)
    net = model.initial if step == 0 else model.dynamics
    move(net, old, new, ancestry.ancestors, work.moves, key, 0, step == 0 and model.initial_uniform)
    if model.pool.shape[1]:
        refresh(model.pool, model.shares[min(step, 1)], new, ancestry, key)
    return weigh(model.observation, new, ancestry.log_priors, work.moves, y, model.ceiling), rows


@inline
def weighted_mean(cloud: Cloud, dimension: int) -> float:
    summed = splat(0.0)
    for i in range(0, cloud.edges[-1], LANES):
        summed += load(cloud.weights, i) * load(cloud.states, (dimension, i))
    return total(summed)
