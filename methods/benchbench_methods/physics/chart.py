"""The coordinates in which a filter keeps its errors.

A quaternion has four parts, but its error is a rotation vector of three, in the world's frame. So
a covariance has one row fewer than the mean for each rotation. This is the multiplicative Kalman
filter (Markley, Attitude Error Representations for Kalman Filtering, 2003). Every other state is
its own coordinate, and with no rotations nothing here changes a value.
"""

from collections.abc import Callable, Sequence

import numpy as np

from benchbench.decisions.mixture import Gaussian, mixture
from benchbench.tracing import quaternions
from benchbench.tracing import symbols as s
from benchbench.tracing.symbols import Array


class Chart:
    """`turns` has each state's full turn or 0, and `rotations` the four places of each."""

    def __init__(self, turns: np.ndarray, rotations: Sequence[Sequence[int]] = ()) -> None:
        self.turns, self.rotations = turns, [list(q) for q in rotations]
        self.axes = np.setdiff1d(np.arange(len(turns)), [q[0] for q in self.rotations])
        """For each coordinate, its state. A rotation's three take the places of x, y and z."""

    def coordinates(self, x: Array, about: Array) -> Array:
        found = x.copy()
        for q in self.rotations:
            apart = quaternions.product(x[q], quaternions.inverse(about[q]))
            found[q[1:]] = 0.0 if x is about else quaternions.to_rotation_vector(apart)
        return found[self.axes]

    def point(self, coordinates: Array, about: Array) -> Array:
        found = about.copy()
        found[self.axes] = coordinates
        for q in self.rotations:
            turn = quaternions.from_rotation_vector(found[q[1:]])
            found[q] = unit(s.array(quaternions.product(turn, about[q])))
        return found

    def plus(self, x: Array, change: Array) -> Array:
        return self.point(self.coordinates(x, x) + change, x)

    def minus(self, x: Array, origin: Array) -> Array:
        apart = self.coordinates(x, origin) - self.coordinates(origin, origin)
        return s.nearest(apart, self.turns[self.axes])

    def tangent(self, x: Array) -> Array:
        """`[..., state, coordinate]`: the slopes of `plus` where the change is 0."""
        slopes = np.tile(np.eye(len(self.turns)), (*x.shape[:-1], 1, 1)).astype(x.dtype)
        for q in self.rotations:
            half = [0.5 * x[..., i][()] for i in q]
            for column, axis in zip(q[1:], np.eye(4)[1:].tolist(), strict=True):
                for row, slope in zip(q, quaternions.product(axis, half), strict=True):
                    slopes[..., row, column] = slope
        return slopes[..., self.axes]

    def cotangent(self, x: Array) -> Array:
        """`[..., coordinate, state]`: the slopes of `minus` at its origin."""
        turning = np.isin(self.axes, self.rotations)
        return np.where(turning, 4.0, 1.0)[:, None] * self.tangent(x).swapaxes(-1, -2)

    def linearise(self, function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
        """The function's value at `x`, and its slopes along the coordinates."""
        value, slopes = s.linearise(function, x)
        return value, slopes @ self.tangent(x) if self.rotations else slopes

    def into(self, x: Array, slopes: Array) -> Array:
        """Turn the slopes of states that are at `x` into those of their coordinates."""
        return self.cotangent(x) @ slopes if self.rotations else slopes

    def mixture(self, weights: Array, parts: Sequence[Gaussian]) -> Gaussian:
        if len(parts) == 1:
            return parts[0]
        about = parts[0].mean
        local = [Gaussian(self.coordinates(mean, about), spread) for mean, spread in parts]
        mean, covariance = mixture(weights, local, self.turns[self.axes])
        return Gaussian(self.point(mean, about), covariance)

    def of_states(self, belief: Gaussian) -> Array:
        """The covariance of the states themselves."""
        if not self.rotations:
            return belief.covariance
        tangent = self.tangent(belief.mean)
        return s.symmetric(tangent @ belief.covariance @ tangent.T)

    def beside(self, belief: Gaussian, other: Array) -> Gaussian:
        """Give each quaternion of a belief about the states the sign that is nearer to `other`."""
        signs = np.ones_like(belief.mean)
        for q in self.rotations:
            signs[..., q] = _sign((belief.mean * other)[..., q].sum(-1, keepdims=True))
        return Gaussian(
            signs * belief.mean, signs[..., None] * signs[..., None, :] * belief.covariance
        )

    def errors(self, mean: Array, truth: Array, headless: Sequence[bool]) -> Array:
        """`[..., state]`. A rotation's is its vector, with NaN for the scalar.

        Where no sensor tells a rotation's heading, only its tilt is compared.
        """
        found = s.nearest(mean - truth, self.turns)
        for q, tilt_only in zip(self.rotations, headless, strict=True):
            own, true = ([part[..., i][()] for i in q] for part in (mean, truth))
            w, x, y, z = quaternions.product(own, quaternions.inverse(true))
            parts = [2.0 * _sign(w) * part for part in (x, y, z)]
            if tilt_only:  # This is the turn that takes the true vertical to the estimate's.
                parts = [2.0 * (w * x - y * z), 2.0 * (w * y + x * z), np.nan]
            for i, part in zip(q, [np.nan, *parts], strict=True):
                found[..., i] = part
        return found

    def variances(self, mean: Array, covariance: Array) -> Array:
        """Of those errors, from the covariance of the states."""
        found = covariance.diagonal(0, -2, -1).copy()
        if self.rotations:
            slopes = self.cotangent(mean)
            found[..., self.axes] = (slopes @ covariance * slopes).sum(-1)
        return found


def unit(vector: Array) -> Array:
    return vector / s.maximum(s.sqrt(vector @ vector), 1e-9)


def _sign(values: Array) -> Array:
    less = s.less if np.asarray(values).dtype == object else np.less
    return 1.0 - 2.0 * less(values, 0.0)
