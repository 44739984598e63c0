"""The method `deep_ensemble`."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import Context, Series
from benchbench.tracing.kernels import Repeated
from benchbench_methods.common.calibration import fit_stretch
from benchbench_methods.common.filter import (
    Array,
    Filter,
    FlatFilter,
    State,
    Summary,
    as_array,
    as_tensor,
)
from benchbench_methods.common.learned import LearnedMethod
from benchbench_methods.common.smoothing import (
    Weighting,
    blend_passes,
    judge,
    learned,
    weigh_passes,
)
from benchbench_methods.networks import stepping
from benchbench_methods.networks.limits import LIMITS
from benchbench_methods.networks.member import Member, Members
from benchbench_methods.networks.training import CHECKS, TrainingSettings, new_member, train_member
from benchbench_methods.networks.two_way import learn_two_way, load_two_way, run_two_way

USUAL_STEPS = 10_000
MOST_CHECKED_STEPS = 12_000
SMOOTHER_UPDATES = 0.33
"""The smoother's network gets at most this share of the updates that the filter's had."""


class EnsembleFilter(FlatFilter):
    """Steps run in a compiled kernel on the CPU, and whole series in torch on any device."""

    def __init__(self, model: Members, smoother: Callable[[Array], Summary]) -> None:
        self.model, self.smoother, self.kernel = model, smoother, Repeated(stepping.extend)
        self.size = 2 * len(model.stretch)

    @cached_property
    def arrays(self) -> tuple[stepping.Weights, np.ndarray]:
        members: Any = self.model.members
        return stepping.stack(members), self.model.stretch.cpu().double().square().numpy()

    def start(self, series: int) -> State:
        return {"past": stepping.Past.empty(self.arrays[0], series)}

    def saved(self, state: State) -> State:
        return deepcopy(state["past"]._asdict())

    def resumed(self, saved: State, series: int) -> State:
        return {"past": stepping.Past(**deepcopy(saved))}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        if not isinstance(rows, np.ndarray):
            state, summary = self.step(state, rows.cpu().numpy())
            return state, Summary(*(as_tensor(part).to(rows.device) for part in summary[:2]))
        return super().step(state, rows)

    def advance(self, state: State, rows: np.ndarray) -> np.ndarray:
        (weights, widening), past = self.arrays, state["past"]
        if rows.shape[::2] != past.held.shape:  # the kernel checks no bounds
            raise ValueError(f"expected {past.held.shape} readings, not {rows.shape[::2]}.")
        out = np.empty((len(rows), rows.shape[1], self.size))
        self.kernel(weights, past, np.ascontiguousarray(rows, np.float64), widening, out)
        return out

    def views(self, flat: np.ndarray) -> Summary:
        return Summary(flat[..., : self.size // 2], flat[..., self.size // 2 :])

    def run(self, rows: Array) -> Summary:
        return Summary(*map(as_array, self.model(as_tensor(rows))))

    def smooth(self, rows: Array) -> Summary:
        return self.smoother(rows)


class TwoWaySmoother(NamedTuple):
    network: Member
    weighting: Weighting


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

    grid = {"learning_rate": [0.005, 0.015, 0.045], "input_noise": [0.05, 0.3], "hidden": [32, 64]}
    quick = {"members": 2, "updates": 60}
    may_be_zero = ("weight_decay", "input_noise")
    accepts_missing_states = smooths = True
    limits = LIMITS

    def fastest_device(self, context: Context) -> str | None:
        return "gpu"

    def build(self, observation_size: int, state_size: int, context: Context) -> Members:
        members = [
            new_member(observation_size, state_size, self.hidden, 0) for _ in range(self.members)
        ]
        return Members(members, context.device)

    def settings(self, train: Series, seconds: float, share: float = 1.0) -> TrainingSettings:
        """For one network, with `share` of the usual updates."""
        steps = train.states[..., 0].numel() if train.lengths is None else int(train.lengths.sum())
        updates = share * self.updates * min(max((steps / USUAL_STEPS) ** 0.75, 0.8), 4)
        rest = self.learning_rate, self.weight_decay, self.input_noise, seconds
        return TrainingSettings(self.hidden, math.ceil(updates), *rest)

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        settings = self.settings(train, self.time_limit / self.members)
        checks, some = count(1), validation.thinned(MOST_CHECKED_STEPS)
        members = [
            train_member(
                train, some, self.scaling.importance, settings,
                replace(context, seed=hash((context.seed, number)) % 2**63),
                lambda **figures: context.report(next(checks), self.members * CHECKS, **figures),
            )
            for number in range(self.members)
        ]  # fmt: skip
        self.model = Members(members, context.device)
        self.calibrate(some)

    @torch.no_grad()
    def calibrate(self, held_out: Series) -> None:
        mean, variance = self.model(held_out.observations)
        errors = torch.where(held_out.known, mean - held_out.states, torch.nan)
        self.model.stretch = fit_stretch(errors.flatten(0, 1), variance.flatten(0, 1))

    def make_filter(self, context: Context) -> Filter:
        return EnsembleFilter(self.model, self._smooth)

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> TwoWaySmoother:
        some = validation.thinned(MOST_CHECKED_STEPS).to("cpu")
        settings = self.settings(train, math.inf, min(self.members * SMOOTHER_UPDATES, 1))
        network = learn_two_way(train, some, self.scaling.importance, settings, context)
        fold = judge(partial(self._passes, network), some, self.scaling)
        return TwoWaySmoother(network, weigh_passes(fold))

    def load_smoother(self, arrays: Any, context: Context) -> TwoWaySmoother:
        return TwoWaySmoother(load_two_way(arrays["network"]), Weighting(**arrays["weighting"]))

    @torch.no_grad()
    def _passes(self, network: Member, rows: Array) -> dict[str, Summary]:
        parts = self.model(as_tensor(rows).to(self.model.stretch.device))
        filtered = Summary(*(part.cpu().numpy() for part in parts))
        return {"filter": filtered, "network": run_two_way([network], rows)}

    def _smooth(self, rows: Array) -> Summary:
        network, weighting = learned(self.parameters.smoother)
        parts = blend_passes(self._passes(network, rows), weighting)[:2]
        return Summary(*(as_array(as_tensor(part).to(self.model.stretch.device)) for part in parts))
