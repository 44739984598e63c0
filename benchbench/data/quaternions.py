"""The columns that `--quaternion-columns` names, and those that it should have named."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import cast

import numpy as np

from benchbench.contracts.quaternions import Quaternion
from benchbench.data.headings import is_named
from benchbench.data.options import DataOptions
from benchbench.data.recordings import Recordings
from benchbench.data.signs import continuous
from benchbench.data.suspicions import as_flag
from benchbench.errors import InputError, warn

_FLAG = "--quaternion-columns"
_NAME = re.compile(r"quat|orient|(^|[\W_])q[\W_]?[wxyz0-4]\b", re.IGNORECASE)


def find_quaternions(
    recordings: Recordings, options: DataOptions, required: bool = True
) -> list[Quaternion]:
    """Find each rotation's four positions among the observations, controls or states."""
    names, found = options.quaternion_columns, []
    for four in (names[start : start + 4] for start in range(0, len(names), 4)):
        # A state from a reference may bear the name of the sensor that reads it.
        each = (tuple(_find(n, recordings, role) for n in four) for role in _roles(recordings))
        own = [cast(Quaternion, places) for places in each if None not in places]
        if required and not own:
            for name in four:
                recordings.position(name, _FLAG)
            raise InputError(
                f"{_FLAG}: {', '.join(four)} must be all states, all observations or all controls."
            )
        found += own
    return found


def with_continuous_signs(recordings: Recordings, quaternions: Sequence[Quaternion]) -> Recordings:
    """Choose the signs so that no quaternion jumps. Refuse columns that are no unit quaternion."""
    if not quaternions:
        return recordings
    values = recordings.stacked()
    for columns in map(list, quaternions):
        lengths = np.linalg.norm(values[:, columns], axis=1)
        lengths = lengths[lengths > 0]
        if len(lengths) and np.ptp(np.quantile(lengths, [0.1, 0.9])) > 0.1 * np.median(lengths):
            raise InputError(
                f"{recordings.where}: {', '.join(recordings.names[at] for at in columns)} are no "
                f"rotation: their length runs from {lengths.min():.3g} to {lengths.max():.3g}, "
                f"and not near 1. Check {_FLAG}."
            )
    series = {name: continuous(each, quaternions) for name, each in recordings.series.items()}
    return replace(recordings, series=series)


def warn_of_quaternions(recordings: Recordings, known: list[Quaternion]) -> None:
    """Look for four neighbours of length 1 that are named as a quaternion, or flip as one does."""
    values, taken = recordings.stacked(), set(sum(known, ()))
    for start in (at for role in _roles(recordings) for at in role[:-3]):
        own, names = values[:, start : start + 4], recordings.names[start : start + 4]
        own = own[np.abs(own).sum(1) > 0]
        if taken & {*range(start, start + 4)} or len(np.unique(own[:1000], axis=0)) < 10:
            continue
        if (np.abs(np.linalg.norm(own, axis=1) - 1) < 0.01).mean() < 0.95:
            continue
        if ((own[1:] * own[:-1]).sum(1) < -0.99).any() or all(map(_NAME.search, names)):
            taken |= {*range(start, start + 4)}
            warn(
                f"{recordings.where}: {', '.join(names)} have length 1, as a quaternion has. If "
                f"they are one, fit with {_FLAG} {as_flag(list(names))} (the scalar first), so "
                "that its sign does not count and its estimates keep that length."
            )


def _roles(recordings: Recordings) -> list[range]:
    """The positions of the observations, of the controls and of the states."""
    ends = 0, len(recordings.observation_names), recordings.first_state, len(recordings.names)
    return [range(*pair) for pair in pairwise(ends)]


def _find(name: str, recordings: Recordings, role: range) -> int | None:
    exact = [at for at in role if recordings.names[at] == name]
    return next(iter(exact or [at for at in role if is_named(recordings.headings[at], name)]), None)
