"""Naming the equation that gives no finite number, with the row and the cause."""

import numpy as np

from benchbench import BoundPhysics
from benchbench_methods.physics.data import held
from benchbench_methods.physics.model import unknown_values
from benchbench_methods.physics.parameters import Parameters

_MOST_TRIED = 20


def explain(
    physics: BoundPhysics, p: Parameters, rows: np.ndarray, means: np.ndarray, broken: np.ndarray
) -> str | None:
    """Say which equation fails where the filter first broke. The arrays are `[series, time, ...]`.

    A filter may also be broken by an absurd value, and then no equation is to blame.
    """
    names, m = (*physics.state_names, *physics.input_names), len(physics.sensor_names)
    inputs = held(rows[..., m:])
    inputs = np.where(np.isnan(inputs), p.input_centre, inputs)
    unknowns = dict(zip(physics.unknowns, unknown_values(p).tolist(), strict=True))
    for series, step in np.argwhere(np.diff(broken, axis=1, prepend=0) > 0)[:_MOST_TRIED]:
        values = np.r_[means[series, max(step - 1, 0)], inputs[series, step]].tolist()
        blank = np.isnan(rows[series, step, :m])
        unread = [name for name, skip in zip(physics.sensor_names, blank, strict=True) if skip]
        row = f"step {step + 1} of a series"
        named = dict(zip(names, values, strict=True)) | unknowns
        named |= dict(zip(physics.sensor_names, rows[series, step].tolist(), strict=False))
        if fault := physics.equations.fault(named, row, unread):
            return fault
    return None
