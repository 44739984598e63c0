"""Between a task's own units and what a method sees: angles as pairs, and states over scales."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from benchbench.contracts.estimate import Estimate
from benchbench.contracts.layout import Angle, Layout


def as_seen(layout: Layout, observed: int) -> Layout:
    """Describe the encoded columns of data that has `observed` columns of observations."""

    def pairs(angles: tuple[Angle, ...]) -> tuple[int, ...]:
        return tuple(angle.column + index for index, angle in enumerate(sorted(angles)))

    turning = sum(angle.column >= observed - layout.inputs for angle in layout.observation_angles)
    return Layout(
        controls=layout.controls + turning,
        elapsed=layout.elapsed,
        observation_pairs=pairs(layout.observation_angles),
        state_pairs=pairs(layout.state_angles),
    )


def encode_observations(observations: Tensor, layout: Layout) -> Tensor:
    return _paired(observations, layout.observation_angles)


def encode_states(states: Tensor, layout: Layout) -> Tensor:
    paired = _paired(states, layout.state_angles)
    return paired / _scales(layout, paired) if layout.state_scales else paired


def decode(estimate: Estimate, layout: Layout) -> Estimate:
    """Turn a method's estimate back. An angle's band may pass the end of its range."""
    if not (layout.state_angles or layout.state_scales) or not isinstance(estimate, Estimate):
        return estimate
    scales = _scales(layout, estimate.mean)
    angles = sorted(layout.state_angles)

    def place(values: Tensor) -> Tensor:
        columns = list((values * scales).unbind(-1))
        for angle in angles:
            cosine, sine = columns[angle.column], columns.pop(angle.column + 1)
            turned = torch.atan2(sine, cosine) * angle.turn / math.tau
            columns[angle.column] = angle.centre + angle.nearest(turned - angle.centre)
        return torch.stack(columns, -1)

    def length(values: Tensor) -> Tensor:
        """A small error along the circle is as long as its two parts together."""
        columns = list((values * scales).unbind(-1))
        for angle in angles:
            both = columns[angle.column].hypot(columns.pop(angle.column + 1))
            columns[angle.column] = both.clamp(max=angle.turn / 2)
        return torch.stack(columns, -1)

    mean, variance = place(estimate.mean), estimate.variance
    lower, upper, forecasts = estimate.lower, estimate.upper, estimate.forecasts
    return replace(
        estimate,
        mean=mean,
        variance=None if variance is None else length(variance.sqrt()).square(),
        lower=None if lower is None else mean - length(estimate.mean - lower),
        upper=None if upper is None else mean + length(upper - estimate.mean),
        forecasts=forecasts and {ahead: place(values) for ahead, values in forecasts.items()},
    )


def _paired(values: Tensor, angles: tuple[Angle, ...]) -> Tensor:
    if not angles:
        return values
    columns = list(values.unbind(-1))
    for angle in sorted(angles, reverse=True):
        radius = angle.turn / math.tau
        radians = columns[angle.column] / radius
        columns[angle.column : angle.column + 1] = radius * radians.cos(), radius * radians.sin()
    return torch.stack(columns, -1)


def _scales(layout: Layout, like: Tensor) -> Tensor:
    """The scale of each encoded state."""
    turning = {angle.column for angle in layout.state_angles}
    each = [s for i, s in enumerate(layout.state_scales) for _ in range(1 + (i in turning))]
    return torch.tensor(each or 1.0, device=like.device)
