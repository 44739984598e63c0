"""Torch models as the kernels' arrays, and the kernels' gradients back to torch."""

import math
from collections.abc import Container
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from benchbench import AffineMeans, CountSwitching, RegimeModels, Switching, SwitchingModel
from benchbench_methods.fused.layout import (
    ABSOLUTE,
    AVERAGING,
    COUNTS,
    INTERACTING,
    SMOOTH,
    TARGET,
    UNIFORM,
    Floats,
    Gaussians,
    GaussiansGradient,
    ModelArrays,
    Switch,
    SwitchGradient,
    padded,
    zeros,
)
from benchbench_methods.fused.simd import LANES
from benchbench_methods.particles.prepared import is_exactly
from benchbench_methods.particles.regime_models import HALF_LOG_TWO_PI, RegimeNetworks
from benchbench_methods.particles.schemes import (
    Bootstrap,
    Interacting,
    ModelAveraging,
    Scheme,
    UniformProposal,
)
from benchbench_methods.particles.settings import Recovery
from benchbench_methods.particles.switching import GatedSwitching

SCHEMES: dict[type[Scheme], int] = {
    UniformProposal: UNIFORM,
    Bootstrap: TARGET,
    ModelAveraging: AVERAGING,
    Interacting: INTERACTING,
}
_NO_TABLE = np.zeros((0, 0, 0, 4), np.float32)


def unknown_part(model: SwitchingModel, *others: object) -> str | None:
    """Name a part that the kernels do not know exactly. Any subclass may change what it does."""
    models = model.regime_models
    parts: list[tuple[Any, Container[type]]] = [
        (models, (RegimeModels,)),
        (model.switching, (GatedSwitching, CountSwitching)),
        (models.dynamics, (RegimeNetworks, AffineMeans)),
        (models.observation, (RegimeNetworks, AffineMeans)),
        *((part, SCHEMES) for part in others if part is not None),
    ]
    for part, known in parts:
        if not is_exactly(part, known):
            return type(part).__name__
    # The kernels have no gradient for counts, nor through a square root.
    modules = [part for part, _ in parts if isinstance(part, nn.Module)]
    learns = [any(p.requires_grad for p in module.parameters()) for module in modules]
    if type(model.switching) is CountSwitching and learns[0]:
        return "a CountSwitching that learns"
    if any(learns) and any(getattr(module, "root", False) for module in modules):
        return "a square root in a model that learns"
    return None


def array(tensor: Tensor) -> Floats:
    return tensor.detach().float().contiguous().numpy()


def _aligned(tensor: Tensor) -> Floats:
    result = zeros(*tensor.shape)
    result[...] = tensor.detach().numpy()
    return result


def _with_bias(weights: Tensor, bias: Tensor) -> Tensor:
    return torch.cat([weights, bias[..., None]], -1)


def _gaussian_tensors(means: Any, scale: Tensor) -> list[Tensor]:
    if isinstance(means, RegimeNetworks):
        first = _with_bias(means.first, means.first_bias)
        second, slopes, bias = means.output_layer()
        return [first, second, _with_bias(slopes, bias), scale]
    regimes, outputs, inputs = means.matrix.shape
    no_units = [scale.new_zeros(regimes, 0, inputs + 1), scale.new_zeros(regimes, outputs, 0)]
    return [*no_units, _with_bias(means.matrix, means.offset), scale]


def _switch_tensors(switching: Switching) -> list[Tensor]:
    regimes, size = switching.regimes, switching.memory_size

    def widen(rows: Tensor) -> Tensor:
        return pad(rows, (0, padded(rows.shape[-1]) - rows.shape[-1]))

    def layer(rows: Tensor) -> Tensor:
        inputs = len(rows) - 1
        return widen(torch.cat([pad(rows[:-1], (0, 0, 0, padded(inputs) - inputs)), rows[-1:]]))

    layers: list[Tensor]
    if type(switching) is GatedSwitching:
        tables, layers = switching.tables(), [switching.recurrent, switching.inner, switching.outer]
    elif type(switching) is CountSwitching:
        matrix, unused = switching.matrix, switching.matrix.new_zeros(size + 1, size)
        tables = torch.full_like(matrix, switching.decay), torch.eye(regimes, device=matrix.device)
        layers = [unused, unused, pad(matrix, (0, 0, 0, 1), value=switching.base)]
    else:
        raise TypeError(f"the fused back end has no kernel for {type(switching).__name__}.")
    return [widen(switching.initial()), *map(widen, tables), *map(layer, layers)]


class Packed:
    """A model's arrays, and the tensors that they were made from, in the gradients' order."""

    def __init__(self, model: SwitchingModel, recovery: Recovery | None = None) -> None:
        models, switching = model.regime_models, model.switching
        regimes, size = models.state_scale.shape
        constant = AffineMeans(models.state_scale.new_zeros(regimes, size, size), torch.empty(0))
        constant.offset = models.initial_mean
        parts = [
            (constant, models.initial_scale),
            (models.dynamics, models.state_scale),
            (models.observation, models.observation_scale),
        ]
        self.tensors: list[Tensor] = []
        gaussians = []
        for means, scale in parts:
            tensors = _gaussian_tensors(means, scale)
            self.tensors += tensors
            first, second, affine, scales = map(array, tensors)
            log_scales = np.log(scales) + np.float32(HALF_LOG_TWO_PI)
            root = bool(getattr(means, "root", False))
            gaussians.append(Gaussians(first, second, affine, scales, log_scales, root, _NO_TABLE))
        tensors = _switch_tensors(switching)
        self.tensors += tensors
        if isinstance(switching, CountSwitching):
            kind, forgets = COUNTS, switching.decay == 0
        else:
            kind, forgets = SMOOTH if switching.smooth else ABSOLUTE, False
        switch = Switch._make([*map(_aligned, tensors), kind, bool(forgets)])
        pool, *shares, ceiling = recovery or (
            models.state_scale.new_zeros(regimes, 0, size),
            0,
            0,
            np.inf,
        )
        if (len(pool), pool.shape[2]) != (regimes, size):
            raise ValueError("the pool of states does not suit the model.")
        rest = (
            bool(models.initial_uniform),
            array(pool),
            np.array(shares, np.float32),
            np.float32(ceiling),
        )
        self.model = ModelArrays._make([*gaussians, switch, *rest])
        # The kernels check no bounds, and a task's true model is anyone's code.
        for net, outputs in zip(gaussians, (size, size, len(gaussians[2].scale.T)), strict=True):
            table = (switching.regimes, outputs)
            if net.scale.shape != table or net.affine.shape != (*table, size + 1):
                raise ValueError("the model's parts disagree on its regimes or dimensions.")


class Gradients:
    """Where kernels add up the gradient of a `ModelArrays`."""

    def __init__(self, model: ModelArrays) -> None:
        shapes = [(*part.shape, LANES) for net in model[:3] for part in net[:4]]
        self._in_lanes = sum(map(math.prod, shapes))
        shapes += [part.shape for part in model.switch[:6]]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        self._all = zeros(ends[-1])
        parts = list(map(np.reshape, np.split(self._all, ends[:-1]), shapes))
        self.gaussians = tuple(GaussiansGradient(*parts[i : i + 4]) for i in (0, 4, 8))
        self.switch = SwitchGradient(*parts[12:])

    def take(self) -> Floats:
        """Return the sum so far as one row, in the order of `Packed.tensors`, and start afresh."""
        by_lane, rest = np.split(self._all, [self._in_lanes])
        flat = np.concatenate([by_lane.reshape(-1, LANES).sum(1), rest])
        self._all[:] = 0
        return flat


class _Known(torch.autograd.Function):
    """A scalar whose gradient the kernels have already found."""

    @staticmethod
    def forward(ctx: Any, value: float, gradient: Floats, *tensors: Tensor) -> Tensor:
        ctx.gradient, ctx.shapes = torch.from_numpy(gradient), [t.shape for t in tensors]
        return tensors[0].new_tensor(value)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        parts = (upstream * ctx.gradient).split([shape.numel() for shape in ctx.shapes])
        return None, None, *(p.view(shape) for p, shape in zip(parts, ctx.shapes, strict=True))


def attach(packed: Packed, results: list[tuple[float, Floats]]) -> Tensor:
    """Sum values and flat gradients, in order, into a tensor that autograd can follow."""
    values, gradients = zip(*results, strict=True)
    return _Known.apply(sum(values), np.sum(gradients, 0), *packed.tensors)
