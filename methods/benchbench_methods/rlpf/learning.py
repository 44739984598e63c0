"""Particle filters that learn their model, and the paper's two losses."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from benchbench import (
    Context,
    CountSwitching,
    Estimate,
    RegimeModels,
    Series,
    Switching,
    SwitchingModel,
)
from benchbench_methods.common.calibration import widened
from benchbench_methods.common.filter import Filter, as_array
from benchbench_methods.common.learned import LearnedMethod, Trained, in_float32
from benchbench_methods.common.method import to_estimate
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaling, standardised
from benchbench_methods.common.training import descend, halving
from benchbench_methods.particles.regime_models import SharedNoiseRegimes
from benchbench_methods.particles.schemes import Scheme, UniformProposal
from benchbench_methods.particles.settings import Recovery, Settings
from benchbench_methods.rlpf.controls import ControlEffect, Controlled
from benchbench_methods.rlpf.encoder import Encoded, Encoder
from benchbench_methods.rlpf.method import ParticleMethod


class Parts(nn.Module):
    """Regime models and their switching, as one module to train and save."""

    def __init__(self, regime_models: nn.Module, switching: Switching) -> None:
        super().__init__()
        self.regime_models, self.switching = regime_models, switching

    def forward(self) -> SwitchingModel:
        return SwitchingModel(self.regime_models(), self.switching)


class ParticleModel(NamedTuple):
    parts: Trained
    controls: ControlEffect | None = None
    residual_scaling: Scaling | None = None
    """Standardises what the controls leave unexplained."""
    recovery: Recovery | None = None
    margin: Tensor | None = None
    """Added to each side of each state's band."""
    encoder: Encoder | None = None
    """It comes first, so all the other parts are of its readings."""


class LearnedFilter(ParticleMethod, LearnedMethod[Parts]):
    """A particle filter on a model that it learns."""

    def switching_model(self, context: Context) -> SwitchingModel:
        if not hasattr(self, "model"):  # before `fit`, only the kinds of its parts are asked for
            return self.build(1, 1, replace(context))()
        return self.model()

    def start(self, sizes: tuple[int, int], context: Context) -> None:
        super().start(sizes, context)
        self.model.add_module("proposal", self.proposal(*sizes, context))

    def _proposal(self, model: SwitchingModel, context: Context) -> Any:
        return self.model.proposal if hasattr(self, "model") else super()._proposal(model, context)

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> ParticleModel:
        train, validation, controls, own = in_float32(train), in_float32(validation), None, None
        encoder, inputs = self.learn_encoder(train, validation, context), context.layout.inputs
        if encoder is not None:
            train, validation = encoder.encoded(train), encoder.encoded(validation)
            inputs = len(encoder.largest_moves) or inputs
        if inputs:
            controls = ControlEffect.measure(train, inputs)
            train, validation = controls.residual(train), controls.residual(validation)
            own = Scaling.measure(train)
            train, validation = own(train), own(validation)
            spread = own.states.spread * scaling.states.spread
            scaling = own._replace(states=own.states._replace(spread=spread))
        parts = super().learn_model(train, validation, scaling, context)
        safeguards = self.safeguards(train, validation, context)
        return ParticleModel(parts, controls, own, *safeguards, encoder)

    def learn_encoder(self, train: Series, validation: Series, context: Context) -> Encoder | None:
        """Learn what stands between the rows and the filter. The paper's methods have nothing."""
        return None

    def safeguards(
        self, train: Series, validation: Series, context: Context
    ) -> tuple[Recovery | None, Tensor | None]:
        """Choose a recovery and a margin for the trained model. The paper's have neither."""
        return None, None

    def load_model(self, arrays: Any, context: Context) -> ParticleModel:
        model = from_arrays(ParticleModel, arrays, context.device)
        return model._replace(parts=super().load_model(arrays["parts"], context))

    def _bare(self, context: Context, recovery: Recovery | None) -> Filter:
        model = self.model()
        settings = replace(self.settings(model, context), recovery=recovery, tables=True)
        return self.engine(model, context).ParticleFilter(model, settings)

    def make_filter(self, context: Context) -> Filter:
        _, controls, scaling, recovery, margin, encoder = self.parameters.model
        made = widened(self._bare(context, recovery), margin)
        if controls is not None:
            made = Controlled(standardised(made, scaling), controls)
        return made if encoder is None else Encoded(made, encoder)

    def validate(
        self, series: Series, context: Context, recovery: Recovery | None = None
    ) -> Estimate:
        """Filter standardised series with validation's particles, and the same draws each time."""
        context = replace(context, validating=True, horizons=(), quantiles=False)
        summary = self._bare(context, recovery).run(as_array(series.observations))
        return to_estimate(summary, context)

    def fitted_model(self) -> SwitchingModel | None:
        (scaling, stored, _), model = self.parameters, self.model()
        if scaling is None or stored.controls is not None or stored.encoder is not None:
            return None  # its curves would not be those of the data's own columns
        inner, (y, x) = model.regime_models, scaling
        models = RegimeModels(
            lambda states, regimes: x.restore(inner.dynamics(x(states), regimes)),
            lambda states, regimes: y.restore(inner.observation(x(states), regimes)),
            inner.state_scale.detach() * x.spread,
            inner.observation_scale.detach() * y.spread,
            x.restore(inner.initial_mean.detach()),
            inner.initial_scale.detach() * x.spread,
        )
        return replace(model, regime_models=models)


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

    def initialise(self, models: SharedNoiseRegimes, train: Series, context: Context) -> None:
        """Set what the regime models take from the standardised data before any gradient step."""
        models.measure_start(train)

    def validation_error(self, validation: Series, context: Context) -> Tensor:
        estimate = self.validate(validation, replace(context, extras=False))
        return self.scaling.error(estimate.mean, validation)

    def learn(self, train: Series, validation: Series, context: Context) -> None:
        assert isinstance(self.model.regime_models, SharedNoiseRegimes)
        self.initialise(self.model.regime_models, train, context)
        particles = max(context.protocol.particles, self.model.switching.regimes)
        updates, proposal = count(1), self._proposal(self.model(), context)

        def loss(batch: Series) -> Tensor:
            seed = hash((context.seed, next(updates)))
            settings = Settings(self.training_scheme, particles, seed, proposal=proposal)
            return self.loss(batch, settings, context)

        descend(
            self.model,
            loss,
            lambda: self.validation_error(validation, context),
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
