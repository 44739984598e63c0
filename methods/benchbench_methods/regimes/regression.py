"""A linear regression with Student noise for each regime, from weighted moments of its features.

The features are the inputs and then the targets. In the Cholesky factor of their moments, the
targets' rows hold both the regression and its noise, and the inverse of those rows whitens the
residuals.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchbench.tracing.symbols import Array
from benchbench_methods.regimes.limits import LIMITS

_NEGLIGIBLE = 0.01
"""A step with less of a share in a regime is skipped, which makes the moments far cheaper."""


class Moments(NamedTuple):
    products: np.ndarray
    """`[regime, feature, feature]`"""
    counts: np.ndarray

    def merged(self, matrix: np.ndarray) -> "Moments":
        """Each row of `matrix` marks the regimes that become one."""
        return Moments(np.tensordot(matrix, self.products, 1), matrix @ self.counts)


class Density(NamedTuple):
    whitener: np.ndarray
    """`[regime, target, feature]`"""
    log_scales: np.ndarray

    def residuals(self, features: Array) -> Array:
        """Whitened, as `[..., regime, target]`."""
        flat = features @ self.whitener.reshape(-1, self.whitener.shape[2]).T
        return flat.reshape(*features.shape[:-1], *self.whitener.shape[:2])

    def weigh(self, features: Array, maths: Any = np) -> tuple[Array, Array]:
        """Give each regime's log density, but for a constant, and EM's weight for the step."""
        residuals, power = self.residuals(features), LIMITS.freedom + self.whitener.shape[1]
        squares = np.einsum("...k,...k->...", residuals, residuals) + LIMITS.freedom
        return -self.log_scales - power / 2 * maths.log(squares), power / squares


class Regression:
    """Some steps' features, and the prior that pulls each regime towards one model of them all."""

    def __init__(
        self, inputs: np.ndarray, targets: np.ndarray, usable: np.ndarray, rounding: np.ndarray
    ) -> None:
        """`rounding` is the variance that a target's resolution alone gives it."""
        self.features, self.usable, self.first = np.c_[inputs, targets], usable, inputs.shape[1]
        self.rounding = rounding
        some, own = self.features[usable], np.s_[self.first :, self.first :]
        self.pooled = some.T @ some / max(len(some), 1) + 1e-9 * np.eye(some.shape[1])
        factor, self.noise = np.linalg.cholesky(self.pooled)[own], np.zeros_like(self.pooled)
        self.noise[own] = factor @ factor.T
        self.floor = LIMITS.least_noise_share * self.noise
        self.floor += np.diag(np.r_[np.full(self.first, 1e-10), rounding])

    def with_inputs(self, change: Callable[[np.ndarray], np.ndarray]) -> "Regression":
        inputs, targets = np.hsplit(self.features, [self.first])
        return Regression(change(inputs), targets, self.usable, self.rounding)

    def moments(self, shares: np.ndarray, weights: Array = 1.0) -> Moments:
        shares = shares * (shares > _NEGLIGIBLE) * self.usable[:, None]
        products = []
        for roots in np.sqrt(shares * weights).T:
            steps = np.flatnonzero(roots)
            own = self.features[steps] * roots[steps, None]
            products.append(own.T @ own)
        return Moments(np.array(products), shares.sum(0))

    def robust_moments(self, shares: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Give the moments under Student's weights, by a few steps of EM, and those weights."""
        moments = self.moments(shares)
        for _ in range(2):
            weights = self.density(moments).weigh(self.features)[1]
            moments = self.moments(shares, weights)
        return moments, weights

    def density(self, moments: Moments) -> Density:
        factors = self._factors(moments)
        whitener = np.tril(np.linalg.inv(factors))[:, self.first :]
        return Density(whitener, self._log_scales(factors))

    def cost(self, moments: Moments) -> np.ndarray:
        """Each regime's negative log-likelihood of its own steps, but for a constant a step."""
        return moments.counts * self._log_scales(self._factors(moments))

    def _factors(self, moments: Moments) -> np.ndarray:
        """The prior is worth one step for each feature.

        Its pull on the coefficients fades as a regime gains steps. On precise data, the misfit of
        even those few steps would otherwise outweigh the regime's own noise.
        """
        prior, counts = len(self.pooled), moments.counts[:, None, None]
        pull = prior / (prior + counts)
        total = moments.products + prior * (pull * self.pooled + (1 - pull) * self.noise)
        return np.linalg.cholesky(total / (counts + prior) + self.floor)

    def _log_scales(self, factors: np.ndarray) -> np.ndarray:
        return np.log(factors.diagonal(0, 1, 2)[:, self.first :]).sum(1)
