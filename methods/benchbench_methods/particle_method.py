"""What every particle method does with its model: choose a back end, filter, and stream."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from benchbench import (
    Context,
    Estimate,
    InputError,
    Method,
    RegimeModels,
    Stream,
    SwitchingModel,
)
from benchbench_methods.drive import Drive, Memory
from benchbench_methods.fused import backend as fused
from benchbench_methods.fused.floor import floor_seconds
from benchbench_methods.fused.packing import unknown_part
from benchbench_methods.particles import reference
from benchbench_methods.particles.backend import Backend
from benchbench_methods.particles.regime_models import RegimeNetworks
from benchbench_methods.particles.schemes import Bootstrap, Scheme
from benchbench_methods.particles.settings import Settings
from benchbench_methods.restating import Restated, Run
from benchbench_methods.scaling import Scaling


class ParticleMethod(Method):
    """A particle filter on a given or learned model."""

    accepts_gaps = True
    backends = ("torch", "fused")
    scheme: ClassVar[Scheme] = Bootstrap()
    """How `filter` chooses each generation."""

    scaling: Scaling
    drive: Drive | None = None
    """The effect of the known inputs, if there are any."""

    @abstractmethod
    def switching_model(self, context: Context) -> SwitchingModel:
        """The model of the standardised data."""

    def schemes(self) -> tuple[Scheme, ...]:
        """Every scheme that the method uses, in training too."""
        return (self.scheme,)

    def backend(self, context: Context) -> str:
        return self.engine(self.switching_model(context), context).NAME

    def fastest_device(self, context: Context) -> str | None:
        return None if self.backend(context) == "torch" else "cpu"

    def engine(self, model: SwitchingModel, context: Context) -> Backend:
        """Choose the fused back end if it is allowed, and knows every part of `model`."""
        if context.backend == "torch" or "fused" not in self.backends:
            return reference
        if context.device.type != "cpu":
            obstacle = f"it runs on the CPU, not on {context.device.type}"
        elif part := unknown_part(model, *self.schemes()):
            obstacle = f"it has no kernel for {part}"
        else:
            return fused
        if context.backend == "fused":
            raise InputError(f"cannot use the fused back end: {obstacle}. Use --backend auto.")
        return reference

    def settings(self, model: SwitchingModel, context: Context) -> Settings:
        """The settings of `filter`."""
        particles = max(context.particles, model.switching.regimes)
        horizons = tuple(context.horizons)
        return Settings(self.scheme, particles, context.seed, context.extras, horizons)

    def margin(self) -> Tensor | None:
        """What to add to each side of each standardised state's band."""
        return None

    @torch.no_grad()
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        model = self.switching_model(context)
        settings = self.settings(model, context)
        run = partial(self.engine(model, context).summarise, model, settings=settings)
        return _Stream(self, run, settings, context).extend(observations)

    @torch.no_grad()
    def stream(self, context: Context) -> Stream:
        model = self.switching_model(context)
        running = self.engine(model, context).start(model, self.settings(model, context))
        return _Stream(self, running.extend, running.settings, context)

    def floor_seconds(self, context: Context) -> float:
        """Leaves out the switching network, which particles with one history share."""
        model = self.switching_model(context)
        regimes, size = model.regime_models.state_scale.shape
        draws_regimes = self.scheme == Bootstrap() and regimes > 1
        means = model.regime_models.dynamics
        units = means.first.shape[1] if isinstance(means, RegimeNetworks) else 0
        return floor_seconds(2 * units, size, int(draws_regimes))


class _Stream(Stream):
    """Carries observations to `run`, which filters standardised ones, and its estimates back."""

    def __init__(
        self, method: ParticleMethod, run: Run, settings: Settings, context: Context
    ) -> None:
        self.run = Restated(run, settings, method.scaling, method.margin())
        self.drive, self.layout = method.drive, context.layout
        self.memory: Memory | None = None

    def extend(self, observations: Tensor) -> Estimate:
        if self.drive is not None:
            observations, self.memory = self.drive.remove(observations, self.memory)
        elif self.layout.inputs:  # a true model has no place for them
            observations = self.layout.split(observations)[0]
        estimate = self.run(observations)
        return self.drive.restore(estimate, self.memory) if self.drive and self.memory else estimate

    def step(self, observation: Tensor) -> Estimate:
        return self.extend(observation.unsqueeze(1))


def model_in_own_units(model: SwitchingModel, scaling: Scaling) -> SwitchingModel:
    """Restate a model of standardised data for the data itself."""
    inner, x, y = model.regime_models, scaling.states, scaling.observations
    models = RegimeModels(
        lambda states, regimes: x.restore(inner.dynamics(x(states), regimes)),
        lambda states, regimes: y.restore(inner.observation(x(states), regimes)),
        inner.state_scale.detach() * x.spread,
        inner.observation_scale.detach() * y.spread,
        x.restore(inner.initial_mean.detach()),
        inner.initial_scale.detach() * x.spread,
    )
    return replace(model, regime_models=models)
