"""What a back end offers. `reference.py` is the one in torch, and `fused/backend.py` in numba."""

from typing import Protocol

from torch import Tensor

from benchbench import Estimate, Series, SwitchingModel
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.summary import Summary


class Running(Protocol):
    """A filter part of the way through its series."""

    settings: Settings

    def extend(self, observations: Tensor) -> Summary:
        """Filter the next steps of the same series."""


class Backend(Protocol):
    """An implementation of the particle filter."""

    NAME: str

    def start(self, model: SwitchingModel, settings: Settings) -> Running:
        """Begin series that arrive in parts."""

    def summarise(
        self, model: SwitchingModel, observations: Tensor, settings: Settings
    ) -> Summary: ...

    def estimate(self, model: SwitchingModel, observations: Tensor, settings: Settings) -> Estimate:
        """Filter whole series."""

    def squared_error(
        self, model: SwitchingModel, series: Series, weights: Tensor, settings: Settings
    ) -> Tensor:
        """Sum the full filter's squared errors, each times its entry of `weights`."""

    def log_evidence(self, model: SwitchingModel, series: Series, settings: Settings) -> Tensor:
        """Sum the marginal filter's estimates of log p(x, y): the ELBO."""
