"""The method `oracle`: a floor for every other method on a simulated task."""

from dataclasses import dataclass, replace

from torch import Tensor

from benchbench import Context, Estimate, SwitchingModel
from benchbench_methods.paper import RSPF
from benchbench_methods.particles.schemes import Interacting
from benchbench_methods.particles.settings import Settings

PARTICLES = 8000
# Its validation error chooses nothing, so it need not be exact.
VALIDATION_EFFORT = 0.1


@dataclass
class Oracle(RSPF):
    """The best filter that a task offers for its true model.

    For a task that has only a `true_model`, that is the interacting particle filter. The
    protocol's particle counts do not apply, so it is a floor in a quick run too.
    """

    effort: float = 1.0
    """Multiplies the number of particles, hypotheses or grid cells."""

    needs = ("filter",)
    scheme = Interacting()

    def __post_init__(self) -> None:
        if not self.effort > 0:
            raise ValueError(f"effort must be positive, not {self.effort!r}.")

    def _effort(self, context: Context) -> float:
        return self.effort * (VALIDATION_EFFORT if context.validating else 1.0)

    def settings(self, model: SwitchingModel, context: Context) -> Settings:
        particles = max(round(self._effort(context) * PARTICLES), model.switching.regimes)
        return replace(super().settings(model, context), particles=particles)

    def backend(self, context: Context) -> str:
        return super().backend(context) if context.true_filter is None else "task"

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        if context.true_filter is None:
            return super().filter(observations, context)
        return context.true_filter(observations.cpu(), self._effort(context), context.seed)

    def floor_seconds(self, context: Context) -> None:  # type: ignore[override]
        """It does not use the protocol's particles, so a particle-step means nothing."""
