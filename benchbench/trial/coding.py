"""Between a task's own units and what a method sees: angles, rotations, scales and bounds.

`encoded` and `decoded` are written over `tracing.symbols`, for one step. The functions of tensors,
a stream and the exported C all run those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchbench.contracts.estimate import QUANTILE_LEVELS, Estimate
from benchbench.contracts.layout import Angle, Bound, Layout
from benchbench.contracts.quaternions import Quaternion
from benchbench.data.thresholds import FRAME
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench.trial import products
from benchbench.trial.conversion import converted, is_place, named_parts, with_parts

_BAND = {"lower": 0.05, "upper": 0.95}


class Turning(NamedTuple):
    """The angles and rotations among some columns, and the columns' scales if they have any."""

    angles: tuple[Angle, ...]
    quaternions: tuple[Quaternion, ...]
    scales: tuple[float, ...] = ()

    @staticmethod
    def of_observations(layout: Layout) -> "Turning":
        return Turning(layout.observation_angles, layout.observation_quaternions)

    @staticmethod
    def of_states(layout: Layout) -> "Turning":
        return Turning(layout.state_angles, layout.state_quaternions, layout.state_scales)


def as_seen(layout: Layout, observed: int) -> Layout:
    """Describe the encoded columns of data that has `observed` columns of observations."""
    measured = observed - layout.inputs
    observed += 6 * len(layout.observation_quaternions)
    layout = products.layout_of_products(layout, measured)

    def pairs(angles: tuple[Angle, ...]) -> tuple[int, ...]:
        return tuple(angle.column + index for index, angle in enumerate(sorted(angles)))

    turning = sum(angle.column >= observed - layout.inputs for angle in layout.observation_angles)
    return Layout(
        controls=layout.controls + turning,
        elapsed=layout.elapsed,
        observation_pairs=pairs(layout.observation_angles),
        state_pairs=pairs(layout.state_angles),
        applied_scales=tuple(_each_scale(layout)),
    )


def encode_observations(observations: Tensor, layout: Layout) -> Tensor:
    return _encode(observations, Turning.of_observations(layout))


def encode_states(states: Tensor, layout: Layout) -> Tensor:
    return _encode(states, Turning.of_states(layout))


def _encode(values: Tensor, turning: Turning) -> Tensor:
    if not any(turning):
        return values
    return converted(encoded, turning, {"row": values}, values.ndim - 1)["row"].to(values.dtype)


def decode(estimate: Estimate, layout: Layout) -> Estimate:
    """Turn a method's estimate back. An angle's band may pass the end of its range."""
    if not (isinstance(estimate, Estimate) and changes_states(layout)):
        return estimate
    parts = converted(decoded, layout, named_parts(estimate), estimate.mean.ndim - 1)
    estimate = with_parts(estimate, parts, torch.promote_types(estimate.mean.dtype, torch.float32))
    return replace(estimate, covariance=None) if layout.state_quaternions else estimate


def changes_states(layout: Layout) -> bool:
    return any(Turning.of_states(layout)) or bool(layout.state_bounds)


def own_squares(squares: Tensor, layout: Layout) -> Tensor:
    """Undo the scales of the encoded states' squared errors, and sum each pair and each ten.

    A quaternion's sum is shared evenly among its columns.
    """
    quaternions, layout = layout.state_quaternions, products.layout_of_products(layout)
    columns = list(squares * squares.new_tensor(_each_scale(layout) or 1.0).square())
    for angle in sorted(layout.state_angles):
        columns[angle.column] = columns[angle.column] + columns.pop(angle.column + 1)
    wide = torch.stack(columns)
    own = wide[[products.place(at, quaternions) for at in range(len(wide) - 6 * len(quaternions))]]
    for each in quaternions:
        own[list(each)] = wide[products.places(each, quaternions)].sum() / 4
    return own


def encoded(parts: Named, turning: Turning) -> Named:
    """Make each rotation of the `row` ten products, and each angle a cosine and a sine."""
    own = Layout(
        state_angles=turning.angles,
        state_scales=turning.scales,
        state_quaternions=turning.quaternions,
    )
    wide = products.layout_of_products(own)
    columns = list(products.as_products(parts["row"], turning.quaternions))
    for angle in sorted(wide.state_angles, reverse=True):
        radius = angle.turn / math.tau
        radians = columns[angle.column] / radius
        columns[angle.column : angle.column + 1] = radius * s.cos(radians), radius * s.sin(radians)
    return {"row": s.array(columns) / np.array(_each_scale(wide) or 1.0)}


def decoded(parts: Named, layout: Layout) -> Named:
    """Turn the named parts of one step's estimate back into the task's own states."""
    wide = products.layout_of_products(layout)
    if scales := _each_scale(wide):
        powers = {name: 1 for name in parts if is_place(name)} | {"variance": 2}
        parts = {
            n: (p.T * np.power(scales, powers[n])).T if n in powers else p for n, p in parts.items()
        }
    for angle in sorted(wide.state_angles):
        parts = _from_pair(with_band(parts), angle)  # a Gaussian band would not wrap
    parts = products.from_products(parts, layout.state_quaternions)
    if "quantiles" in parts and (layout.state_angles or layout.state_quaternions):
        parts = parts | {"quantiles": _in_order(parts["quantiles"])}
    return bounded(parts, layout.state_bounds, dict(layout.soft_bounds))


def gaussian_quantiles(mean: Array, variance: Array, levels: Sequence[float]) -> Array:
    """Give `[state, level]`."""
    scores = np.array([NormalDist().inv_cdf(level) for level in levels])
    return mean[:, None] + s.sqrt(variance)[:, None] * scores


def with_band(parts: Named) -> Named:
    """Give parts that have a variance and no band that of a Gaussian."""
    if "variance" not in parts or _BAND.keys() <= parts.keys():
        return parts
    ends = gaussian_quantiles(parts["mean"], parts["variance"], list(_BAND.values()))
    return parts | dict(zip(_BAND, ends.T, strict=True))


def bounded(parts: Named, bounds: Sequence[Bound], margins: Mapping[int, float]) -> Named:
    """Move every mean, forecast, quantile and end of a band that is outside onto its bound.

    The bound of a state that has a margin was guessed, and gives way to a clear estimate.
    """
    for column, *ends in (bound for bound in bounds if bound.column < len(parts["mean"])):
        parts = {name: part.copy() for name, part in with_band(parts).items()}
        mean = parts["mean"][column]
        for end, side, inner in zip(ends, (-1.0, 1.0), ("upper", "lower"), strict=True):
            if end is None:
                continue
            holds = 1.0
            if column in margins:
                reach = s.absolute(parts[inner if inner in parts else "mean"][column] - mean)
                reach = FRAME.overruling_reach * s.where(s.present(reach), reach, 0.0)
                holds = 1.0 - s.less(margins[column] + reach, side * (mean - end))
            for part in (part for name, part in parts.items() if is_place(name)):
                outside = s.less(side * end, side * part[column])
                part[column] = s.where(holds * outside, end, part[column])
    return parts


def _from_pair(parts: Named, angle: Angle) -> Named:
    """Put an angle in the place of its cosine and its sine."""
    at, pair = angle.column, slice(angle.column, angle.column + 2)
    centre = parts["mean"][pair]

    def direction(values: Array) -> Array:
        apart = s.atan2(values[1], values[0]) * (angle.turn / math.tau) - angle.centre
        return angle.centre + s.nearest(s.array([apart]), np.array([angle.turn]))[0]

    def arc(squared: Array, z: float, most: float) -> Array:
        """Turn a squared distance of `z` deviations along the pair into at most `most` turns.

        A wrapped normal of deviation s has a mean vector of length exp(-s²/2) (Mardia and Jupp,
        Directional Statistics). For a pair of mean m and total variance v, that length is
        |m| / sqrt(|m|² + v), so s² = log(1 + v / |m|²). The limit is that of a uniform angle.
        """
        ratio = s.where(squared, squared / (z * z * (centre @ centre)), 0.0)
        return s.minimum(z / math.tau * s.sqrt(s.log(1.0 + ratio)), most) * angle.turn

    def quantile(values: Array, level: float) -> Array:
        """An angle's quantiles lie either side of its mean, and may pass the end of its range."""
        z, apart = abs(NormalDist().inv_cdf(level)) or 1.0, values - centre
        reach = arc(apart @ apart, z, abs(level - 0.5))
        return direction(centre) + math.copysign(1, level - 0.5) * reach

    own = dict(parts)
    for name, part in parts.items():
        if name == "variance":
            deviation = arc(part[pair].sum(), 1.0, 12**-0.5)
            value = deviation * deviation
        elif name == "quantiles":
            value = list(map(quantile, part[pair].T, QUANTILE_LEVELS))
        elif is_place(name):
            value = quantile(part[pair], _BAND[name]) if name in _BAND else direction(part[pair])
        else:
            continue
        own[name] = np.concatenate([part[:at], s.array([value]), part[at + 2 :]])
    return own


def _in_order(quantiles: Array) -> Array:
    """Let no quantile be nearer the median than the one before it."""
    ordered, middle = quantiles.copy(), quantiles.shape[1] // 2
    for step in range(1, middle + 1):
        below, above = middle - step, middle + step
        ordered[:, below] = s.minimum(ordered[:, below], ordered[:, below + 1])
        ordered[:, above] = s.maximum(ordered[:, above], ordered[:, above - 1])
    return ordered


def _each_scale(layout: Layout) -> list[float]:
    """The scale of each encoded state, if the layout has any."""
    turning = {angle.column for angle in layout.state_angles}
    return [each for i, each in enumerate(layout.state_scales) for _ in range(1 + (i in turning))]
