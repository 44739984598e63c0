"""The members of the blend. Each is a committee, with one model for each fold that it held out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from benchbench import Context, Estimate, Series
from benchbench_methods.em.method import RLPFEM
from benchbench_methods.gaussian.imputation import interpolate
from benchbench_methods.gaussian.method import IMM, LinearRun
from benchbench_methods.gaussian.units import Units
from benchbench_methods.kernels import compiled
from benchbench_methods.networks.ensemble import MOST_CHECKED_STEPS, DeepEnsemble, Members
from benchbench_methods.networks.schooling import train_member
from benchbench_methods.networks.stepping import Stepper


class Readings(NamedTuple):
    """Some steps of some series, with the readings that are not believed left out."""

    observations: np.ndarray
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The same, as the linear filters take them."""


class Opinion(NamedTuple):
    """A member's estimate in the data's units. Only a particle filter gives `details`."""

    mean: np.ndarray
    variance: np.ndarray
    details: Estimate | None = None


@compiled
def _pooled(
    means: np.ndarray, variances: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Average standardised `[model, series, time, state]` over the models, in the data's units.

    Each model's variance is that of its own errors, and averaging takes the spread between the
    models out of those. But far from the training data, the spread itself is the larger.
    """
    count, mean, variance = len(means), np.empty(means.shape[1:]), np.empty(means.shape[1:])
    for s, t, d in np.ndindex(mean.shape):
        middle = own = apart = 0.0
        for model in range(count):
            middle += means[model, s, t, d] / count
            own += variances[model, s, t, d] / count
        for model in range(count):
            apart += (means[model, s, t, d] - middle) ** 2 / count
        mean[s, t, d] = middle * spread[d] + centre[d]
        variance[s, t, d] = np.maximum(own - apart, apart) * spread[d] ** 2
    return mean, variance


Listener = Callable[[Readings], Opinion]


class Committee(ABC):
    extrapolates = False
    """Whether it holds for observations outside the range of its training data."""

    @abstractmethod
    def add(self, train: Series, held_out: Series, context: Context, seconds: float) -> None:
        """Fit one more model. `seconds` is how long that should take at most."""

    @abstractmethod
    def listener(self, context: Context, stepping: bool, last: bool = False) -> Listener:
        """Make a function that filters whole series or, if `stepping`, one step after another.

        With `last`, only the newest model answers.
        """

    @abstractmethod
    def get_state(self) -> Any: ...

    @abstractmethod
    def set_state(self, state: Any, context: Context) -> None: ...


class LinearFilters(Committee):
    def __init__(self, template: IMM, units: Units) -> None:
        self.template, self.units, self.extrapolates = template, units, template.drift
        self.models: list[IMM] = []

    def add(self, train: Series, held_out: Series, context: Context, seconds: float) -> None:
        model = replace(self.template)
        model.fit_in(self.units, train, held_out, context)
        self.models.append(model)

    def listener(self, context: Context, stepping: bool, last: bool = False) -> Listener:
        runs = [LinearRun(model, stepping) for model in self.models[-1 if last else 0 :]]
        centre, spread = self.units.centre[self.units.states], self.units.spread[self.units.states]

        def listen(readings: Readings) -> Opinion:
            reports = [run(readings.arrays) for run in runs]
            means, variances = (np.array([report[part] for report in reports]) for part in (0, 1))
            return Opinion(*_pooled(means, variances, centre, spread))

        return listen

    def get_state(self) -> Any:
        return [model.get_state() for model in self.models]

    def set_state(self, state: Any, context: Context) -> None:
        self.models = [replace(self.template) for _ in state]
        for model, own in zip(self.models, state, strict=True):
            model.set_state(own, context)


class Networks(Committee):
    def __init__(self, template: DeepEnsemble) -> None:
        self.method = template
        self.trained: list[Any] = []

    def add(self, train: Series, held_out: Series, context: Context, seconds: float) -> None:
        method = self.method
        if not self.trained:
            method.start(train, context)
        some, course = (
            method.scaling(held_out.thinned(MOST_CHECKED_STEPS)),
            method.course(train, seconds),
        )
        self.trained.append(
            train_member(method.scaling(train), some, method.importance, course, context)
        )
        method.model = Members(self.trained, context.device)

    def listener(self, context: Context, stepping: bool, last: bool = False) -> Listener:
        members = self.trained[-1 if last else 0 :]
        y, x = self.method.scaling.observations, self.method.scaling.states
        centre, spread = y.centre.numpy(), y.spread.numpy()
        units = x.centre.double().numpy(), x.spread.double().numpy()
        stepper, whole = Stepper(members), Members(members, context.device)

        @torch.no_grad()
        def listen(readings: Readings) -> Opinion:
            values = (readings.observations - centre) / spread
            if stepping:
                means, logs = stepper.step(values[:, 0])[:, :, :, None]
            else:
                means, logs = (part.double().numpy() for part in whole(torch.from_numpy(values)))
            return Opinion(*_pooled(np.ascontiguousarray(means), np.exp(2 * logs), *units))

        return listen

    def get_state(self) -> Any:
        return {"members": len(self.trained), "state": self.method.get_state()}

    def set_state(self, state: Any, context: Context) -> None:
        self.method.members = state["members"]
        self.method.set_state(state["state"], context)
        self.trained = list(self.method.model.members)


class Particles(Committee):
    """`rlpf_em` is slow to train, so it has one model."""

    def __init__(self, template: RLPFEM) -> None:
        self.method = template

    def add(self, train: Series, held_out: Series, context: Context, seconds: float) -> None:
        self.method.fit(_filled(train), _filled(held_out), context)

    def listener(self, context: Context, stepping: bool, last: bool = False) -> Listener:
        stream = self.method.stream(context) if stepping else None

        def listen(readings: Readings) -> Opinion:
            values = torch.from_numpy(readings.observations)
            estimate = stream.step(values[:, 0]) if stream else self.method.filter(values, context)
            mean = estimate.mean.numpy()
            variance = (
                np.zeros_like(mean) if estimate.variance is None else estimate.variance.numpy()
            )
            return Opinion(mean, variance, estimate)

        return listen

    def get_state(self) -> Any:
        return self.method.get_state()

    def set_state(self, state: Any, context: Context) -> None:
        self.method.set_state(state, context)


def _filled(series: Series) -> Series:
    """Interpolate within each series. One that lacks a state altogether borrows its neighbours'."""
    states = series.states.numpy().copy()
    for own in states:
        missing = np.isnan(own)
        own[:] = np.where(missing.all(0), np.nan, interpolate(own, missing))
    rows = states.reshape(-1, states.shape[-1])
    filled = torch.from_numpy(interpolate(rows, np.isnan(rows)))
    return replace(series, states=filled.view_as(series.states))
