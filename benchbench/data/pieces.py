"""Cutting recordings into series, and putting those in groups that can be held out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchbench.contracts.folds import FEWEST_GROUPS
from benchbench.data import limits
from benchbench.data.heuristics import READER
from benchbench.data.options import DataOptions
from benchbench.data.recordings import Recordings
from benchbench.errors import InputError


class Piece(NamedTuple):
    values: np.ndarray
    first_row: int
    """Rows are numbered through all recordings, and one number is left out after each."""

    def cut(self, starts: Iterable[int]) -> "Group":
        """Cut it before each of these rows, the first of which is 0."""
        ends = pairwise([*starts, len(self.values)])
        return [Piece(self.values[start:end], self.first_row + start) for start, end in ends]

    def has_states(self, states: int) -> bool:
        return not np.isnan(self.values[:, self.values.shape[1] - states :]).all()


Group = list[Piece]


def cut_into_groups(recordings: Recordings, options: DataOptions) -> tuple[list[Group], bool]:
    """Group by the group column, or else by recording, or else by time. Say if it was by time.

    Only equations can learn from a piece with no true state, so without them it is left out.
    """
    window, states = options.window, len(recordings.state_names)
    few = len(recordings.series) < FEWEST_GROUPS and not recordings.groups
    if options.physics and few and window is None:
        return [[piece] for piece in _even_stretches(recordings)], True
    named: dict[str, Group] = defaultdict(list)
    for name, whole in _wholes(recordings):
        pieces = _windows(whole, window)
        kept = [piece for piece in pieces if options.physics or piece.has_states(states)]
        named[recordings.groups.get(name, name)] += kept
    groups = [named[name] for name in sorted(named) if named[name]]
    pieces = [piece for group in groups for piece in group]
    _check_size(recordings, groups, pieces, window)
    if len(groups) >= FEWEST_GROUPS:
        return groups, False
    parts = np.array_split(np.arange(len(pieces)), min(len(pieces), READER.most_stretches))
    return [[pieces[number] for number in part] for part in parts], True


def _wholes(recordings: Recordings) -> Iterator[tuple[str, Piece]]:
    """They are sorted by name, so that the order of the rows decides nothing."""
    first_row = 0
    for name, values in sorted(recordings.series.items()):
        yield name, Piece(values, first_row)
        first_row += len(values) + 1


def _windows(whole: Piece, window: int | None) -> Group:
    """Leave out a last window of one step."""
    pieces = whole.cut(range(0, len(whole.values), window or len(whole.values)))
    return pieces[:-1] if len(pieces) > 1 and len(pieces[-1].values) == 1 else pieces


def _even_stretches(recordings: Recordings) -> Group:
    rows = sum(map(len, recordings.series.values()))
    if rows < (fewest := READER.fewest_rows):
        raise InputError(
            f"{recordings.where} has {rows} rows, and learning its noise needs {fewest}."
        )
    count = min(max(rows // READER.stretch_rows, FEWEST_GROUPS), READER.most_stretches)
    pieces = []
    for _, whole in _wholes(recordings):
        steps = len(whole.values)
        parts = np.array_split(range(steps), math.ceil(count * steps / rows))
        pieces += whole.cut(int(part[0]) for part in parts if len(part))
    return pieces


def _check_size(
    recordings: Recordings,
    groups: list[Group],
    pieces: Group,
    window: int | None,
) -> None:
    where, longest = recordings.where, max(len(piece.values) for piece in pieces)
    if len(groups) < FEWEST_GROUPS:
        if recordings.groups:
            raise InputError(
                f"{where} has too few groups: {len(groups)}, where holding them out needs "
                f"{FEWEST_GROUPS}. Without --group-column, series are held out instead."
            )
        if window is None:
            raise InputError(
                f"{where} has too few series: {len(groups)}, where splitting into training, "
                f"validation and test needs {FEWEST_GROUPS}. Cut long recordings with --window "
                "STEPS, or name the column that tells the series apart with --series-column."
            )
        if len(pieces) < READER.fewest_windows:
            raise InputError(
                f"{where}: --window {window} gives too few series: {len(pieces)}, where holding "
                f"out stretches of time needs {READER.fewest_windows}. Use a shorter window."
            )
    if longest < 2:
        raise InputError(
            f"{where}: every series has one step, so there are no dynamics to learn. "
            "The series column must give all rows of a series the same name."
        )
    limits.check_limit(
        where,
        len(pieces) * longest * pieces[0].values.shape[1],
        limits.MAX_PADDED_VALUES,
        "values, with every series padded to the longest,",
        "Cut the long ones with --window STEPS.",
    )
