"""The methods `ekf`, `ukf`, `rlkf` and `kalmannet`."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import torch

from benchbench import BoundPhysics, Context, InputError, Layout, Series
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import nearest, unpacked
from benchbench_methods.common.filter import Filter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.physics import kalman, kalmannet, report, rlkf, stages, unscented
from benchbench_methods.physics.bank import Bank, Design
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.smoother import Smoother

EXTENDED = Design(kalman.belief_shapes, kalman.step)


class Fitted(NamedTuple):
    parameters: Parameters
    report: str


@dataclass(eq=False)
class Traced:
    """Tracing takes longer than filtering a short series, so a method keeps what it has traced."""

    physics: BoundPhysics
    p: Parameters
    design: Design
    smoothing: Design

    @cached_property
    def bank(self) -> Bank:
        return Bank(self.physics, self.design, self.p)

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.physics, self.smoothing, self.p)


class PhysicsFilter(Filter):
    """Takes the data's columns to the bank of filters, and its outputs to a summary."""

    def __init__(
        self, traced: Traced, smoothed_widening: np.ndarray | None, layout: Layout
    ) -> None:
        self.traced, self.smoothed_widening = traced, smoothed_widening
        physics, p = traced.physics, traced.p
        self.physics, self.bank = physics, traced.bank
        self.own = len(p.centre) - len(physics.hidden_names)
        self.offsets = np.array(physics.offsets(physics.state_names[: self.own]))
        self.middles = np.zeros(len(p.centre))
        for angle in layout.state_angles:
            self.middles[angle.column] = angle.centre

    def start(self, series: int) -> State:
        return self.bank.start(series)

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        rows = self._split(rows)
        return state, self._summary(self.bank.advance(state, rows), rows, self.bank.p.widening)

    def smooth(self, rows: np.ndarray) -> Summary:
        rows, widening = self._split(rows), self.smoothed_widening
        outputs = self.traced.smoother.run(rows)
        return self._summary(outputs, rows, self.bank.p.widening if widening is None else widening)

    def _split(self, rows: np.ndarray) -> np.ndarray:
        return torch.cat(self.physics.split(torch.from_numpy(rows)), -1).numpy()

    def _summary(self, outputs: Named, rows: np.ndarray, widening: np.ndarray) -> Summary:
        p, own = self.bank.p, self.own
        mean = self.middles + nearest(outputs["mean"] - self.middles, self.bank.turns)
        covariance = unpacked(outputs["covariance"], len(p.centre)) * np.outer(widening, widening)
        return Summary(
            mean[..., :own] - self.offsets,
            covariance.diagonal(0, 2, 3)[..., :own].clip(0),
            regime_probabilities=outputs["regimes"] if len(p.transitions) > 1 else None,
            log_likelihood=outputs["log_likelihood"],
            used=~np.isnan(rows[..., : self.bank.sensors]),
            lost=outputs["streak"] >= p.patience,
            hidden=mean[..., own:] if own < len(p.centre) else None,
            covariance=covariance,
        )


def _physics(context: Context) -> BoundPhysics:
    if context.physics is None:
        raise InputError("this method needs physics. Give the equations with --physics FILE.")
    return context.physics


@dataclass
class PhysicsMethod(FilterMethod[Fitted]):
    """What the four share."""

    effort: float = 1.0
    """Multiplies the number of training steps."""

    design: ClassVar[Design] = EXTENDED
    smoothing: ClassVar[Design] = EXTENDED
    """KalmanNet carries no covariance, so it smooths by the extended filter that it began from."""
    quick = {"effort": 0.2}
    uses_physics = accepts_missing_states = cpu_only = smooths = True
    backends = ("numba",)
    _traced = cast(Traced | None, None)

    @abstractmethod
    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        """Return the parameters, and the lines of the report."""

    def measure(self, train: Series) -> None:
        return None

    @np.errstate(all="ignore")
    def learn_model(
        self, train: Series, validation: Series, scaling: Any, context: Context
    ) -> Fitted:
        learner = Learner(_physics(context), self.design, train, validation, context, self.effort)
        parameters, lines = self.learn(learner)
        learner.report(done=True)
        return Fitted(parameters, "\n".join(lines))

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> np.ndarray:
        """Find the factors that calibrate the smoother's bands."""
        traced = self._trace(context)
        if not (train.known.any() or validation.known.any()):
            return traced.p.widening
        learner = Learner(traced.physics, self.smoothing, train, validation, context, self.effort)
        runs = [(traced.smoother.run(d.rows), d) for d in (learner.brief, learner.validation)]
        return stages.widening(learner, runs)

    def _trace(self, context: Context) -> Traced:
        physics, p, kept = _physics(context), self.parameters.model.parameters, self._traced
        if kept is None or kept.physics is not physics or kept.p is not p:
            self._traced = kept = Traced(physics, p, self.design, self.smoothing)
        return kept

    def load_model(self, arrays: Any, context: Context) -> Fitted:
        return from_arrays(Fitted, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        return PhysicsFilter(self._trace(context), self.parameters.smoother, context.layout)

    def fit_report(self) -> str:
        return self.parameters.model.report


@dataclass
class EKF(PhysicsMethod):
    """The extended Kalman filter, with its noise and unknowns tuned on its own error."""

    likelihood: float = stages.LIKELIHOOD_SHARE
    """How much the likelihood counts beside the squared error, where there are true states."""

    grid = {"likelihood": [0.005, 0.05, 0.5]}

    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        likeliest = stages.one_regime(learner, wide=False)
        p = stages.calibrated(learner, stages.on_error(learner, likeliest, self.likelihood))
        return p, report.describe(learner, likeliest, p)


@dataclass
class UKF(EKF):
    """The unscented Kalman filter, with its noise and unknowns tuned on its own error."""

    design = smoothing = Design(kalman.belief_shapes, unscented.step, unscented.predict)


@dataclass
class RLKF(PhysicsMethod):
    """The regime learning Kalman filter: learned regimes around known physics."""

    regimes: int = 4
    """The most regimes. Little data, or a validation error that does not fall, gives fewer."""

    grid = {"regimes": [2, 4, 8]}

    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        likeliest, p = rlkf.fit(learner, self.regimes)
        p = stages.calibrated(learner, p)
        return p, report.describe(learner, likeliest, p) + report.regimes(learner, p)


@dataclass
class KalmanNet(PhysicsMethod):
    """KalmanNet: the physics predicts, and a recurrent network gives the gain."""

    units: int = 16
    learning_rate: float = 0.05

    design = Design(kalmannet.belief_shapes, kalmannet.step)
    grid = {"learning_rate": [0.02, 0.05, 0.12]}

    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        """An extended filter is fitted first, for the unknowns and whatever has no equation."""
        extended = learner.of(EXTENDED)
        likeliest = stages.one_regime(extended, wide=False)
        data, n = learner.brief, len(likeliest.centre)
        covariances = extended.run(likeliest, data)["covariance"][data.real]
        variances = unpacked(covariances, n).diagonal(0, 1, 2)
        usual = (variances < np.quantile(variances, 0.9, 0) * (1 + 1e-9)).all(1)
        usual = unpacked(covariances[usual if usual.any() else ...].mean(0), n)
        p = kalmannet.with_network(likeliest, usual, self.units, learner.rng)
        free = {"gates": 1.0, "heads": 0.3, "start_noise": 2.0}
        p = stages.calibrated(
            learner, stages.descend(learner, p, free, 300, self.learning_rate, 0.2, checks=10)
        )
        return p, report.describe(extended, likeliest, p)
