"""Draws the missing values of a table, given the model and everything that was measured.

The whitened residuals are linear in the missing values. So adding unit noise to them and solving
by least squares gives an exact draw, in one sparse solve.
"""

import numpy as np

from benchbench_methods.gaussian.table import RegressionTable


def impute(
    table: RegressionTable,
    weights: np.ndarray,
    noise: np.ndarray,
    regimes: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw `table.z` afresh where it is missing. `regimes` names each step's regression."""
    from scipy import sparse  # slow to import, and filtering has no use for it
    from scipy.sparse.linalg import spsolve

    size, unknowns = table.z.shape[1], int(table.missing.sum())
    numbers = np.full(table.z.shape, -1)
    numbers[table.missing] = np.arange(unknowns)
    whitening = np.linalg.inv(np.linalg.cholesky(noise))
    slopes = (whitening @ weights).reshape(len(noise), size, table.gains.shape[1], -1)

    # Each missing value enters its own step's residual, and those of the steps that lag it.
    steps, columns = np.nonzero(table.missing & table.whole[:, None])
    lagged = numbers[table.sources, table.entries[1]]
    later, entries = np.nonzero((lagged >= 0) & table.whole[:, None])
    through = np.einsum("nzg,ng->nz", slopes[regimes[later], :, :, entries], table.gains[later])
    values = np.vstack([whitening[regimes[steps], :, columns], -through])
    rows = np.concatenate([steps, later])[:, None] * size + np.arange(size)
    which = np.concatenate([numbers[steps, columns], lagged[later, entries]]).repeat(size)
    design = sparse.csc_array((values.ravel(), (rows.ravel(), which)), (table.z.size, unknowns))

    residuals, features = np.empty_like(table.z), table.features()
    for k in range(len(noise)):
        own = regimes == k
        residuals[own] = (table.z[own] - features[own] @ weights[k].T) @ whitening[k].T
    # A series' first steps have no residual, so they lean on the data's own spread.
    prior = np.where(table.whole, 1e-6, 1.0)[np.nonzero(table.missing)[0]]
    pull = np.sqrt(prior) * rng.standard_normal(unknowns) - prior * table.z[table.missing]
    pull += design.T @ (rng.standard_normal(residuals.shape) - residuals).ravel()
    precision = design.T @ design + sparse.diags_array(prior)
    table.z[table.missing] += spsolve(precision.tocsc(), pull, permc_spec="NATURAL")
