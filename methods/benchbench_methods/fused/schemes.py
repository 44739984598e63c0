"""The four schemes of `particles/schemes.py`.

Each fills the new generation's edges, histories and memory, and the ancestors and log-priors in
`Ancestry`. Within a regime ancestors never decrease, which keeps equal histories side by side.
"""

import math
from typing import Any

import numpy as np

from benchbench_methods.fused import switching
from benchbench_methods.fused.draws import fill_uniform
from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import REGIME_BITS, REGIME_MASK, Ancestry, Cloud, Rows, Switch
from benchbench_methods.fused.maths import first_lanes, log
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
from benchbench_methods.particles.limits import LIMITS


@routine
def _remember(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry,
    number: int, first: bool, soft: bool,
) -> int:  # fmt: skip
    """Run the switching once for each distinct history among the drawn, and count those.

    Soft resampling draws weightless particles too. Each borrows the row before it, since no odds
    could make it matter beside the particles of its regime that have weight.
    """
    if first or len(switch.keep) == 1:
        ancestry.drawn_rows[:number] = 0
        for c in range(0, len(switch.initial), LANES):
            store(rows.probabilities, (0, c), load(switch.initial, c))
        new.memory[0] = 0
        return 1
    row, last = -1, -1
    relevant = REGIME_MASK if switch.forgets else -1
    for i in range(number):
        history = old.history[ancestry.drawn[i]] & relevant
        if soft:
            history = last if (old.weights[ancestry.drawn[i]] == 0) & (row >= 0) else history
        row += history != last
        last = history
        rows.history[np.uint32(row)] = history
        ancestry.drawn_rows[i] = row
    switching.forward(switch, rows, row + 1, old.memory, new.memory)
    return row + 1


@inline
def _resample(
    weights: Any, old: Cloud, ancestry: Ancestry, number: int, key: Any, shift: int
) -> None:
    fill_uniform(key, RESAMPLE + shift, 1, ancestry.uniforms)
    systematic(
        weights, 0, old.edges[-1], 1.0, number, ancestry.uniforms[0],
        ancestry.marks, ancestry.ranks, ancestry.drawn, 0,
    )  # fmt: skip


@inline
def _deal(new: Cloud, rows: Rows, ancestry: Ancestry, number: int, key: Any) -> None:
    """Deal regimes round the drawn, and note each one's probability under the switching."""
    regimes, slot = len(new.edges) - 1, 0
    fill_uniform(key, CHOOSE, 2, ancestry.uniforms)
    start = int(ancestry.uniforms[0] * np.float32(regimes))
    for k in range(regimes):
        i = k - start if k >= start else k - start + regimes
        while i < number:
            row, place = ancestry.drawn_rows[np.uint32(i)], np.uint32(slot)
            ancestry.ancestors[place] = ancestry.drawn[np.uint32(i)]
            ancestry.factors[place] = rows.probabilities[row, k]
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
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry,
    number: int, key: Any, first: bool, alpha: float,
) -> int:  # fmt: skip
    """Returns how many rows it filled."""
    parents = old.edges[-1]
    for i in range(0, parents, LANES):
        mixed = alpha * load(old.weights, i) + (1 - alpha) / parents
        store(ancestry.proposal, i, where(first_lanes(parents - i), mixed, 0.0))
    _resample(ancestry.proposal, old, ancestry, number, key, 0)
    filled = _remember(switch, old, new, rows, ancestry, number, first, alpha < 1)
    _deal(new, rows, ancestry, number, key)
    constant = math.log(len(switch.keep) / number)
    for i in range(0, number, LANES):
        store(
            ancestry.log_priors, i, log(larger(load(ancestry.factors, i), LIMITS.tiny)) + constant
        )
    if alpha < 1:
        for i in range(0, parents, LANES):
            proposed = log(larger(load(ancestry.proposal, i), LIMITS.tiny))
            store(ancestry.proposal, i, load(old.log_weights, i) - proposed)
        for i in range(number):
            ancestry.log_priors[i] += ancestry.proposal[ancestry.ancestors[i]]
    return filled


@routine
def propose_from_switching(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry,
    number: int, key: Any, first: bool, shift: int,
) -> None:  # fmt: skip
    regimes, below, edges = len(switch.keep), rows.probabilities, new.edges
    _resample(old.weights, old, ancestry, number, key, shift)
    _fill(ancestry.log_priors, 0, number, -math.log(number))
    if regimes == 1:
        for i in range(number):
            ancestry.ancestors[i] = ancestry.drawn[i]
        edges[1] = number
        return
    for row in range(_remember(switch, old, new, rows, ancestry, number, first, False)):
        before = np.float32(0)
        for c in range(0, regimes, LANES):
            sums = running_sum(load(below, (row, c))) + before
            store(below, (row, c), where(first_lanes(regimes - 1 - c), sums, np.inf))
            before = below[row, c + LANES - 1]
    fill_uniform(key, SWITCH + shift, number, ancestry.uniforms)
    for i in range(number):
        row, point = ancestry.drawn_rows[i], ancestry.uniforms[i]
        k = count(load(below, (row, 0)) < point)
        if regimes > LANES:
            for c in range(LANES, regimes, LANES):
                k += count(load(below, (row, c)) < point)
        ancestry.drawn_regimes[i] = k
    edges[:] = 0
    for i in range(number):
        after = ancestry.drawn_regimes[i] + 1
        ancestry.ranks[i] = edges[after]
        edges[after] += 1
    for k in range(regimes):
        edges[k + 1] += edges[k]
    for i in range(number):
        regime = ancestry.drawn_regimes[i]
        place = np.uint32(edges[regime] + ancestry.ranks[i])
        ancestry.ancestors[place] = ancestry.drawn[i]
        new.history[place] = (np.int64(ancestry.drawn_rows[i]) << REGIME_BITS) | np.int64(regime)


@routine
def interact(
    switch: Switch, old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry,
    number: int, key: Any, first: bool,
) -> int:  # fmt: skip
    """Returns how many rows it filled."""
    regimes, edges, alive = len(switch.keep), new.edges, 0
    for j in range(old.edges[-1]):
        ancestry.drawn[np.uint32(alive)] = j
        alive += old.weights[j] != 0
    filled = _remember(switch, old, new, rows, ancestry, alive, first, False)
    entering, sizes, starts = ancestry.per_regime[0], ancestry.per_regime[1], ancestry.per_regime[2]
    for k in range(regimes):
        edges[k + 1] = (k + 1) * number // regimes
        # Each regime's marks are followed by a slot for the particles that get no copy.
        sizes[k], starts[k] = edges[k + 1] - edges[k], edges[k] + k
    fill_uniform(key, RESAMPLE, regimes, ancestry.uniforms)
    ancestry.marks[: number + regimes] = 0
    for c in range(0, regimes, LANES):
        summed = splat(0.0)
        for j in range(alive):
            joint = old.weights[ancestry.drawn[j]] * load(
                rows.probabilities, (ancestry.drawn_rows[j], c)
            )
            summed += joint
        size, start = load(sizes, c), truncate(load(starts, c))
        share, before = larger(summed, LIMITS.tiny), splat(0.0)
        offset, scale = 1.0 - load(ancestry.uniforms, c), size / larger(share, 1e-30)
        for j in range(alive):
            slots = truncate(larger(smaller(before * scale + offset, size), 0.0)) + start
            store(ancestry.ranks, 0, slots)
            for lane in range(min(LANES, regimes - c)):
                ancestry.marks[ancestry.ranks[lane]] = j
            joint = old.weights[ancestry.drawn[j]] * load(
                rows.probabilities, (ancestry.drawn_rows[j], c)
            )
            before += joint
        store(entering, c, log(larger(share / larger(size, 1.0), LIMITS.tiny)))
    for k in range(regimes):
        spread_marks(
            ancestry.marks, edges[k] + k, edges[k + 1] - edges[k], ancestry.ranks, edges[k]
        )
        _fill(ancestry.log_priors, edges[k], edges[k + 1], entering[k])
        for i in range(max(edges[k], 0), edges[k + 1]):
            j = ancestry.ranks[i]
            ancestry.ancestors[i] = ancestry.drawn[j]
            new.history[i] = (np.int64(ancestry.drawn_rows[j]) << REGIME_BITS) | k
    return filled


@routine
def average_models(
    old: Cloud, new: Cloud, rows: Rows, ancestry: Ancestry, number: int, key: Any, step: int
) -> None:
    regimes = len(new.edges) - 1
    fill_uniform(key, CHOOSE, 2, ancestry.uniforms)
    if step <= 1 or ancestry.uniforms[1] < LIMITS.refresh_probability:
        _resample(old.weights, old, ancestry, number, key, 0)
        ancestry.drawn_rows[:number] = 0
        _deal(new, rows, ancestry, number, key)
        _fill(ancestry.log_priors, 0, number, -math.log(number))
        return
    fill_uniform(key, RESAMPLE, 1, ancestry.uniforms)
    least = -(-number // (LIMITS.reserve_divisor * regimes))
    posterior = 0.0
    for k in range(regimes):
        start, stop, first = old.edges[k], old.edges[k + 1], new.edges[k]
        peak, summed = exponentiate(old.log_weights, start, stop, ancestry.proposal)
        log_posterior = peak + math.log(summed)
        posterior += math.exp(log_posterior)
        # The comparison also catches NaN, which must never become an index.
        share = posterior if posterior < 1 and k < regimes - 1 else 1.0
        last = new.edges[k + 1] = int(share * (number - least * regimes) + 0.5) + least * (k + 1)
        systematic(
            ancestry.proposal, start, stop, summed, last - first, ancestry.uniforms[0],
            ancestry.marks, ancestry.ranks, ancestry.ancestors, first,
        )  # fmt: skip
        _fill(ancestry.log_priors, first, last, log_posterior - math.log(last - first))
        new.history[first:last] = k
