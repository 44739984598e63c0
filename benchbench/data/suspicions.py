"""Warnings for data that look wrong, where no flag explains it."""

import math
import shlex
from collections.abc import Container

import numpy as np
import pandas as pd

from benchbench.data.heuristics import READER
from benchbench.data.recordings import Recordings
from benchbench.errors import warn

_MOST_STEPS = 5000


def warn_of_suspicions(
    recordings: Recordings, angles: Container[int], training: bool, states: bool = True
) -> None:
    """Look at each column. `angles` are the positions of those that are known to wrap.

    Copies, and sensors that write 0 for a gap, are looked for only in `training`. With `states`
    false, the states are checked only for being copies of other columns.
    """
    where, names = recordings.where, recordings.names
    first_state = recordings.first_state
    values = recordings.stacked()
    moves = np.concatenate([np.diff(each, axis=0) for each in recordings.series.values()])
    dropouts = {}
    for column, name in enumerate(names if states else names[:first_state]):
        code = _code(values[:, column])
        is_state = column >= first_state
        if code and code[0] == 0 and (is_state or not training or _is_off(recordings, column)):
            code = None
        if is_state and not code and _drops_out(recordings, column):
            dropouts[name] = int((values[:, column] == 0).sum())
        elif code:
            # The plain flag would also blank true readings of the same value in other columns.
            true_elsewhere = any(
                (other == code[0]).any() and (_code(other) or (None,))[0] != code[0]
                for other in values.T
            )
            flag = f"{name}:" * (true_elsewhere or code[0] == 0) + f"{code[0]:.10g}"
            warn(
                f"{where}: {name} is {code[0]:.10g} in {code[1]:,} rows, far from all its other "
                f"values. If that marks a missing value, give --missing {as_flag([flag])}"
            )
        elif column not in angles and (unit := wrapping_unit(values[:, column], moves[:, column])):
            warn(
                f"{where}: {name} jumps by a full turn, as an angle in {unit} does. "
                f"If it is one, fit with --angle-columns {as_flag([name])}"
            )
    if dropouts:
        warn(
            f"{where}: the true {', '.join(dropouts)} jumps to exactly 0 and back, and is 0 in "
            f"{max(dropouts.values()):,} rows. If the reference writes 0 when it has no reading, "
            f"give --missing {as_flag([f'{name}:0' for name in dropouts])}"
        )
    for original, copy in _copies(moves[:_MOST_STEPS], first_state) if training else ():
        copy, original = (original, copy) if original < first_state <= copy else (copy, original)
        flag = "--state-columns" if copy >= first_state else "--observation-columns"
        warn(
            f"{where}: {names[copy]} is a copy of {names[original]}, perhaps in another unit. "
            f"To leave it out, name the others with {flag}"
        )


def warn_of_constant_states(recordings: Recordings, exempt: Container[int] = ()) -> None:
    """Warn of states that never change, except at `exempt`: a quaternion's part may not."""
    values = recordings.stacked()
    for at, name in enumerate(recordings.state_names, recordings.first_state):
        column = values[:, at]
        if at not in exempt and np.nanmin(column) == np.nanmax(column):
            warn(
                f"{recordings.where}: the state {name} is always {np.nanmax(column):.10g}, so "
                "there is nothing to learn of it, and its small error flatters the score. "
                "Check the column, or name the other states with --state-columns."
            )


def as_flag(items: list[str]) -> str:
    """Write a list so that a shell, and then the flag, give it back."""
    return shlex.quote(",".join(f'"{item}"' if "," in item else item for item in items))


def _drops_out(recordings: Recordings, column: int) -> bool:
    """Whether a state leaps to 0 and back, while no sensor shows that anything happened."""
    known = [each[~np.isnan(each[:, column]), column] for each in recordings.series.values()]
    moves = np.concatenate([np.abs(np.diff(own)) for own in known])
    zeros = np.concatenate([(own[1:] == 0).astype(int) + (own[:-1] == 0) for own in known])
    leaps, others = moves[zeros == 1], moves[zeros == 0]
    if sum((own == 0).sum() for own in known) < 2 or len(leaps) < 2:
        return False
    if (others > 0).sum() < max(READER.fewest_levels, len(others) / 2):
        return False  # a state of a few levels may well have 0 among them
    return np.median(leaps) >= 3 * np.quantile(others, 0.9) and not _is_off(recordings, column)


def _is_off(recordings: Recordings, column: int) -> bool:
    """Whether a column's zeros are true, as a heater's are while it is off.

    A control's are. Otherwise some other column must follow it, or respond when it goes to 0 and
    back. A sensor also passes if its spells at 0 are long, and too few to show a response.
    """
    values, first_state = recordings.stacked(), recordings.first_state
    if len(recordings.observation_names) <= column < first_state:
        return True
    rows = np.flatnonzero(~np.isnan(values[:, column]))
    zero = values[:, column] == 0
    edges = rows[1:][zero[rows[1:]] != zero[rows[:-1]]]
    is_state = np.arange(values.shape[1]) >= first_state
    if is_state[column]:
        witnesses = ~is_state
    elif len(edges) < READER.fewest_zero_edges and zero.sum() > READER.long_zero_spell * len(edges):
        return True
    else:  # sensors that drop out together do not confirm each other
        witnesses = is_state | (values[zero] != 0).any(0)
    spell = int(np.median(np.diff(edges))) if len(edges) > 1 else 0
    edges, others = edges[:_MOST_STEPS], pd.DataFrame(values[:, witnesses])
    known = others.iloc[rows]
    if (known.loc[:, known.std() > 0].corrwith(pd.Series(zero, dtype=float)).abs() > 0.8).any():
        return True
    signs = np.where(zero[edges], -1, 1)[:, None]
    for width in {READER.rows_around_leap, max(spell, READER.rows_around_leap)}:
        # The mean and the net change of the rows before each row, against those from it on.
        for before in (others.rolling(width, 1).mean().shift(), others.diff(width - 1).shift()):
            shifts = signs * (before.shift(-width) - before).iloc[edges]
            if ((shifts.count() > 2) & (shifts.mean().abs() > 4 * shifts.sem())).any():
                return True
    return False


def _code(values: np.ndarray) -> tuple[float, int] | None:
    """Find a repeated value far outside the rest, allowing for a few such at either end."""
    values = values[~np.isnan(values)]
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= READER.fewest_levels:
        return None
    for trim in range(1, min(4, len(levels) // 4 + 1)):
        low, high = levels[trim], levels[-1 - trim]
        far = (np.maximum(low - levels, levels - high) > READER.far * (high - low)) & (counts > 1)
        if far.any():
            found = int(np.argmax(counts * far))
            code, rows = float(levels[found]), np.flatnonzero(values == levels[found])
            # A value of many digits that comes only once, for a while, is a sensor at rest.
            plain = math.isclose(float(f"{code:.5g}"), code, rel_tol=1e-7) or abs(code) > 1e5
            return (code, len(rows)) if plain or np.ptp(rows) >= len(rows) else None
    return None


def wrapping_unit(values: np.ndarray, moves: np.ndarray) -> str | None:
    """Name the unit of values that span a full turn and jump from one end of it to the other."""
    sizes = np.abs(moves[~np.isnan(moves)])
    for unit, turn in (("degrees", 360.0), ("radians", math.tau)) if len(sizes) else ():
        low, high, jumps = np.nanmin(values) / turn, np.nanmax(values) / turn, sizes / turn
        spans = any(-0.02 < low - a < 0.08 and -0.08 < high - a - 1 < 0.02 for a in (-0.5, 0))
        if spans and (jumps > 0.75).sum() > 2 * ((jumps > 0.3) & (jumps < 0.7)).sum():
            return unit
    return None


def _copies(moves: np.ndarray, first_state: int) -> list[tuple[int, int]]:
    """Find the first column that each column's steps are a multiple of."""
    # One wild row that two sensors share would outweigh all their other steps.
    sizes = np.abs(moves)
    usual = [np.quantile(each[each > 0], 0.9) if (each > 0).any() else 0.0 for each in sizes.T]
    moves = np.where(sizes > 5 * np.array(usual), np.nan, moves)
    seen, moves = (~np.isnan(moves)).astype(float), np.nan_to_num(moves)
    squares, changes = np.square(moves).T @ seen, (moves != 0).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        unexplained = 1 - np.square(moves.T @ moves) / (squares * squares.T)
    limit = np.where(
        np.arange(moves.shape[1]) < first_state, READER.copy_share, READER.state_copy_share
    )
    alike = np.triu((unexplained < limit) & (seen.T @ seen >= 20) & (changes >= 20), 1)
    return [(int(alike[:, copy].argmax()), int(copy)) for copy in np.flatnonzero(alike.any(0))]
