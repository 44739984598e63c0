"""The least time that a particle-step could take: only its tanh, exp and random draws."""

import time

from benchbench_methods.fused.draws import derive, fill_normal, fill_uniform
from benchbench_methods.fused.jit import kernel
from benchbench_methods.fused.layout import Floats, room, zeros
from benchbench_methods.fused.maths import exp, tanh
from benchbench_methods.fused.simd import LANES, load, store

PARTICLES, STEPS, TRIES = 2048, 200, 5


@kernel
def _arithmetic(tanhs: int, normals: int, uniforms: int, values: Floats, out: Floats) -> None:
    for step in range(STEPS):
        key = derive(0, step)
        for purpose in range(uniforms):
            fill_uniform(key, purpose, PARTICLES, values)
        for purpose in range(normals):
            fill_normal(key, purpose, PARTICLES, values)
        for _ in range(tanhs):
            for i in range(0, PARTICLES, LANES):
                store(out, i, tanh(load(values, i)))
        for i in range(0, PARTICLES, LANES):
            store(values, i, exp(load(out, i)))


def floor_seconds(tanhs: int, normals: int, uniforms: int) -> float:
    """Time that many of each, and one exp, in flat loops in the cache: the best of a few tries."""
    values, out = zeros(2, room(PARTICLES))
    times = []
    for _ in range(TRIES):
        began = time.perf_counter()
        _arithmetic(tanhs, normals, uniforms, values, out)
        times.append(time.perf_counter() - began)
    return min(times) / (PARTICLES * STEPS)
