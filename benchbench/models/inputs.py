"""New observations, read as the model's training file was."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchbench.data.angles import split_unit
from benchbench.data.clock import find_clock, in_model_unit, on_clock, require_clock
from benchbench.data.columns import Request
from benchbench.data.failures import screen
from benchbench.data.frames import as_arrays, as_numbers, is_frame
from benchbench.data.headings import name_key
from benchbench.data.options import DataOptions
from benchbench.data.quaternions import with_continuous_signs
from benchbench.data.recordings import Recordings
from benchbench.data.sources import read_recordings
from benchbench.data.suspicions import warn_of_suspicions
from benchbench.data.units import is_unit, require_unit, unit_of
from benchbench.errors import InputError, warn
from benchbench.models.description import Description

_TRAINING = "the model was fitted to it"


def request_for(description: Description, given: DataOptions) -> Request:
    """Ask for the model's columns, under the names in `given` if it has any."""
    reading = description.reading
    usual = replace(
        reading.options,
        series_column=description.series_column,
        state_columns=description.state_names,
    )
    written = reading.written_controls
    controls = given.control_columns or usual.control_columns
    observations = [name for name in given.observation_columns if name not in controls]
    for flag, found, needed in (
        ("--observation-columns", observations, description.observation_names),
        ("--control-columns", given.control_columns, written),
    ):
        if found and len(found) != len(needed):
            order = f": one for each of {', '.join(needed)}, in that order" if needed else ""
            raise InputError(
                f"{flag} has {len(found)} names, and the model needs {len(needed)}{order}."
            )
    angles = {name_key(split_unit(spec)[0]) for spec in (*usual.angle_columns, *observations)}
    for spec in given.angle_columns:
        if not usual.angle_columns or name_key(split_unit(spec)[0]) not in angles:
            raise InputError(f"the model does not know {spec} as an angle. Give the flag to `fit`.")
    options = replace(
        given,
        observation_columns=observations or description.observation_names,
        control_columns=controls,
        missing=(*usual.missing, *given.missing),
        physics=None,  # the model has its own, and knows its columns
    )
    renamed = dict(zip(written, given.control_columns or written, strict=True))
    return Request(
        options,
        False,
        usual,
        words={renamed[name]: words for name, words in reading.words},
        time_of_day=reading.time_of_day,
        doubtful_time=reading.clock is not None,
    )


def require_units(
    description: Description, where: object, names: Sequence[str], headings: Sequence[str]
) -> None:
    """Refuse the model's inputs, found under `names`, if their headings state other units."""
    own = description.input_names
    units = description.reading.units or tuple(map(unit_of, own))
    for name, trained, heading, unit in zip(names, own, headings, units, strict=False):
        found = unit_of(heading)
        # A column that the user named in another's place may have other remarks in brackets.
        if name == trained or (is_unit(found) and is_unit(unit)):
            require_unit(where, name.removesuffix(f"({unit})").strip(), found, unit, _TRAINING)


def require_time_unit(description: Description, where: object, unit: str) -> None:
    if description.reading.clock is not None:
        require_unit(where, "the time", unit, description.reading.time_unit, _TRAINING)


def read_steps(
    description: Description, source: Any, given: DataOptions, time: Any = None,
    hindsight: bool = False,
) -> Recordings:  # fmt: skip
    """Read a file, frames or arrays onto the model's clock, and blank what failed sensors read."""
    steps = _read_on_clock(description, source, given, time)
    return screen(description.reading.tolerances, steps, hindsight)


def _read_on_clock(
    description: Description, source: Any, given: DataOptions, time: Any
) -> Recordings:
    request, reading = request_for(description, given), description.reading
    if not is_labelled(source):
        if given.merge:
            raise InputError("merge= needs a file or a frame, whose columns have names.")
        source = _as_frames(source, description.input_names, time)
        request = request_for(description, DataOptions(missing=given.missing))
        request = replace(request, usual=replace(request.usual, time_column=None))
    elif time is not None:
        raise InputError("time= is for arrays. A file or a frame has its time in a column.")
    recordings = read_recordings(source, request)
    quaternions = reading.layout.observation_quaternions
    recordings = with_continuous_signs(recordings, quaternions)
    require_units(description, recordings.where, recordings.names, recordings.headings)
    require_time_unit(description, recordings.where, recordings.time_unit)
    warn_of_suspicions(recordings, reading.angle_columns(len(recordings.names)), training=False)
    if reading.clock is not None:
        recordings = in_model_unit(recordings, reading.clock)
        return on_clock(recordings, require_clock(recordings, reading.clock))
    clock = find_clock(recordings)
    if clock is not None and not clock.regular:
        warn(
            f"{recordings.where}: {recordings.time_name} has uneven steps, which the model takes "
            "as even. Fit it to data that has a time column."
        )
        return recordings
    return on_clock(recordings, clock)


def is_labelled(source: Any) -> bool:
    """Whether the columns have names. A pandas frame that only numbers them is an array."""
    if isinstance(source, list | tuple):
        return bool(source) and all(is_frame(part) and is_labelled(part) for part in source)
    if isinstance(source, pd.DataFrame):
        return not (
            isinstance(source.columns, pd.RangeIndex) and isinstance(source.index, pd.RangeIndex)
        )
    return is_frame(source) or isinstance(source, str | os.PathLike | Mapping)


def finite_numbers(values: Any) -> np.ndarray:
    numbers = as_numbers(values, "observations")
    if (np.abs(numbers) > 3.4e38).any():
        raise InputError("observations must be finite. Give a missing one as NaN or None.")
    return numbers


def wrong_shape(shape: tuple[int, ...], names: tuple[str, ...], expected: str) -> InputError:
    return InputError(
        f"the observations have shape {list(shape)}. "
        f"The model needs {expected}, in the order {', '.join(names)}."
    )


def _as_frames(source: Any, names: tuple[str, ...], time: Any) -> pd.DataFrame:
    """Label one series, a stack of them or a list of unequal ones."""
    width = len(names)
    parts = [finite_numbers(part) for part in as_arrays(source, "observations", width)]
    for part in parts:
        if part.ndim != 2 or part.shape[1] != width or not part.size:
            raise wrong_shape(part.shape, names, f"[time, {width}] or [series, time, {width}]")
    frame = pd.DataFrame(np.concatenate(parts), columns=list(names))
    lengths = [len(part) for part in parts]
    numbers = [f"{number:0{len(str(len(parts) - 1))}}" for number in range(len(parts))]
    frame["series_id"] = np.repeat(numbers, lengths)
    if time is not None:
        each = list(time) if len(time) and np.ndim(next(iter(time))) else [time] * len(parts)
        if [len(stamps) for stamps in each] != lengths:
            raise InputError("time= needs one stamp for each step of each series.")
        frame["timestamp"] = pd.concat([pd.Series(stamps) for stamps in each], ignore_index=True)
    return frame
