"""What every learned built-in method does alike: standardise, start, save and load."""

from abc import abstractmethod
from dataclasses import fields
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor, nn

from benchbench import Context, Method, Series
from benchbench_methods.scaling import Scaling

Learned = TypeVar("Learned", bound=nn.Module)


def uniform(shape: tuple[int, ...], bound: float, context: Context) -> nn.Parameter:
    """A parameter drawn from U(-bound, bound) with the trial's generator."""
    values = torch.empty(shape, device=context.device)
    return nn.Parameter(values.uniform_(-bound, bound, generator=context.generator))


def check_ranges(method: Any, may_be_zero: tuple[str, ...]) -> None:
    """Refuse a numeric hyperparameter that is not positive and finite."""
    for name in (field.name for field in fields(method) if field.init):
        value = getattr(method, name)
        if isinstance(value, bool) or not isinstance(value, int | float):
            continue
        if name in may_be_zero and not 0 <= value < torch.inf:
            raise ValueError(f"{name} must be zero or more, not {value!r}.")
        if name not in may_be_zero and not 0 < value < torch.inf:
            raise ValueError(f"{name} must be positive, not {value!r}.")


class LearnedMethod(Method, Generic[Learned]):
    """A method that trains one torch module on standardised data."""

    accepts_gaps = True
    may_be_zero: ClassVar[tuple[str, ...]] = ("weight_decay",)
    """Every other numeric hyperparameter must be positive."""

    model: Learned
    scaling: Scaling

    def __post_init__(self) -> None:
        check_ranges(self, self.may_be_zero)

    @abstractmethod
    def build(self, observation_size: int, state_size: int, context: Context) -> Learned:
        """Make the untrained model on the context's device."""

    @abstractmethod
    def learn(self, train: Series, validation: Series, context: Context) -> None:
        """Train `self.model` on standardised series."""

    def _start(self, observation_size: int, state_size: int, context: Context) -> None:
        self.scaling = Scaling(observation_size, state_size, context.device)
        self.model = self.build(observation_size, state_size, context)

    def start(self, train: Series, context: Context) -> None:
        """Make the untrained model, and measure the data."""
        self._start(train.observations.shape[-1], train.states.shape[-1], context)
        self.scaling.measure(train)

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        self.start(train, context)
        self.learn(self.scaling(train), self.scaling(validation), context)

    def _saved(self) -> nn.ModuleDict:
        return nn.ModuleDict({"scaling": self.scaling, "model": self.model})

    def get_state(self) -> dict[str, Any]:
        return dict(self._saved().state_dict())

    def set_state(self, state: dict[str, Tensor], context: Context) -> None:
        sizes = (len(state[f"scaling.{name}.centre"]) for name in ("observations", "states"))
        self._start(next(sizes), next(sizes), context)
        self._saved().load_state_dict(state)
