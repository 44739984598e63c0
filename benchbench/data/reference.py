"""True states from another file, joined to the observations by time."""

from dataclasses import replace
from typing import Any

import numpy as np

from benchbench.data.angles import find_angles
from benchbench.data.columns import NO_TIME, Request
from benchbench.data.dates import NANOSECONDS
from benchbench.data.options import DataOptions
from benchbench.data.quaternions import find_quaternions, with_continuous_signs
from benchbench.data.recordings import Recordings
from benchbench.data.sources import read_recordings
from benchbench.data.suspicions import warn_of_suspicions
from benchbench.data.units import seconds_in
from benchbench.errors import InputError, warn

_GAP = 1.5
"""In the reference's typical steps. Rows further apart have a gap between them."""
_UNEVEN_GAP = 5.0
"""The most that this grows to, where the reference's own steps vary."""
_SAME_CLOCK = "Put both on one clock, and state any unit in the heading, as in 'time (ms)'."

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
    request = Request(replace(own, reference=None), usual=options, observations=False)
    reference = read_recordings(options.reference, request, "the reference")
    for each in (log, reference):
        if not each.times:
            raise InputError(
                f"{each.where} has no time column, and --reference is joined by time. "
                "Call it time, or name it with --time-column."
            )
    quaternions = find_quaternions(reference, options, required=False)
    reference = with_continuous_signs(reference, quaternions)
    turns = {at: turn for at, turn, _ in find_angles(reference, options, required=False)}
    warn_of_suspicions(reference, turns, copies=False)  # interpolation would blur codes and wraps

    times, reference_times = _on_one_clock(log, reference)
    tracks = {name: (reference_times[name], values) for name, values in reference.series.items()}
    matched = _match(log, times, reference, tracks)
    states = {
        name: _interpolate(times[name], matched[name], turns)
        if name in matched
        else np.full((len(times[name]), len(reference.state_names)), np.nan)
        for name in log.series
    }
    _check_cover(log, reference, times, matched, states)
    return replace(
        log,
        series={name: np.hstack([values, states[name]]) for name, values in log.series.items()},
        state_names=reference.state_names,
        headings=log.headings + reference.headings,
    )


def _on_one_clock(log: Recordings, reference: Recordings) -> list[dict[str, np.ndarray]]:
    """Give both files' stamps in seconds. A file that states no unit has the other's."""
    kinds = {next(iter(each.times.values())).kind for each in (log, reference)}
    if kinds == {"date", "utc"}:
        warn(
            f"only one of {log.where} and {reference.where} gives its times a zone. The other's "
            "are taken as UTC. If they are local, add their offset, such as +02:00."
        )
    stated = log.time_unit or reference.time_unit or "s"
    return [
        {
            name: times.ticks / NANOSECONDS
            if times.kind != "number"
            else times.ticks / times.per_unit
            if times.absolute
            else times.ticks * seconds_in(each.time_unit or stated)
            for name, times in each.times.items()
        }
        for each in (log, reference)
    ]


def _match(
    log: Recordings, times: dict[str, np.ndarray], reference: Recordings, tracks: dict[str, Track]
) -> dict[str, Track]:
    """Pair the series by name, or else by time alone, if that leaves no doubt."""
    if named := {name: tracks[name] for name in times if name in tracks}:
        return named
    parts = sorted(tracks.values(), key=lambda track: track[0][0])
    if _overlap([stamps for stamps, _ in parts]) or _overlap(list(times.values())):
        raise InputError(
            f"{log.where} has series such as {next(iter(times))!r}, and {reference.where} such as "
            f"{next(iter(tracks))!r}. Their times overlap, so only names can pair them. Give each "
            "series, or its file, the same name in both."
        )
    stamps, states = map(np.concatenate, zip(*parts, strict=True))
    return dict.fromkeys(times, (stamps, states))


def _overlap(series: list[np.ndarray]) -> bool:
    spans = np.array(sorted((stamps[0], stamps[-1]) for stamps in series))
    return bool((spans[1:, 0] <= spans[:-1, 1]).any())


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
    return step, min(_GAP * (long if uneven else step), _UNEVEN_GAP * step)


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
    spans = " and ".join(f"{each.where} runs {_span(each)}" for each in (log, reference))
    if not share:
        raise InputError(f"no row has a true state at its time: {spans}. {_SAME_CLOCK}")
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
        warn(f"only {share:.1%} of the rows have a true state: {spans}. {_SAME_CLOCK}")
    elif rows_used * len(matched) < 0.02:
        warn(f"hardly any of the reference is used: {spans}. {_SAME_CLOCK}")


def _span(recordings: Recordings) -> str:
    ends = [times[[0, -1]] for times in recordings.times.values()]
    first, last = min(ends, key=lambda e: e.ticks[0]), max(ends, key=lambda e: e.ticks[1])
    return f"from {first.column()[0]} to {last.column()[1]}"
