"""The fused back end, with the functions of `particles/reference.py`."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Series, SwitchingModel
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
from benchbench_methods.kernels import Repeated
from benchbench_methods.particles.constants import FORECAST_PATHS
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.summary import Summary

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


def _for_filtering(model: SwitchingModel, settings: Settings) -> ModelArrays:
    arrays = Packed(model, settings.recovery).model
    if not settings.tables:
        return arrays
    return arrays._replace(
        dynamics=tabulated(arrays.dynamics), observation=tabulated(arrays.observation)
    )


def _lengths(series: Series) -> Integers:
    return series.mask.sum(1).numpy()


def _empty_summary(
    model: SwitchingModel, observations: Tensor, settings: Settings
) -> tuple[Summary, Summary]:
    """A summary of tensors, and one of arrays on the same memory."""
    sizes = observations.shape[-1], model.regime_models.observation_scale.shape[1]
    if sizes[0] != sizes[1]:  # the kernels check no bounds
        raise ValueError(f"the observations have {sizes[0]} dimensions, the model {sizes[1]}.")
    shapes = Summary.shapes(model, observations, settings)
    out = Summary._make([np.zeros(shape, np.float32) for shape in shapes])
    return Summary._make(map(torch.from_numpy, out)), out


class Run:
    """A filter part of the way through its series."""

    def __init__(self, model: SwitchingModel, settings: Settings) -> None:
        self.model, self.settings, self.step = model, settings, 0
        self.arrays = _for_filtering(model, settings)
        self.paths = _pair(self.arrays, FORECAST_PATHS)
        self.work = new_work(self.arrays, max(settings.particles, FORECAST_PATHS))
        self.clouds: list[tuple[Cloud, Cloud]] = []
        self.kernel = Repeated(filtering.filter_series)

    def extend(self, observations: Tensor) -> Summary:
        """Filter the next steps of the same series."""
        settings, scheme = self.settings, SCHEMES[type(self.settings.scheme)]
        if self.step == 0:
            self.clouds = [_pair(self.arrays, settings.particles) for _ in observations]
        if len(observations) != len(self.clouds):
            raise ValueError(f"expected {len(self.clouds)} series, not {len(observations)}.")
        summary, out = _empty_summary(self.model, observations, settings)
        for series, clouds in enumerate(self.clouds):
            self.kernel(
                self.arrays, clouds, self.paths, self.work, array(observations), out,
                scheme, settings.particles, settings.seed, series, series + 1, self.step,
            )  # fmt: skip
        self.step += observations.shape[1]
        return summary


def start(model: SwitchingModel, settings: Settings) -> Run:
    """Begin series that arrive in parts."""
    return Run(model, settings)


def estimate(model: SwitchingModel, observations: Tensor, settings: Settings) -> Estimate:
    """Filter whole series."""
    return summarise(model, observations, settings).estimate(observations, settings)


def summarise(model: SwitchingModel, observations: Tensor, settings: Settings) -> Summary:
    """The same, as the filter writes it."""
    arrays, values = _for_filtering(model, settings), array(observations)
    particles = settings.particles
    summary, out = _empty_summary(model, observations, settings)

    def make_room() -> tuple[Any, ...]:
        work = new_work(arrays, max(particles, FORECAST_PATHS))
        return _pair(arrays, particles), _pair(arrays, FORECAST_PATHS), work

    def run(room: tuple[Any, ...], first: int, last: int) -> None:
        scheme = SCHEMES[type(settings.scheme)]
        filtering.filter_series(
            arrays, *room, values, out, scheme, particles, settings.seed, first, last, 0
        )

    _over_chunks(make_room, run, len(values))
    return summary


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
