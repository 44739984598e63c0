"""How a task's numbers were made from its file. A model keeps this, to read new data alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchbench.contracts.layout import Angle, Bound, Layout
from benchbench.contracts.quaternions import Quaternion, shifted
from benchbench.data.angles import find_angles
from benchbench.data.bounds import find_bounds
from benchbench.data.clock import Clock, find_clock
from benchbench.data.columns import NO_TIME
from benchbench.data.failures import Tolerance
from benchbench.data.heuristics import READER
from benchbench.data.options import DataOptions
from benchbench.data.quaternions import find_quaternions
from benchbench.data.recordings import Recordings
from benchbench.data.words import indicator_names
from benchbench.errors import InputError


@dataclass(frozen=True)
class Reading:
    options: DataOptions = DataOptions()
    clock: Clock | None = None
    layout: Layout = Layout()
    observation_offsets: tuple[float, ...] = ()
    """Taken out of each column before float32, if any column needs it."""
    state_offsets: tuple[float, ...] = ()
    units: tuple[str, ...] = ()
    """Those stated for the observations, the controls and the states, with '' for none."""
    time_unit: str = ""
    time_kind: str | None = None
    """See `Times.kind`."""
    time_of_day: str | None = None
    """See `Times.time_of_day`."""
    words: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Each control that is written as words, with them. `options` names its columns of 0 and 1."""
    tolerances: tuple[Tolerance | None, ...] = ()
    """What each measured column may do before it counts as failed."""

    @staticmethod
    def of(recordings: Recordings, options: DataOptions) -> Reading:
        """Decide the clock, the angles, the scales and the offsets from the training file."""
        clock, first_state = find_clock(recordings), recordings.first_state
        elapsed = clock is not None and not clock.regular
        values, angles = recordings.stacked(), find_angles(recordings, options)
        state_angles = [
            a._replace(column=a.column - first_state) for a in angles if a.column >= first_state
        ]
        quaternions = find_quaternions(recordings, options)
        turning = [angle.column for angle in angles] + [at for each in quaternions for at in each]
        if len(set(turning)) < len(turning):
            raise InputError("a column of --quaternion-columns cannot be an angle too.")
        rotations = [shifted(each, -first_state) for each in quaternions if each[0] >= first_state]
        offsets = _offsets(list(recordings.series.values()), values, turning)
        states = values[:, first_state:]
        bounds, soft_bounds = find_bounds(
            recordings, options, {at - first_state for at in turning}, offsets[first_state:]
        )
        layout = Layout(
            len(recordings.control_names),
            elapsed,
            tuple(angle for angle in angles if angle.column < first_state),
            tuple(state_angles),
            _scales(states, state_angles, rotations) if options.scale_states else (),
            state_bounds=bounds,
            soft_bounds=soft_bounds,
            observation_quaternions=tuple(each for each in quaternions if each[0] < first_state),
            state_quaternions=tuple(rotations),
        )
        orders = {times.date_order for times in recordings.times.values()} - {None}
        unused = (options.time_column or "").casefold() == NO_TIME
        remembered = replace(
            options,
            control_columns=recordings.control_names,
            time_column=NO_TIME if unused else recordings.time_name,
            date_order=orders.pop() if len(orders) == 1 else None,
            merge=(),
            reference=None,
            reference_offset=None,
            physics=None,
            regime_column=None,
        )
        times = list(recordings.times.values())
        reading = Reading(
            remembered,
            clock,
            layout,
            units=recordings.units,
            time_unit=recordings.time_unit,
            time_kind=times[0].kind if times else None,
            time_of_day=next((each.time_of_day for each in times if each.time_of_day), None),
            words=tuple(recordings.words.items()),
        )
        if not any(offsets):
            return reading
        inputs = (*offsets[:first_state], *[0.0] * elapsed)
        return replace(
            reading, observation_offsets=inputs, state_offsets=tuple(offsets[first_state:])
        )

    @staticmethod
    def from_json(parts: dict[str, Any]) -> Reading:
        """Rebuild what a model file of today's format holds. JSON has made lists of the tuples."""
        layout: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in parts["layout"].items()
        }
        for name in ("observation_angles", "state_angles"):
            layout[name] = tuple(Angle(*angle) for angle in layout[name])
        for name in ("observation_quaternions", "state_quaternions", "soft_bounds"):
            layout[name] = tuple(map(tuple, layout[name]))
        layout["state_bounds"] = tuple(Bound(*bound) for bound in layout["state_bounds"])
        return Reading(
            DataOptions(**parts["options"]),
            parts["clock"] and Clock(**parts["clock"]),
            Layout(**layout),
            tuple(parts["observation_offsets"]),
            tuple(parts["state_offsets"]),
            tuple(parts["units"]),
            parts["time_unit"],
            parts["time_kind"],
            parts["time_of_day"],
            tuple((name, tuple(words)) for name, words in parts["words"]),
            tuple(map(Tolerance.from_json, parts["tolerances"])),
        )

    @property
    def written_controls(self) -> list[str]:
        """The controls as a file has them, where one that is written as words is one column."""
        sources = {own: name for name, words in self.words for own in indicator_names(name, words)}
        return list(dict.fromkeys(sources.get(name, name) for name in self.options.control_columns))

    @property
    def bounds(self) -> list[Bound]:
        """The states' bounds, with their offsets put back."""
        origins = dict(enumerate(self.state_offsets))
        return [
            Bound(at, *(None if end is None else end + origins.get(at, 0.0) for end in ends))
            for at, *ends in self.layout.state_bounds
        ]

    def angle_columns(self, first_state: int) -> set[int]:
        """The angles' positions among a recording's columns."""
        states = {first_state + angle.column for angle in self.layout.state_angles}
        return states | {angle.column for angle in self.layout.observation_angles}

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Take the offsets out of observations, with or without states after them, as float32."""
        offsets = (self.observation_offsets + self.state_offsets)[: values.shape[-1]]
        return (values - offsets if offsets else values).astype(np.float32)


def _scales(
    states: np.ndarray, angles: Sequence[Angle], quaternions: Sequence[Quaternion]
) -> tuple[float, ...]:
    """Measure each state's standard deviation, around the circular mean for an angle."""
    deviations = states - np.nanmean(states, 0)
    for column, turn, _ in angles:
        points = np.exp(1j * math.tau * states[:, column] / turn)
        deviations[:, column] = np.angle(points * np.nanmean(points).conj()) * turn / math.tau
    spreads = np.sqrt(np.nanmean(deviations**2, 0))
    varies = np.nanmax(states, 0) > np.nanmin(states, 0)
    for columns in map(list, quaternions):  # one scale for the four, whatever their signs
        own = states[~np.isnan(states[:, columns[0]])][:, columns]
        spread = math.sqrt(max(1 - np.linalg.eigvalsh(own.T @ own / len(own))[-1], 0) / 4)
        spreads[columns], varies[columns] = spread, spread > 1e-6
    return tuple(float(f"{spread:.4g}") for spread in np.where(varies, spreads, 1.0))


def _offsets(series: list[np.ndarray], values: np.ndarray, angles: list[int]) -> list[float]:
    """Choose an origin for each column that is far from zero. Columns near it share it."""
    middles, ranges = np.nanmedian(values, 0), np.nanmax(values, 0) - np.nanmin(values, 0)
    offsets = np.zeros(len(middles))
    plain = ~np.isin(np.arange(len(middles)), angles)
    for column in np.flatnonzero(plain & (np.abs(middles) > ranges) & (ranges > 0)):
        moves = np.abs(
            np.concatenate([np.diff(s[~np.isnan(s[:, column]), column]) for s in series])
        )
        typical = np.median(moves[moves > 0]) if moves.any() else ranges[column]
        if not offsets[column] and abs(middles[column]) > READER.large_offset * typical:
            origin = round(middles[column], -math.floor(math.log10(ranges[column])))
            near = np.abs(middles - origin) <= np.minimum(
                np.maximum(ranges, ranges[column]), abs(origin) / 2
            )
            offsets[plain & near & (offsets == 0)] = origin
    return offsets.tolist()
