"""How much a fitted method's error grows when its input is disturbed.

Each score is the MSE under a disturbance over the undisturbed MSE on the same steps.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.contracts.series import Series
from benchbench.trial import scores
from benchbench.trial.calls import apply_method
from benchbench.trial.failures import reason

MOST_SERIES = 100
OUTLIER_SHARE, OUTLIER_SIZE = 0.02, 10.0

Filter = Callable[[Series], Tensor]
"""Gives the means."""
Disturbed = tuple[Tensor, Tensor]
"""The means under a disturbance, and the steps to score."""


def stress_scores(
    method: Method, test: Series, means: Tensor, context: Context, seed: int
) -> dict[str, float]:
    """Score each disturbance. `means` are the undisturbed ones, and `seed` places the outliers.

    A method that fails under a disturbance has no score for it, and its log says why.
    """

    def run(series: Series) -> Tensor:
        estimate = apply_method(method, series.observations, replace(context, extras=False))
        scores.validate(estimate, series)
        return estimate.mean.cpu()

    chosen = torch.arange(min(len(test), MOST_SERIES)) * len(test) // min(len(test), MOST_SERIES)
    series, means, layout = test[chosen], means.cpu()[chosen], context.layout
    disturbances: dict[str, Callable[[], Disturbed]] = {
        "stress_late_start": lambda: _late_start(series, run),
        "stress_outliers": lambda: _outliers(series, run, layout, seed),
        "stress_gap": lambda: _gap(series, run, layout),
    }
    found = {}
    for name, disturb in disturbances.items():
        try:
            disturbed, steps = disturb()
        except Exception as error:
            print(f"No {name}: {reason(error)}", file=sys.stderr)
            continue
        after, before = (
            scores.scaled_mse(each, series.states, steps & series.mask, layout)
            for each in (disturbed, means)
        )
        if before > 0 and math.isfinite(after):
            found[name] = after / before
    return found


def _steps(series: Series) -> tuple[Tensor, Tensor]:
    """The steps' numbers, `[1, time]`, and the series' lengths, `[series, 1]`."""
    return torch.arange(series.states.shape[1])[None], series.mask.sum(1, keepdim=True)


def _late_start(series: Series, run: Filter) -> Disturbed:
    steps, lengths = _steps(series)
    start, rows = lengths // 2, torch.arange(len(series))[:, None]
    left = lengths - start
    later = (steps[:, : int(left.max())] + start).clamp(max=steps.max())
    late = Series(series.observations[rows, later], series.states[rows, later], left[:, 0])
    late.observations[~late.mask] = torch.nan
    means = run(late)[rows, (steps - start).clamp(0, later.shape[1] - 1)]
    return means, steps >= 3 * lengths // 4


def _outliers(series: Series, run: Filter, layout: Layout, seed: int) -> Disturbed:
    observations = series.observations.clone()
    measured, _ = layout.split(observations)
    deviation = (measured - measured.nanmean((0, 1))).square().nanmean((0, 1)).sqrt()
    hit, side = torch.rand(2, *measured.shape, generator=torch.Generator().manual_seed(seed))
    measured += (hit < OUTLIER_SHARE) * torch.where(side < 0.5, -1, 1) * OUTLIER_SIZE * deviation
    return run(replace(series, observations=observations)), series.mask


def _gap(series: Series, run: Filter, layout: Layout) -> Disturbed:
    steps, lengths = _steps(series)
    observations = series.observations.clone()
    layout.split(observations)[0][10 * steps // lengths == 2] = torch.nan
    return run(replace(series, observations=observations)), steps >= lengths // 2
