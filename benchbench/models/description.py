"""All that a model file says besides what was learned."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from benchbench.contracts.protocol import Protocol


@dataclass(frozen=True)
class Description:
    """Which method was fitted, to what, and how."""

    method: str
    method_class: str
    method_fingerprint: str
    installed: bool
    """Whether `method` is a registered name. If not, loading needs to be given the method."""
    config: dict[str, Any]
    task: str
    observation_names: tuple[str, ...]
    state_names: tuple[str, ...]
    series_column: str | None
    protocol: Protocol
    seed: int
    validation_mse: float | None = None
    """On series that chose the hyperparameters and the epoch, so lower than new data will give."""


def registered(name: str) -> list[str]:
    """List the `module:attribute` of each installed method called `name`."""
    return [entry.value for entry in entry_points(group="benchbench.methods", name=name)]
