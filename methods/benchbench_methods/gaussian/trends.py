"""The directions in which data wander without limit, as a position does."""

import numpy as np

from benchbench_methods.gaussian.limits import LIMITS
from benchbench_methods.gaussian.table import RegressionTable, carry_map


def find_trends(table: RegressionTable, weights: np.ndarray) -> np.ndarray:
    """Find the directions of z in which the regression hardly pulls back, as `[trend, z]`."""
    size, history = table.z.shape[1], table.entries.shape[1]
    step = np.vstack([weights[:, :history], np.eye(history)])[carry_map(table.entries, size)]
    roots, vectors = np.linalg.eig(step)
    slow = vectors[:size, np.abs(roots - 1) < LIMITS.slowest_return]
    directions, strengths, _ = np.linalg.svd(np.hstack([slow.real, slow.imag]), full_matrices=False)
    # A position and its velocity give two roots at 1, with nearly the same direction.
    trends = directions[:, strengths > 0.1 * strengths.max(initial=0)].T
    for reading, source in _same_quantities(table) if len(trends) else ():
        trends[:, reading] = trends[:, source] * table.spreads[source] / table.spreads[reading]
    return trends


def _same_quantities(table: RegressionTable) -> list[tuple[int, int]]:
    """Pair each column with a later one that it follows with a gain that cannot be told from 1.

    Many sensors measure a state in its own unit. An error of 1% in that gain would matter far
    from the training data, so it is taken to be exactly 1.
    """
    centred = table.z - table.z.mean(0)
    spreads = centred.std(0) + 1e-30
    fits = np.clip(centred.T @ centred / len(centred) / np.outer(spreads, spreads), -1, 1)
    gains = (spreads * table.spreads)[:, None] / (spreads * table.spreads)
    # Neighbouring errors are alike, so a quarter of the steps count.
    doubts = gains * np.sqrt((1 - fits**2) * 4 / len(table.z))
    alike = np.triu((np.abs(fits * gains - 1) < 3 * doubts) & (fits > 0.7), 1)
    return [(int(row), int(np.flatnonzero(alike[row])[-1])) for row in np.flatnonzero(alike.any(1))]
