"""Learned regime models, and the densities of any."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn

from benchbench import Context, RegimeModels, Series
from benchbench_methods.common.learned import uniform
from benchbench_methods.particles.columns import Labels, columns, one_hot, rows
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.linear_path import LinearPath, state_path

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
START_SPREAD = 0.3
"""Of the regimes' readings around a linear path at first, as a share of its residuals."""
WIDEST_START = 0.9
"""Of any noise. Nearer to its bound of 1, it would get hardly any gradient."""
WIDENINGS = (1, 2, 4, 8)
"""The factors to try on the trained noise scales."""


def gaussian_log_density(values: Tensor, means: Tensor, scales: Tensor) -> Tensor:
    """Sum the log densities over the last axis, leaving out values that are missing."""
    residuals = ((values.nan_to_num() - means) / scales).clamp(
        -LIMITS.residual_limit, LIMITS.residual_limit
    )
    costs = residuals.square() / 2 + scales.log() + HALF_LOG_TWO_PI
    return -(costs * ~values.isnan()).sum(-1)


def regime_log_densities(models: RegimeModels, series: Series) -> Tensor:
    """log p(x_t, y_t | x_{t-1}, k_t) for every regime, `[series, time, regime]`."""
    regimes = torch.arange(len(models.state_scale), device=series.states.device)
    x, y = series.states[:, :, None], series.observations[:, :, None]
    first = gaussian_log_density(x[:, :1], models.initial_mean, models.initial_scale)
    later = gaussian_log_density(x[:, 1:], models.dynamics(x[:, :-1], regimes), models.state_scale)
    seen = gaussian_log_density(y, models.observation(x, regimes), models.observation_scale)
    return torch.cat([first, later], 1) + seen


class RegimeNetworks(nn.Module):
    """For each regime a two-layer tanh network, and with `direct` a linear term beside it."""

    slopes: Tensor
    path: LinearPath | None

    def __init__(
        self, regimes: int, inputs: int, hidden: int, outputs: int, direct: bool, context: Context
    ) -> None:
        super().__init__()
        self.first = uniform((regimes, hidden, inputs), inputs**-0.5, context)
        self.first_bias = uniform((regimes, hidden), inputs**-0.5, context)
        self.second = uniform((regimes, outputs, hidden), hidden**-0.5, context)
        self.second_bias = uniform((regimes, outputs), hidden**-0.5, context)
        slopes = torch.zeros(regimes, outputs, inputs, device=context.device)
        if direct:
            self.slopes = nn.Parameter(slopes)
        else:
            self.register_buffer("slopes", slopes, persistent=False)
        self.path = None

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """The training data decided whether there is a path, so the stored weights must say."""
        if f"{prefix}path.slopes" in state:
            shapes = self.slopes[0], self.second_bias[0], self.second_bias[0]
            self.path = LinearPath(*map(torch.zeros_like, shapes))
        super()._load_from_state_dict(state, prefix, *rest)

    def output_layer(self) -> tuple[Tensor, Tensor, Tensor]:
        """The weights of the tanh units, those of the inputs, and the bias, with any path in."""
        if (path := self.path) is None:
            return self.second, self.slopes, self.second_bias
        bias = self.second_bias * path.reach + path.offset
        return self.second * path.reach[:, None], self.slopes + path.slopes, bias

    def forward(self, inputs: Tensor, regimes: Tensor) -> Tensor:
        regimes = torch.broadcast_tensors(inputs[..., 0], regimes)[1].contiguous()
        x = columns(inputs.expand(*regimes.shape, inputs.shape[-1]))
        labels = Labels(regimes, one_hot(regimes, len(self.first)))
        return rows(self.on_columns()(x, labels), regimes.shape)

    def on_columns(self) -> Callable[[Tensor, Labels], Tensor]:
        """Each layer is one product for all regimes, with zeros in the rows of the others.

        tanh(z) is taken as 2 sigmoid(2z) - 1, which can be four times as quick.
        """

        def by_input(weights: Tensor, bias: Tensor) -> Tensor:
            return torch.cat([weights, bias[..., None]], 2).permute(1, 2, 0).flatten(1)

        first = 2 * by_input(self.first, self.first_bias)
        units, slopes, bias = self.output_layer()
        direct = by_input(slopes, bias - units.sum(2))
        second = 2 * units.transpose(0, 1).flatten(0, 1)
        offsets = len(self.first) * torch.arange(len(direct), device=direct.device)[:, None]

        def means(x: Tensor, labels: Labels) -> Tensor:
            with_ones = torch.cat([x, torch.ones_like(x[:1])])
            spread = (with_ones.unsqueeze(1) * labels.one_hot).flatten(0, 1)
            every = second @ (first @ spread).sigmoid_()
            return torch.addmm(every.gather(0, labels.numbers.view(-1) + offsets), direct, spread)

        return means


class SharedNoiseRegimes(nn.Module):
    """The paper's regime models: all regimes share each dimension's noise scale.

    x_0 is Gaussian, with the moments of the training series' first states.
    """

    initial_mean: Tensor
    initial_scale: Tensor

    def __init__(
        self,
        regimes: int,
        observation_size: int,
        state_size: int,
        hidden: int,
        bounded: bool,
        noise: float,
        context: Context,
    ) -> None:
        super().__init__()
        self.regimes, self.bounded = regimes, bounded
        self.dynamics = RegimeNetworks(regimes, state_size, hidden, state_size, False, context)
        self.observation = RegimeNetworks(
            regimes, state_size, hidden, observation_size, False, context
        )
        self.state_noise = self._noise(state_size, noise, context)
        self.observation_noise = self._noise(observation_size, noise, context)
        self.register_buffer("initial_mean", torch.zeros(state_size, device=context.device))
        self.register_buffer("initial_scale", torch.ones(state_size, device=context.device))

    def _noise(self, size: int, typical: float, context: Context) -> nn.Parameter:
        scale = typical * (1 + uniform((size,), 2 / 3, context).detach())
        return nn.Parameter(self._raw(scale.clamp(max=WIDEST_START)))

    def _raw(self, scale: Tensor) -> Tensor:
        """Undo `_scale`."""
        return scale.clamp(max=1 - LIMITS.least_scale).logit() if self.bounded else scale.log()

    def _scale(self, noise: Tensor) -> Tensor:
        scale = noise.sigmoid() if self.bounded else noise.exp()
        return scale.clamp(min=LIMITS.least_scale).expand(self.regimes, -1)

    @torch.no_grad()
    def measure_start(self, train: Series) -> None:
        """Take the moments of x_0, and start each regime at its own slice of the states' range.

        Regimes that start alike get alike gradients, and often never part.
        """
        x, y = train.states.flatten(0, 1), train.observations.flatten(0, 1)
        real = train.mask.flatten()
        ranks = torch.where(real, x[:, 0], torch.inf).argsort(stable=True).argsort()
        slices = ranks * self.regimes // real.sum()
        member = (slices == torch.arange(self.regimes, device=x.device)[:, None]).float()
        for network, values in ((self.dynamics, x), (self.observation, y)):
            counts = member @ (~values.isnan()).float()
            network.second_bias.copy_(member @ values.nan_to_num() / counts.clamp(min=1))
            network.second.mul_(0.3)
        first = train.states[:, 0]
        self.initial_mean = first.mean(0)
        self.initial_scale = first.std(0, correction=0).clamp(min=LIMITS.least_scale)

    @torch.no_grad()
    def add_linear_paths(self, train: Series, reach: float, context: Context) -> None:
        """Put least squares beside both networks, if it predicts the states well.

        Each unit of a network's output then moves x_t by `reach` of that fit's residuals. The
        noise starts at the two fits' residuals.
        """
        x, real = train.states, train.mask
        # A user's own networks might ignore a path, so they get none.
        built_in = type(self.dynamics) is type(self.observation) is RegimeNetworks
        if not built_in or (path := state_path(train)) is None:
            return
        residuals, path.reach = path.reach, (reach * path.reach).clamp(max=1)
        self.dynamics.path = path
        self.observation.path = LinearPath.fit(x[real], train.observations[real])
        # The paths cover the states' range, so regimes start apart in their readings' errors.
        self.dynamics.second_bias.zero_()
        self.observation.second_bias.normal_(0, START_SPREAD, generator=context.generator)
        self.state_noise.copy_(self._raw(residuals.clamp(max=WIDEST_START)))
        self.observation_noise.copy_(self._raw(self.observation.path.reach.clamp(max=WIDEST_START)))

    @torch.no_grad()
    def widen_noise(self, error: Callable[[], Tensor]) -> None:
        """Multiply the noise of the states and of the readings by what errs least.

        No gradient crosses resampling, so training cannot see that errors which persist mislead
        the later steps, nor that too little noise leaves them too few distinct particles.
        """
        noises = self.state_noise, self.observation_noise
        trained = [self._scale(noise)[0] for noise in noises]

        def widen(factors: tuple[int, ...]) -> float:
            for noise, scale, factor in zip(noises, trained, factors, strict=True):
                noise.copy_(self._raw(factor * scale))
            return float(error().nan_to_num(torch.inf))

        widen(min(product(WIDENINGS, WIDENINGS), key=widen))

    def forward(self) -> RegimeModels:
        return RegimeModels(
            self.dynamics,
            self.observation,
            self._scale(self.state_noise),
            self._scale(self.observation_noise),
            self.initial_mean.expand(self.regimes, -1),
            self.initial_scale.expand(self.regimes, -1),
        )
