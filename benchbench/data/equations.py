"""What `--physics` says of a file's columns."""

import re
from dataclasses import replace

import numpy as np

from benchbench.data.angles import split_unit, stated_unit
from benchbench.data.headings import is_named
from benchbench.data.options import DataOptions
from benchbench.data.reading import Reading
from benchbench.data.recordings import Recordings
from benchbench.data.suspicions import wrapping_unit
from benchbench.data.units import seconds_in
from benchbench.equations.equations import Physics
from benchbench.errors import warn


def with_equations(options: DataOptions) -> DataOptions:
    """Read the equations, and add their angles to the flag's."""
    if options.physics is None:
        return options
    physics = options.physics if isinstance(options.physics, Physics) else Physics(options.physics)
    flagged = [split_unit(spec)[0] for spec in options.angle_columns]
    angles = [f"{n}:rad" for n in physics.angles if not any(is_named(f, n) for f in flagged)]
    return replace(options, physics=physics, angle_columns=(*options.angle_columns, *angles))


def without_hidden(recordings: Recordings, options: DataOptions) -> tuple[Recordings, DataOptions]:
    """Leave out the states that are blank in every row, and name the columns and rotations left."""
    physics, names = options.physics, recordings.names
    values = recordings.stacked()
    first_state = recordings.first_state
    kept = [
        at
        for at, name in enumerate(names)
        if at < first_state or name not in physics.states or not np.isnan(values[:, at]).all()
    ]
    for at in (at for at in kept if names[at] in physics.angles):
        unit = wrapping_unit(values[:, at], np.diff(values[:, at]))
        if unit == "degrees" or stated_unit(recordings.headings[at]) == "deg":
            raise physics.mistake(
                "angles",
                f"these are in radians, but {recordings.where} has {names[at]} in degrees. Leave "
                f"it out here, give --angle-columns {names[at]}:deg, and convert in the equations "
                "with radians() and degrees().",
            )
    recordings = replace(
        recordings,
        series={name: each[:, kept] for name, each in recordings.series.items()},
        state_names=tuple(names[at] for at in kept[first_state:]),
        headings=tuple(recordings.headings[at] for at in kept),
    )
    absent = {*physics.states, *physics.angles} - set(recordings.names)
    flagged = options.quaternion_columns
    rotations = [
        q
        for q in physics.rotations
        if absent.isdisjoint(q) and not any(is_named(f, name) for f in flagged for name in q)
    ]
    return recordings, replace(
        options,
        observation_columns=recordings.observation_names,
        state_columns=recordings.state_names,
        quaternion_columns=sum(rotations, tuple(flagged)),
        angle_columns=[a for a in options.angle_columns if split_unit(a)[0] not in absent],
    )


def warn_of_time_step(physics: Physics, reading: Reading, where: object) -> None:
    """Say what `dt` is, where it is not what equations in seconds would expect."""
    equations = re.sub(r"#.*", "", physics.text)
    if "dt" in physics.constants or not (physics.integrated or re.search(r"\bdt\b", equations)):
        return
    if reading.clock is None:
        warn(
            f"{where} has no time column, so dt is 1 in {physics.name}. Name the column with "
            "--time-column, or give dt under [constants]."
        )
    elif reading.time_unit and seconds_in(reading.time_unit) < 1:
        warn(
            f"{where} counts time in {reading.time_unit}, and so does dt in {physics.name}: it is "
            f"about {reading.clock.step:g}. If the equations are in seconds, convert it there."
        )
