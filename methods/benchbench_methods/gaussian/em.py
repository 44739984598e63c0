"""EM for a hidden Markov chain of vector autoregressions, each shrunk towards the pooled one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from benchbench_methods.common.chain import forward_backward
from benchbench_methods.gaussian.imputation import impute
from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import LinearRegimes
from benchbench_methods.gaussian.table import RegressionTable, carry_map
from benchbench_methods.gaussian.trends import find_trends

IMPUTATIONS = 30
# As shares of a column's own variances: of its residual, and of its typical step.
NOISE_FLOOR, STEP_FLOOR = 1e-6, 1e-10
CLUSTER_ROUNDS = 8


class Fit(NamedTuple):
    weights: np.ndarray  # [regime, z, feature]
    noise: np.ndarray
    transitions: np.ndarray
    shares: np.ndarray  # [step, regime]


class Learner:
    """Fits regimes to a table. `penalty` and `pooling` both count as so many steps of data."""

    def __init__(
        self, table: RegressionTable, penalty: float, pooling: float, drift: bool, seed: int
    ) -> None:
        self.table, self.penalty, self.pooling = table, penalty, pooling
        self.rng = np.random.default_rng(seed)
        self.draws = bool(table.complete.sum() < LIMITS.least_complete_share * table.whole.sum())
        self.rows = table.whole if self.draws else table.complete
        # Sizes are judged by a column's steps, not its spread, which drift can make any size.
        moves = np.diff(table.z, axis=0)[table.ages[1:] > 0]
        steps = np.square(moves).mean(0) if len(moves) else np.ones(table.z.shape[1])
        self.steps = np.where(steps > 0, steps, 1.0)
        self.trends = np.zeros((0, table.z.shape[1]))
        self._pool()
        for _ in range(IMPUTATIONS if self.draws else 0):
            self._draw(self.pooled[None], self.pooled_noise[None], np.zeros(len(table.z), int))
        if drift:
            self.trends = find_trends(table, self.pooled)
            self._pool()

    def _draw(self, weights: np.ndarray, noise: np.ndarray, regimes: np.ndarray) -> None:
        impute(self.table, weights, noise, regimes, self.rng)
        self._pool()

    def _pool(self) -> None:
        """Fit one regression to all steps, shrunk towards each column staying as it was."""
        table, size = self.table, self.table.z.shape[1]
        self.features = table.features()[self.rows]
        sizes = np.r_[self.steps[table.entries[1]], 1e-6, np.ones(table.inputs.shape[1] - 1)]
        self.ridge = self.penalty * np.diag(np.tile(sizes, table.gains.shape[1]))
        self.gram = self.features.T @ self.features
        # Moving the whole history along a trend must leave the predicted move as it is.
        shifts = np.pad(self.trends[:, table.entries[1]], ((0, 0), (0, table.inputs.shape[1])))
        self.ridge += np.kron(
            np.eye(table.gains.shape[1]), 1e3 * len(self.features) * shifts.T @ shifts
        )
        moves = table.z[self.rows] - self.features[:, :size]
        change = _solve(self.gram + self.ridge, self.features.T @ moves)
        self.pooled = change.T + np.eye(size, len(change))
        self.residuals = moves - self.features @ change
        noise = self.residuals.T @ self.residuals / len(moves)
        flat = noise.diagonal() == 0
        self.floor = np.diag(NOISE_FLOOR * noise.diagonal() + (STEP_FLOOR + flat) * self.steps)
        self.pooled_noise = noise + self.floor

    def _maximise(self, shares: np.ndarray, counts: np.ndarray) -> Fit:
        """Fit each regime's departure from the pooled regression."""
        weights, noises = [], []
        pooling = max(self.pooling, len(self.gram)) / len(self.features) * self.gram
        for share in shares[self.rows].T:
            own = share > 1e-4
            features, residuals = (
                np.sqrt(share[own, None]) * a[own] for a in (self.features, self.residuals)
            )
            change = _solve(features.T @ features + pooling + self.ridge, features.T @ residuals)
            errors = residuals - features @ change
            squares = errors.T @ errors + self.noise_pooling * self.pooled_noise
            weights.append(self.pooled + change.T)
            noises.append(squares / (share.sum() + self.noise_pooling) + self.floor)
        counts = counts + 0.1
        return Fit(np.stack(weights), np.stack(noises), counts / counts.sum(1)[:, None], shares)

    @property
    def noise_pooling(self) -> float:
        return self.pooling / 4 + len(self.steps) * max(1, len(self.steps) / 8)

    def _expect(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        logs = np.zeros(fit.shares.shape)
        for k, root in enumerate(np.linalg.cholesky(fit.noise)):
            errors = self.residuals - self.features @ (fit.weights[k] - self.pooled).T
            whitened = errors @ solve_triangular(root, np.eye(len(root)), lower=True).T
            squares = np.einsum("ij,ij->i", whitened, whitened)
            logs[self.rows, k] = -squares / 2 - np.log(root.diagonal()).sum()
        densities = np.exp(np.maximum(logs - logs.max(1)[:, None], -200))
        start = fit.shares.mean(0) + 1e-9
        return forward_backward(densities, fit.transitions, start, self.table.ages == 0)[:2]

    def _cluster(self, regimes: int, by_place: bool) -> np.ndarray:
        """Start from k-means: on where each step is, or on how the pooled fit errs there."""
        points = np.arcsinh(self.table.z)
        if not by_place:
            points[:] = 0
            points[self.rows] = np.arcsinh(self.residuals / np.sqrt(self.pooled_noise.diagonal()))
        centres = points[self.rng.choice(len(points), regimes, replace=len(points) < regimes)]
        for _ in range(CLUSTER_ROUNDS):
            nearest = (points @ centres.T - np.square(centres).sum(1) / 2).argmax(1)
            shares = np.eye(regimes)[nearest]
            centres = (shares.T @ points + 1e-9 * centres) / (shares.sum(0)[:, None] + 1e-9)
        return shares

    def iterate(self, regimes: int, by_place: bool) -> Iterator[Fit]:
        """Yield the fit after each iteration of EM. One regime needs none."""
        if regimes == 1:
            shares = np.ones((len(self.table.z), 1))
            yield Fit(self.pooled[None], self.pooled_noise[None], np.ones((1, 1)), shares)
            return
        shares = self._cluster(regimes, by_place)
        counts = (shares[:-1] * (self.table.ages[1:, None] > 0)).T @ shares[1:]
        while True:
            yield (fit := self._maximise(shares, counts))
            shares, counts = self._expect(fit)
            if self.draws:
                drawn = (shares.cumsum(1)[:, :-1] < self.rng.random((len(shares), 1))).sum(1)
                self._draw(fit.weights, fit.noise, drawn)

    def model(self, fit: Fit, states: int, freedom: float) -> LinearRegimes:
        """Start each regime from its moments over all steps: a series can start anywhere."""
        table, size = self.table, self.table.z.shape[1]
        joint = np.hstack([table.z[self.rows], self.features[:, : table.entries.shape[1]]])
        floor = np.diag(np.r_[self.floor.diagonal(), self.floor.diagonal()[table.entries[1]]])
        shares = fit.shares[self.rows] + self.noise_pooling / len(joint)
        shifts = LIMITS.free_start * np.hstack([self.trends, self.trends[:, table.entries[1]]])
        inputs, means, covs = table.inputs[self.rows], [], []
        ridge = np.diag(np.r_[0.0, np.ones(inputs.shape[1] - 1)])
        for share in shares.T:
            weighed = share[:, None] * inputs
            means.append(_solve(weighed.T @ inputs + ridge, weighed.T @ joint).T)
            errors = np.sqrt(share)[:, None] * (joint - inputs @ means[-1].T)
            covs.append(errors.T @ errors / share.sum() + floor + shifts.T @ shifts)
        x, weights = table.z[self.rows][:, size - states :], shares.T / shares.sum(0)[:, None]
        centres = weights @ x
        coefficients = fit.weights.reshape(len(means), size, table.gains.shape[1], -1)
        return LinearRegimes(
            np.ascontiguousarray(coefficients.swapaxes(1, 2)),
            np.ascontiguousarray(fit.noise),
            np.ascontiguousarray(fit.transitions),
            shares.sum(0) / shares.sum(),
            np.ascontiguousarray(means),
            np.stack(covs),
            carry_map(table.entries, size),
            centres,
            np.maximum(weights @ x**2 - centres**2, 1e-12),
            0.0,
            freedom,
        )


def _solve(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Solve normal equations, with just enough added to survive columns that copy each other."""
    return np.linalg.solve(gram + np.diag(1e-13 * gram.diagonal() + 1e-30), moments)
