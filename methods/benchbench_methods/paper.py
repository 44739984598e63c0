"""The seven particle methods of Brady et al., as declarations over the shared parts."""

from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import torch

from benchbench import Context, CountSwitching, InputError, Series, Switching, SwitchingModel
from benchbench_methods.common.filter import Filter, Transformed
from benchbench_methods.common.method import Parameters
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.linear_path import state_path
from benchbench_methods.particles.regime_models import SharedNoiseRegimes
from benchbench_methods.particles.schemes import ModelAveraging
from benchbench_methods.particles.switching import GatedSwitching
from benchbench_methods.rlpf.encoder import Encoder
from benchbench_methods.rlpf.learning import DifferentiableFilter, LambdaLoss
from benchbench_methods.rlpf.method import ParticleMethod

NO_TRUTH = "an oracle needs the task's true model, and this context has none."
ENCODERS = ("none", "state", "motion")
ENCODER_UPDATES = 30
"""For each of the filter's epochs."""


@dataclass
class RSPF(ParticleMethod):
    """The particle filter that is given the true model."""

    needs: ClassVar[tuple[str, ...]] = ("switching", "regime_models")
    parameters = Parameters(None, None)

    def switching_model(self, context: Context) -> SwitchingModel:
        if context.true_regime_models is None or context.true_switching is None:
            raise InputError(NO_TRUTH)
        return SwitchingModel(context.true_regime_models, context.true_switching)

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        """It has nothing to learn."""

    def make_filter(self, context: Context) -> Filter:
        # A true model has no place for known inputs.
        return Transformed(super().make_filter(context), lambda y: context.layout.split(y)[0])


@dataclass
class DBPF(DifferentiableFilter):
    """A differentiable bootstrap filter with one regime."""

    learning_rate: float = 0.1
    noise: float = 0.3

    grid = {"noise": [0.1, 0.3, 0.6], "learning_rate": [0.03, 0.1, 0.3, 1.0]}


@dataclass
class MADPF(DifferentiableFilter):
    """One differentiable filter for each regime, averaged by their evidence."""

    learning_rate: float = 0.1
    noise: float = 0.3
    regimes: int = 8

    grid = {"noise": [0.1, 0.3, 0.6, 1.0], "learning_rate": [0.02, 0.1, 0.3]}
    scheme = training_scheme = ModelAveraging()

    def switching(self, context: Context) -> Switching:
        """The chain that its redraws amount to. Only forecasts and pictures use it."""
        stay = torch.eye(self.regimes, device=context.device)
        return CountSwitching(
            (1 - LIMITS.refresh_probability) * stay + LIMITS.refresh_probability / self.regimes
        )


@dataclass
class RLPFMSE(DifferentiableFilter):
    """The regime learning particle filter, trained on the MSE alone."""

    regimes: int = 8

    grid = {"noise": [0.01, 0.03, 0.1, 0.3], "learning_rate": [0.01, 0.04, 0.16]}

    def switching(self, context: Context) -> Switching:
        return GatedSwitching(self.regimes, self.regimes, self.regimes, False, context)


@dataclass
class RLPFLambda(LambdaLoss, RLPFMSE):
    """The regime learning particle filter, trained on the ELBO plus λ times the MSE."""

    linear: bool = True
    """Whether the networks correct a linear path, on data where that predicts the states well."""
    reach: float = 3.0
    """The scale of their corrections to the dynamics, in residuals of that path."""
    encoder: str = "none"
    """On such data, what a network makes of the rows for the filter: a reading of the "state", or
    that and its "motion"."""

    grid = {"encoder": list(ENCODERS), "hidden": [8, 16], "mse_weight": [3.0, 300.0]}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoder not in ENCODERS:
            raise ValueError(f"encoder must be none, state or motion, not {self.encoder!r}.")

    def learn_encoder(self, train: Series, validation: Series, context: Context) -> Encoder | None:
        if self.encoder == "none" or state_path(train) is None:
            return None
        updates = ENCODER_UPDATES * self.epochs
        return Encoder.fit(train, validation, self.encoder == "motion", updates, context)

    def initialise(self, models: SharedNoiseRegimes, train: Series, context: Context) -> None:
        super().initialise(models, train, context)
        if self.linear:
            models.add_linear_paths(train, self.reach, context)

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        super().learn(train, validation, context)
        models = self.model.regime_models
        if isinstance(models, SharedNoiseRegimes) and getattr(models.dynamics, "path", None):
            models.widen_noise(lambda: self.validation_error(validation, context))


@dataclass
class RSDBPFMSE(DifferentiableFilter):
    """Learns the regimes on the MSE alone, and is given the true switching."""

    grid = {"noise": [0.03, 0.1, 0.3, 0.6], "learning_rate": [0.01, 0.04, 0.16]}
    needs = ("switching",)

    def switching(self, context: Context) -> Switching:
        if context.true_switching is None:
            raise InputError(NO_TRUTH)
        return deepcopy(context.true_switching).requires_grad_(False)


@dataclass
class RSDBPFLambda(LambdaLoss, RSDBPFMSE):
    """Learns the regimes on the ELBO plus λ times the MSE, and is given the true switching."""

    grid = {"mse_weight": [3.0, 30.0, 300.0, 3000.0], "learning_rate": [0.01, 0.04, 0.16]}
