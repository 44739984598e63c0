"""Elementwise functions and small linear algebra on NumPy arrays of `Expression` and floats."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from benchbench.tracing.expression import Expression

Array = Any
"""An array of expressions and floats, or one of them."""


def _lifted(operation: str, operands: int) -> Callable[..., Array]:
    each = np.frompyfunc(partial(Expression.of, operation), operands, 1)
    return lambda *arguments: each(*arguments)  # a plain function, which numba can be taught


exp, log, sqrt, tanh, sin, cos, floor, absolute = (
    _lifted(name, 1) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos", "floor", "abs")
)
less, equal, minimum, maximum, atan2 = (
    _lifted(name, 2) for name in ("less", "equal", "min", "max", "atan2")
)
where = _lifted("where", 3)


def array(values: Any) -> Array:
    return np.array(values, dtype=object)


def variables(shape: int | tuple[int, ...]) -> Array:
    return array([Expression() for _ in range(int(np.prod(shape)))]).reshape(shape)


def present(values: Array) -> Array:
    """1 for a number, and 0 for NaN."""
    return equal(values, values)


def clip(values: Array, reach: float) -> Array:
    return minimum(maximum(values, -reach), reach)


def largest(values: Array) -> Array:
    return reduce(maximum, values)


def sigmoid(values: Array) -> Array:
    return 0.5 + 0.5 * tanh(0.5 * values)


def normalised(log_weights: Array) -> tuple[Array, Array]:
    """Return weights that sum to 1, and the log of their former sum."""
    if len(log_weights) == 1:
        return array([1.0]), log_weights[0]
    top = largest(log_weights)
    weights = exp(log_weights - top)
    return weights * (1.0 / weights.sum()), top + log(weights.sum())


def nearest(differences: Array, turns: np.ndarray) -> Array:
    """Take whole turns out of the last axis's angles, which are the entries with a turn."""
    if not turns.any():
        return differences
    rounding = floor if differences.dtype == object else np.floor
    wrapped, angles = differences.copy(), turns > 0
    turned = differences[..., angles]
    wrapped[..., angles] = turned - turns[angles] * rounding(turned / turns[angles] + 0.5)
    return wrapped


def linearise(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """The value of `function` at `point`, and its Jacobian."""
    values, jacobian = Expression.linearise(lambda x: function(array(x)), point)
    return array(values), array(jacobian).reshape(len(values), len(point))


def symmetric(matrix: Array) -> Array:
    """Mirror the lower triangle, so that the upper one is never computed."""
    return np.where(np.tri(matrix.shape[-1], dtype=bool), matrix, matrix.swapaxes(-1, -2))


def packed(matrices: Array) -> Array:
    """The lower triangles, as rows."""
    return matrices[(..., *np.tril_indices(matrices.shape[-1]))]


def unpacked(triangles: Array, size: int) -> Array:
    places = np.zeros((size, size), int)
    places[np.tril_indices(size)] = range(triangles.shape[-1])
    return triangles[..., symmetric(places)]


def cholesky(matrix: Array) -> Array:
    """The lower factor. Where rounding leaves a pivot negative, that column is all but zero."""
    factor = array(np.zeros(matrix.shape))
    for j in range(len(matrix)):
        rest = matrix[j:, j] - factor[j:] @ factor[j]
        factor[j:, j] = rest / sqrt(maximum(rest[0], 1e-12 * matrix[j, j] + 1e-100))
    return factor


def solve_lower(factor: Array, values: Array) -> Array:
    """Solve `factor @ x = values` for a lower triangle, by substitution."""
    solution = array(np.zeros(values.shape))
    for i in range(len(factor)):
        solution[i] = (values[i] - factor[i] @ solution) * (1.0 / factor[i, i])
    return solution
