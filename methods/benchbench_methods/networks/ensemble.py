"""The method `deep_ensemble`."""

import math
from dataclasses import dataclass, replace
from itertools import count

import torch
from torch import Tensor, nn

from benchbench import Context, Estimate, Series, Stream
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.learned import LearnedMethod
from benchbench_methods.networks.member import Member
from benchbench_methods.networks.schooling import CHECKS, Course, new_member, train_member
from benchbench_methods.networks.stepping import Stepper

USUAL_STEPS = 10_000
MOST_CHECKED_STEPS = 12_000
STEPS_AT_ONCE = 50_000


class Members(nn.Module):
    stretch: Tensor
    """Multiplies each state's deviation, so that the band covers 90% of the validation states."""

    def __init__(self, members: list[Member], device: torch.device) -> None:
        super().__init__()
        self.members = nn.ModuleList(members).to(device)
        self.register_buffer("stretch", torch.ones(members[0].offset.shape, device=device))

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Each member's means and log deviations, `[member, series, time, state]`."""
        parts = values.split(max(1, STEPS_AT_ONCE // values.shape[1]))
        each = [
            torch.cat([torch.stack(member(part)) for part in parts], 1) for member in self.members
        ]
        means, log_scales = torch.stack(each, 1)
        return means, log_scales

    def pooled(self, means: Tensor, log_scales: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of the members' mixture."""
        mean = means.mean(0)
        return mean, ((2 * log_scales).exp() + (means - mean).square()).mean(
            0
        ) * self.stretch.square()


@dataclass
class DeepEnsemble(LearnedMethod[Members]):
    """Recurrent networks that each give a mean and a variance, and learn from little data."""

    members: int = 3
    hidden: int = 48
    updates: int = 600
    """For each network on 10,000 steps of data. More data get up to four times as many."""
    learning_rate: float = 0.015
    weight_decay: float = 0.1
    input_noise: float = 0.05
    """As a share of each observation's typical step."""

    grid = {"learning_rate": [0.005, 0.015, 0.045], "input_noise": [0.05, 0.3], "hidden": [24, 48]}
    quick = {"members": 2, "updates": 60}
    may_be_zero = ("weight_decay", "input_noise")
    accepts_missing_states = True

    def fastest_device(self, context: Context) -> str | None:
        return "gpu"

    def build(self, observation_size: int, state_size: int, context: Context) -> Members:
        members = [
            new_member(observation_size, state_size, self.hidden, 0) for _ in range(self.members)
        ]
        return Members(members, context.device)

    def course(self, train: Series, seconds: float = math.inf) -> Course:
        steps = train.states[..., 0].numel() if train.lengths is None else int(train.lengths.sum())
        updates = math.ceil(self.updates * min(max((steps / USUAL_STEPS) ** 0.75, 0.8), 4))
        return Course(
            self.hidden, updates, self.learning_rate, self.weight_decay, self.input_noise, seconds
        )

    @property
    def importance(self) -> Tensor:
        """Each standardised state's weight in the score."""
        return (self.scaling.states.spread / self.scaling.states.spread.max()).square()

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        checks, some = count(1), validation.thinned(MOST_CHECKED_STEPS)
        members = [
            train_member(
                train, some, self.importance, self.course(train),
                replace(context, seed=hash((context.seed, number)) % 2**63),
                lambda: context.report(next(checks), self.members * CHECKS),
            )
            for number in range(self.members)
        ]  # fmt: skip
        self.model = Members(members, context.device)
        with torch.no_grad():
            mean, variance = self.model.pooled(*self.model(some.observations))
            sizes = torch.where(some.known, (mean - some.states).abs() / variance.sqrt(), torch.nan)
            reach = sizes.flatten(0, 1).nanquantile(0.9, 0) / HALF_WIDTH
            self.model.stretch = reach.nan_to_num(1.0).clamp(0.1, 100)

    def estimate(self, means: Tensor, log_scales: Tensor) -> Estimate:
        mean, variance = self.model.pooled(means, log_scales)
        states = self.scaling.states
        return Estimate(states.restore(mean), (variance * states.spread.square()).clamp(max=1e38))

    @torch.no_grad()
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        return self.estimate(*self.model(self.scaling.observations(observations)))

    def stream(self, context: Context) -> Stream:
        return _Stream(self)


class _Stream(Stream):
    def __init__(self, method: DeepEnsemble) -> None:
        self.method, self.stepper = method, Stepper(method.model.members)  # type: ignore[arg-type]

    def step(self, observation: Tensor) -> Estimate:
        parts = self.stepper.step(self.method.scaling.observations(observation).cpu().numpy())
        return self.method.estimate(
            *(torch.from_numpy(parts[:, :, :, None]).float().to(observation.device))
        )
