"""The arrays that kernels read and write.

An axis over particles has spare room at its end, since the last vector of a stretch runs past it.
What a vector writes past one regime's stretch, the next regime overwrites. Axes over memory,
hidden switching units and regimes' probabilities are padded with zeros to whole vectors.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchbench_methods.fused.simd import LANES

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]
Integers = NDArray[np.int64]

# Kinds of switching: affine in counts, or a gated network whose odds are |z| or 1 + elu(z).
COUNTS, ABSOLUTE, SMOOTH = range(3)

# The resampling schemes that have a kernel. `packing.py` gives each its code.
UNIFORM, TARGET, AVERAGING, INTERACTING = range(4)

# A history is a memory's row, shifted left by these bits, with the regime that follows it.
REGIME_BITS = 16
REGIME_MASK = 2**REGIME_BITS - 1
ROW_MASK = 2**32 - 1

# A table of means covers states this many standard deviations from their centre.
TABLE_REACH = 8.0


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def room(particles: int) -> int:
    return padded(particles) + 2 * LANES


class Gaussians(NamedTuple):
    """For each regime, noise around a tanh network plus an affine map. Biases come last."""

    first: Floats  # [regime, hidden, in + 1]
    second: Floats  # [regime, out, hidden]
    affine: Floats  # [regime, out, in + 1]
    scale: Floats  # [regime, out]
    log_scale: Floats  # with log(2π) / 2 added
    root: bool  # whether the affine map is of sqrt|x|
    table: Floats  # [regime, out, cell, power]: see `tables.py`. It may be empty


class Switch(NamedTuple):
    """The switching. A layer is `[in + 1, out]`, and its last row is the bias."""

    initial: Floats
    keep: Floats  # [regime, memory]
    write: Floats  # [regime, memory]
    recurrent: Floats
    inner: Floats
    outer: Floats
    kind: int
    forgets: bool  # whether only the last regime matters


class ModelArrays(NamedTuple):
    initial: Gaussians
    dynamics: Gaussians
    observation: Gaussians
    switch: Switch
    initial_uniform: bool
    pool: Floats  # these three are of `Recovery`. Without one, the pool is empty
    shares: Floats  # at the first step, and at later ones
    ceiling: np.float32


class GaussiansGradient(NamedTuple):
    """Shaped like the parameters, with an axis of lanes that is summed at the end."""

    first: Floats
    second: Floats
    affine: Floats
    scale: Floats


class SwitchGradient(NamedTuple):
    initial: Floats
    keep: Floats
    write: Floats
    recurrent: Floats
    inner: Floats
    outer: Floats


class Cloud(NamedTuple):
    """One generation of particles. Regime k's lie from `edges[k]` to `edges[k + 1]`."""

    edges: Integers
    states: Floats  # [dimension, particle]
    log_weights: Floats
    weights: Floats
    history: Integers  # its row of `memory`, and its regime; equal ones are neighbours
    memory: Floats  # [row, memory]: r_{t-1}


class Rows(NamedTuple):
    """The switching network's activations, with one row for each distinct history."""

    history: Integers  # a row of the last generation's memory, and the regime after it
    gate: Floats
    hidden: Floats
    output: Floats
    probabilities: Floats


class Ancestry(NamedTuple):
    """Working space for choosing a generation."""

    uniforms: Floats
    marks: Indices
    drawn: Indices  # ancestors, in the order drawn
    drawn_rows: Indices
    drawn_regimes: Indices
    ranks: Indices
    ancestors: Indices  # in the new generation's order
    factors: Floats
    proposal: Floats
    per_regime: Floats
    log_priors: Floats  # the new generation's weights before its observation


class Moves(NamedTuple):
    """Working space for the regime models. All but `noise` are `[..., particle]`."""

    parents: Floats
    noise: Floats
    dynamics_hidden: Floats
    state_means: Floats
    observation_hidden: Floats
    observation_means: Floats


class Work(NamedTuple):
    rows: Rows
    ancestry: Ancestry
    moves: Moves


def zeros(*shape: int, dtype: Any = np.float32) -> Any:
    """Zeros that start on a cache line, so that aligned vectors never straddle two."""
    raw = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(
        shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    )


def new_cloud(model: ModelArrays, particles: int) -> Cloud:
    regimes, size = model.dynamics.scale.shape
    n = room(particles)
    memory = zeros(n, model.switch.keep.shape[1])
    edges, history = zeros(regimes + 1, dtype=np.int64), zeros(n, dtype=np.int64)
    return Cloud(edges, zeros(size, n), zeros(n), zeros(n), history, memory)


def new_work(model: ModelArrays, particles: int) -> Work:
    regimes, size = model.dynamics.scale.shape
    switch, n = model.switch, room(max(particles, regimes))
    widths = (switch.keep.shape[1], switch.inner.shape[1], padded(regimes), padded(regimes))
    rows = Rows(zeros(n, dtype=np.int64), *(zeros(n, width) for width in widths))
    marks = zeros(n + regimes, dtype=np.uint32)
    drawn, drawn_rows, drawn_regimes, ranks, ancestors = zeros(5, n, dtype=np.uint32)
    uniforms, factors, proposal, log_priors = zeros(4, n)
    ancestry = Ancestry(
        uniforms, marks, drawn, drawn_rows, drawn_regimes, ranks, ancestors,
        factors, proposal, zeros(3, padded(regimes)), log_priors,
    )  # fmt: skip
    moves = Moves(
        zeros(size, n),
        zeros(size * n),
        zeros(model.dynamics.first.shape[1], n),
        zeros(size, n),
        zeros(model.observation.first.shape[1], n),
        zeros(model.observation.scale.shape[1], n),
    )
    return Work(rows, ancestry, moves)
