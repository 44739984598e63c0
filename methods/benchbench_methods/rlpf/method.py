"""What every particle method does with its model: choose a back end, and make a filter."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from benchbench import Context, InputError, SwitchingModel
from benchbench_methods.common.filter import Filter
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.fused import backend as fused
from benchbench_methods.fused.floor import floor_seconds
from benchbench_methods.fused.packing import unknown_part
from benchbench_methods.particles import reference
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.proposal import Proposal
from benchbench_methods.particles.regime_models import RegimeNetworks
from benchbench_methods.particles.schemes import Bootstrap, Scheme
from benchbench_methods.particles.settings import Settings


class ParticleMethod(FilterMethod[Any]):
    """A particle filter on a given or learned model."""

    backends, limits = ("torch", "fused"), LIMITS
    scheme: ClassVar[Scheme] = Bootstrap()
    """How `filter` chooses each generation."""

    @abstractmethod
    def switching_model(self, context: Context) -> SwitchingModel:
        """The model of the standardised data."""

    def proposal(self, observation_size: int, state_size: int, context: Context) -> Proposal | None:
        """Make a proposal of one's own for the states. A learned filter trains and saves it."""
        return None

    def _proposal(self, model: SwitchingModel, context: Context) -> Proposal | None:
        scales = model.regime_models.observation_scale, model.regime_models.state_scale
        return self.proposal(scales[0].shape[1], scales[1].shape[1], replace(context))

    def schemes(self) -> tuple[Scheme, ...]:
        """Every scheme that the method uses, in training too."""
        return (self.scheme,)

    def backend(self, context: Context) -> str:
        return self.engine(self.switching_model(context), context).NAME

    def fastest_device(self, context: Context) -> str | None:
        return None if self.backend(context) == "torch" else "cpu"

    def engine(self, model: SwitchingModel, context: Context) -> Any:
        """Choose the fused back end if it is allowed, and knows every part of `model`.

        Each is a module with a `ParticleFilter`, a `squared_error` and a `log_evidence`.
        """
        if context.backend == "torch" or "fused" not in self.backends:
            return reference
        if context.device.type != "cpu":
            obstacle = f"it runs on the CPU, not on {context.device.type}"
        elif part := unknown_part(model, *self.schemes(), self._proposal(model, context)):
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
        settings = Settings(self.scheme, particles, context.seed, context.extras, horizons)
        return replace(
            settings, proposal=self._proposal(model, context), quantiles=context.quantiles
        )

    def make_filter(self, context: Context) -> Filter:
        model = self.switching_model(context)
        return self.engine(model, context).ParticleFilter(model, self.settings(model, context))

    def floor_seconds(self, context: Context) -> float:
        """Leaves out the switching network, which particles with one history share."""
        model = self.switching_model(context)
        regimes, size = model.regime_models.state_scale.shape
        draws_regimes = self.scheme == Bootstrap() and regimes > 1
        means = model.regime_models.dynamics
        units = means.first.shape[1] if isinstance(means, RegimeNetworks) else 0
        return floor_seconds(2 * units, size, int(draws_regimes))
