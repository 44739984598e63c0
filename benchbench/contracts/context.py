"""What a method is told about the trial it runs in."""

import inspect
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import torch

from benchbench.contracts.estimate import TrueFilter
from benchbench.contracts.layout import Layout
from benchbench.contracts.model import RegimeModels, Switching
from benchbench.contracts.protocol import Protocol
from benchbench.equations.binding import BoundPhysics


def _ignore(done: int, total: int, /, **figures: object) -> None:
    """Stand in for a progress listener."""


def _without_figures(listener: Callable[..., None], /, *counts: int, **figures: object) -> None:
    listener(*counts)


def _taking_figures(listener: Callable[..., None]) -> Callable[..., None]:
    """A listener with no `**figures` of its own is told the two counts alone."""
    with suppress(TypeError, ValueError):  # some built-in functions have no signature
        if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(listener).parameters.values()):
            return listener
    return partial(_without_figures, listener)


@dataclass(frozen=True)
class Context:
    """One call's device, randomness and sizes. `Context()` is a CPU context with seed 0.

    `dataclasses.replace` gives a context whose generator starts afresh from its seed.
    """

    device: torch.device = torch.device("cpu")
    seed: int = 0
    protocol: Protocol = Protocol()
    backend: str = "auto"
    """`auto`, `torch` or `fused`. A method with one implementation ignores it."""
    validating: bool = False
    """True when `filter` is called on validation data, where the protocol uses fewer particles."""
    extras: bool = True
    """False when only `Estimate.mean` will be read, so that a method can skip the rest."""
    horizons: tuple[int, ...] = (1, 5)
    """The steps ahead for which forecasts are wanted."""
    report: Callable[..., None] = _ignore
    """Call `report(epochs done, epochs in all)` after each epoch, its validation included.

    Keywords such as `loss=0.3` are figures of the method's own, which `benchbench replay` draws.
    """
    true_switching: Switching | None = None
    """Given only to an oracle that `needs` it."""
    true_regime_models: RegimeModels | None = None
    """Given only to an oracle that `needs` them."""
    true_filter: TrueFilter | None = None
    """Given only to an oracle that `needs` it."""
    layout: Layout = Layout()
    """Which columns of the observations are known inputs, and which columns are angles."""
    physics: BoundPhysics | None = None
    """The task's equations. Given only to a method that `uses_physics`."""
    quantiles: bool = True
    """False when `Estimate.quantiles` will not be read, although the other extras may be."""
    smoothing: bool = True
    """False when `smooth` will not be called, so that `fit` can skip what only that needs."""
    stored_format: int | None = None
    """While `set_state` is given what a file held: the number of that file's format."""
    label_names: tuple[str, ...] = ()
    """What the numbers in `Series.labels` stand for, while a user's labels are learned from."""
    generator: torch.Generator = field(init=False, repr=False, compare=False)
    """On `device`, seeded with `seed`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", operator.index(self.seed))
        device = torch.device(self.device)
        # Meta tensors have no generator of their own, and accept the CPU's.
        generator = torch.Generator("cpu" if device.type == "meta" else device)
        object.__setattr__(self, "device", device)
        object.__setattr__(self, "report", _taking_figures(self.report))
        object.__setattr__(self, "generator", generator.manual_seed(self.seed))

    @property
    def particles(self) -> int:
        """How many particles `filter` should use. Training uses `protocol.particles`."""
        return self.protocol.particles if self.validating else self.protocol.test_particles

    @property
    def batch_size(self) -> int:
        """How many series make one training batch."""
        return self.protocol.batch_size
