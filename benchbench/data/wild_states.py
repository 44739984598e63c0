"""Leaving out the few true states that cannot be right, such as one 9999 among values near 20."""

from dataclasses import replace

import numpy as np

from benchbench.data.heuristics import READER
from benchbench.data.recordings import Recordings
from benchbench.errors import warn


def without_wild_states(recordings: Recordings) -> Recordings:
    """Blank each true state that lies far from all the others, unless a sensor confirms it."""
    names = sorted(recordings.series)
    values, first_state = recordings.stacked(), recordings.first_state
    starts = np.cumsum([0, *(len(recordings.series[name]) for name in names)])
    for column, state in enumerate(recordings.state_names, first_state):
        far = np.flatnonzero(_outside(values[:, column], READER.far))
        if not len(far):
            continue
        unusual = np.zeros((len(values) + 1, first_state), bool)
        for sensor in range(first_state):
            # A row that is 9999 throughout confirms nothing.
            own = values[:, sensor]
            unusual[:-1, sensor] = _outside(own, READER.confirming_excess) & (
                own != values[:, column]
            )
        wild = far[~(unusual[far] | unusual[far + 1]).any(1)]
        if not len(wild):
            continue
        series = int(np.searchsorted(starts, wild[0], "right")) - 1
        place = recordings.place(names[series], int(wild[0] - starts[series]))
        more = f" So are {len(wild) - 1:,} more such values." if len(wild) > 1 else ""
        if len(wild) > 1 and np.ptp(values[wild, column]) == 0:
            more += f" If it marks a missing value, give --missing {values[wild[0], column]:.10g}"
        warn(
            f"{place}: the true {state} is {values[wild[0], column]:.10g}, far from all its other "
            f"values, and is left out.{more}"
        )
        values[wild, column] = np.nan
    cleaned = dict(zip(names, np.split(values, starts[1:-1]), strict=True))
    return replace(recordings, series={name: cleaned[name] for name in recordings.series})


def _outside(values: np.ndarray, ranges: float) -> np.ndarray:
    """Mark the rare values that lie this many `ranges` of all the others outside them."""
    ordered = np.sort(values[~np.isnan(values)])
    if len(np.unique(ordered)) <= READER.fewest_levels:
        return np.zeros(len(values), bool)

    def beyond(low: float, high: float) -> np.ndarray:
        return np.maximum(low - values, values - high) > ranges * (high - low)

    rare = min(max(3, int(READER.wild_share * len(ordered))), len(ordered) // 10)
    # The second pass measures from all the ordinary values, so that a long tail is not cut off.
    ordinary = values[~beyond(ordered[rare], ordered[-1 - rare]) & ~np.isnan(values)]
    return beyond(ordinary.min(), ordinary.max()) & (np.ptp(ordinary) > 0)
