"""The four schemes of `particles/schemes.py`.

Each fills the new generation's edges, histories and memory, and the ancestors and log-priors in
`Births`. Within a regime ancestors never decrease, which keeps equal histories side by side.
"""

import math
from typing import Any

import numpy as np

from benchbench_methods.fused import switching
from benchbench_methods.fused.draws import fill_uniform
from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import REGIME_BITS, REGIME_MASK, Births, Cloud, Rows, Switch
from benchbench_methods.fused.maths import add_to, first_lanes, log
from benchbench_methods.fused.simd import (
    LANES,
    count,
    larger,
    load,
    running_sum,
    smaller,
    splat,
    store,
    truncate,
    where,
)
from benchbench_methods.fused.weights import exponentiate, spread_marks, systematic
from benchbench_methods.particles.draws import CHOOSE, RESAMPLE, SWITCH
from benchbench_methods.particles.settings import REFRESH_PROBABILITY, RESERVE_DIVISOR, TINY


@routine
def _remember(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, births: Births, number: int, first: bool
) -> int:
    """Run the switching once for each distinct history among the drawn, and count those."""
    if first or len(switch.keep) == 1:
        births.drawn_rows[:number] = 0
        for c in range(0, len(switch.initial), LANES):
            store(rows.probabilities, (0, c), load(switch.initial, c))
        new.memory[0] = 0
        return 1
    row, last = -1, -1
    relevant = REGIME_MASK if switch.forgets else -1
    for i in range(number):
        history = old.history[births.drawn[i]] & relevant
        row += history != last
        last = history
        rows.history[np.uint32(row)] = history
        births.drawn_rows[i] = row
    switching.forward(switch, rows, row + 1, old.memory, new.memory)
    return row + 1


@inline
def _resample(weights: Any, old: Cloud, births: Births, number: int, key: Any, shift: int) -> None:
    fill_uniform(key, RESAMPLE + shift, 1, births.uniforms)
    systematic(
        weights, 0, old.edges[-1], 1.0, number, births.uniforms[0],
        births.marks, births.ranks, births.drawn, 0,
    )  # fmt: skip


@inline
def _deal(new: Cloud, rows: Rows, births: Births, number: int, key: Any) -> None:
    """Deal regimes round the drawn, and note each one's probability under the switching."""
    regimes, slot = len(new.edges) - 1, 0
    fill_uniform(key, CHOOSE, 2, births.uniforms)
    start = int(births.uniforms[0] * np.float32(regimes))
    for k in range(regimes):
        i = k - start if k >= start else k - start + regimes
        while i < number:
            row, place = births.drawn_rows[np.uint32(i)], np.uint32(slot)
            births.ancestors[place] = births.drawn[np.uint32(i)]
            births.factors[place] = rows.probabilities[row, k]
            new.history[place] = (np.int64(row) << REGIME_BITS) | k
            slot += 1
            i += regimes
        new.edges[k + 1] = slot


@inline
def _fill(values: Any, start: int, stop: int, value: float) -> None:
    for i in range(start, stop, LANES):
        store(values, i, splat(value))


@routine
def propose_uniformly(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, births: Births,
    number: int, key: Any, first: bool, alpha: float,
) -> int:  # fmt: skip
    """Returns how many rows it filled."""
    parents = old.edges[-1]
    for i in range(0, parents, LANES):
        mixed = alpha * load(old.weights, i) + (1 - alpha) / parents
        store(births.proposal, i, where(first_lanes(parents - i), mixed, 0.0))
    _resample(births.proposal, old, births, number, key, 0)
    filled = _remember(switch, old, new, rows, births, number, first)
    _deal(new, rows, births, number, key)
    constant = math.log(len(switch.keep) / number)
    for i in range(0, number, LANES):
        store(births.log_priors, i, log(larger(load(births.factors, i), TINY)) + constant)
    if alpha < 1:
        for i in range(0, parents, LANES):
            proposed = log(larger(load(births.proposal, i), TINY))
            store(births.proposal, i, load(old.log_weights, i) - proposed)
        for i in range(number):
            births.log_priors[i] += births.proposal[births.ancestors[i]]
    return filled


@routine
def propose_from_switching(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, births: Births,
    number: int, key: Any, first: bool, shift: int,
) -> None:  # fmt: skip
    regimes, below, edges = len(switch.keep), rows.probabilities, new.edges
    _resample(old.weights, old, births, number, key, shift)
    _fill(births.log_priors, 0, number, -math.log(number))
    if regimes == 1:
        for i in range(number):
            births.ancestors[i] = births.drawn[i]
        edges[1] = number
        return
    for row in range(_remember(switch, old, new, rows, births, number, first)):
        before = np.float32(0)
        for c in range(0, regimes, LANES):
            sums = running_sum(load(below, (row, c))) + before
            store(below, (row, c), where(first_lanes(regimes - 1 - c), sums, np.inf))
            before = below[row, c + LANES - 1]
    fill_uniform(key, SWITCH + shift, number, births.uniforms)
    for i in range(number):
        row, point = births.drawn_rows[i], births.uniforms[i]
        k = count(load(below, (row, 0)) < point)
        if regimes > LANES:
            for c in range(LANES, regimes, LANES):
                k += count(load(below, (row, c)) < point)
        births.drawn_regimes[i] = k
    edges[:] = 0
    for i in range(number):
        after = births.drawn_regimes[i] + 1
        births.ranks[i] = edges[after]
        edges[after] += 1
    for k in range(regimes):
        edges[k + 1] += edges[k]
    for i in range(number):
        regime = births.drawn_regimes[i]
        place = np.uint32(edges[regime] + births.ranks[i])
        births.ancestors[place] = births.drawn[i]
        new.history[place] = (np.int64(births.drawn_rows[i]) << REGIME_BITS) | np.int64(regime)


@routine
def interact(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, births: Births,
    number: int, key: Any, first: bool,
) -> int:  # fmt: skip
    """Returns how many rows it filled."""
    regimes, edges, alive = len(switch.keep), new.edges, 0
    for j in range(old.edges[-1]):
        births.drawn[np.uint32(alive)] = j
        alive += old.weights[j] != 0
    filled = _remember(switch, old, new, rows, births, alive, first)
    entering, sizes, starts = births.per_regime[0], births.per_regime[1], births.per_regime[2]
    for k in range(regimes):
        edges[k + 1] = (k + 1) * number // regimes
        # Each regime's marks are followed by a slot for the particles that get no copy.
        sizes[k], starts[k] = edges[k + 1] - edges[k], edges[k] + k
    fill_uniform(key, RESAMPLE, regimes, births.uniforms)
    births.marks[: number + regimes] = 0
    for c in range(0, regimes, LANES):
        store(entering, c, splat(0.0))
        for j in range(alive):
            joint = old.weights[births.drawn[j]] * load(
                rows.probabilities, (births.drawn_rows[j], c)
            )
            add_to(entering, c, joint)
        size, start = load(sizes, c), truncate(load(starts, c))
        share, before = larger(load(entering, c), TINY), splat(0.0)
        offset, scale = 1.0 - load(births.uniforms, c), size / larger(share, 1e-30)
        for j in range(alive):
            slots = truncate(larger(smaller(before * scale + offset, size), 0.0)) + start
            store(births.ranks, 0, slots)
            for lane in range(min(LANES, regimes - c)):
                births.marks[births.ranks[lane]] = j
            joint = old.weights[births.drawn[j]] * load(
                rows.probabilities, (births.drawn_rows[j], c)
            )
            before += joint
        store(entering, c, log(larger(share / larger(size, 1.0), TINY)))
    for k in range(regimes):
        spread_marks(births.marks, edges[k] + k, edges[k + 1] - edges[k], births.ranks, edges[k])
        _fill(births.log_priors, edges[k], edges[k + 1], entering[k])
        for i in range(max(edges[k], 0), edges[k + 1]):
            j = births.ranks[i]
            births.ancestors[i] = births.drawn[j]
            new.history[i] = (np.int64(births.drawn_rows[j]) << REGIME_BITS) | k
    return filled


@routine
def average_models(
    old: Cloud, new: Cloud, rows: Rows, births: Births, number: int, key: Any, step: int
) -> None:
    regimes = len(new.edges) - 1
    fill_uniform(key, CHOOSE, 2, births.uniforms)
    if step <= 1 or births.uniforms[1] < REFRESH_PROBABILITY:
        _resample(old.weights, old, births, number, key, 0)
        births.drawn_rows[:number] = 0
        _deal(new, rows, births, number, key)
        _fill(births.log_priors, 0, number, -math.log(number))
        return
    fill_uniform(key, RESAMPLE, 1, births.uniforms)
    least = -(-number // (RESERVE_DIVISOR * regimes))
    posterior = 0.0
    for k in range(regimes):
        start, stop, first = old.edges[k], old.edges[k + 1], new.edges[k]
        peak, summed = exponentiate(old.log_weights, start, stop, births.proposal)
        log_posterior = peak + math.log(summed)
        posterior += math.exp(log_posterior)
        # The comparison also catches NaN, which must never become an index.
        share = posterior if posterior < 1 and k < regimes - 1 else 1.0
        last = new.edges[k + 1] = int(share * (number - least * regimes) + 0.5) + least * (k + 1)
        systematic(
            births.proposal, start, stop, summed, last - first, births.uniforms[0],
            births.marks, births.ranks, births.ancestors, first,
        )  # fmt: skip
        _fill(births.log_priors, first, last, log_posterior - math.log(last - first))
        new.history[first:last] = k
