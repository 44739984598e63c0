"""A fitted method, with what it takes to apply it to new data."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from typing import Any

import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.state import Packer, Unpacker
from benchbench.contracts.task import Task
from benchbench.errors import InputError
from benchbench.files import PathName, write_output
from benchbench.models import container
from benchbench.models.calling import guarded, on_cpu
from benchbench.models.description import Description
from benchbench.models.inputs import as_series
from benchbench.models.stream import ModelStream
from benchbench.trial.calls import apply_method
from benchbench.trial.scores import validate


@dataclass(frozen=True)
class Model:
    """What `fit` and `load_model` return."""

    method: Method = field(repr=False)
    description: Description
    context: Context = field(repr=False)
    origin: tuple[Task, Sample] | None = field(default=None, repr=False)
    """The task and the validation series, while the model is fresh from `fit`. Never saved."""

    def filter(self, observations: Any) -> Estimate:
        """Filter `[time, dimension]`, `[series, time, dimension]` or a data frame of one series.

        NaN is a missing observation. The estimate's parts are `[series, time, ...]`, on the CPU.
        """
        return self.filter_padded(as_series(observations, self.description.observation_names))

    def filter_padded(self, observations: Tensor, lengths: Tensor | None = None) -> Estimate:
        """Filter `[series, time, dimension]`, in which series i ends after `lengths[i]` steps."""
        states = torch.zeros(*observations.shape[:2], len(self.description.state_names))
        with guarded(f"filtering with {self.description.method}"):
            estimate = apply_method(self.method, observations, self.context)
            validate(estimate, Series(observations, states, lengths))
            return on_cpu(estimate)

    def stream(self) -> ModelStream:
        """Start a new series, to be filtered one observation at a time."""
        return ModelStream(self.method, self.description.observation_names, replace(self.context))

    def save(self, path: PathName) -> None:
        """Write the model file, once a copy made from its contents has given the same estimates."""
        write_output(path, self.encode())

    def encode(self) -> bytes:
        """Make the bytes of the model file."""
        kind = type(self.method)
        packer = Packer(kind)
        with guarded(f"saving {self.description.method}"):
            document = asdict(replace(self.description, config={})) | {
                "config": packer.pack_all(self.description.config),
                "state": packer.pack_all(self.method.get_state()),
                "versions": {name: version(name) for name in ("benchbench-filters", "torch")},
            }
            content = container.encode(document, packer.tensors)
        if self.origin is not None:
            self._check_copy(document, packer.tensors, self.origin[1].series.observations[:2, :10])
        return content

    def _check_copy(
        self, document: dict[str, Any], tensors: dict[str, Tensor], observations: Tensor
    ) -> None:
        kind = type(self.method)
        expected = self.filter_padded(observations).mean
        try:
            copy = replace(self, method=restore(kind, document, tensors, self.context))
            same = torch.allclose(copy.filter_padded(observations).mean, expected, 1e-4, 1e-5)
            problem = None if same else "gives other estimates"
        except Exception as error:
            problem = f"does not work ({error})"
        if problem:
            raise InputError(
                f"{kind.__name__} cannot be saved: a copy made from its state {problem}. Override "
                "get_state() and set_state(state, context) to carry all that `fit` learns."
            )


def restore(
    kind: type[Method], document: dict[str, Any], tensors: dict[str, Tensor], context: Context
) -> Method:
    """Build the fitted method that a model file's contents describe."""
    unpacker = Unpacker(kind, tensors, context.device)
    with guarded(f"restoring {kind.__name__}"):
        method = kind(**unpacker.unpack_all(document["config"]))
        method.set_state(unpacker.unpack_all(document["state"]), replace(context))
    return method
