"""Choosing the signs of logged quaternions, so that none jumps from q to -q."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from benchbench.contracts.quaternions import Quaternion
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array


def follow(last: Array, q: Array) -> tuple[Array, Array]:
    """Give `q` length 1 and the sign nearer `last`. Return the next `last`, and that `q`.

    `last` starts as zeros, and the first quaternion gets w >= 0. One that is incomplete or all
    zeros becomes missing.
    """
    along = s.where(last @ last, q @ last, q[0])
    q = q * (1.0 - 2.0 * s.less(along, 0.0)) / s.sqrt(q @ q)
    return s.where(s.present(q[0]), q, last), q


def continuous(values: np.ndarray, quaternions: Sequence[Quaternion]) -> np.ndarray:
    """Do so through a series, `[time, column]`."""
    values = values.copy()
    for columns in map(list, quaternions):
        values[:, columns] = _traced().run(np.zeros((1, 4)), values[None, :, columns])[1]["q"][0]
    return values


@cache
def _traced() -> Recurrence:
    def step(state: Named, row: Array) -> tuple[Named, Named]:
        last, q = follow(state["last"], row)
        return {"last": last}, {"q": q}

    return Recurrence(step, {"last": (4,)}, 4)
