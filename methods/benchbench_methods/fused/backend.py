"""The fused back end, with the functions of `particles/reference.py`."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from benchbench import Series, SwitchingModel
from benchbench.tracing.kernels import Repeated
from benchbench_methods.common.filter import Array, Filter, State, Summary
from benchbench_methods.fused import densities, filtering, marginal
from benchbench_methods.fused import squared_error as errors
from benchbench_methods.fused.layout import (
    Cloud,
    Floats,
    Integers,
    ModelArrays,
    new_cloud,
    new_work,
)
from benchbench_methods.fused.packing import SCHEMES, Gradients, Packed, array, attach
from benchbench_methods.fused.switching import new_backward
from benchbench_methods.fused.tables import tabulated
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.summary import Output

NAME = "fused"

Room = TypeVar("Room")
Result = TypeVar("Result")

# Gradients are summed chunk by chunk, so the chunks must not depend on the number of threads.
SERIES_PER_CHUNK = 25


def _over_chunks(
    make_room: Callable[[], Room], run: Callable[[Room, int, int], Result], series: int
) -> list[Result]:
    """Call `run(room, first, last)` on each chunk of series, on several threads.

    NUMBA_NUM_THREADS says how many, or else torch's setting. Each makes its working space once.
    """
    firsts = np.arange(0, max(series, 1), SERIES_PER_CHUNK)

    def run_all(share: Integers) -> list[Result]:
        room = make_room()
        return [run(room, first, min(first + SERIES_PER_CHUNK, series)) for first in share.tolist()]

    allowed = int(os.environ.get("NUMBA_NUM_THREADS", torch.get_num_threads()))
    threads = min(allowed, len(firsts))
    if threads == 1:
        return run_all(firsts)
    with ThreadPoolExecutor(threads) as pool:
        return list(chain.from_iterable(pool.map(run_all, np.array_split(firsts, threads))))


def _pair(model: ModelArrays, particles: int) -> tuple[Cloud, Cloud]:
    return new_cloud(model, particles), new_cloud(model, particles)


def _lengths(series: Series) -> Integers:
    return series.mask.sum(1).numpy()


class ParticleFilter(Filter):
    """The state is the step's number and two clouds for each series, which take turns."""

    def __init__(self, model: SwitchingModel, settings: Settings) -> None:
        arrays = Packed(model, settings.recovery).model
        if settings.tables:
            dynamics, observation = map(tabulated, (arrays.dynamics, arrays.observation))
            arrays = arrays._replace(dynamics=dynamics, observation=observation)
        self.model, self.arrays, self.settings = model, arrays, settings
        self.fixed = SCHEMES[type(settings.scheme)], settings.particles, settings.seed
        self.kernel = Repeated(filtering.filter_series)

    def _make_room(self) -> tuple[Any, ...]:
        work = new_work(self.arrays, max(self.settings.particles, LIMITS.forecast_paths))
        return _pair(self.arrays, LIMITS.forecast_paths), work

    _room = cached_property(_make_room)

    def _arrays(self, rows: Array) -> tuple[Floats, Output]:
        sizes = rows.shape[-1], self.arrays.observation.scale.shape[1]
        if sizes[0] != sizes[1]:  # the kernels check no bounds
            raise ValueError(f"the observations have {sizes[0]} dimensions, the model {sizes[1]}.")
        shapes = Output.shapes(self.model, rows, self.settings)
        out = Output._make([np.zeros(shape, np.float32) for shape in shapes])
        return np.array(rows, np.float32, order="C"), out

    def start(self, series: int) -> State:
        pairs = (_pair(self.arrays, self.settings.particles) for _ in range(series))
        return {"clouds": [[cloud._asdict() for cloud in pair] for pair in pairs], "step": 0}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        y, out = self._arrays(rows)
        for series, (one, other) in enumerate(state["clouds"]):
            self.kernel(
                self.arrays, (Cloud(**one), Cloud(**other)), *self._room, y, out,
                *self.fixed, series, series + 1, state["step"],
            )  # fmt: skip
        return state | {"step": state["step"] + y.shape[1]}, out.summary(y, self.settings)

    def run(self, rows: Array) -> Summary:
        y, out = self._arrays(rows)

        def make_room() -> tuple[Any, ...]:
            return _pair(self.arrays, self.settings.particles), *self._make_room()

        def run(room: tuple[Any, ...], first: int, last: int) -> None:
            filtering.filter_series(self.arrays, *room, y, out, *self.fixed, first, last, 0)

        _over_chunks(make_room, run, len(y))
        return out.summary(y, self.settings)


def squared_error(
    model: SwitchingModel, series: Series, weights: Tensor, settings: Settings
) -> Tensor:
    """The sum of the full filter's squared errors, each times its entry of `weights`."""
    packed, particles = Packed(model), settings.particles
    arrays = packed.model
    data = array(series.observations), array(series.states), array(weights), _lengths(series)

    def make_room() -> tuple[Any, ...]:
        work = new_work(arrays, particles)
        slopes, back = errors.new_slopes(work.moves), new_backward(arrays.switch, work.rows)
        return Gradients(arrays), _pair(arrays, particles), work, slopes, back

    def run(room: tuple[Any, ...], first: int, last: int) -> tuple[float, Floats]:
        gradients, *rest = room
        loss = errors.squared_error(
            arrays, gradients.gaussians, gradients.switch, *rest, *data,
            SCHEMES[type(settings.scheme)], particles, settings.seed, first, last,
        )  # fmt: skip
        return loss, gradients.take()

    return attach(packed, _over_chunks(make_room, run, len(series)))


def log_evidence(model: SwitchingModel, series: Series, settings: Settings) -> Tensor:
    """The marginal filter's estimate of log p(x, y), summed over series: the ELBO."""
    packed, particles, with_gradient = Packed(model), settings.particles, torch.is_grad_enabled()
    arrays, lengths = packed.model, _lengths(series)
    scheme, alpha = SCHEMES[type(settings.scheme)], float(getattr(settings.scheme, "alpha", 1))
    switch, nets = arrays.switch._replace(forgets=False), arrays[:3]
    x, y = array(series.states), array(series.observations)
    earliest, later = np.ascontiguousarray(x[:, 0]), x.copy()
    later[:, 0] = np.nan  # x_0 has a density of its own
    pairs = [(earliest, earliest), (np.roll(x, 1, 1), later), (x, y)]
    table, d_table = np.zeros((2, *x.shape[:2], len(switch.keep)), np.float32)

    def make_room() -> tuple[Any, ...]:
        work, blocks = new_work(arrays, particles), list(map(densities.new_block, nets))
        back, tape = new_backward(switch, work.rows), marginal.new_tape(work.rows, x.shape[1])
        return Gradients(arrays), blocks, _pair(arrays, particles), work, back, tape

    def run(room: tuple[Any, ...], first: int, last: int) -> tuple[float, Floats]:
        def points(values: Floats) -> Floats:
            return values[first:last].reshape(-1, values.shape[-1])

        gradients, blocks, *rest = room
        at_start = np.zeros_like(table[first:last, 0])
        for part, out in enumerate((at_start, points(table), points(table))):
            densities.add_log_densities(nets[part], blocks[part], *map(points, pairs[part]), out)
        table[first:last, 0] += at_start
        evidence = marginal.log_evidence(
            switch, gradients.switch, *rest, table, d_table, lengths, scheme, particles,
            alpha, settings.seed, first, last, with_gradient,
        )  # fmt: skip
        slopes = (d_table[first:last, 0].copy(), points(d_table), points(d_table))
        for part, slope in enumerate(slopes if with_gradient else ()):
            data = map(points, pairs[part])
            densities.add_gradient(
                nets[part], gradients.gaussians[part], blocks[part], *data, slope
            )
        return evidence, gradients.take()

    return attach(packed, _over_chunks(make_room, run, len(series)))
