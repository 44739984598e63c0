"""What the simulated tasks share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Sample, Series

SIZES = {"train_series": 400, "validation_series": 200, "test_series": 200}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with numba, and keep the code on disk if any folder for it can be written."""
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(error_model="numpy")(function)


def normal(generator: torch.Generator, *shape: int) -> Tensor:
    """Draw in float64: a switch can magnify rounding, which differs between processors."""
    return torch.randn(shape, generator=generator, dtype=torch.float64)


def choose(probabilities: Tensor, generator: torch.Generator) -> Tensor:
    """Draw one index from each row."""
    points = torch.rand(len(probabilities), 1, generator=generator, dtype=torch.float64)
    return (probabilities.cumsum(1)[:, :-1] <= points).sum(1)


def rotation(angle: float) -> np.ndarray:
    """The matrix that turns the plane anticlockwise."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def as_sample(observations: Tensor, states: Tensor, regimes: Tensor) -> Sample:
    return Sample(Series(observations.float(), states.float()), regimes)


def filter_each(
    one_series: Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, ...]],
    observations: Tensor,
    seed: int,
) -> Estimate:
    """Gather means, variances, regime probabilities and log-likelihoods, series by series."""
    results = [
        one_series(series, np.random.default_rng([seed, index]))
        for index, series in enumerate(observations.double().numpy())
    ]
    mean, variance, regimes, fit = (
        torch.tensor(np.stack(p)).float() for p in zip(*results, strict=True)
    )
    return Estimate(mean, variance, regime_probabilities=regimes, log_likelihood=fit)
