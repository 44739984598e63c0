"""One network of `deep_ensemble`: it gives a mean and a variance, and learns from little data."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from benchbench import Series
from benchbench_methods.networks.base import INPUT_LIMIT, Memory, recur
from benchbench_methods.scaling import Scaler

LONGEST_TIME_SCALE = 40.0
LEAST_LOG_SCALE = -9.0


class Past(NamedTuple):
    """What a member carries from one step to the next."""

    held: Tensor  # [series, 1, column]: the last value seen, or NaN
    recurrent: Memory


def hold(values: Tensor) -> Tensor:
    """Carry each column's last value through its gaps. Before the first it stays NaN."""
    steps = torch.arange(values.shape[1], device=values.device)[:, None]
    return values.gather(1, torch.where(values.isnan(), 0, steps).cummax(1).values)


class Member(nn.Module):
    """A dense layer, an LSTM and a dense head, which correct a linear map of the present step.

    It sees each column's level and last change, both through asinh so that outliers stay small,
    and a flag for a gap. The variance reads the same features but does not train them, so the
    mean is fitted by squared error alone.
    """

    linear: Tensor
    offset: Tensor
    residual_scale: Tensor
    step_scale: Tensor

    def __init__(self, inputs: int, states: int, hidden: int, gain: float) -> None:
        super().__init__()
        self.levels, self.states = Scaler(inputs, torch.device("cpu")), states
        self.register_buffer("linear", torch.zeros(inputs, states))
        self.register_buffer("offset", torch.zeros(states))
        self.register_buffer("residual_scale", torch.ones(states))
        self.register_buffer("step_scale", torch.ones(inputs))
        self.embed = nn.Linear(3 * inputs, hidden)
        self.recurrence = nn.LSTM(hidden, hidden, batch_first=True)
        self.mix = nn.Linear(2 * hidden, hidden)
        self.mean, self.log_scale = nn.Linear(hidden, states), nn.Linear(hidden, states)
        self.direct = nn.Linear(3 * inputs, states, bias=False)
        self.doubt = nn.Linear(2 * hidden, hidden)
        with torch.no_grad():
            self.embed.weight.mul_(gain)
            self.embed.bias.mul_(gain)
            # The forget gates start at time scales from 1 step to the longest.
            keep = torch.logspace(0, 1, hidden, base=LONGEST_TIME_SCALE).log()
            bias = self.recurrence.get_parameter("bias_ih_l0")
            bias[:hidden], bias[hidden : 2 * hidden] = -keep / 2, keep
            for layer in (self.mean, self.log_scale, self.direct):
                layer.weight.mul_(0.1)

    @torch.no_grad()
    def measure(self, train: Series, prefer: Tensor | None = None) -> None:
        """Take the columns' scales, and fit the linear map by ridge regression."""
        self.levels.measure(train.observations, train.mask)
        values = hold(self.levels(train.observations))
        moves = torch.where(train.mask[:, 1:, None], values.diff(dim=1), torch.nan)
        self.step_scale = moves.square().nanmean((0, 1)).sqrt().nan_to_num(1.0).clamp(min=1e-6)
        features = pad(values.nan_to_num(), (0, 1), value=1.0).double().flatten(0, 1)
        ridge = 1e-7 * torch.eye(features.shape[1], device=features.device)
        columns = zip(train.known.flatten(0, 1).T, train.states.flatten(0, 1).T, strict=True)
        for state, (known, target) in enumerate(columns):
            weighed, target = (
                features * known[:, None] / known.sum().clamp(min=1),
                target.nan_to_num(),
            )
            weights = torch.linalg.solve(weighed.T @ features + ridge, weighed.T @ target.double())
            self.linear[:, state], self.offset[state] = weights[:-1], weights[-1]
            error = weighed[:, -1] @ (target - features @ weights).square()
            self.residual_scale[state] = error.sqrt().clamp(min=1e-6)

    def forward(
        self, observations: Tensor, past: Past | None = None
    ) -> tuple[Tensor, Tensor, Past]:
        """Return each step's mean and the logarithm of its standard deviation."""
        values = self.levels(observations).clamp(-INPUT_LIMIT, INPUT_LIMIT)
        before = torch.full_like(values[:, :1], torch.nan) if past is None else past.held
        held = hold(torch.cat([before, values], 1))
        levels, changes = (
            held[:, 1:].nan_to_num(),
            (held.diff(dim=1) / self.step_scale).nan_to_num(),
        )
        features = torch.cat([levels.asinh(), changes.asinh(), values.isnan().float()], -1)
        embedded = nn.functional.silu(self.embed(features))
        hidden, memory = recur(self.recurrence, embedded, past and past.recurrent)
        both = torch.cat([embedded, hidden], -1)
        mixed = nn.functional.silu(self.mix(both))
        correction = self.mean(mixed) + self.direct(features)
        mean = levels @ self.linear + self.offset + correction * self.residual_scale
        log_scale = self.log_scale(self.doubt(both.detach()).tanh()).clamp(LEAST_LOG_SCALE, 9)
        return mean, log_scale + self.residual_scale.log(), Past(held[:, -1:], memory)
