"""One step of a stream: its values, and the series and time that its labels give."""

from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchbench.data.columns import Columns, find_columns
from benchbench.data.frames import as_numbers, is_frame, named_columns, to_arrow
from benchbench.data.options import DataOptions
from benchbench.data.recordings import stated_time_unit
from benchbench.data.table import Table
from benchbench.data.times import Times, from_numbers, read_times
from benchbench.data.words import indicator_names, read_values, with_indicators
from benchbench.errors import InputError
from benchbench.models.description import Description
from benchbench.models.inputs import (
    is_labelled,
    request_for,
    require_time_unit,
    require_units,
    wrong_shape,
)

_WHERE = "the step"
_PLAIN = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_PLAIN_OR_BLANK = _PLAIN | {type(None)}
"""Numbers of these types take a quick way, which gives the same."""


Stamps = Times | float | int | None
"""A step's time stamps. That of a single series may be a plain number, which is quicker."""


class Step(NamedTuple):
    values: np.ndarray  # float64 [series, input]
    series: list[str] | None
    times: Stamps


def as_times(stamps: Stamps) -> Times:
    return stamps if isinstance(stamps, Times) else Times(np.array([stamps]))


def to_plain(stamps: Stamps) -> Any:
    """As a saved stream holds them."""
    return asdict(stamps) if isinstance(stamps, Times) else stamps


def from_plain(stamps: Any) -> Stamps:
    return Times(**stamps) if isinstance(stamps, dict) else stamps


class StepReader:
    """Reads steps as `filter` reads a file's rows."""

    def __init__(self, description: Description) -> None:
        self.names, self.request = description.input_names, request_for(description, DataOptions())
        self.description, self.reading = description, description.reading
        self.written = [*description.observation_names, *self.reading.written_controls]
        self.header: list[str] | None = None
        self.plain_header: list[str] | None = None
        """The same, once a row has shown that its cells may be taken as they are."""
        # A counter that passes 20240131 is no date, and only the model's own file can tell.
        self.largest_stamp = 2.0**63 if self.reading.time_kind == "number" else 1e7

    def read(self, observation: Any, time: Any) -> Step:
        """Take labelled values by their names, and others in the model's order."""
        step, kind = None, type(observation)
        if kind is dict:
            step = self._quickly(observation)
        elif kind is list and _PLAIN_OR_BLANK.issuperset(map(type, observation)):
            fits = len(observation) == len(self.names)
            step = Step(np.array([observation], float), None, None) if fits else None
        step = step or self._read(observation)
        if time is None:
            return step
        if len(step.values) == 1 and (stamp := self._number(time)) is not None:
            return Step(step.values, step.series, stamp)
        stamps = list(time) if np.ndim(time) else [time] * len(step.values)
        if len(stamps) != len(step.values):
            raise InputError("time= needs one stamp, or one for each series.")
        return step._replace(times=self._times(["time"], Columns(None, {}, {}, time=0), [stamps]))

    def _read(self, observation: Any) -> Step:
        labelled = None if type(observation) is np.ndarray else _labelled(observation)
        if self.reading.words and not labelled and _has_words(observation, len(self.written)):
            labelled = self.written, [[cell] for cell in observation]
        return self._by_position(observation) if labelled is None else self._by_name(*labelled)

    def _quickly(self, row: dict[Any, Any]) -> Step | None:
        """Read a dict that has the last one's names, if its cells are plain numbers."""
        if list(row) != self.plain_header:
            return None
        series, time, cells = self.columns.series, self.columns.time, list(row.values())
        numbers = [cells[at] for at in self.number_columns]
        stamp = None if time is None else self._number(cells[time])
        if (stamp is None) != (time is None) or not _PLAIN_OR_BLANK.issuperset(map(type, numbers)):
            return None
        if series is None:
            return Step(np.array([numbers], float), None, stamp)
        named = type(cells[series]) in (str, int)
        return Step(np.array([numbers], float), [str(cells[series])], stamp) if named else None

    def _number(self, stamp: Any) -> float | int | None:
        """Read a stamp that can only be a number."""
        if type(stamp) not in _PLAIN or not abs(stamp) < self.largest_stamp:
            return None
        return stamp.item() if isinstance(stamp, np.generic) else stamp

    def _by_position(self, observation: Any) -> Step:
        width = len(self.names)
        given = as_numbers([None] * width if observation is None else observation, "observations")
        values = given.reshape(1, -1) if given.ndim < 2 else given
        if values.ndim != 2 or values.shape[1] != width or not values.size:
            raise wrong_shape(given.shape, self.names, f"[{width}] or [series, {width}]")
        return Step(values, None, None)

    def _by_name(self, header: list[str], cells: list[Any]) -> Step:
        if header != self.header:
            self.columns, self.header, self.plain_header = self._find_columns(header), header, None
            self.number_columns = list(self.columns.numbers)
        columns = self.columns
        wanted = [cells[at] for at in columns.numbers]
        worded = any(name in columns.controls for name, _ in self.reading.words)
        if not worded and all(isinstance(cell, Real) for column in wanted for cell in column):
            values = self._by_position(np.array(wanted, float).T).values
        else:
            table = Table(
                _WHERE, header, columns, {at: to_arrow(cells[at]) for at in columns.numbers}
            )
            values, _, words = read_values(table, self.request)
            first = len(columns.observations)
            values = with_indicators(values, first, list(columns.controls), words)
        series = None if columns.series is None else [str(name) for name in cells[columns.series]]
        times = None if columns.time is None else self._times(header, columns, cells)
        if self.reading.time_unit and times:
            unit = stated_time_unit(header[columns.time or 0], times)
            require_time_unit(self.description, _WHERE, unit)
        self.plain_header = None if self.reading.words or self.request.time_of_day else header
        return Step(values, series, times)

    def _find_columns(self, header: list[str]) -> Columns:
        columns, words = find_columns(header, self.request, _WHERE), dict(self.reading.words)
        headings = [header[at] for at in columns.observations.values()]
        for name, at in columns.controls.items():
            headings += indicator_names(name, words[name]) if name in words else [header[at]]
        require_units(self.description, _WHERE, self.names, headings)
        return columns

    def _times(self, header: list[str], columns: Columns, cells: list[Any]) -> Times | None:
        stamps = list(cells[columns.time or 0])
        dated = columns.date is not None and self.request.time_of_day
        if not dated and all(
            isinstance(s, Real) and abs(float(s)) < self.largest_stamp for s in stamps
        ):
            return from_numbers(np.array(stamps, None if max(map(abs, stamps)) > 1e15 else float))
        table = Table(_WHERE, header, columns, {at: to_arrow(cells[at]) for at in columns.stamps})
        return read_times(table, ".", None, self.request.usual.date_order, self.request.time_of_day)


def _has_words(observation: Any, width: int) -> bool:
    """Whether a list holds one step as a file would, with its controls as words."""
    listed = isinstance(observation, list | tuple) and len(observation) == width
    return listed and any(isinstance(cell, str) for cell in observation)


def _labelled(observation: Any) -> tuple[list[str], list[Any]] | None:
    """Return the names and the columns of a row or a frame of rows, if it has names."""
    if is_frame(observation):
        if not is_labelled(observation):
            return None
        header, columns = named_columns(observation)
        return header, [c.to_pylist() if hasattr(c, "to_pylist") else list(c) for c in columns]
    if hasattr(observation, "_asdict"):
        observation = observation._asdict()
    elif isinstance(observation, np.void) and observation.dtype.names:
        observation = {name: observation[name] for name in observation.dtype.names}
    elif isinstance(observation, pd.Series) and observation.index.dtype.kind not in "iu":
        stamp = {"time": observation.name} if isinstance(observation.name, pd.Timestamp) else {}
        observation = stamp | observation.to_dict()
    if not isinstance(observation, Mapping):
        return None
    return list(map(str, observation)), [
        list(v) if np.ndim(v) else [v] for v in observation.values()
    ]
