"""The contract of a task."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Literal

import torch

from benchbench.contracts.estimate import TrueFilter
from benchbench.contracts.layout import Layout
from benchbench.contracts.model import SwitchingModel
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample
from benchbench.equations.equations import Physics
from benchbench.seeds import derive_seed

Split = Literal["train", "validation", "test"]


class Task:
    """A source of series. Implement `true_model`, or `simulate`, or subclass `GroupedTask`.

    A subclass's docstring is its card, which `benchbench card` prints.
    """

    version: str = "1"
    """Raise it when the data that a seed gives changes."""
    resplits: ClassVar[bool] = False
    """Whether repeats split the same data afresh, so that their scores are not independent."""
    default_sizes: ClassVar[Mapping[str, int]] = {}
    """Fields of `Protocol` in place of the paper's, unless the run is quick or gives its own."""
    default_repeats: ClassVar[int] = 20
    data_layout: Layout = Layout()
    """Which columns are controls or angles, and the scale of each state."""
    observation_names: Sequence[str] = ()
    """By default `observation_1`, `observation_2` and so on."""
    state_names: Sequence[str] = ()
    sealed: bool = False
    """Whether no design, default or grid may be chosen on it. Such tasks are also ranked apart."""
    shaped_methods: bool = False
    """Whether the built-in methods were designed on this task's data, which may flatter them."""
    caveat: str = ""
    """A short remark to show beside the task's score."""
    physics_file: str = ""
    """The name of a file of equations, beside the module of the class that sets it."""

    def physics(self) -> Physics | None:
        """Return what an engineer would know of the system, for methods that use physics."""
        if not self.physics_file:
            return None
        owner = next(kind for kind in type(self).__mro__ if "physics_file" in vars(kind))
        return Physics(Path(inspect.getfile(owner)).parent / self.physics_file)

    def true_filter(self) -> TrueFilter | None:
        """Return the best filter for the true system. Without one, `oracle` uses `true_model`."""
        return None

    def true_model(self) -> SwitchingModel | None:
        """Return the model behind the data, for oracles, if it is known."""
        return None

    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        """Draw `count` independent series on the CPU, with no randomness but `generator`."""
        model = self.true_model()
        if model is None:
            raise NotImplementedError(f"{type(self).__name__} needs `true_model` or `simulate`.")
        return model.simulate(count, steps, generator)

    def draw(self, split: Split, seed: int, protocol: Protocol) -> Sample:
        """Make one of the three splits of `seed`. Making one never makes another."""
        generator = torch.Generator().manual_seed(derive_seed(seed, split))
        return self.simulate(getattr(protocol, f"{split}_series"), protocol.steps, generator)
