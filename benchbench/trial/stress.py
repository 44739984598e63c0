"""How a fitted method bears disturbed input: how much its error grows, and whether it says so.

Each disturbance gives the MSE under it over the undisturbed MSE on the same steps, and the share
of the states at those steps that the 90% band still covers.
"""

import math
import sys
from dataclasses import replace
from typing import NamedTuple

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


class Disturbed(NamedTuple):
    series: Series
    scored: Tensor
    """`[series, time]`: which of its steps are scored."""
    scored_before: Tensor
    """Where those steps are in the undisturbed series."""


def stress_scores(
    method: Method, test: Series, means: Tensor, context: Context, seed: int
) -> dict[str, float]:
    """Score each disturbance. `means` are the undisturbed ones, and `seed` places the outliers.

    A method that fails under a disturbance has no score for it, and its log says why.
    """
    chosen = torch.arange(min(len(test), MOST_SERIES)) * len(test) // min(len(test), MOST_SERIES)
    usual, means, layout = test[chosen], means.cpu()[chosen], context.layout
    disturbances = {
        "stress_late_start": _late_start(usual),
        "stress_outliers": _outliers(usual, layout, seed),
        "stress_gap": _gap(usual, layout),
    }
    found = {}
    for name, (series, scored, scored_before) in disturbances.items():
        # Of the extras only the band is read, so ask for as few others as a method must allow.
        brief = replace(context, horizons=context.horizons[:1], quantiles=False)
        try:
            estimate = apply_method(method, series.observations, brief)
            scores.validate(estimate, series)
        except Exception as error:
            print(f"No {name}: {reason(error)}", file=sys.stderr)
            continue
        after = scores.scaled_mse(estimate.mean, series.states, scored & series.mask, layout)
        before = scores.scaled_mse(means, usual.states, scored_before & usual.mask, layout)
        if before > 0 and math.isfinite(after):
            found[name] = after / before
        if (ends := scores.band(estimate)) and math.isfinite(after):
            covered = scores.coverage(ends, series.states, scored & series.mask, layout)
            found[f"{name}_coverage"] = covered
    return found


def _steps(series: Series) -> tuple[Tensor, Tensor]:
    """The steps' numbers, `[1, time]`, and the series' lengths, `[series, 1]`."""
    return torch.arange(series.states.shape[1])[None], series.mask.sum(1, keepdim=True)


def _late_start(series: Series) -> Disturbed:
    steps, lengths = _steps(series)
    start, rows = lengths // 2, torch.arange(len(series))[:, None]
    left = lengths - start
    later = (steps[:, : int(left.max())] + start).clamp(max=steps.max())
    late = Series(series.observations[rows, later], series.states[rows, later], left[:, 0])
    late.observations[~late.mask] = torch.nan
    return Disturbed(late, later >= 3 * lengths // 4, steps >= 3 * lengths // 4)


def _outliers(series: Series, layout: Layout, seed: int) -> Disturbed:
    observations = series.observations.clone()
    measured, _ = layout.split(observations)
    deviation = (measured - measured.nanmean((0, 1))).square().nanmean((0, 1)).sqrt()
    hit, side = torch.rand(2, *measured.shape, generator=torch.Generator().manual_seed(seed))
    measured += (hit < OUTLIER_SHARE) * torch.where(side < 0.5, -1, 1) * OUTLIER_SIZE * deviation
    return Disturbed(replace(series, observations=observations), series.mask, series.mask)


def _gap(series: Series, layout: Layout) -> Disturbed:
    steps, lengths = _steps(series)
    observations = series.observations.clone()
    layout.split(observations)[0][10 * steps // lengths == 2] = torch.nan
    second_half = steps >= lengths // 2
    return Disturbed(replace(series, observations=observations), second_half, second_half)
