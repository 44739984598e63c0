"""The contract of a method."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.model import SwitchingModel
from benchbench.contracts.series import Series
from benchbench.contracts.state import Packer, Unpacker, attributes
from benchbench.errors import InputError


class Stream(ABC):
    """A filter that takes one observation at a time, in constant memory."""

    @abstractmethod
    def step(self, observation: Tensor) -> Estimate:
        """Take y_t, `[series, dimension]`, and return an estimate whose time axis has length 1."""

    def get_state(self) -> dict[str, Any]:
        """Return all that it remembers. By default, its attributes but for a method or context."""
        own = attributes(self)
        return {name: v for name, v in own.items() if not isinstance(v, Method | Context)}

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        """Go on from what `get_state` gave. This stream is new, and is of the same model."""
        vars(self).update(state)


class Method(ABC):
    """A causal filter. Subclass it as a dataclass, whose fields are the hyperparameters.

    Only `filter` is needed. Raise `ValueError` in `__post_init__` to refuse a value.
    """

    grid: ClassVar[dict[str, list[Any]]] = {}
    """The values to search, for some of the hyperparameters."""
    quick: ClassVar[dict[str, Any]] = {}
    """Hyperparameter values that shorten training in a quick run."""
    needs: ClassVar[tuple[str, ...]] = ()
    """What an oracle must be given: any of `switching`, `regime_models` and `filter`."""
    accepts_gaps: ClassVar[bool] = False
    """Whether missing observations may arrive as NaN. If not, the last one seen fills the gap."""
    accepts_missing_inputs: ClassVar[bool] = False
    """Whether, with `accepts_gaps`, missing controls may arrive as NaN too."""
    accepts_missing_states: ClassVar[bool] = False
    """Whether states that were not measured may arrive as NaN. If not, they are interpolated."""
    uses_physics: ClassVar[bool] = False
    """Whether it needs `Context.physics`. It then gets angles and states in their own units."""
    learns_from_validation: ClassVar[bool] = False
    """Whether `fit` trains on the validation series too. Their error then says little."""
    finds_regimes: bool = False
    """Whether its regimes are meant for people. `fit` then describes them, and gives the method
    any labels of `--regime-column`, in `Series.labels`."""
    backends: ClassVar[tuple[str, ...]] = ("torch",)
    """The implementations that `Context.backend` can choose between."""

    def fit(self, train: Series, validation: Series, context: Context) -> None:  # noqa: B027
        """Learn from `train`; `validation` may choose an epoch."""

    @abstractmethod
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        """Estimate each state from the observations up to it, `[series, time, dimension]`."""

    def smooth(self, observations: Tensor, context: Context) -> Estimate:
        """Estimate each state from all the observations of its series, which has no padding."""
        raise InputError(
            f"{type(self).__name__} cannot smooth. Fit auto, kalman, imm, deep_ensemble or a "
            "method with physics, or give your own method a `smooth`."
        )

    def backend(self, context: Context) -> str:
        """Name the implementation that runs in `context`, for the stored row."""
        return self.backends[0]

    def fastest_device(self, context: Context) -> str | None:
        """Say `cpu`, or `gpu` for a method that can share one. With None it gets a whole GPU."""
        return None

    def stream(self, context: Context) -> Stream:
        """Start filtering one observation at a time."""
        raise InputError(f"{type(self).__name__} cannot be stepped one observation at a time.")

    def fitted_model(self) -> SwitchingModel | None:
        """Return the learned model in the data's own units, if the method has one to draw."""
        return None

    def regime_names(self) -> tuple[str, ...]:
        """Name the regimes, in the order of their probabilities. With none, they get numbers."""
        return ()

    def fit_report(self) -> str:
        """Say what `fit` found, for `benchbench fit` to print."""
        return ""

    def held_out_errors(self) -> Tensor | None:
        """Return each state's MSE on series held out in `fit`, if it `learns_from_validation`."""
        return None

    def floor_seconds(self, context: Context) -> float | None:
        """Time only the unavoidable arithmetic of one particle-step, if the method has such."""
        return None

    def get_state(self) -> dict[str, Any]:
        """Return what `fit` learned, for a model file. By default, every attribute.

        The file can hold tensors, NumPy arrays, torch modules, numbers, text, and lists and dicts
        of them. A method that keeps anything else overrides this and `set_state`.
        """
        return attributes(self)

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        """Become the fitted method whose `get_state` gave `state`, on `context.device`."""
        packer = Packer(type(self))
        packed = packer.pack_all(state)
        copies = Unpacker(type(self), packer.tensors, context.device).unpack_all(packed)
        for name, value in copies.items():
            object.__setattr__(self, name, value)  # the dataclass may be frozen
