"""Quaternions and vectors, as sequences of expressions, floats or arrays.

A quaternion has its scalar first, and takes the body's frame to the world's.
"""

from typing import Any

from benchbench.tracing.expression import Expression, Value

Parts = Any
Vector = tuple[Value, ...]
_of = Expression.of


def dot(a: Parts, b: Parts) -> Value:
    return sum((x * y for x, y in zip(a, b, strict=True)), 0.0)


def cross(a: Parts, b: Parts) -> Vector:
    return tuple(a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1)))


def inverse(q: Parts) -> Vector:
    return q[0], -q[1], -q[2], -q[3]


def product(a: Parts, b: Parts) -> Vector:
    """Hamilton's product: the rotation `b`, and then `a`."""
    parts = zip(a[1:], b[1:], cross(a[1:], b[1:]), strict=True)
    return a[0] * b[0] - dot(a[1:], b[1:]), *(a[0] * y + b[0] * x + z for x, y, z in parts)


def rotate(q: Parts, v: Parts) -> Vector:
    twice = [2.0 * part for part in cross(q[1:], v)]
    return tuple(x + q[0] * y + z for x, y, z in zip(v, twice, cross(q[1:], twice), strict=True))


def from_rotation_vector(v: Parts) -> Vector:
    angle = _of("sqrt", dot(v, v) + 1e-16)  # so that no turn at all has a finite slope
    share = _of("sin", 0.5 * angle) / angle
    return _of("cos", 0.5 * angle), *(share * part for part in v)


def to_rotation_vector(q: Parts) -> Vector:
    """Take the shorter way round, so that q and -q give the same."""
    sine = _of("sqrt", dot(q[1:], q[1:]) + 1e-16)
    share = 2.0 * _of("atan2", sine, _of("abs", q[0])) / sine
    return tuple(_of("where", _of("less", q[0], 0.0), -share, share) * part for part in q[1:])
