"""True states from another file, joined to the observations by time."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchbench.data.angles import find_angles
from benchbench.data.columns import NO_TIME, Request
from benchbench.data.heuristics import READER
from benchbench.data.joining import SAME_CLOCK, cannot_pair, overlap, spans, ticks_per_second
from benchbench.data.labels import joined_by_time
from benchbench.data.offset import Pairing, estimate_offset
from benchbench.data.options import DataOptions
from benchbench.data.quaternions import find_quaternions, with_continuous_signs
from benchbench.data.recordings import Recordings
from benchbench.data.sources import read_recordings
from benchbench.data.suspicions import warn_of_suspicions
from benchbench.data.wild_states import without_wild_states
from benchbench.errors import InputError, warn

Track = tuple[np.ndarray, np.ndarray]
"""Times, and the states `[time, state]` at them."""


def read_with_reference(source: Any, options: DataOptions) -> Recordings:
    """Read observations from `source`, and give each row the reference's states at its time."""
    if (options.time_column or "").casefold() == NO_TIME:
        raise InputError("--reference is joined by time, so it cannot go with --time-column none.")
    log = read_recordings(source, Request(options, states=False))
    # The reference is another program's file, which need not have the log's labels.
    own = replace(
        options, series_column=None, group_column=None, time_column=None, control_columns=()
    )
    own = replace(own, merge=(), reference=None, reference_offset=None)
    request = Request(own, usual=options, observations=False)
    reference = read_recordings(options.reference, request, "the reference")
    rates = ticks_per_second([log, reference], "--reference")
    reference = without_wild_states(reference)
    quaternions = find_quaternions(reference, options, required=False)
    reference = with_continuous_signs(reference, quaternions)
    turns = {at: turn for at, turn, _ in find_angles(reference, options, required=False)}
    warn_of_suspicions(reference, turns, training=False)  # interpolation would blur codes and wraps

    times, reference_times = (
        {name: stamps.ticks / rate for name, stamps in each.times.items()}
        for each, rate in zip((log, reference), rates, strict=True)
    )
    tracks = {name: (reference_times[name], values) for name, values in reference.series.items()}
    matched = _match(log, times, reference, tracks)
    offset = options.reference_offset
    if offset is None:
        offset = _offset(log, reference, times, matched, turns)
    states = {
        name: _interpolate(times[name] - offset, matched[name], turns)
        if name in matched
        else np.full((len(times[name]), len(reference.state_names)), np.nan)
        for name in log.series
    }
    _check_cover(log, reference, times, matched, states)
    labels = log.labels
    if reference.labels and not labels:
        moved = {name: stamps + offset for name, stamps in reference_times.items()}
        labels = joined_by_time(reference.labels, moved, times)
    return replace(
        log,
        labels=labels,
        series={name: np.hstack([values, states[name]]) for name, values in log.series.items()},
        state_names=reference.state_names,
        headings=log.headings + reference.headings,
    )


def _offset(
    log: Recordings,
    reference: Recordings,
    times: dict[str, np.ndarray],
    matched: dict[str, Track],
    turns: dict[int, float],
) -> float:
    """Estimate what to add to the reference's times, and name it."""
    sensors = len(log.observation_names)
    pairings = [
        Pairing(times[n], log.series[n][:, :sensors], partial(_interpolate, track=t, turns=turns))
        for n, t in sorted(matched.items())
    ]
    if (found := estimate_offset(pairings, turns)) is None:
        return 0.0
    offset, sensor, state, sure = found
    seems = (
        f"{reference.where}: its clock seems to be {abs(offset):.3g} s "
        f"{'behind' if offset > 0 else 'ahead of'} that of {log.where}, since "
        f"{log.names[sensor]} then reads {reference.names[state]} best."
    )
    if not sure:
        warn(
            f"{seems} But that sensor may just respond slowly, so no time is changed. If it does "
            f"not, give --reference-offset {offset:.3g}"
        )
        return 0.0
    warn(
        f"{seems} Its times are moved by that offset, as with --reference-offset {offset:.3g}. If "
        "the clocks agree, and it is the sensor that lags, give --reference-offset 0"
    )
    return offset


def _match(
    log: Recordings, times: dict[str, np.ndarray], reference: Recordings, tracks: dict[str, Track]
) -> dict[str, Track]:
    """Pair the series by name, or else by time alone, if that leaves no doubt."""
    if named := {name: tracks[name] for name in times if name in tracks}:
        return named
    parts = sorted(tracks.values(), key=lambda track: track[0][0])
    if overlap(stamps for stamps, _ in parts) or overlap(times.values()):
        raise cannot_pair(log, reference)
    stamps, states = map(np.concatenate, zip(*parts, strict=True))
    return dict.fromkeys(times, (stamps, states))


def _interpolate(times: np.ndarray, track: Track, turns: dict[int, float]) -> np.ndarray:
    """Draw a straight line between neighbouring rows, the short way round for an angle."""
    states = np.full((len(times), track[1].shape[1]), np.nan)
    for column, values in enumerate(track[1].T):
        stamps, values = track[0][~np.isnan(values)], values[~np.isnan(values)]
        if not len(stamps):
            continue
        step, longest = _usual_and_longest(np.diff(stamps if len(stamps) > 2 else track[0]))
        # A time that differs from a stamp only by rounding is at that stamp.
        slack = 4 * np.spacing(np.abs(times)) + 1e-6 * step
        before = np.searchsorted(stamps, times + slack, "right") - 1
        after = np.searchsorted(stamps, times - slack)
        ends = np.r_[stamps, np.nan]  # so that a time outside the stamps has no neighbour there
        known = ends[after] - ends[before] <= longest
        smooth = np.unwrap(values, period=turns[column]) if column in turns else values
        line = np.interp(times, stamps, smooth) + (values - smooth)[before]
        states[known, column] = np.where(before == after, values[before], line)[known]
    return states


def _usual_and_longest(steps: np.ndarray) -> tuple[float, float]:
    """Give the reference's usual step, and the longest one that is not yet a gap."""
    if not len(steps):
        return 0.0, 0.0
    step, long = np.quantile(steps, [0.5, 0.9], method="lower")
    uneven = (np.abs(steps / step - np.rint(steps / step)) > 0.25).mean() > 0.1
    return step, min(
        READER.reference_gap * (long if uneven else step), READER.uneven_reference_gap * step
    )


def _check_cover(
    log: Recordings,
    reference: Recordings,
    times: dict[str, np.ndarray],
    matched: dict[str, Track],
    states: dict[str, np.ndarray],
) -> None:
    """Refuse clocks that never meet, and warn of those that hardly do."""
    known = {name: ~np.isnan(values).all(1) for name, values in states.items()}
    share = np.concatenate(list(known.values())).mean()
    when = spans(log, reference)
    if not share:
        raise InputError(f"no row has a true state at its time: {when}. {SAME_CLOCK}")
    rows_used = max(
        np.ptp(np.searchsorted(stamps, times[name][[0, -1]])) / len(stamps)
        for name, (stamps, _) in matched.items()
    )
    if empty := [name for name, rows in known.items() if not rows.any()]:
        warn(
            f"{reference.where} has no true states for {len(empty):,} of the {len(known):,} "
            f"series, such as {empty[0]!r}. They are left out."
        )
    elif share < 0.5:
        warn(f"only {share:.1%} of the rows have a true state: {when}. {SAME_CLOCK}")
    elif rows_used * len(matched) < 0.02:
        warn(f"hardly any of the reference is used: {when}. {SAME_CLOCK}")
