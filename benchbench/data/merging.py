"""Merging the files of different sensors by time, into the log that would hold all their rows."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from benchbench.data import limits
from benchbench.data.columns import NO_TIME, Columns, Request, find_columns
from benchbench.data.headings import bare_key
from benchbench.data.joining import SAME_CLOCK, cannot_pair, overlap, spans, ticks_per_second
from benchbench.data.labels import joined_by_time
from benchbench.data.recordings import Recordings
from benchbench.data.runs import first_at_each_stamp, joined
from benchbench.errors import InputError, warn


class _Rows(NamedTuple):
    """Rows of one file, with their stamps on the first file's clock."""

    ticks: np.ndarray
    values: np.ndarray


def merge(files: list[Recordings], request: Request) -> Recordings:
    """Merge files that were each read in part. The first gives the series and the clock."""
    log, rates = files[0], ticks_per_second(files, "--merge")
    where = " with ".join(str(each.where) for each in files)
    header = list(dict.fromkeys(heading for each in files for heading in each.headings))
    unlabelled = replace(
        request.options, series_column=None, group_column=None, time_column=NO_TIME
    )
    columns = find_columns(header, replace(request, options=unlabelled), where)
    headings = [header[at] for at in columns.numbers]
    _refuse_shared(files, header, columns)
    rows = sum(len(values) for each in files for values in each.series.values())
    limits.check_table(where, rows, len(headings))

    pieces: dict[str, list[_Rows]] = {name: [] for name in log.series}
    for each, rate in zip(files, rates, strict=True):
        own = {
            name: _Rows(_rescaled(times.ticks, rates[0] / rate), _widened(each, name, headings))
            for name, times in each.times.items()
        }
        for name, part in _paired(log, each, own).items():
            pieces[name].append(part)
    series, times = {}, {}
    for name, parts in pieces.items():
        ticks, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(ticks, kind="stable")
        starts = first_at_each_stamp(ticks[order])
        series[name], clash = joined(values[order], starts)
        times[name] = replace(log.times[name], ticks=ticks[order][starts])
        if clash:
            stamp = replace(times[name], ticks=ticks[order[[clash[0]]]]).column()[0]
            raise InputError(
                f"{where}: at {log.time_name} {stamp}, the files give two values of "
                f"{headings[clash[2]]}. Keep that column in one of them."
            )
    labels: dict[str, np.ndarray] = {}
    seconds = {name: own.ticks / rates[0] for name, own in times.items()}
    for each, rate in zip(files, rates, strict=True):
        if each.labels and not labels:
            stamps = {name: own.ticks / rate for name, own in each.times.items()}
            labels = joined_by_time(each.labels, stamps, seconds)
    return replace(
        log,
        where=where,
        series=series,
        times=times,
        observation_names=tuple(columns.observations),
        control_names=tuple(columns.controls),
        state_names=tuple(columns.states),
        headings=tuple(headings),
        words={name: words for each in files for name, words in each.words.items()},
        origins={},
        labels=labels,
    )


def _refuse_shared(files: list[Recordings], header: list[str], columns: Columns) -> None:
    """Two sensors under one name would pass for one. States and numeric controls may be shared."""
    sensors = {header[at] for at in columns.observations.values()}
    for heading in header:
        homes = [each for each in files if heading in each.headings]
        worded = any(bare_key(heading) in map(bare_key, each.words) for each in homes)
        if len(homes) > 1 and (heading in sensors or worded):
            raise InputError(
                f"{homes[0].where} and {homes[1].where} both have a column {heading!r}. --merge "
                "is for different sensors, so rename one. Recordings of the same sensors go in "
                "one folder."
            )


def _rescaled(ticks: np.ndarray, factor: float) -> np.ndarray:
    """Convert stamps to another unit. Whole numbers stay whole where they can, and so exact."""
    whole = round(factor)
    if factor >= 1 and np.isclose(factor, whole):
        scaled = ticks * whole
    else:
        scaled = ticks / round(1 / factor, 9)
    # Dates are whole nanoseconds, and so is any count too large for a float's fraction.
    return scaled if scaled.dtype.kind == "i" or factor < 1e6 else np.rint(scaled).astype(np.int64)


def _widened(file: Recordings, name: str, headings: list[str]) -> np.ndarray:
    """Give a series every column in `headings`. Those that its file lacks are blank."""
    values = file.series[name]
    padded = np.c_[values, np.full(len(values), np.nan)]
    return padded[:, [file.headings.index(h) if h in file.headings else -1 for h in headings]]


def _paired(log: Recordings, other: Recordings, rows: dict[str, _Rows]) -> dict[str, _Rows]:
    """Deal a file's rows to the log's series: by name, or else to the nearest in time."""
    stamps = {name: times.ticks for name, times in log.times.items()}
    paired = {name: part for name, part in rows.items() if name in stamps}
    if paired and (left := [name for name in rows if name not in paired]):
        warn(f"{log.where} has no series {left[0]!r}, so its rows in {other.where} are left out.")
    if not paired:
        if overlap(stamps.values()) or overlap(part.ticks for part in rows.values()):
            raise cannot_pair(log, other)
        ticks, values = map(np.concatenate, zip(*rows.values(), strict=True))
        names = sorted(stamps, key=lambda name: stamps[name][0])
        borders = [stamps[a][-1] / 2 + stamps[b][0] / 2 for a, b in pairwise(names)]
        owners = np.searchsorted(borders, ticks)
        paired = {names[n]: _Rows(ticks[owners == n], values[owners == n]) for n in set(owners)}
    if not any(overlap([stamps[name], np.sort(part.ticks)]) for name, part in paired.items()):
        raise InputError(f"the merged files share no time: {spans(log, other)}. {SAME_CLOCK}")
    return paired
