"""How to read a user's data."""

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any

from benchbench.errors import InputError, whole


@dataclass(frozen=True)
class DataOptions:
    """What a data file does not say about itself. Names match in any letter case and spacing."""

    series_column: str | None = None
    """By default `series_id`. A file without that column is one series."""
    observation_columns: Sequence[str] = ()
    """By default `observation_1`, `observation_2` and so on."""
    state_columns: Sequence[str] = ()
    """By default `state_1`, `state_2` and so on."""
    window: int | None = None
    """Cut every recording into series of this many steps."""
    decimal: str | None = None
    """`.` or `,`, for a file whose numbers could be read either way."""
    encoding: str | None = None
    """For text that is not UTF-8, UTF-16, UTF-32 or Windows-1252."""
    group_column: str | None = None
    """Names the person, recording or stretch of each row. Groups are held out whole."""
    time_column: str | None = None
    """By default one called `time`, `timestamp`, `t` or the like. `none` uses the rows' order."""
    control_columns: Sequence[str] = ()
    """Known inputs, which are conditioned on."""
    angle_columns: Sequence[str] = ()
    """Columns that wrap around. `NAME:deg` or `NAME:rad` states the unit."""
    missing: Sequence[str | float] = ()
    """Codes that stand for a missing value, such as -999. `NAME:CODE` is for one column."""
    scale_states: bool = False
    """Score each state in units of its standard deviation."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`, for dates that could be read in several ways."""
    reference: Any = None
    """A file, folder or frame that holds the true states, which are joined by time."""
    physics: Any = None
    """Equations, which also give the columns' roles: a TOML file, a dict like it or a `Physics`."""
    quaternion_columns: Sequence[str] = ()
    """The columns w, x, y and z of a rotation, and then those of any other."""
    bounds: Any = ()
    """`NAME:LOW:HIGH` for each bounded state, or `{name: (low, high)}`. An end may be left out."""
    merge: Any = ()
    """Files, folders or frames that hold other sensors' readings, which are joined by time."""
    reference_offset: float | None = None
    """Seconds to add to the reference's times. By default they are estimated, where they can be."""
    regime_column: str | None = None
    """Labels the regime of some or all rows. `fit` learns from it, and `run` only scores."""

    def __post_init__(self) -> None:
        lists = ("observation_columns", "state_columns", "control_columns", "angle_columns")
        if isinstance(self.bounds, Mapping):
            object.__setattr__(self, "bounds", list(map(_as_spec, self.bounds.items())))
        for part in (*lists, "missing", "quaternion_columns", "bounds"):
            given = getattr(self, part)
            items = [given] if isinstance(given, str | Real) else () if given is None else given
            object.__setattr__(self, part, tuple(map(str, items)))
        merge = () if self.merge is None else self.merge
        object.__setattr__(
            self, "merge", (*merge,) if isinstance(merge, list | tuple) else (merge,)
        )
        if (offset := self.reference_offset) is not None:
            if not (isinstance(offset, Real) and math.isfinite(offset)):
                raise InputError(f"--reference-offset is {offset!r}. It needs a number of seconds.")
            if self.reference is None:
                raise InputError("--reference-offset needs --reference.")
        if len(names := self.quaternion_columns) % 4 or len(set(names)) < len(names):
            raise InputError("--quaternion-columns needs four names for each rotation: W,X,Y,Z.")
        bounded = [split_bounds(spec)[0] for spec in self.bounds]
        if len(set(bounded)) < len(bounded):
            raise InputError("--bounds has a name twice. Give both ends at once: NAME:LOW:HIGH.")
        if self.window is not None:
            object.__setattr__(self, "window", whole("--window", self.window, least=2))
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order is {self.date_order!r}. It needs dmy, mdy or ymd.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It needs '.' or ','.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Try a name such as cp1250."
                ) from None

    @property
    def files(self) -> list[str | PathLike]:
        """The files and folders that these options name."""
        named = (*self.merge, self.reference, self.physics)
        return [each for each in named if isinstance(each, str | PathLike)]


def split_bounds(spec: str) -> tuple[str, float, float]:
    """Split `NAME:LOW:HIGH`. An end that is left out is infinite."""
    try:
        name, *ends = spec.rsplit(":", 2)
        low, high = (end.replace("\u2212", "-").strip() for end in ends)
        numbers = float(low or -math.inf), float(high or math.inf)
    except ValueError:
        raise InputError(
            f"--bounds is {spec!r}. It needs NAME:LOW:HIGH, as in charge:0:100, or level:0: with "
            "one end left open."
        ) from None
    if not numbers[0] < numbers[1]:
        raise InputError(f"--bounds is {spec!r}. The low end must be below the high one.")
    return name.strip(), *numbers


def _as_spec(item: tuple[str, Any]) -> str:
    name, ends = item
    ends = ends if isinstance(ends, list | tuple) else [ends]
    return ":".join(str(part) if part is not None else "" for part in (name, *ends))
