"""The `Method` contract, met once for every filter: its batch pass, its stream and its saving."""

import math
import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from benchbench import Context, DataWarning, Estimate, Method, Series, Stream
from benchbench.migrations import filter_state, parameters
from benchbench_methods.common.calibration import HALF_WIDTH
from benchbench_methods.common.filter import Array, Filter, FlatFilter, State, Summary, as_array
from benchbench_methods.common.saving import config, from_arrays, to_arrays
from benchbench_methods.common.scaling import Scaling, standardised

LARGEST = 1e38
"""Of a float32, or nearly."""

_AS_THEY_ARE = [
    (name, at)
    for at, name in enumerate(Summary._fields)
    if name in Estimate.__dataclass_fields__ and name not in ("quantiles", "forecasts")
]
"""The parts that a `Summary` holds as an `Estimate` does, with their places."""

Model = TypeVar("Model")


class Parameters(NamedTuple, Generic[Model]):
    """All that a filter needs. Learning gives one, and a model file stores it."""

    scaling: Scaling | None
    """None if the model takes its rows as they come."""
    model: Model
    smoother: Any = None
    """What smoothing needs beyond the model, if that was learned."""


class FilterMethod(Method, Generic[Model]):
    """A method that learns `Parameters`, and makes a `Filter` of them."""

    accepts_gaps = True
    cpu_only: ClassVar[bool] = False
    smooths: ClassVar[bool] = False
    """Whether its filter has `smooth`."""
    may_be_zero: ClassVar[tuple[str, ...]] = ("weight_decay",)
    """Every other numeric hyperparameter must be positive."""
    time_limit = math.inf
    """In seconds. A method that can hurry its learning keeps within it."""

    parameters: Parameters[Model]

    def __post_init__(self) -> None:
        for name, value in config(self).items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                continue
            if name in self.may_be_zero and not 0 <= value < math.inf:
                raise ValueError(f"{name} must be zero or more, not {value!r}.")
            if name not in self.may_be_zero and not 0 < value < math.inf:
                raise ValueError(f"{name} must be positive, not {value!r}.")

    def measure(self, train: Series) -> Scaling | None:
        """Choose the units, and with them the precision, in which the model works."""
        return Scaling.measure(train)

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> Model:
        """Learn from series that `scaling` has standardised."""
        raise NotImplementedError

    def load_model(self, arrays: Any, context: Context) -> Model:
        """Rebuild a model from what `to_arrays` made of it. Plain arrays need nothing."""
        return arrays

    def learn_smoother(self, train: Series, validation: Series, context: Context) -> Any:
        """Learn what smoothing needs beyond `parameters.model`, from the same series."""

    def load_smoother(self, arrays: Any, context: Context) -> Any:
        return arrays

    @abstractmethod
    def make_filter(self, context: Context) -> Filter:
        """Make the filter of standardised rows, for the parts that `context` asks for."""

    def prepare(self, context: Context) -> Filter:
        """Make the filter of rows in their own units."""
        return standardised(self.make_filter(self._placed(context)), self.parameters.scaling)

    def _placed(self, context: Context) -> Context:
        return replace(context, device=torch.device("cpu")) if self.cpu_only else context

    def fastest_device(self, context: Context) -> str | None:
        return "cpu" if self.cpu_only else None

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        if self.cpu_only:
            train, validation = train.to("cpu"), validation.to("cpu")
        scaling: Any = self.measure(train)
        if scaling is not None:
            train, validation = scaling(train), scaling(validation)
        model = self.learn_model(train, validation, scaling, self._placed(context))
        self.parameters = Parameters(scaling, model)
        if self.smooths and context.smoothing and not train.states.is_meta:
            try:
                with np.errstate(all="ignore"):
                    smoother = self.learn_smoother(train, validation, self._placed(context))
                self.parameters = Parameters(scaling, model, smoother)
            except Exception as error:  # the filter is still worth having
                message = f"the fit goes on without a smoother, which failed: {error!r}"
                warnings.warn(message, DataWarning, stacklevel=1)

    def rows(self, observations: Tensor) -> Array:
        return as_array(observations.cpu() if self.cpu_only else observations)

    @torch.no_grad()
    @np.errstate(all="ignore")
    def filter(self, observations: Tensor, context: Context) -> Estimate:
        return to_estimate(self.prepare(context).run(self.rows(observations)), context)

    @torch.no_grad()
    @np.errstate(all="ignore")
    def smooth(self, observations: Tensor, context: Context) -> Estimate:
        if not self.smooths:
            return super().smooth(observations, context)
        return to_estimate(self.prepare(context).smooth(self.rows(observations)), context)

    def stream(self, context: Context) -> Stream:
        return FilterStream(self, context)

    def get_state(self) -> dict[str, Any]:
        return {"parameters": to_arrays(self.parameters)}

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        context = self._placed(context)
        arrays = parameters(state, self, context)["parameters"]
        scaling = from_arrays(Scaling, arrays["scaling"], context.device)
        model, smoother = self.load_model(arrays["model"], context), arrays["smoother"]
        if smoother is not None:
            smoother = self.load_smoother(smoother, context)
        self.parameters = Parameters(scaling, model, smoother)


class FilterStream(Stream):
    """A filter and its state."""

    series: int
    state: State

    @torch.no_grad()
    def __init__(self, method: FilterMethod, context: Context, saved: Any = None) -> None:
        self.method, self.context, self.filter = method, context, method.prepare(context)
        self.series, self.state, self._elsewhere = 0, {}, context.device.type != "cpu"
        if saved is not None:
            self.set_state(saved, context)

    def step(self, observation: Tensor) -> Estimate:
        return to_estimate(self._advance(self.method.rows(observation)[:, None]), self.context)

    def step_arrays(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        """Take `[series, 1, column]` and give the parts in NumPy, which is far quicker."""
        given: Array = observation
        if self._elsewhere:
            given = self.method.rows(torch.from_numpy(observation).to(self.context.device))
        parts = _parts(self._advance(given), self.context)
        return (
            {n: torch.as_tensor(p).cpu().numpy() for n, p in parts.items()}
            if self._elsewhere
            else parts
        )

    def step_flat(self, rows: np.ndarray) -> np.ndarray:
        """The same for a `FlatFilter` that has started. `places` finds the parts in its array."""
        return cast(FlatFilter, self.filter).advance(self.state, rows)

    def places(self) -> dict[str, np.ndarray] | None:
        if not isinstance(self.filter, FlatFilter):
            return None
        return _parts(self.filter.views(np.arange(self.filter.size)), self.context)

    @np.errstate(all="ignore")
    def _advance(self, rows: Array) -> Summary:
        if not self.series:
            self.series, self.state = len(rows), self.filter.start(len(rows))
        if len(rows) != self.series:  # the kernels check no bounds
            raise ValueError(f"expected {self.series} series, not {len(rows)}.")
        with torch.set_grad_enabled(False):
            self.state, summary = self.filter.step(self.state, rows)
        return summary

    def get_state(self) -> dict[str, Any]:
        return {
            "series": self.series,
            "state": self.filter.saved(self.state) if self.series else {},
        }

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        self.series = state["series"]
        if self.series:
            saved = filter_state(state["state"], self.method, context)
            self.state = self.filter.resumed(saved, self.series)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy prepares a filter of its own, since one may hold working space."""
        return FilterStream, (self.method, self.context, self.get_state())


def _parts(summary: Summary, context: Context) -> dict[str, Array]:
    """Name the parts that `context` asks for as `Estimate` does, and forecasts by horizon."""
    if not context.extras:
        return {"mean": summary.mean}
    parts = {name: summary[at] for name, at in _AS_THEY_ARE if summary[at] is not None}
    if summary.quantiles is not None and summary.quantiles.shape[2]:
        parts["quantiles"] = summary.quantiles.swapaxes(2, 3)
    for horizon in () if summary.forecasts is None else context.horizons:
        parts[f"forecast {horizon}"] = summary.forecasts[..., horizon - 1, :]
    return parts


def to_estimate(summary: Summary, context: Context) -> Estimate:
    """Make finite float32 tensors. A variance with no band gets that of a Gaussian."""
    parts = _parts(summary, context)
    if "lower" not in parts and "variance" in parts:
        reach = HALF_WIDTH * parts["variance"] ** 0.5
        parts |= {"lower": parts["mean"] - reach, "upper": parts["mean"] + reach}
    for name, part in parts.items():
        # `hidden` stays float64, since no offset is taken out of a hidden position.
        parts[name] = torch.as_tensor(part) if name in ("lost", "hidden") else _finite(part)
    if context.extras and summary.forecasts is not None:
        parts["forecasts"] = {h: parts.pop(f"forecast {h}") for h in context.horizons}
    return Estimate(**parts)


def _finite(part: Array) -> Tensor:
    """On one step of a stream, NumPy's ufuncs are several times as quick as `clip` or torch."""
    if isinstance(part, Tensor):
        return part.clip(-LARGEST, LARGEST).float()
    return torch.from_numpy(np.minimum(np.maximum(part, -LARGEST), LARGEST).astype(np.float32))
