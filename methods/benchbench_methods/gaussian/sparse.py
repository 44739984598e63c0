"""Sensors that seldom read, when there are too many of them for their gaps to be drawn.

The regimes are learned without them. Each is then regressed on the rest of z at the steps where it
reads, with noise of its own. Those are exact least squares, whatever share of it is missing.
"""

import numpy as np

from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.model import LinearRegimes
from benchbench_methods.gaussian.table import RegressionTable


def find_sparse(y: np.ndarray) -> np.ndarray:
    """Mark the columns of `[step, reading]` to leave out of EM."""
    missing = np.isnan(y).mean(0)
    return (missing > 0.5) & (missing.sum() > LIMITS.most_drawn_readings)


def add_sensors(
    model: LinearRegimes, table: RegressionTable, shares: np.ndarray, y: np.ndarray,
    sparse: np.ndarray, pooling: float,
) -> LinearRegimes:  # fmt: skip
    """Extend a model of the table's z by the `sparse` columns of `y`."""
    (regimes, size, _), history = model.noise.shape, len(model.carry)
    whole = size + int(sparse.sum())
    places = np.flatnonzero(np.r_[~sparse, np.ones(whole - len(sparse) + history, bool)])
    # The whole (z, w) is `lift` times the model's, plus `direct` times the inputs, plus noise.
    lift = np.tile(np.eye(whole + history)[:, places], (regimes, 1, 1))
    direct = np.zeros((regimes, whole + history, table.inputs.shape[1]))
    own = np.zeros((regimes, whole + history, whole + history))
    for o in np.flatnonzero(sparse):
        seen = ~np.isnan(y[:, o])
        features = np.hstack([table.z[seen], table.inputs[seen]])
        weights, own[:, o, o] = _regress(features, y[seen, o], shares[seen], pooling)
        lift[:, o, :size], direct[:, o] = weights[:, :size], weights[:, size:]
    of_z = lift[:, :whole, :size]
    coefficients = of_z[:, None] @ model.coefficients
    coefficients[:, 0, :, history:] += direct[:, :whole]
    return model._replace(
        coefficients=coefficients,
        noise=of_z @ model.noise @ of_z.mT + own[:, :whole, :whole],
        first_mean=lift @ model.first_mean + direct,
        first_cov=lift @ model.first_cov @ lift.mT + own,
        carry=places[model.carry],
    )


def _regress(
    features: np.ndarray, y: np.ndarray, shares: np.ndarray, pooling: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each regime's weights and noise variance, leaning on all regimes' by `pooling` steps."""
    gram = features.T @ features + 1e-3 * np.eye(features.shape[1])
    pooled = np.linalg.solve(gram, features.T @ y)
    residuals, weighed = y - features @ pooled, shares.T[:, None] * features.T
    prior = pooling / max(len(y), 1) * gram
    change = np.linalg.solve(weighed @ features + prior, weighed @ residuals[:, None])[..., 0]
    squares = (shares * (residuals[:, None] - features @ change.T) ** 2).sum(0)
    usual = (residuals @ residuals + 1) / max(len(y) - len(gram), 1)
    return pooled + change, (squares + pooling * usual) / (shares.sum(0) + pooling)
