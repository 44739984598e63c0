"""Finds measured columns that only repeat another. A filter would count their evidence twice."""

import numpy as np

from benchbench import Layout, Series

UNEXPLAINED = 1e-4
"""A column is a copy if another explains all but this share of its steps."""
FEWEST_STEPS, MOST_STEPS = 20, 5000


def distinct_columns(train: Series, layout: Layout) -> list[int]:
    """List the columns to keep. A copy stays if it has values where its original has none."""
    measured = layout.split(train.thinned(MOST_STEPS).observations)[0].double()
    moves = measured.diff(dim=1).flatten(0, 1).numpy()
    seen, moves = (~np.isnan(moves)).astype(float), np.nan_to_num(moves)
    squares, both = np.square(moves).T @ seen, seen.T @ seen
    alike = np.square(moves.T @ moves) > (1 - UNEXPLAINED) * squares * squares.T
    covered = (both == both.diagonal()) & (np.count_nonzero(moves, axis=0) >= FEWEST_STEPS)
    copies = np.flatnonzero(np.triu(alike & covered, 1).any(0))
    return [column for column in range(train.observations.shape[-1]) if column not in copies]
