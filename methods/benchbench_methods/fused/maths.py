"""Elementary functions of vectors. The tests hold each to the error stated here."""

import math
from typing import Any

from benchbench_methods.fused.jit import inline
from benchbench_methods.fused.simd import (
    Vector,
    from_bits,
    lanes,
    larger,
    load,
    smaller,
    store,
    to_bits,
    to_real,
)

LOG_TWO = math.log(2)
# Adding this to a float32 rounds it, and leaves the whole number in its lowest bits.
ROUNDER = 1.5 * 2**23
ROOT_HALF_BITS = 0x3F3504F3
ONE_BITS = 0x3F800000


@inline
def tanh(x: Vector) -> Vector:
    """Within 5e-7. A minimax ratio of polynomials on [-8, 8], and constant outside."""
    x = smaller(8.0, larger(-8.0, x))
    s = x * x
    above = (((1.52923201e-08 * s + 2.19390319e-05) * s + 0.003574308) * s + 0.134467909) * s + 1.0
    below = (((8.54763974e-07 * s + 0.000341570971) * s + 0.0261747838) * s + 0.467801202) * s + 1.0
    return x * above / below


@inline
def sigmoid(x: Vector) -> Vector:
    """Within 3e-7."""
    return 0.5 * tanh(0.5 * x) + 0.5


@inline
def exp(x: Vector) -> Vector:
    """Within a relative 5e-7 on [-80, 80], and constant outside. 2^n times a Taylor series."""
    x = smaller(80.0, larger(-80.0, x))
    shifted = x * (1 / LOG_TWO) + ROUNDER
    n = shifted - ROUNDER
    r = x - n * (355 / 512) - n * (LOG_TWO - 355 / 512)  # in two parts, the first exact
    series = (((((r * (1 / 720) + 1 / 120) * r + 1 / 24) * r + 1 / 6) * r + 0.5) * r + 1.0) * r
    return (series + 1.0) * from_bits((to_bits(shifted) << 23) + ONE_BITS)


@inline
def log(x: Vector) -> Vector:
    """Within a relative 5e-7 for positive, normal x. n log 2, plus a series for artanh."""
    bits = to_bits(x) + (ONE_BITS - ROOT_HALF_BITS)
    n = to_real((bits >> 23) - 127)
    mantissa = from_bits((bits & 0x7FFFFF) + ROOT_HALF_BITS)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    s = z * z
    return n * LOG_TWO + z * ((((s * (2 / 9) + 2 / 7) * s + 2 / 5) * s + 2 / 3) * s + 2.0)


@inline
def sine_and_cosine(x: Vector) -> tuple[Vector, Vector]:
    """Within 3e-7 on [-π/2, π/2]. Taylor series."""
    s = x * x
    sine = ((((s * (-1 / 39916800) + 1 / 362880) * s - 1 / 5040) * s + 1 / 120) * s - 1 / 6) * s
    cosine = (((s * (1 / 479001600) - 1 / 3628800) * s + 1 / 40320) * s - 1 / 720) * s + 1 / 24
    return sine * x + x, (cosine * s - 0.5) * s + 1.0


@inline
def first_lanes(number: int) -> Vector:
    """Flag the first `number` lanes, for the last vector of a stretch."""
    return lanes() < number


@inline
def add_to(array: Any, index: Any, vector: Vector) -> None:
    store(array, index, load(array, index) + vector)
