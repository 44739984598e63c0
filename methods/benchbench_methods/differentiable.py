"""Training the paper's differentiable particle filters."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from benchbench import Context, CountSwitching, Estimate, Series, Switching, SwitchingModel
from benchbench_methods.drive import Drive
from benchbench_methods.learned import LearnedMethod
from benchbench_methods.particle_method import ParticleMethod, model_in_own_units
from benchbench_methods.particles.regime_models import SharedNoiseRegimes
from benchbench_methods.particles.schemes import Scheme, UniformProposal
from benchbench_methods.particles.settings import Settings
from benchbench_methods.training import descend, halving


class Parts(nn.Module):
    """Regime models and their switching, as one module to train and save."""

    def __init__(self, regime_models: nn.Module, switching: Switching) -> None:
        super().__init__()
        self.regime_models, self.switching = regime_models, switching

    def forward(self) -> SwitchingModel:
        return SwitchingModel(self.regime_models(), self.switching)


class LearnedFilter(ParticleMethod, LearnedMethod[Parts]):
    """A particle filter on a model that it learns."""

    tables = True
    """Tables round differently, which is enough to change a resampling. So a model that was saved
    without them goes on without them, and keeps its estimates."""

    def settings(self, model: SwitchingModel, context: Context) -> Settings:
        return replace(super().settings(model, context), tables=self.tables)

    def switching_model(self, context: Context) -> SwitchingModel:
        if not hasattr(self, "model"):  # before `fit`, only the kinds of its parts are asked for
            return self.build(1, 1, replace(context))()
        return self.model()

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        self.drive = None
        if inputs := context.layout.inputs:
            sizes = train.observations.shape[-1] - inputs, train.states.shape[-1]
            self.drive = Drive(inputs, *sizes, context.device)
            self.drive.measure(train)
            train, validation = self.drive.residual(train), self.drive.residual(validation)
        super().fit(train, validation, context)

    def _saved(self) -> nn.ModuleDict:
        saved = super()._saved()
        if self.drive is not None:
            saved["drive"] = self.drive
        return saved

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"tables": self.tables}

    def set_state(self, state: dict[str, Tensor], context: Context) -> None:
        state = dict(state)
        self.tables = bool(state.pop("tables", False))
        if "drive.gain" in state:
            inputs, states = state["drive.gain"].shape
            self.drive = Drive(inputs // 2, state["drive.sensing"].shape[1], states, context.device)
        super().set_state(state, context)

    def fitted_model(self) -> SwitchingModel:
        return model_in_own_units(self.model(), self.scaling)

    def validate(self, series: Series, context: Context) -> Estimate:
        """Filter standardised series with validation's particles, and the same draws each time."""
        model = self.model()
        settings = self.settings(model, replace(context, validating=True, horizons=()))
        return self.engine(model, context).estimate(model, series.observations, settings)


@dataclass
class DifferentiableFilter(LearnedFilter):
    """Learns regime models, and any parameters of the switching, on the filter's MSE."""

    epochs: int = 50
    learning_rate: float = 0.05
    weight_decay: float = 0.01
    hidden: int = 8
    noise: float = 0.1
    """The noise scales start near this share of the data's standard deviation."""

    quick = {"epochs": 6}
    training_scheme: ClassVar[Scheme] = UniformProposal()
    bounded_noise: ClassVar[bool] = False

    def schemes(self) -> tuple[Scheme, ...]:
        return self.scheme, self.training_scheme

    def switching(self, context: Context) -> Switching:
        """Make the switching. Unless a method says otherwise, there is one regime."""
        return CountSwitching(torch.ones(1, 1, device=context.device))

    def build(self, observation_size: int, state_size: int, context: Context) -> Parts:
        switching = self.switching(context)
        sizes = (switching.regimes, observation_size, state_size, self.hidden)
        return Parts(SharedNoiseRegimes(*sizes, self.bounded_noise, self.noise, context), switching)

    def loss(self, batch: Series, settings: Settings, context: Context) -> Tensor:
        model, weights = self.model(), self.scaling.error_weights(batch)
        return self.engine(model, context).squared_error(model, batch, weights, settings)

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        assert isinstance(self.model.regime_models, SharedNoiseRegimes)
        self.model.regime_models.measure_start(train)
        particles = max(context.protocol.particles, self.model.switching.regimes)
        updates = count(1)

        def loss(batch: Series) -> Tensor:
            seed = hash((context.seed, next(updates)))
            return self.loss(batch, Settings(self.training_scheme, particles, seed), context)

        def validation_error() -> Tensor:
            estimate = self.validate(validation, replace(context, extras=False))
            return self.scaling.error(estimate.mean, validation)

        descend(
            self.model,
            loss,
            validation_error,
            train,
            halving(self.epochs, self.learning_rate),
            self.weight_decay,
            context,
        )


@dataclass
class LambdaLoss(DifferentiableFilter):
    """Learns on minus the marginal filter's ELBO per step, plus λ times the MSE."""

    mse_weight: float = 3.0
    """λ, for the MSE as a share of the states' variance."""
    alpha: float = 0.5

    may_be_zero = ("weight_decay", "mse_weight")
    bounded_noise = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alpha > 1:
            raise ValueError(f"alpha must be at most 1, not {self.alpha!r}.")

    def loss(self, batch: Series, settings: Settings, context: Context) -> Tensor:
        model, scheme = self.model(), settings.scheme
        if isinstance(scheme, UniformProposal):
            scheme = replace(scheme, alpha=self.alpha)
        soft = replace(settings, seed=settings.seed ^ 1, scheme=scheme)
        elbo = self.engine(model, context).log_evidence(model, batch, soft) / batch.mask.sum()
        return self.mse_weight * super().loss(batch, settings, context) - elbo
