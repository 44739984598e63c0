"""A standardised row as the readings, the inputs and the gains of the linear filter.

The inputs are 1, the controls and the last step's controls. On an irregular clock the gains are 1,
the time step, and its ratio to the last, which turns a lag into a velocity.
"""

import math

import numpy as np

from benchbench.tracing.kernels import compiled, inlined
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import RowLayout

_READING, _CONTROL = LIMITS.largest_reading, LIMITS.largest_control
_SHORTEST, _RATIO = LIMITS.shortest_step, LIMITS.largest_step_ratio


@inlined
def _within(value: float, limit: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else min(max(value, -limit), limit)


@inlined
def split_row(
    layout: RowLayout, row: np.ndarray, last: np.ndarray, is_first: bool,
    y: np.ndarray, inputs: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    """`last` holds the columns after the readings of the row before, and then of this one."""
    varies, observed, controls, variation = layout
    for o in range(observed):
        y[o] = _within(row[o], _READING, np.nan) if varies[o] else np.nan
    inputs[0] = gains[0] = 1.0
    for i in range(len(last)):
        now = row[observed + i]
        before, last[i] = now if is_first else last[i], now
        if i < controls:
            inputs[1 + i] = _within(now, _CONTROL, 0.0) * varies[observed + i]
            inputs[1 + controls + i] = _within(before, _CONTROL, 0.0) * varies[observed + i]
        else:
            step = 1 + variation * _within(now, _READING, np.nan)
            ratio = (step + _SHORTEST) / (1 + variation * before + _SHORTEST)
            gains[1], gains[2] = _within(step - 1, np.inf, 0.0), _within(ratio, _RATIO, 1.0) - 1


@compiled
def _split_all(
    layout: RowLayout, rows: np.ndarray, last: np.ndarray,
    y: np.ndarray, inputs: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    for s in range(len(rows)):
        for t in range(rows.shape[1]):
            split_row(layout, rows[s, t], last, t == 0, y[s, t], inputs[s, t], gains[s, t])


def checked_rows(layout: RowLayout, rows: np.ndarray) -> np.ndarray:
    """Give the rows the type of the kernels, which check no bounds."""
    if rows.shape[-1] != len(layout.varies):
        raise ValueError(f"the rows have {rows.shape[-1]} columns, the model {len(layout.varies)}.")
    return np.ascontiguousarray(rows, np.float64)


def split_rows(layout: RowLayout, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split whole series, `[series, time, column]`."""
    known = len(layout.varies) - layout.observed
    sizes = layout.observed, 1 + 2 * layout.controls, 1 + 2 * (known - layout.controls)
    y, inputs, gains = (np.empty((*rows.shape[:2], size)) for size in sizes)
    _split_all(layout, checked_rows(layout, rows), np.zeros(known), y, inputs, gains)
    return y, inputs, gains
