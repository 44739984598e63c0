"""Vectors and quaternions, as tuples of expressions.

A quaternion has its scalar first, and takes the body's frame to the world's.
"""

from collections.abc import Callable

from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value

Vector = tuple[Value, ...]
_of = Expression.of


def each(function: Callable[..., Value], *arguments: Value | Vector) -> Value | Vector:
    """Apply a function of numbers to each part. A number goes with every part of a vector."""
    sizes = sorted({len(given) for given in arguments if isinstance(given, tuple)})
    if len(sizes) > 1:
        raise InputError(f"it joins a vector of {sizes[0]} parts with one of {sizes[1]}.")
    if not sizes:
        return function(*arguments)
    spread = (given if isinstance(given, tuple) else (given,) * sizes[0] for given in arguments)
    return tuple(map(function, *spread))


def dot(a: Vector, b: Vector) -> Value:
    return sum(each(lambda x, y: x * y, a, b), 0.0)


def norm(a: Vector) -> Value:
    return _of("sqrt", dot(a, a))


def cross(a: Vector, b: Vector) -> Vector:
    return tuple(a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1)))


def inverse(q: Vector) -> Vector:
    return q[0], -q[1], -q[2], -q[3]


def product(a: Vector, b: Vector) -> Vector:
    """Hamilton's product: the rotation `b`, and then `a`."""
    parts = zip(a[1:], b[1:], cross(a[1:], b[1:]), strict=True)
    return a[0] * b[0] - dot(a[1:], b[1:]), *(a[0] * y + b[0] * x + z for x, y, z in parts)


def rotate(q: Vector, v: Vector) -> Vector:
    twice = tuple(2.0 * part for part in cross(q[1:], v))
    return tuple(x + q[0] * y + z for x, y, z in zip(v, twice, cross(q[1:], twice), strict=True))


def turn(q: Vector, by: Vector) -> Vector:
    """Apply a rotation vector that is given in the body's frame."""
    angle = _of("sqrt", dot(by, by) + 1e-16)  # so that no turn at all has a finite slope
    share = _of("sin", 0.5 * angle) / angle
    return product(q, (_of("cos", 0.5 * angle), *(share * part for part in by)))


VECTOR_FUNCTIONS: dict[str, tuple[tuple[int, ...], Callable[..., Value | Vector], str]] = {
    "dot": ((0, 0), dot, "two vectors"),
    "norm": ((0,), norm, "one vector"),
    "cross": ((3, 3), cross, "two vectors of 3 parts"),
    "inverse": ((4,), inverse, "one quaternion, which has 4 parts"),
    "rotate": ((4, 3), rotate, "a quaternion of 4 parts, and then a vector of 3"),
    "turn": ((4, 3), turn, "a quaternion of 4 parts, and then a rotation vector of 3"),
}
"""The size of each argument, with 0 for any, then the meaning, and those sizes in words."""
