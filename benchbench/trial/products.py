"""A quaternion q as the ten distinct entries of q q', which are the same for q and -q.

No choice of sign is continuous over all rotations, so a method could not learn one. The nearest
rotation to an average of such matrices is its leading eigenvector (Markley, Cheng, Crassidis and
Oshman, Averaging Quaternions, 2007).

The four squares stay in the quaternion's columns, and the six cross products follow the last of
those. Squares are divided by sqrt(2), so that small distances are those between the quaternions.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from benchbench.contracts.layout import Angle, Layout
from benchbench.contracts.quaternions import Quaternion
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench.trial.conversion import is_place

_ROWS, _COLUMNS = map(
    list, zip(*[(i, i) for i in range(4)], *combinations(range(4), 2), strict=True)
)
_WEIGHTS = np.array([0.5**0.5] * 4 + [1.0] * 6)
_SQUARINGS = 16
"""The power 65,536 parts eigenvalues that differ by a thousandth."""


def place(column: int, quaternions: Sequence[Quaternion]) -> int:
    """Where a column is, once the cross products have been put in."""
    return column + 6 * sum(max(each) < column for each in quaternions)


def places(quaternion: Quaternion, quaternions: Sequence[Quaternion]) -> list[int]:
    """Where a quaternion's ten products are."""
    last = place(max(quaternion), quaternions)
    return [*(place(column, quaternions) for column in quaternion), *range(last + 1, last + 7)]


def layout_of_products(layout: Layout, measured: int = 0) -> Layout:
    """Describe the columns after `as_products`. Controls are those from column `measured` on."""
    seen, states = layout.observation_quaternions, layout.state_quaternions
    if not (seen or states):
        return layout

    def moved(angles: tuple[Angle, ...], quaternions: Sequence[Quaternion]) -> tuple[Angle, ...]:
        return tuple(angle._replace(column=place(angle.column, quaternions)) for angle in angles)

    ends = set(map(max, states))
    scales = [x for at, x in enumerate(layout.state_scales) for _ in range(1 + 6 * (at in ends))]
    return Layout(
        layout.controls + 6 * sum(max(each) >= measured for each in seen),
        layout.elapsed,
        moved(layout.observation_angles, seen),
        moved(layout.state_angles, states),
        tuple(scales),
    )


def unit(q: Array) -> Array:
    """Give a quaternion length 1, unless it is all zeros."""
    return q * (1.0 / s.maximum(s.sqrt(q @ q), 1e-12))


def as_products(values: Array, quaternions: Sequence[Quaternion]) -> Array:
    wide = s.array(np.zeros(len(values) + 6 * len(quaternions)))
    wide[[place(column, quaternions) for column in range(len(values))]] = values
    for each in quaternions:
        q = unit(values[list(each)])
        wide[places(each, quaternions)] = q[_ROWS] * q[_COLUMNS] * _WEIGHTS
    return wide


def from_products(parts: Named, quaternions: Sequence[Quaternion]) -> Named:
    """Turn the parts of one step's estimate back. Each quaternion has length 1 and w >= 0."""
    width = len(parts["mean"]) - 6 * len(quaternions)
    kept = [place(column, quaternions) for column in range(width)]
    own = {name: part[kept] for name, part in parts.items() if is_place(name) or name == "variance"}
    for each in quaternions:
        ten = places(each, quaternions)
        mean = parts["mean"][ten]
        q = _leading(mean)
        shares = _shares(q)
        for name, part in own.items():
            values = parts[name][ten]
            if name == "variance":
                part[list(each)] = shares @ values
            elif name in ("lower", "upper", "quantiles"):
                sides = {"lower": -1.0, "upper": 1.0}.get(name, np.sign(np.arange(-4.0, 5.0)))
                apart = (values.T - mean).T
                part[list(each)] = s.clip(q + (s.sqrt(shares @ (apart * apart)) * sides).T, 1.0).T
            else:
                part[list(each)] = q if name == "mean" else _leading(values)
    return parts | own


def _matrix(products: Array) -> Array:
    matrix = s.array(np.zeros((4, 4)))
    matrix[_ROWS, _COLUMNS] = matrix[_COLUMNS, _ROWS] = products / _WEIGHTS
    return matrix


def _leading(products: Array) -> Array:
    """Shift the matrix so that no eigenvalue is negative, and square it until one is left."""
    matrix = _matrix(products)
    matrix = matrix + np.eye(4) * (s.sqrt((matrix * matrix).sum()) + 1e-100)
    for _ in range(_SQUARINGS):
        trace = matrix.trace()
        matrix = s.symmetric(matrix @ matrix) * (1.0 / (trace * trace))
    # Each row is now a multiple of the eigenvector. That with the largest diagonal is surest.
    q, largest = matrix[0], matrix[0, 0]
    for i in range(1, 4):
        q = s.where(s.less(largest, matrix[i, i]), matrix[i], q)
        largest = s.maximum(largest, matrix[i, i])
    return unit(s.where(s.less(q[0], 0.0), -q, q))


def _shares(q: Array) -> Array:
    """Share each product's squared error among the components, as `[component, product]`.

    A change D of the matrix moves q by (I - q q') D q.
    """
    pushes = s.array([_matrix(each) @ q for each in np.eye(10)]).T
    moves = pushes - q[:, None] * (q @ pushes)
    return moves * moves * (1.0 / ((moves * moves).sum(0) + 1e-12))
