"""Damaging held-out series, and learning from them how to blend while sensors are missing."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from benchbench import Series
from benchbench.decisions.mixture import Gaussian
from benchbench_methods.auto.gaps import GapTerms, blend_with_gaps
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.common.blending import Fold, Weights
from benchbench_methods.common.filter import Summary

MOST_FITTED_VALUES, ITERATIONS = 20_000, 40
MOST_COPIES = 10
"""Of a short series. Further copies would differ only in their damage, and add little."""


def usual_gaps(readings: np.ndarray, real: np.ndarray) -> np.ndarray:
    """How long each sensor, and then the whole row, is ordinarily missing in training."""
    seen = ~np.isnan(readings)
    seen, steps = np.dstack([seen, seen.any(2)]), np.arange(readings.shape[1])[:, None]
    ages = steps - np.maximum.accumulate(np.where(seen, steps, -1), 1)
    return np.quantile(ages[real], LIMITS.usual_gap_level, 0, method="higher").astype(float)


def damaged(series: Series, sensors: int, steps: int, rng: np.random.Generator) -> Series:
    """Repeat or thin the series to about so many steps, and blank stretches of their readings.

    A stretch may have any length, and lacks one sensor, some of them, or all.
    """
    some = series.thinned(steps)
    copies = min(max(1, steps // int(some.mask.sum())), MOST_COPIES)
    some = some[torch.arange(len(some)).repeat(copies)]
    observations = some.observations.clone()
    for readings, length in zip(observations, some.mask.sum(1).tolist(), strict=True):
        start = int(rng.integers(min(length, 30)))
        while start < length:
            duration = round(math.exp(rng.uniform(0, math.log(length))))
            one = np.arange(sensors) == rng.integers(sensors)
            share = rng.choice([0.0, 0.5, 1.0], p=[0.5, 0.1, 0.4])
            columns = np.flatnonzero(one | (rng.random(sensors) < share)).tolist()
            readings[start : start + duration, columns] = torch.nan
            start += duration + int(rng.integers(5, 40))
    return replace(some, observations=observations)


def fit_gap_terms(
    fold: Fold, features: np.ndarray, weights: Weights, stretch: np.ndarray, reference: np.ndarray
) -> GapTerms | None:
    """Maximise a Laplace likelihood of the errors, and then calibrate the band by their quantiles.

    A likelihood counts the small errors of a short gap as much as the large ones of a long gap,
    which a squared error would not. `fold` has the members that may get a weight.
    """
    states, members = fold.states.shape[1], list(fold.summaries)
    steps = np.flatnonzero((features[:, 0] > 0.1) & ~np.isnan(fold.states).all(1))
    if not len(steps):
        return None
    steps = steps[:: len(steps) * states // MOST_FITTED_VALUES + 1]

    def some(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values[steps], dtype=torch.float64)

    each = {name: Gaussian(*map(some, own[:2])) for name, own in fold.summaries.items()}
    usual = {name: torch.tensor(weights[name]) for name in members if name in weights}
    given: Any = some(features), usual, torch.tensor(stretch), each, some(reference), torch
    x, count = some(fold.states), features.shape[1]
    sizes = (count, len(members), states), (count, states), (states,), (states,)
    free = [torch.zeros(size, dtype=torch.float64, requires_grad=True) for size in sizes]
    optimiser = torch.optim.LBFGS(free, max_iter=ITERATIONS, line_search_fn="strong_wolfe")

    def terms() -> GapTerms:
        return GapTerms(members, free[0], free[1], free[2].sigmoid(), free[3].sigmoid())

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        mean, variance = blend_with_gaps(terms(), *given)
        scale = (variance / 2 + 1e-30).sqrt()
        misfit = ((mean - x.nan_to_num()).abs() / scale + scale.log()) * ~x.isnan()
        total = (misfit.sum(0) / (~x.isnan()).sum(0).clamp(min=1)).sum()
        total = total + LIMITS.gap_penalty * sum(part.square().sum() for part in free)
        total.backward()
        return total

    with torch.enable_grad():
        optimiser.step(loss)
    found = GapTerms(members, *(part.detach().numpy() for part in terms()[1:]))
    if not all(np.isfinite(part).all() for part in found[1:]):
        return None
    with torch.no_grad():
        blended = Summary(*(part.numpy() for part in blend_with_gaps(terms(), *given)))
    judged = Fold(fold.states[steps], fold.groups[steps], {}, fold.spreads)
    found.log_variance[0] += 2 * np.log(judged.stretch(blended))
    return found
