"""A small switching system on which to try a method."""

from dataclasses import dataclass

import torch

from benchbench.contracts.model import AffineMeans, CountSwitching, RegimeModels, SwitchingModel
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.task import Task
from benchbench.equations.equations import Physics

# No two sizes are equal, so that a mixed-up axis shows.
TINY = Protocol(
    train_series=40,
    validation_series=10,
    test_series=6,
    steps=14,
    particles=32,
    test_particles=48,
    batch_size=20,
    quick=True,
)
REGIMES = 4


@dataclass
class Toy(Task):
    """Four linear regimes that tend to stay."""

    state_size: int = 1
    observation_size: int = 1

    def __post_init__(self) -> None:
        self.state_names = [f"state_{n + 1}" for n in range(self.state_size)]
        self.observation_names = [f"observation_{n + 1}" for n in range(self.observation_size)]

    def physics(self) -> Physics:
        """One rough equation, which leaves the rest to be learned."""
        return Physics({"next": {"state_1": "0.5 * state_1"}})

    def true_model(self) -> SwitchingModel:
        generator = torch.Generator().manual_seed(1)

        def means(outputs: int, gain: float) -> AffineMeans:
            matrix = torch.rand(REGIMES, outputs, self.state_size, generator=generator)
            offset = torch.randn(REGIMES, outputs, generator=generator)
            return AffineMeans(gain * matrix / self.state_size, offset)

        per_state = torch.ones(REGIMES, self.state_size)
        regime_models = RegimeModels(
            dynamics=means(self.state_size, 0.9),
            observation=means(self.observation_size, 2.0),
            state_scale=0.4 * per_state,
            observation_scale=torch.full((REGIMES, self.observation_size), 0.5),
            initial_mean=0 * per_state,
            initial_scale=per_state,
        )
        return SwitchingModel(regime_models, CountSwitching(0.05 + 0.8 * torch.eye(REGIMES)))
