"""Putting together again the recordings that were cut so that stretches could be held out.

At each cut a filter would have to find its states anew. In a short log, the errors of those first
steps would outweigh all others, and slow states such as a bias would never be seen to hold still.
"""

from dataclasses import replace

import torch

from benchbench import Series

LEAD_IN = 300
"""In rows: enough for a filter to settle before a held-out stretch."""


def was_cut(train: Series, validation: Series) -> bool:
    """Whether the two splits share a recording."""
    if train.first_rows is None or validation.first_rows is None:
        return False
    pairs = (train, validation), (validation, train)
    return any(torch.isin(_ends(one), _firsts(other)).any() for one, other in pairs)


def begins_midway(series: Series, *splits: Series) -> torch.Tensor:
    """Whether a series of the `splits` runs on into each of `series`."""
    ends = [_ends(split) for split in splits if split.first_rows is not None]
    if series.first_rows is None or not ends:
        return torch.zeros(len(series), dtype=torch.bool)
    return torch.isin(series.first_rows, torch.cat(ends))


def in_order(series: Series) -> Series:
    return series[_firsts(series).argsort()]


def uncut(series: Series) -> Series:
    """Join each series to the one that it runs on into. If any does, they end up in order."""
    if series.first_rows is None or not torch.isin(_ends(series), series.first_rows).any():
        return series
    series = in_order(series)
    begins = torch.isin(_firsts(series), _ends(series), invert=True)
    runs, wholes = begins.cumsum(0), []
    for own in (series[runs == run] for run in runs.unique()):
        wholes.append(Series(own.observations[own.mask][None], own.states[own.mask][None]))
    firsts = series[begins]
    return replace(Series.join(wholes), groups=firsts.groups, first_rows=firsts.first_rows)


def with_readings_of(series: Series, others: Series) -> Series:
    """Join `series` with the readings of `others`, but not with their true states."""
    blank = replace(others, states=torch.full_like(others.states, torch.nan))
    return uncut(Series.join([series, blank]) if len(others) else series)


def with_lead_in(held_out: Series, train: Series) -> Series:
    """Put before each held-out stretch the readings that led up to it."""
    if not was_cut(train, held_out):
        return uncut(held_out)
    ahead = _firsts(held_out) - _ends(train)[:, None]
    joined = with_readings_of(held_out, train[((ahead >= 0) & (ahead < LEAD_IN)).any(1)])
    return joined[joined.known.any((1, 2))]


def _firsts(series: Series) -> torch.Tensor:
    assert series.first_rows is not None
    return series.first_rows


def _ends(series: Series) -> torch.Tensor:
    return _firsts(series) + series.mask.sum(1)
