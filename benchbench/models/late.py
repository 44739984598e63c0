"""Taking late readings into a stream, by replaying its last steps in the order of their stamps."""

import math
import warnings
from bisect import bisect_left
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from benchbench.contracts.estimate import Estimate
from benchbench.data.numbers import blank_codes, codes_for
from benchbench.data.reading import Reading
from benchbench.data.units import seconds_in
from benchbench.errors import DataWarning, InputError
from benchbench.models.rows import Step, as_times, from_plain, to_plain
from benchbench.models.timing import NotAfter, measure

Snapshot = dict[str, Any]
"""All that a stream remembers, as plain values: the frame's `progress` and the method's `state`."""


class InOrder(Protocol):
    """What is needed here of a `ModelStream`."""

    def _take(self, step: Step) -> Estimate: ...
    def _copied(self) -> Snapshot: ...
    def _return_to(self, snapshot: Snapshot) -> None: ...
    def _last_move(self) -> tuple[float, float, bool]: ...


@dataclass(frozen=True)
class Entry:
    time: float
    """In the clock's unit, from any origin, and counted on past a wrap."""
    step: Step
    before: Snapshot | None
    """The stream before this step. The first entry has one, and so do a few after it."""


class Window:
    """The steps that a late reading may still come before, in order."""

    def __init__(self, seconds: float, reading: Reading, names: tuple[str, ...]) -> None:
        if not (_is_number(seconds) and 0 <= seconds < math.inf):
            raise InputError(f"lateness is {seconds!r}. It needs a number of seconds, 0 or more.")
        if reading.clock is None:
            raise InputError("lateness needs a model that was fitted to data with a time column.")
        self.seconds, self.clock, self.names = float(seconds), reading.clock, names
        self.span = self.seconds / (seconds_in(reading.time_unit) if reading.time_unit else 1.0)
        self.rounding = 1e-7 * self.clock.step
        """Stamps that differ by no more are the same, as in a file."""
        self.codes = [codes_for(name, reading.options) for name in names]
        self.entries: list[Entry] = []
        self.per_unit = 1.0

    def saved(self) -> dict[str, Any]:
        entries = [
            [each.time, each.step.values, each.step.series, to_plain(each.step.times), each.before]
            for each in self.entries
        ]
        return {"seconds": self.seconds, "per_unit": self.per_unit, "entries": entries}

    def resume(self, saved: dict[str, Any]) -> None:
        self.per_unit = saved["per_unit"]
        self.entries = [
            Entry(time, Step(values, series, from_plain(times)), before)
            for time, values, series, times, before in saved["entries"]
        ]

    def take(self, stream: InOrder, step: Step) -> Estimate:
        """Give the estimate at the latest stamp so far."""
        if step.times is None:
            raise InputError("a stream with a lateness needs each step's time.")
        if self.entries:
            newest = self.entries[-1]
            moves = measure(self.clock, newest.step.times, step.times)[0]
            if type(moves) is np.ndarray and np.ptp(moves):
                raise InputError("with a lateness, the series of a step must share its stamp.")
            move = float(np.ravel(moves)[0]) / self.per_unit
            if -self.span - self.rounding <= move <= self.rounding:
                return self._insert(stream, Entry(newest.time + move, step, None))
        try:
            return self._append(stream, step)
        except NotAfter as error:
            raise InputError(
                f"{error.problem}, and is later than the stream's lateness of {self.seconds:g} "
                "allows. The stream stays as it was. If the clock restarted, start a new stream."
            ) from None

    def _append(self, stream: InOrder, step: Step) -> Estimate:
        entries = self.entries
        newest = entries[-1].time if entries else 0.0
        copied = next((each.time for each in reversed(entries) if each.before), -math.inf)
        # Copying the stream twice in each span keeps both the copies and the replays cheap.
        before = stream._copied() if newest - copied >= self.span / 2 else None
        estimate = stream._take(step)
        elapsed, self.per_unit, took_back = stream._last_move()
        if took_back:
            before = entries.pop().before if entries else None
            newest = entries[-1].time if entries else 0.0
        if entries or before:
            entries.append(Entry(newest + elapsed, step, before))
        # The new stamp may yet turn out to be wrong, so the one before it decides what is old.
        old = newest - self.span - self.rounding
        del entries[
            : max((i for i, e in enumerate(entries) if e.before and e.time < old), default=0)
        ]
        return estimate

    def _insert(self, stream: InOrder, new: Entry) -> Estimate:
        entries = list(self.entries)
        at = bisect_left(entries, new.time - self.rounding, key=lambda each: each.time)
        start = max(i for i in range(at + 1) if entries[i].before)
        if entries[at].time <= new.time + self.rounding:
            entries[at] = replace(entries[at], step=self._joined(entries[at].step, new.step))
        else:
            following = replace(entries[at], before=None)
            entries[at : at + 1] = replace(new, before=entries[at].before), following
        try:
            estimate = _replay(stream, entries, start, at)
        except InputError:
            _replay(stream, self.entries, start, None)
            raise
        self.entries = entries
        return estimate

    def _joined(self, old: Step, new: Step) -> Step:
        """Make one step of two that share a stamp, as reading a file does."""
        both = np.array([old.values, new.values])
        for column, codes in enumerate(self.codes):
            blank_codes(both[..., column], codes)
        low, high = np.fmin(*both), np.fmax(*both)
        for _, column in np.argwhere(low < high)[:1]:
            raise InputError(
                f"the step repeats the time {as_times(new.times).column()[0]}, with another value "
                f"of {self.names[column]}. The stream stays as it was."
            )
        return old._replace(values=low)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _replay(stream: InOrder, entries: list[Entry], start: int, new: int | None) -> Estimate:
    """Take the entries again from `start`, and renew their copies. Only the `new` one warns."""
    stream._return_to(entries[start].before or {})
    for at, entry in enumerate(entries[start:], start):
        if entry.before and at > start:
            entries[at] = replace(entry, before=stream._copied())
        quiet = warnings.catch_warnings(action="ignore", category=DataWarning)
        with nullcontext() if at == new else quiet:
            estimate = stream._take(entry.step)
    return estimate
