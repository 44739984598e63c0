"""The method `linear`, against which skill is measured."""

from dataclasses import dataclass

import torch
from torch import Tensor

from benchbench import Context, Estimate, Method, Series, Stream
from benchbench_methods.learned import check_ranges
from benchbench_methods.scaling import Scaling

_ROWS_AT_ONCE = 8192


@dataclass
class Linear(Method):
    """Ridge regression of the state on the last few observations."""

    lags: int = 8
    """How many observations it sees, the present one included."""
    penalty: float = 1e-3
    """As a share of each standardised observation's variance."""

    grid = {"lags": [2, 8, 32, 64], "penalty": [1e-6, 1e-3, 0.3]}
    accepts_gaps = accepts_missing_states = True

    def __post_init__(self) -> None:
        check_ranges(self, may_be_zero=())

    def fastest_device(self, context: Context) -> str | None:
        return "cpu"

    def history(self, observations: Tensor, before: Tensor | None = None) -> Tensor:
        """Standardise, hold the last value through gaps, and put `lags` - 1 steps in front.

        A series starts as if its first observation had always been there.
        """
        values = self.scaling.observations(observations.double())
        if before is None:
            before = values[:, :1].nan_to_num().expand(-1, self.lags, -1)
        values = torch.cat([before[:, -self.lags :], values], 1)
        steps = torch.arange(values.shape[1], device=values.device)[:, None]
        return values.gather(1, torch.where(values.isnan(), 0, steps).cummax(1).values)[:, 1:]

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        sizes = train.observations.shape[-1], train.states.shape[-1]
        self.scaling = Scaling(*sizes, context.device)
        self.scaling.measure(train)
        windows = self.history(train.observations).unfold(1, self.lags, 1)
        self.weights = windows.new_zeros(sizes[0] * self.lags + 1, sizes[1])
        ridge = torch.diag(torch.cat([torch.ones_like(self.weights[1:, 0]), windows.new_zeros(1)]))
        # States that are known at the same steps share one system of equations.
        patterns, owners = train.known.flatten(0, 1).unique(dim=1, return_inverse=True)
        for number, known in enumerate(patterns.T):
            gram, moments = torch.zeros_like(ridge), torch.zeros_like(self.weights)
            for rows in known.view(train.mask.shape).nonzero().split(_ROWS_AT_ONCE):
                features = torch.nn.functional.pad(windows[*rows.T].flatten(1), (0, 1), value=1.0)
                gram += features.T @ features
                moments += features.T @ train.states[*rows.T].double().nan_to_num()
            if known.any():
                solution = torch.linalg.solve(gram + self.penalty * known.sum() * ridge, moments)
                self.weights[:, owners == number] = solution[:, owners == number]

    def estimate(self, history: Tensor) -> Estimate:
        kernel = self.weights[:-1].T.unflatten(1, (-1, self.lags))
        means = torch.nn.functional.conv1d(history.mT, kernel, self.weights[-1]).mT
        return Estimate(means.clamp(-1e37, 1e37).float())

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        return self.estimate(self.history(observations))

    def stream(self, context: Context) -> Stream:
        return _Stream(self)


class _Stream(Stream):
    def __init__(self, method: Linear) -> None:
        self.method = method
        self.history: Tensor | None = None

    def step(self, observation: Tensor) -> Estimate:
        self.history = self.method.history(observation[:, None], self.history)
        return self.method.estimate(self.history)
