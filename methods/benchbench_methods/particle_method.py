"""What every particle method does with its model: choose a back end, filter, and stream."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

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
from benchbench_methods.fused import backend as fused
from benchbench_methods.fused.floor import floor_seconds
from benchbench_methods.fused.packing import supports
from benchbench_methods.particles import reference
from benchbench_methods.particles.regime_models import RegimeNetworks
from benchbench_methods.particles.settings import TARGET, Settings
from benchbench_methods.scaling import Scaling


class ParticleMethod(Method):
    """A particle filter on a given or learned model."""

    accepts_gaps = True
    backends = ("torch", "fused")
    scheme: ClassVar[int] = TARGET
    """How `filter` chooses each generation."""

    scaling: Scaling

    @abstractmethod
    def switching_model(self, context: Context) -> SwitchingModel:
        """The model of the standardised data."""

    def backend(self, context: Context) -> str:
        if context.backend == "torch":
            return "torch"
        truth = context.true_switching, context.true_regime_models
        if context.device.type != "cpu":
            obstacle = f"it runs on the CPU, not on {context.device.type}"
        elif not supports(*truth):
            obstacle = "it has no kernel for the form of this task's true model"
        else:
            return "fused"
        if context.backend == "fused":
            raise InputError(f"cannot use the fused back end: {obstacle}. Use --backend auto.")
        return "torch"

    def engine(self, context: Context) -> Any:
        """The module that implements the back end."""
        return fused if self.backend(context) == "fused" else reference

    def settings(self, model: SwitchingModel, context: Context) -> Settings:
        """The settings of `filter`."""
        particles = max(context.particles, model.switching.regimes)
        horizons = tuple(context.horizons)
        return Settings(self.scheme, particles, context.seed, 1.0, context.extras, horizons)

    @torch.no_grad()
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        model, scaled = self.switching_model(context), self.scaling.observations(observations)
        estimate = self.engine(context).estimate(model, scaled, self.settings(model, context))
        return _in_own_units(estimate, observations, self.scaling)

    @torch.no_grad()
    def stream(self, context: Context) -> Stream:
        model = self.switching_model(context)
        return _Stream(self.engine(context).Run(model, self.settings(model, context)), self.scaling)

    def floor_seconds(self, context: Context) -> float:
        """Leaves out the switching network, which particles with one history share."""
        model = self.switching_model(context)
        regimes, size = model.regime_models.state_scale.shape
        draws_regimes = self.scheme == TARGET and regimes > 1
        means = model.regime_models.dynamics
        units = means.first.shape[1] if isinstance(means, RegimeNetworks) else 0
        return floor_seconds(2 * units, size, int(draws_regimes))


class _Stream(Stream):
    def __init__(self, run: Any, scaling: Scaling) -> None:
        self.run, self.scaling = run, scaling

    def step(self, observation: Tensor) -> Estimate:
        observations = observation[:, None]
        summary = self.run.extend(self.scaling.observations(observations))
        estimate = summary.estimate(observations, self.run.settings)
        return _in_own_units(estimate, observations, self.scaling)


def _in_own_units(estimate: Estimate, observations: Tensor, scaling: Scaling) -> Estimate:
    restore = scaling.states.restore
    if estimate.variance is None:
        return Estimate(restore(estimate.mean))
    assert estimate.lower is not None and estimate.upper is not None
    assert estimate.log_likelihood is not None and estimate.forecasts is not None
    stretch = (~observations.isnan() * scaling.observations.spread.log()).sum(-1)
    return Estimate(
        restore(estimate.mean),
        estimate.variance * scaling.states.spread.square(),
        restore(estimate.lower),
        restore(estimate.upper),
        estimate.regime_probabilities,
        estimate.log_likelihood - stretch,
        {horizon: restore(values) for horizon, values in estimate.forecasts.items()},
    )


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
