"""Normalising weights, and resampling by them."""

import math

import numpy as np

from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import Floats, Indices
from benchbench_methods.fused.maths import exp, first_lanes
from benchbench_methods.fused.simd import (
    LANES,
    lanes,
    larger,
    largest,
    last_word,
    load,
    running_largest,
    running_sum,
    smaller,
    splat,
    store,
    total,
    truncate,
    where,
)

# A weight below exp(-20) = 2e-9 of the largest is zero, so that its particle can be skipped.
# Its logarithm is kept, and with it the chance to matter later.
NEGLIGIBLE = -20.0


@inline
def exponentiate(log_weights: Floats, start: int, stop: int, out: Floats) -> tuple[float, float]:
    """Write a stretch's weights relative to its largest. Return that one's log, and their sum."""
    peaks = splat(-np.inf)
    for i in range(start, stop, LANES):
        peaks = larger(peaks, where(first_lanes(stop - i), load(log_weights, i), -np.inf))
    peak, summed = largest(peaks), splat(0.0)
    for i in range(start, stop, LANES):
        relative = where(first_lanes(stop - i), load(log_weights, i) - peak, -np.inf)
        weights = where(relative < NEGLIGIBLE, 0.0, exp(relative))
        store(out, i, weights)
        summed += weights
    return peak, total(summed)


@routine
def normalise(log_weights: Floats, number: int, weights: Floats) -> float:
    """Normalise log-weights in place, write the weights, and return the log of their old sum."""
    peak, summed = exponentiate(log_weights, 0, number, weights)
    log_sum = math.log(summed)
    for i in range(0, number, LANES):
        store(weights, i, load(weights, i) * (1 / summed))
        store(log_weights, i, load(log_weights, i) - peak - log_sum)
    return peak + log_sum


@routine
def drop_faint(weights: Floats, number: int, least: float) -> None:
    """Zero the weights below `least`, and normalise the rest again."""
    summed = splat(0.0)
    for i in range(0, number, LANES):
        kept = where(load(weights, i) < least, 0.0, load(weights, i))
        store(weights, i, kept)
        summed += kept
    for i in range(0, number, LANES):
        store(weights, i, load(weights, i) * (1 / total(summed)))


@inline
def spread_marks(marks: Indices, start: int, number: int, out: Indices, first: int) -> None:
    """Turn the marks of where each ancestor's copies begin into each copy's ancestor."""
    before = lanes() * 0
    for i in range(0, number, LANES):
        ancestors = running_largest(load(marks, start + i))
        store(out, first + i, larger(ancestors, before))
        before = larger(before, last_word(ancestors))


@routine
def systematic(
    weights: Floats, start: int, stop: int, summed: float, number: int, offset: float,
    marks: Indices, ends: Indices, out: Indices, first: int,
) -> None:  # fmt: skip
    """Write `number` ancestors from a stretch whose weights sum to `summed`, from `out[first]` on.

    Each particle marks the slot where its copies begin. One with no copies is overwritten by the
    next, so that no branch depends on the weights.
    """
    scale, before = number / summed, 1.0 - offset
    for i in range(start, stop, LANES):
        sums = running_sum(load(weights, i) * scale)
        # The whole part stays out of float32, which would blur the slots of a large cloud.
        whole = int(before) if before < number else number
        slots = smaller(splat(number - whole), sums + (before - whole))
        store(ends, i, truncate(larger(slots, 0.0)) + whole)
        before += total(load(weights, i)) * scale
    for i in range(0, number, LANES):
        store(marks, i, lanes() * 0 + start)
    for i in range(start + 1, stop):
        marks[ends[np.uint32(i - 1)]] = i
    spread_marks(marks, 0, number, out, first)
