"""The methods `ekf`, `ukf`, `rlkf` and `kalmannet`."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from benchbench import BoundPhysics, Context, InputError, Layout, Series
from benchbench.tracing.symbols import unpacked
from benchbench_methods.common.filter import Filter
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.physics import (
    kalman,
    kalmannet,
    orientation,
    posterior,
    report,
    rlkf,
    stages,
    stated,
    sway,
    unknowns,
    unscented,
)
from benchbench_methods.physics.bank import Design
from benchbench_methods.physics.filter import PhysicsFilter
from benchbench_methods.physics.guesses import has_gross_errors
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.posterior import Posterior
from benchbench_methods.physics.smoother import BankSmoother

EXTENDED = Design(kalman.belief_shapes, kalman.step)


class Fitted(NamedTuple):
    parameters: Parameters
    report: str
    regime_names: list[str]


def _physics(context: Context) -> BoundPhysics:
    if context.physics is None:
        raise InputError("this method needs physics. Give the equations with --physics FILE.")
    return context.physics


def _finished(
    learner: Learner, plain: Parameters, p: Parameters, found: Posterior | None = None
) -> tuple[Parameters, list[str]]:
    """Calibrate `p`, and report on the `plain` filter that it grew from."""
    errors = unknowns.covariance(learner, plain)
    p = stages.calibrated(learner, unknowns.allow_for_errors(learner, p, errors))
    if found:
        p = found.widened(p, plain)
    if found and len(plain.drifting):  # What was taken for a sensor's error may yet be motion.
        errors = np.maximum(errors, unknowns.covariance(learner, found.plain))
    return p, report.describe(learner, plain, errors)


@dataclass
class PhysicsMethod(FilterMethod[Fitted]):
    """What the four share."""

    effort: float = 1.0
    """Multiplies the number of training steps."""
    gate: bool = field(default=True, kw_only=True)
    """Whether wild readings and inputs are looked for. Without it, `ekf` is the textbook filter."""

    design: ClassVar[Design] = EXTENDED
    smoothing: ClassVar[Design] = EXTENDED
    """KalmanNet carries no covariance, so it smooths by the extended filter that it began from."""
    quick = {"effort": 0.2}
    uses_physics = accepts_missing_states = accepts_missing_inputs = cpu_only = smooths = True
    backends = ("numba",)
    _kept = cast(tuple[Any, Layout, PhysicsFilter] | None, None)

    @abstractmethod
    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        """Return the parameters, and the lines of the report."""

    def measure(self, train: Series) -> None:
        return None

    @np.errstate(all="ignore")
    def learn_model(
        self, train: Series, validation: Series, scaling: Any, context: Context
    ) -> Fitted:
        physics, options = _physics(context), (self.effort, self.gate)
        learner = Learner(physics, self.design, train, validation, context, *options)
        parameters, lines = self.learn(learner)
        learner.report(done=True)
        return Fitted(parameters, "\n".join(lines), list(physics.regime_names))

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> np.ndarray:
        """Find the factors that calibrate the smoother's bands."""
        physics, p = _physics(context), self.parameters.model.parameters
        if not (train.known.any() or validation.known.any()):
            return p.widening
        learner = Learner(physics, self.smoothing, train, validation, context, self.effort)
        smoother = BankSmoother(physics, self.smoothing, p)
        runs = [
            (smoother.run(data.rows, data.midway), data)
            for data in (learner.brief, learner.validation)
        ]
        return stages.widening(learner, runs)

    def load_model(self, arrays: Any, context: Context) -> Fitted:
        return from_arrays(Fitted, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        """Tracing takes longer than filtering a short series, so the last filter is kept."""
        physics, stored, layout = _physics(context), self.parameters, context.layout
        kept = self._kept
        if kept and kept[0] is stored and kept[1] == layout and kept[2].physics is physics:
            return kept[2]
        designs = self.design, self.smoothing
        made = PhysicsFilter(physics, stored.model.parameters, layout, *designs, stored.smoother)
        self._kept = stored, layout, made
        return made

    def regime_names(self) -> tuple[str, ...]:
        return tuple(self.parameters.model.regime_names)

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
        found = Posterior(learner, likeliest) if posterior.is_needed(learner, likeliest) else None
        tuned = stages.on_error(learner, likeliest, self.likelihood)
        return _finished(learner, likeliest, tuned, found)


@dataclass
class UKF(EKF):
    """The unscented Kalman filter, with its noise and unknowns tuned on its own error."""

    design = smoothing = Design(kalman.belief_shapes, unscented.step, unscented.predict)


@dataclass
class RLKF(PhysicsMethod):
    """The regime learning Kalman filter: learned regimes around known physics."""

    regimes: int = 4
    """The most regimes. Little data, or a validation error that does not fall, gives fewer."""

    design = smoothing = Design(kalman.belief_shapes, sway.step, sway.predict)
    grid = {"regimes": [2, 4, 8]}

    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        physics, found = learner.physics, None
        if stated.all_noise(physics):
            return EKF(self.effort).learn(learner)
        if sway.applies(physics, learner.train.usual_step):
            p, lines = _finished(learner, *orientation.fit(learner))
            three = ", ".join(physics.sensor_names[j] for j in p.swaying)
            return p, [
                *lines,
                f"Besides gravity, {three} read a motion whose velocity stays bounded.",
            ]
        if learner.supervised:
            plain, p = rlkf.with_truth(learner)
        else:
            plain = p = rlkf.without_truth(learner)
            if posterior.is_needed(learner, p):
                found = Posterior(learner, p, rlkf.drifted(learner, p, ~stated.sensors(physics)))
                plain = p = found.averaged()
                found = rlkf.doubting_stated(learner, found, p)
        if not physics.regime_names:
            p = learner.earned(p, rlkf.with_regimes(learner, p, self.regimes))
        p, lines = _finished(learner, plain, p, found)
        return p, lines + report.additions(learner, p, found)


@dataclass
class KalmanNet(PhysicsMethod):
    """KalmanNet: the physics predicts, and a recurrent network gives the gain."""

    units: int = 16
    learning_rate: float = 0.05

    design = Design(kalmannet.belief_shapes, kalmannet.step)
    grid = {"learning_rate": [0.02, 0.05, 0.12]}

    def learn(self, learner: Learner) -> tuple[Parameters, list[str]]:
        """An extended filter is fitted first, for the unknowns and whatever has no equation."""
        if learner.physics.regime_names:
            raise learner.physics.equations.mistake(
                "[regimes]", "kalmannet has no regimes. Use rlkf, ekf or ukf."
            )
        learner.with_rotations = False  # Its gain moves each of the four numbers.
        extended = learner.of(EXTENDED)
        likeliest = stages.one_regime(extended, wide=False)
        tuned = stages.on_error(extended, likeliest)
        data, n = learner.brief, len(likeliest.centre)
        covariances = extended.run(tuned, data)["covariance"][data.real]
        variances = unpacked(covariances, n).diagonal(0, 1, 2)
        usual = (variances < np.quantile(variances, 0.9, 0) * (1 + 1e-9)).all(1)
        usual = unpacked(covariances[usual if usual.any() else ...].mean(0), n)
        p = kalmannet.with_network(tuned, usual, self.units, learner.rng)
        free = {"gates": 1.0, "heads": 0.3, "start_noise": 2.0}
        # Behind a gate, the network could reject whatever it finds hard to follow.
        p = p._replace(gate=np.array(self.gate and has_gross_errors(learner.train)))
        p = stages.descend(learner, p, free, 300, self.learning_rate, 0.2, checks=10)
        if self.gate and not p.gate:  # It has yet to learn what to do after a rejected reading.
            p = p._replace(gate=np.array(True))
            p = stages.descend(learner, p, free, 100, self.learning_rate / 2, 0.2, checks=4)
        errors = unknowns.covariance(extended, likeliest)
        return stages.calibrated(learner, p), report.describe(extended, likeliest, errors)
