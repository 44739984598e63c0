"""What `--merge` and `--reference` share: putting the stamps of several files on one clock."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchbench.data.dates import NANOSECONDS
from benchbench.data.recordings import Recordings
from benchbench.data.times import Times
from benchbench.data.units import seconds_in
from benchbench.errors import InputError, warn

SAME_CLOCK = "Put both on one clock, and state any unit in the heading, as in 'time (ms)'."


def ticks_per_second(files: Sequence[Recordings], flag: str) -> list[float]:
    """Give the rate of each file's stamps. A file that states no unit has the others'."""
    for each in files:
        if not each.times:
            raise InputError(
                f"{each.where} has no time column, and {flag} is joined by time. "
                "Call it time, or name it with --time-column."
            )
    stamps = [next(iter(each.times.values())) for each in files]
    kinds = {times.kind: each.where for times, each in zip(stamps, files, strict=True)}
    if {"date", "utc"} <= kinds.keys():
        warn(
            f"only one of {kinds['date']} and {kinds['utc']} gives its times a zone. The other's "
            "are taken as UTC. If they are local, add their offset, such as +02:00."
        )
    stated = next((each.time_unit for each in files if each.time_unit), "s")
    rates = []
    for times, each in zip(stamps, files, strict=True):
        if times.kind != "number":
            rates.append(NANOSECONDS)
        elif rates and not each.time_unit and _same_numbers(stamps[0], times):
            rates.append(rates[0])  # one counter, even if only one file's look like epoch times
        else:
            unit = each.time_unit or stated
            rates.append(times.per_unit if times.absolute else 1 / seconds_in(unit))
    return rates


def _same_numbers(first: Times, second: Times) -> bool:
    return first.kind == "number" and overlap([first.ticks, second.ticks])


def overlap(series: Iterable[np.ndarray]) -> bool:
    """Whether any two series of sorted stamps share a span of time."""
    spans = np.array(sorted((stamps[0], stamps[-1]) for stamps in series))
    return bool((spans[1:, 0] <= spans[:-1, 1]).any())


def cannot_pair(log: Recordings, other: Recordings) -> InputError:
    return InputError(
        f"{log.where} has series such as {next(iter(log.series))!r}, and {other.where} such as "
        f"{next(iter(other.series))!r}. Their times overlap, so only names can pair them. Give "
        "each series, or its file, the same name in both."
    )


def spans(*files: Recordings) -> str:
    """Say when each file begins and ends, for a message."""
    return " and ".join(f"{each.where} runs {_span(each)}" for each in files)


def _span(recordings: Recordings) -> str:
    ends = [times[[0, -1]] for times in recordings.times.values()]
    first, last = min(ends, key=lambda e: e.ticks[0]), max(ends, key=lambda e: e.ticks[1])
    return f"from {first.column()[0]} to {last.column()[1]}"
