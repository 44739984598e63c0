"""The limits of the states: those that `--bounds` gives, and a zero on which training piles up."""

import math
from collections.abc import Container, Sequence

import numpy as np

from benchbench.contracts.layout import Bound
from benchbench.data.headings import is_named
from benchbench.data.options import DataOptions, split_bounds
from benchbench.data.recordings import Recordings
from benchbench.data.thresholds import FRAME
from benchbench.errors import InputError, unknown, warn


def find_bounds(
    recordings: Recordings, options: DataOptions, turning: Container[int], offsets: Sequence[float]
) -> tuple[tuple[Bound, ...], tuple[tuple[int, float], ...]]:
    """Bound the true states, and after them the hidden ones. Those that are `turning` have none.

    Also return the margins of the bounds that were guessed, as `Layout.soft_bounds` holds them.
    """
    own = recordings.state_names
    first = len(recordings.names) - len(own)
    hidden = [name for name in options.physics.states if name not in own] if options.physics else []
    headings = [*recordings.headings[first:], *hidden]
    states = [recordings.series[name][:, first:] for name in sorted(recordings.series)]
    ends = {at: _piles([s[:, at] for s in states]) for at in range(len(own)) if at not in turning}
    guessed = {at for at, pair in ends.items() if 0 in pair}
    for name, low, high in map(split_bounds, options.bounds):
        found = [at for at, each in enumerate([*own, *hidden]) if each == name]
        found += [at for at, heading in enumerate(headings) if is_named(heading, name)]
        if not found:
            raise unknown("state", name, [*own, *hidden], "--bounds is for states.")
        if found[0] in turning or (options.physics and name in options.physics.angles):
            raise InputError(f"--bounds: {name} wraps around, so it has no bounds.")
        ends[found[0]] = low, high
        guessed.discard(found[0])
        if found[0] < len(own):
            _check(np.concatenate(states)[:, found[0]], name, low, high, recordings.where)
    origins = [*offsets, *[0.0] * len(headings)]
    bounds = tuple(
        Bound(at, *(None if math.isinf(end) else end - origins[at] for end in pair))
        for at, pair in sorted(ends.items())
        if not all(map(math.isinf, pair))
    )
    spreads = {at: np.nanstd(np.concatenate([s[:, at] for s in states])) for at in sorted(guessed)}
    return bounds, tuple((at, float(FRAME.bound_margin * each)) for at, each in spreads.items())


def _piles(series: list[np.ndarray]) -> tuple[float, float]:
    """Guess no bound but zero. Any other pile may be only where training happened to stop."""
    series = [values[~np.isnan(values)] for values in series]
    levels, counts = np.unique(np.concatenate(series), return_counts=True)
    if len(levels) < FRAME.fewest_values:
        return -math.inf, math.inf

    def piled(end: int, neighbours: np.ndarray) -> bool:
        arrivals = sum(((v[1:] == levels[end]) & (v[:-1] != levels[end])).sum() for v in series)
        # A coarse state has many rows at every level, and a bound has far more than its neighbours.
        least = max(FRAME.pile * counts.sum(), 5 * neighbours.max(), 10)
        return bool(levels[end] == 0 and counts[end] >= least and arrivals >= FRAME.fewest_arrivals)

    return (
        float(levels[0]) if piled(0, counts[1:4]) else -math.inf,
        float(levels[-1]) if piled(-1, counts[-4:-1]) else math.inf,
    )


def _check(values: np.ndarray, name: str, low: float, high: float, where: object) -> None:
    values = values[~np.isnan(values)]
    outside = ((values < low) | (values > high)).mean()
    problem = (
        f"{where}: the true {name} runs from {values.min():.6g} to {values.max():.6g}, and is "
        f"outside its --bounds in {outside:.1%} of the rows"
    )
    if outside > 0.5:
        raise InputError(f"{problem}. Check their unit.")
    if outside:
        warn(f"{problem}. The estimates will stay inside.")
