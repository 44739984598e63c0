"""All that a model file says besides what was learned."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from torch import Tensor

from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Series
from benchbench.contracts.state import Packer
from benchbench.contracts.task import Task
from benchbench.data.reading import Reading


class HeldOut(NamedTuple):
    """Root mean squared errors of one state on held-out series, in its own unit."""

    state: str
    """Or a quaternion's four, whose error is the angle of the rotation to the true one."""
    unit: str
    error: float
    of_mean: float
    """Of always giving the mean of the training data."""
    sensor: str | None = None
    """The column that is nearest to the state as it stands, if any is nearer than the mean."""
    of_sensor: float | None = None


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
    reading: Reading = Reading()
    """How the training data were read."""
    physics: str | None = None
    """The text of the equations, if the method uses them."""
    hidden_names: tuple[str, ...] = ()
    """The last of `state_names`: those that the equations have and the training data had not."""
    held_out: tuple[HeldOut, ...] = ()
    regime_names: tuple[str, ...] = ()
    """In the order of `Estimate.regime_probabilities`. It is empty if they have only numbers."""
    regime_report: str = ""
    """Each regime in the data's own terms, if the method `finds_regimes`."""

    @property
    def true_names(self) -> tuple[str, ...]:
        """The states that the training data had. A method's own `mean` holds only these."""
        return self.state_names[: len(self.state_names) - len(self.hidden_names)]

    @property
    def input_names(self) -> tuple[str, ...]:
        """The columns that `filter` needs: the observations, then the controls."""
        return (*self.observation_names, *self.reading.options.control_columns)


def contents(method: Method, description: Description) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Make the document and the tensors of a model file."""
    packer = Packer(type(method))
    document = asdict(replace(description, config={})) | {
        "config": packer.pack_all(description.config),
        "state": packer.pack_all(method.get_state()),
    }
    return document, packer.tensors


def registered(name: str) -> list[str]:
    """List the `module:attribute` of each installed method called `name`."""
    return [entry.value for entry in entry_points(group="benchbench.methods", name=name)]


def column_names(task: Task, series: Series) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Name the observations and controls, and the states, by number if the task does not."""

    def named(role: str, given: Sequence[str], count: int) -> tuple[str, ...]:
        return (
            tuple(given) if len(given) == count else tuple(f"{role}_{n + 1}" for n in range(count))
        )

    inputs = series.observations.shape[-1] - task.data_layout.elapsed
    return (
        named("observation", task.observation_names, inputs),
        named("state", task.state_names, series.states.shape[-1]),
    )
