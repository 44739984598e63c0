"""The columns that `--angle-columns` names, and their units."""

import math
import re

import numpy as np

from benchbench.contracts.layout import Angle
from benchbench.data.headings import is_named, name_key
from benchbench.data.options import DataOptions
from benchbench.data.recordings import Recordings
from benchbench.errors import warn

_TURNS = {"deg": 360.0, "rad": math.tau}


def find_angles(recordings: Recordings, options: DataOptions, required: bool = True) -> list[Angle]:
    """Find the angles among the columns. Unless they are `required`, some may be absent."""
    values, angles = recordings.stacked(), set()
    for name, unit in map(split_unit, options.angle_columns):
        # A state from a reference may bear the name of the sensor that reads it.
        columns = [at for at, own in enumerate(recordings.names) if own == name]
        if not columns and (required or any(is_named(h, name) for h in recordings.headings)):
            columns = [recordings.position(name, "--angle-columns")]
        for at in columns:
            low, high = np.nanmin(values[:, at]), np.nanmax(values[:, at])
            stated = unit or stated_unit(recordings.headings[at])
            turn = _TURNS[stated or _guessed_unit(recordings.where, name, low, high)]
            centre = turn / 2 if low > -turn / 8 and high > turn / 2 * 1.1 else 0.0
            angles.add(Angle(at, turn, centre))
    return sorted(angles)


def split_unit(spec: str) -> tuple[str, str | None]:
    """Split `heading:deg` into the column's name and its unit."""
    found = re.fullmatch(r"(.+):\s*(deg|rad)(?:rees?|ians?)?", spec, re.IGNORECASE)
    return (found[1], found[2].lower()) if found else (spec, None)


def stated_unit(heading: str) -> str | None:
    stated = re.search(r"(deg|rad|°)(?:rees?|ians?)?[)\]]?$", name_key(heading))
    return stated[1].replace("°", "deg") if stated else None


def _guessed_unit(where: object, name: str, low: float, high: float) -> str:
    """Tell the unit from the range of the values, and warn if that leaves a doubt."""
    unit = "rad" if max(-low, high) < math.tau + 1 else "deg"
    if high - low < 5 if unit == "rad" else max(-low, high) < 45:
        warn(
            f"{where}: {name} runs only from {low:.3g} to {high:.3g}, and is taken to be in "
            f"{unit}. Say which with --angle-columns {name}:deg or {name}:rad"
        )
    return unit
