"""Gating: rejecting a reading whose innovation is too large to believe."""

import math

import numpy as np

from benchbench.tracing.kernels import inlined
from benchbench_methods.gaussian.model import Gate

PATIENCE, LONG_PATIENCE = 2, 25
"""How many readings in a row are rejected before the filter starts again instead.

The long one is for readings that training never saw the like of, once the filter has settled.
"""
SETTLED = 4
LEAST_THRESHOLD = 5.0
"""In deviations. It is also the threshold for a reading outside the range that training saw."""


@inlined
def _normalised_innovation(
    value: float, o: int, smooth: bool, prior: np.ndarray, means: np.ndarray, joints: np.ndarray
) -> float:
    """Count deviations from the regime that expects `value` best, which allows for any switch.

    For a `smooth` reading, which costs little to do without, count them from all regimes at once.
    """
    least, centre, spread = np.inf, 0.0, 0.0
    for k in range(len(prior)):
        least = min(least, (value - means[k, o]) ** 2 / joints[k, o, o])
        centre += prior[k] * means[k, o]
    if not smooth:
        return math.sqrt(least)
    for k in range(len(prior)):
        spread += prior[k] * (joints[k, o, o] + (means[k, o] - centre) ** 2)
    return abs(value - centre) / math.sqrt(spread)


@inlined
def apply_gate(
    gate: Gate, y: np.ndarray, prior: np.ndarray, means: np.ndarray, joints: np.ndarray,
    age: int, rejections: np.ndarray, innovations: np.ndarray, rejected: np.ndarray,
) -> bool:  # fmt: skip
    """Mark the readings to reject. Return whether the filter should start again instead."""
    # A series that starts with all its drifting readings out of range is elsewhere, not faulty.
    elsewhere = True
    for o in range(len(y) if age == 0 else 0):
        elsewhere &= not (gate.drifts[o] and gate.low[o] <= y[o] <= gate.high[o])
    seen = persistent = 0
    for o in range(len(y)):
        if math.isnan(y[o]):
            continue
        seen += 1
        size = innovations[o] = _normalised_innovation(
            y[o], o, gate.smooth[o], prior, means, joints
        )
        outside = not gate.low[o] <= y[o] <= gate.high[o]
        if age == 0:
            accepted = gate.drifts[o] and elsewhere if outside else size <= gate.thresholds[o]
        else:
            accepted = size <= (LEAST_THRESHOLD if outside else gate.thresholds[o])
        if accepted:
            rejections[o] = 0
            continue
        patience = LONG_PATIENCE if outside and age >= SETTLED else PATIENCE
        if age == 1 and outside and gate.drifts[o] and rejections[o]:
            return True  # it has said so twice from the start
        if not outside and not gate.low[o] <= means[0, o] <= gate.high[o]:
            patience = 0  # it is the filter that has strayed
        rejections[o] += 1
        persistent += rejections[o] > patience
        rejected[o] = outside or rejections[o] <= patience
    return persistent > 0 and 2 * persistent >= seen
