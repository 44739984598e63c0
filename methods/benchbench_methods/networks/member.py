"""One network of `deep_ensemble`: it gives a mean and a variance, and learns from little data."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from benchbench import Series, hold_last
from benchbench.decisions.mixture import Gaussian, mixture
from benchbench_methods.networks.carry import Carry
from benchbench_methods.networks.layers import gated_linear, lstm
from benchbench_methods.networks.limits import LIMITS

LONGEST_TIME_SCALE = 40.0
VARIANCE_UNITS = 16
STEPS_AT_ONCE = 50_000
LARGEST_ROOT = 1e19
"""Its square is still a float32."""
PRIOR_STEPS = 20
"""In steps: how far the estimate before any reading leans on the mean of all states."""
CLOSE = 0.3
"""A linear map with a larger error than this, in standard deviations, is more harm than help."""


def asinh(values: Tensor) -> Tensor:
    """Within 2e-7 and rounding, and several times as quick as torch's on a CPU."""
    sizes = values.abs().clamp_(max=LARGEST_ROOT)
    return (sizes.square().add_(1).sqrt_() + sizes).log_().copysign_(values)


class Inputs(NamedTuple):
    """What a member needs of `[series, time, column]` readings. No trained weight enters it."""

    features: Tensor
    linear: Tensor
    unobserved: Tensor
    maps: Tensor
    most_kept: Tensor


class Member(nn.Module):
    """A gated layer, an LSTM and a gated head, which correct a linear map of the present step.

    It sees each standardised column's level and last change, both through asinh so that outliers
    stay small, and a flag for a gap. The variance reads the same features but does not train them,
    so the mean is fitted by squared error alone. Where states are predictable, `Carry` smooths it.
    One that is `two_way` sees the later steps too, and is no filter.
    """

    linear: Tensor
    offset: Tensor
    residual_scale: Tensor
    step_scale: Tensor
    prior_mean: Tensor
    """The estimate before any reading: the mean of the states at which readings were missing."""

    def __init__(self, inputs: int, states: int, hidden: int, two_way: bool = False) -> None:
        super().__init__()
        features = (2 + two_way) * hidden
        self.register_buffer("linear", torch.zeros(inputs, states))
        self.register_buffer("offset", torch.zeros(states))
        self.register_buffer("residual_scale", torch.ones(states))
        self.register_buffer("step_scale", torch.ones(inputs))
        self.register_buffer("prior_mean", torch.zeros(states))
        self.embed = nn.Linear(3 * inputs, 2 * hidden)
        self.recurrence = nn.LSTM(hidden, hidden, batch_first=True, bidirectional=two_way)
        self.mix = nn.Linear(features, 2 * hidden)
        self.mean = nn.Linear(hidden, states)
        self.direct = nn.Linear(3 * inputs, states, bias=False)
        self.variance_layer = nn.Linear(features, VARIANCE_UNITS)
        self.log_scale = nn.Linear(VARIANCE_UNITS, states)
        self.carry = Carry(inputs, states, hidden)
        with torch.no_grad():
            # The forget gates start at time scales from 1 step to the longest.
            keep = torch.logspace(0, 1, hidden, base=LONGEST_TIME_SCALE).log()
            for name in ("bias_ih_l0", "bias_ih_l0_reverse")[: 1 + two_way]:
                bias = self.recurrence.get_parameter(name)
                bias[:hidden], bias[hidden : 2 * hidden] = -keep / 2, keep
            for layer in (self.mean, self.log_scale, self.direct):
                layer.weight.mul_(0.1)

    @torch.no_grad()
    def measure(self, train: Series) -> None:
        """Measure each column's steps, and map linearly to any state that this nearly gives."""
        self.carry.measure(train)
        unread = train.known & train.observations.isnan().all(-1, keepdim=True)
        sums = torch.where(unread, train.states, 0.0).sum((0, 1))
        self.prior_mean = sums / (unread.sum((0, 1)) + PRIOR_STEPS)
        values = hold_last(train.observations)
        moves = torch.where(train.mask[:, 1:, None], values.diff(dim=1), torch.nan)
        steps = moves.square().nanmean((0, 1)).sqrt()
        self.step_scale = torch.where(steps > 0, steps, 1.0)
        features = pad(values.nan_to_num(), (0, 1), value=1.0).double().flatten(0, 1)
        ridge = torch.diag(pad(1e-3 * self.step_scale.square(), (0, 1)) + 1e-12)
        usable = train.known & ~values.isnan().any(-1, keepdim=True)
        columns = zip(usable.flatten(0, 1).T, train.states.flatten(0, 1).T.double(), strict=True)
        for state, (known, target) in enumerate(columns):
            weighed, target = (
                features * known[:, None] / known.sum().clamp(min=1),
                target.nan_to_num(),
            )
            weights = torch.linalg.solve(weighed.T @ features + ridge, weighed.T @ target)
            error = (weighed[:, -1] @ (target - features @ weights).square()).sqrt()
            close = (error < CLOSE) & (known.sum() > 5 * len(weights))
            self.linear[:, state], self.offset[state] = close * weights[:-1], close * weights[-1]
            self.residual_scale[state] = torch.where(close, error.clamp(min=1e-6), 1.0)

    def trained(self) -> list[Tensor]:
        """The parameters that affect its answers."""
        idle = set() if len(self.carry.coefficients) else set(self.carry.parameters())
        return [parameter for parameter in self.parameters() if parameter not in idle]

    def prepare(self, values: Tensor) -> Inputs:
        """Training does this for many batches at once."""
        held = hold_last(values.clamp(-LIMITS.input_limit, LIMITS.input_limit))
        levels, unobserved = held.nan_to_num(), held.isnan().all(-1, keepdim=True)
        changes = (held.diff(dim=1, prepend=held[:, :1]) / self.step_scale).nan_to_num()
        features = torch.cat([asinh(levels), asinh(changes), values.isnan().float()], -1)
        linear = levels @ self.linear + self.offset
        return Inputs(features, linear, unobserved, *self.carry.prepare(values, unobserved))

    def forward(self, values: Tensor | Inputs) -> tuple[Tensor, Tensor]:
        """Return each step's mean and the logarithm of its standard deviation."""
        inputs = self.prepare(values) if isinstance(values, Tensor) else values
        embedded = gated_linear(self.embed, inputs.features)
        both = torch.cat([embedded, lstm(self.recurrence, embedded)], -1)
        mixed = gated_linear(self.mix, both)
        correction = self.mean(mixed) + self.direct(inputs.features)
        own = inputs.linear.addcmul(correction, self.residual_scale)
        mean = self.carry(inputs.maps, inputs.most_kept, mixed, own)
        log_scale = (
            self.log_scale(self.variance_layer(both.detach()).tanh()) + self.residual_scale.log()
        )
        return (
            torch.where(inputs.unobserved, self.prior_mean, mean),
            log_scale.masked_fill(inputs.unobserved, 0.0),
        )


class Members(nn.Module):
    stretch: Tensor
    """Multiplies each state's deviation, so that the band covers 90% of the validation states."""

    def __init__(self, members: list[Member], device: torch.device) -> None:
        super().__init__()
        self.members = nn.ModuleList(members).to(device)
        self.register_buffer("stretch", torch.ones(members[0].offset.shape, device=device))

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        parts = values.split(max(1, STEPS_AT_ONCE // values.shape[1]))
        each = [
            torch.cat([torch.stack(member(part)) for part in parts], 1) for member in self.members
        ]
        means, log_scales = torch.stack(each, 1)
        parts = [Gaussian(*own) for own in zip(means, (2 * log_scales).exp(), strict=True)]
        mean, variance = mixture([1 / len(parts)] * len(parts), parts)
        return mean, variance * self.stretch**2
