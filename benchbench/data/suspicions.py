"""Warnings for data that look wrong, where no flag explains it."""

import math
from collections.abc import Container

import numpy as np

from benchbench.data.recordings import Recordings
from benchbench.errors import warn

FAR = 2.0
"""A code lies this many times the other values' range outside them."""
_FEWEST_OTHERS = 8
_MOST_STEPS = 5000
# The share of one column's steps that another leaves unexplained. A good sensor may follow a state
# closely, so a state needs far more to count as a copy.
_COPY, _COPY_OF_A_STATE = 1e-4, 1e-8


def warn_of_suspicions(recordings: Recordings, angles: Container[int], copies: bool) -> None:
    """Look at each column. `angles` are the positions of those that are known to wrap."""
    where, names = recordings.where, recordings.names
    values = np.concatenate(list(recordings.series.values()))
    moves = np.concatenate([np.diff(each, axis=0) for each in recordings.series.values()])
    for column, name in enumerate(names):
        if code := _code(values[:, column]):
            warn(
                f"{where}: {name} is {code[0]:.10g} in {code[1]:,} rows, far from all its other "
                f"values. If that marks a missing value, give --missing {code[0]:.10g}"
            )
        elif column not in angles and (unit := _wraps(values[:, column], moves[:, column])):
            warn(
                f"{where}: {name} jumps by a full turn, as an angle in {unit} does. "
                f"If it is one, fit with --angle-columns {name}"
            )
    first_state = len(names) - len(recordings.state_names)
    for original, copy in _copies(moves[:_MOST_STEPS], first_state) if copies else ():
        copy, original = (original, copy) if original < first_state <= copy else (copy, original)
        flag = "--state-columns" if copy >= first_state else "--observation-columns"
        warn(
            f"{where}: {names[copy]} is a copy of {names[original]}, perhaps in another unit. "
            f"To leave it out, name the others with {flag}"
        )


def _code(values: np.ndarray) -> tuple[float, int] | None:
    """Find a repeated value far outside the rest, allowing for a few such at either end."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) <= _FEWEST_OTHERS:
        return None
    for trim in range(1, min(4, len(levels) // 4 + 1)):
        low, high = levels[trim], levels[-1 - trim]
        far = (np.maximum(low - levels, levels - high) > FAR * (high - low)) & (counts > 1)
        if far.any():
            found = int(np.argmax(counts * far))
            return float(levels[found]), int(counts[found])
    return None


def _wraps(values: np.ndarray, moves: np.ndarray) -> str | None:
    sizes = np.abs(moves[~np.isnan(moves)])
    for unit, turn in (("degrees", 360.0), ("radians", math.tau)) if len(sizes) else ():
        low, high, jumps = np.nanmin(values) / turn, np.nanmax(values) / turn, sizes / turn
        spans = any(-0.02 < low - a < 0.08 and -0.08 < high - a - 1 < 0.02 for a in (-0.5, 0))
        if spans and (jumps > 0.75).sum() > 2 * ((jumps > 0.3) & (jumps < 0.7)).sum():
            return unit
    return None


def _copies(moves: np.ndarray, first_state: int) -> list[tuple[int, int]]:
    """Find the first column that each column's steps are a multiple of."""
    seen, moves = (~np.isnan(moves)).astype(float), np.nan_to_num(moves)
    squares, changes = np.square(moves).T @ seen, (moves != 0).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        unexplained = 1 - np.square(moves.T @ moves) / (squares * squares.T)
    limit = np.where(np.arange(moves.shape[1]) < first_state, _COPY, _COPY_OF_A_STATE)
    alike = np.triu((unexplained < limit) & (seen.T @ seen >= 20) & (changes >= 20), 1)
    return [(int(alike[:, copy].argmax()), int(copy)) for copy in np.flatnonzero(alike.any(0))]
