"""The kernel for the marginal filter's log evidence and its gradient.

The densities depend on the regime alone, so they come as a table. The gradient is the mean, over
the last particles, of the gradient along each one's path of regimes. Paths merge within a few
steps, so the backward pass visits few rows, and recomputes their activations.
"""

from typing import Any, NamedTuple

import numpy as np

from benchbench_methods.fused import switching
from benchbench_methods.fused.draws import step_key
from benchbench_methods.fused.jit import inline, kernel, routine
from benchbench_methods.fused.layout import (
    COUNTS,
    Cloud,
    Floats,
    Indices,
    Integers,
    Rows,
    Switch,
    SwitchGradient,
    Work,
    zeros,
)
from benchbench_methods.fused.maths import add_to
from benchbench_methods.fused.simd import LANES, load, splat, store
from benchbench_methods.fused.step import start, switch
from benchbench_methods.fused.weights import normalise


class Tape(NamedTuple):
    """One series' rows at every step, and working space for walking back through them."""

    history: Integers  # [time, row]
    memory: Floats  # [time, row, memory]
    places: Indices  # a visited row's place in the list of visited rows, plus 1
    visited: Indices
    mass: Floats  # [place, regime]: the final weight that descends from each
    d_memory: Floats  # [place, memory]
    recomputed: Floats


def new_tape(rows: Rows, steps: int) -> Tape:
    room, size = rows.gate.shape
    return Tape(
        zeros(steps, room, dtype=np.int64),
        zeros(steps, room, size),
        zeros(room, dtype=np.uint32),
        zeros(room, dtype=np.uint32),
        zeros(*rows.output.shape),
        zeros(room, size),
        zeros(room, size),
    )


@inline
def _visit(tape: Tape, history: int, mass: float, visited: int) -> tuple[Any, int]:
    """Add mass to a history. Return its row's place, and how many rows are now visited."""
    row, k = switching.split(history)
    if tape.places[row] == 0:
        tape.visited[visited] = row
        visited += 1
        tape.places[row] = visited
    place = np.uint32(tape.places[row] - 1)
    tape.mass[place, k] += mass
    return place, visited


@inline
def _hand_over(source: Floats, target: Floats, row: int) -> None:
    for c in range(0, source.shape[1], LANES):
        store(target, (row, c), load(source, (row, c)))
        store(source, (row, c), splat(0.0))


@routine
def _walk_back(
    model: Switch, gradient: SwitchGradient, cloud: Cloud, rows: Rows, back: switching.Backward,
    tape: Tape, d_densities: Floats,
) -> None:  # fmt: skip
    visited, masses = 0, rows.output.shape[1]
    learned = model.kind != COUNTS and len(model.keep) > 1
    for i in range(cloud.edges[-1]):
        if cloud.weights[i] > 0:
            _, visited = _visit(tape, cloud.history[i], cloud.weights[i], visited)
    for t in range(len(d_densities) - 1, -1, -1):
        number, visited = visited, 0
        for place in range(number):
            row = tape.visited[place]
            tape.places[row], rows.history[place], back.live[place] = 0, tape.history[t, row], place
            _hand_over(tape.mass, back.d_log_probabilities, place)
            _hand_over(tape.d_memory, back.d_memory, place)
        for place in range(number):
            mass = np.float32(0)
            for k in range(min(masses, len(model.keep))):
                d_densities[t, k] += back.d_log_probabilities[place, k]
                mass += back.d_log_probabilities[place, k]
            if t > 0:
                _, visited = _visit(tape, rows.history[place], mass, visited)
        if not learned:
            continue
        if t == 0:
            for k in range(len(model.keep)):
                gradient.initial[k] += d_densities[0, k] / model.initial[k]
            continue
        past = tape.memory[t - 1]
        switching.forward(model, rows, number, past, tape.recomputed)
        switching.backward(model, gradient, rows, back, number, past, tape.recomputed, True)
        for place in range(number):
            parent = tape.places[switching.split(rows.history[place])[0]] - 1
            for c in range(0, tape.d_memory.shape[1], LANES):
                add_to(tape.d_memory, (parent, c), load(back.d_memory, (place, c)))


@inline
def _with_memory(cloud: Cloud, memory: Floats) -> Cloud:
    return Cloud(cloud.edges, cloud.states, cloud.log_weights, cloud.weights, cloud.history, memory)


@kernel
def log_evidence(
    model: Switch, gradient: SwitchGradient, clouds: Any, work: Work, back: switching.Backward,
    tape: Tape, densities: Floats, d_densities: Floats, lengths: Integers,
    scheme: int, number: int, alpha: float, seed: int, first: int, last: int, with_gradient: bool,
) -> float:  # fmt: skip
    """Return the summed log evidence of some series, and add its gradient.

    `model.forgets` must be off: the way back needs every row's own parent.
    """
    evidence, rows, ancestry = 0.0, work.rows, work.ancestry
    for series in range(first, last):
        length = lengths[series]
        start(clouds[0])
        for t in range(length):
            old = _with_memory(clouds[t & 1], tape.memory[max(t - 1, 0)])
            new = _with_memory(clouds[~t & 1], tape.memory[t])
            taped = Rows(tape.history[t], rows.gate, rows.hidden, rows.output, rows.probabilities)
            key = step_key(seed, series, t)
            switch(model, old, new, taped, ancestry, scheme, number, key, t, alpha)
            for k in range(len(model.keep)):
                for i in range(new.edges[k], new.edges[k + 1], LANES):
                    store(
                        new.log_weights, i, load(ancestry.log_priors, i) + densities[series, t, k]
                    )
            evidence += normalise(new.log_weights, number, new.weights)
        if with_gradient:
            final = clouds[length & 1]
            _walk_back(model, gradient, final, rows, back, tape, d_densities[series, :length])
    return evidence
