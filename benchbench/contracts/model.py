"""Regime-switching state-space models: what a task offers to oracles, and a method to a plot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import torch
from torch import Tensor, nn

from benchbench.contracts.series import Sample, Series

Means = Callable[[Tensor, Tensor], Tensor]
"""Maps inputs `[..., in]` and their regimes `[...]` to means `[..., out]`."""


class Switching(nn.Module):
    """How regimes follow each other, through a memory r of the past ones that starts at zero."""

    regimes: int
    memory_size: int

    def initial(self) -> Tensor:
        """P(k_0), `[regime]`."""
        raise NotImplementedError

    def remember(self, memory: Tensor, regimes: Tensor) -> Tensor:
        """r_t from r_{t-1}, `[..., memory_size]`, and k_t, `[...]`."""
        raise NotImplementedError

    def probabilities(self, memory: Tensor) -> Tensor:
        """P(k_{t+1} | r_t), `[..., regime]`."""
        raise NotImplementedError


class CountSwitching(Switching):
    """P(k_{t+1}) is proportional to `base + r_t @ matrix`, where r counts visits that fade.

    With `decay` 0 this is a Markov chain whose rows are `matrix`. With `decay` 1, the identity
    matrix and `base` 1, it is a Pólya urn. k_0 is uniform unless `start` says otherwise.
    """

    matrix: Tensor
    start: Tensor

    def __init__(
        self, matrix: Tensor, base: float = 0.0, decay: float = 0.0, start: Tensor | None = None
    ) -> None:
        super().__init__()
        self.regimes = self.memory_size = len(matrix)
        self.base, self.decay = base, decay
        start = torch.ones_like(matrix[0]) if start is None else start
        self.register_buffer("matrix", matrix.float())
        self.register_buffer("start", (start / start.sum()).float())

    def initial(self) -> Tensor:
        return self.start

    def remember(self, memory: Tensor, regimes: Tensor) -> Tensor:
        visit = regimes[..., None] == torch.arange(self.regimes, device=regimes.device)
        return self.decay * memory + visit

    def probabilities(self, memory: Tensor) -> Tensor:
        odds = self.base + memory @ self.matrix
        return odds / odds.sum(-1, keepdim=True)


class AffineMeans(nn.Module):
    """`matrix[k] @ x + offset[k]`, or with `root`, the same of sqrt|x|."""

    matrix: Tensor
    offset: Tensor

    def __init__(self, matrix: Tensor, offset: Tensor, root: bool = False) -> None:
        """`matrix` is `[regime, out, in]` and `offset` is `[regime, out]`."""
        super().__init__()
        self.root = root
        self.register_buffer("matrix", matrix.float())
        self.register_buffer("offset", offset.float())

    def forward(self, inputs: Tensor, regimes: Tensor) -> Tensor:
        features = inputs.abs().sqrt() if self.root else inputs
        return (self.matrix[regimes] * features[..., None, :]).sum(-1) + self.offset[regimes]


@dataclass(frozen=True)
class RegimeModels:
    """Each regime's dynamics and observation model, with independent Gaussian noise.

    Scales are standard deviations. Every tensor is `[regime, dimension]`.
    """

    dynamics: Means
    """The mean of x_t, from x_{t-1} and k_t."""
    observation: Means
    """The mean of y_t, from x_t and k_t."""
    state_scale: Tensor
    observation_scale: Tensor
    initial_mean: Tensor
    initial_scale: Tensor
    initial_uniform: bool = False
    """Whether x_0 is uniform, with that mean and standard deviation, instead of Gaussian."""

    def to(self, device: torch.device | str) -> RegimeModels:
        """Move every tensor, and the means where they are modules, to `device`."""
        parts = (getattr(self, part.name) for part in fields(self))
        return RegimeModels(*(p.to(device) if hasattr(p, "to") else p for p in parts))


@dataclass(frozen=True)
class SwitchingModel:
    """A whole model: the regimes, and how they switch."""

    regime_models: RegimeModels
    switching: Switching

    @torch.no_grad()
    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        """Draw `count` series of `steps` steps on the CPU."""
        models, switching = self.regime_models, self.switching

        def normal(scale: Tensor) -> Tensor:
            return scale * torch.randn(scale.shape, generator=generator)

        memory = torch.zeros(count, switching.memory_size)
        probabilities = switching.initial().expand(count, -1)
        ks: list[Tensor] = []
        xs: list[Tensor] = []
        ys: list[Tensor] = []
        for _ in range(steps):
            k = _draw(probabilities, generator)
            if xs:
                x = models.dynamics(xs[-1], k) + normal(models.state_scale[k])
            elif models.initial_uniform:
                centred = torch.rand(models.initial_scale[k].shape, generator=generator) - 0.5
                x = models.initial_mean[k] + 12**0.5 * models.initial_scale[k] * centred
            else:
                x = models.initial_mean[k] + normal(models.initial_scale[k])
            ks.append(k)
            xs.append(x)
            ys.append(models.observation(x, k) + normal(models.observation_scale[k]))
            memory = switching.remember(memory, k)
            probabilities = switching.probabilities(memory)
        return Sample(Series(torch.stack(ys, 1), torch.stack(xs, 1)), torch.stack(ks, 1))


def _draw(probabilities: Tensor, generator: torch.Generator) -> Tensor:
    """Draw from each row by a race of exponential waits.

    `torch.multinomial` does the same, but its waits differ between versions, and so would the data.
    """
    if not (probabilities >= 0).all():
        raise ValueError("the switching gives a probability that is negative, or not a number.")
    uniform = torch.rand(probabilities.shape, generator=generator, dtype=torch.float64)
    return (probabilities / -torch.log1p(-uniform).to(probabilities.dtype)).argmax(1)
