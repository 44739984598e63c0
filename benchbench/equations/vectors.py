"""The functions of vectors in an equation. A vector is a tuple of expressions."""

from collections.abc import Callable

from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value
from benchbench.tracing.quaternions import (
    Vector,
    cross,
    dot,
    from_rotation_vector,
    inverse,
    product,
    rotate,
)


def each(function: Callable[..., Value], *arguments: Value | Vector) -> Value | Vector:
    """Apply a function of numbers to each part. A number goes with every part of a vector."""
    sizes = sorted({len(given) for given in arguments if isinstance(given, tuple)})
    if len(sizes) > 1:
        raise InputError(f"it joins a vector of {sizes[0]} parts with one of {sizes[1]}.")
    if not sizes:
        return function(*arguments)
    spread = (given if isinstance(given, tuple) else (given,) * sizes[0] for given in arguments)
    return tuple(map(function, *spread))


def norm(a: Vector) -> Value:
    return Expression.of("sqrt", dot(a, a))


def turn(q: Vector, by: Vector) -> Vector:
    """Apply a rotation vector that is given in the body's frame."""
    return product(q, from_rotation_vector(by))


VECTOR_FUNCTIONS: dict[str, tuple[tuple[int, ...], Callable[..., Value | Vector], str]] = {
    "dot": ((0, 0), dot, "two vectors of one size"),
    "norm": ((0,), norm, "one vector"),
    "cross": ((3, 3), cross, "two vectors of 3 parts"),
    "inverse": ((4,), inverse, "one quaternion, which has 4 parts"),
    "rotate": ((4, 3), rotate, "a quaternion of 4 parts, and then a vector of 3"),
    "turn": ((4, 3), turn, "a quaternion of 4 parts, and then a rotation vector of 3"),
}
"""Each argument's size, or 0 for any that all share, then the meaning, and the sizes in words."""
