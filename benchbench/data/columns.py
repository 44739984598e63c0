"""Finding each column's role among a file's names."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from benchbench.data.headings import (
    COMMENT_MARK,
    TIME_NAMES,
    Finder,
    MissingColumn,
    bare_key,
    is_doubtful_time,
    is_time_name,
    name_key,
)
from benchbench.data.options import DataOptions
from benchbench.errors import InputError, warn

NO_TIME = "none"

_Roles = tuple[dict[str, int], dict[str, int], dict[str, int]]
"""The positions of the controls, the observations and the states, by name."""


@dataclass(frozen=True)
class Request:
    """What to look for in a file."""

    options: DataOptions
    """Its `physics`, if it has any, is a `Physics`."""
    states: bool = True
    usual: DataOptions = DataOptions()
    """How a model's own file was read. Its series, group and time columns are tried first."""
    observations: bool = True
    """False for a reference, which has only states."""
    words: Mapping[str, tuple[str, ...]] | None = None
    """The words that a model knows for each control. None finds them in the file."""
    time_of_day: str | None = None
    """What the numbers beside the dates counted in a model's own file."""
    doubtful_time: bool = True
    """Whether a name such as `Ts` may be the time. Not for a model that was fitted without one."""
    partial: bool = False
    """Whether the file is one of several that are merged, and so has only some of the columns."""


@dataclass(frozen=True)
class Columns:
    """Positions in a header. Columns of numbers go by the names that a model keeps."""

    series: int | None
    observations: dict[str, int]
    states: dict[str, int]
    controls: dict[str, int] = field(default_factory=dict)
    group: int | None = None
    time: int | None = None
    date: int | None = None
    """A column of dates beside `time`, which may then hold times of day."""
    doubtful: tuple[int, ...] = ()
    """Columns whose names leave it to their values to show whether they are the time."""
    regime: int | None = None

    @property
    def numbers(self) -> list[int]:
        """The observations' positions, then the controls', then the states'."""
        return [*self.observations.values(), *self.controls.values(), *self.states.values()]

    @property
    def stamps(self) -> list[int]:
        """The positions of the time and the date, as far as there are any."""
        return [position for position in (self.time, self.date) if position is not None]

    @property
    def wanted(self) -> list[int]:
        """Every position to read."""
        # Equations may read the time as an input.
        times = [at for at in (self.time, *self.doubtful) if at not in self.controls.values()]
        labels = dict.fromkeys([self.series, self.group, *times, self.date])
        return [*(at for at in (*labels, self.regime) if at is not None), *self.numbers]


def count_known(cells: Sequence[str], options: DataOptions) -> int:
    """Count the cells that name a wanted column, to tell a header from a title."""
    return len(_known(cells, options, options.series_column or "series_id"))


def _known(cells: Sequence[str], options: DataOptions, *others: str) -> list[int]:
    """Find the cells that name an observation, a control, a state or one of `others`."""
    keys = {key for name in (*_names(options), *others) for key in (name_key(name), bare_key(name))}
    return [
        at
        for at, cell in enumerate(cells)
        if len(cell) < 1000
        and (
            keys & {name_key(cell), bare_key(cell)}
            or re.fullmatch(r"(observation|state)\d{0,9}", bare_key(cell))
        )
    ]


def _names(options: DataOptions) -> list[str]:
    """List the columns of numbers that the flags and the equations name."""
    names = [*options.observation_columns, *options.state_columns, *options.control_columns]
    if physics := options.physics:
        names += (*physics.sensors, *physics.inputs, *physics.states)
    return names


def find_columns(
    header: Sequence[str], request: Request, where: str, index: int | None = None
) -> Columns:
    """Match `header` to `request`. `where` names the file and line, for errors.

    `index` is the position of an index of dates, which is the time if no column is named so.
    """
    finder, options = Finder(header, where), request.options
    usual = request.usual
    if request.partial:
        controls, observations, states = _those_at_hand(finder, options)
    elif options.physics:
        controls, observations, states = _by_equations(finder, request)
    else:
        controls = dict(map(finder.control, options.control_columns))
        named = options.observation_columns
        observations = finder.group("observation", named) if request.observations else {}
        states = finder.group("state", options.state_columns) if request.states else {}
    columns = Columns(
        finder.label(options.series_column, "--series-column", usual.series_column, "series_id"),
        {name: at for name, at in observations.items() if at not in controls.values()},
        states,
        controls,
        finder.label(options.group_column, "--group-column", usual.group_column),
        # Only some of a folder's files, or only the reference, may have labels.
        regime=finder.label(None, "--regime-column", options.regime_column),
    )
    if request.observations and not (columns.observations or request.partial):
        raise InputError(f"{where}: every observation is a control. Leave one that is measured.")
    columns = _with_time(columns, finder, request, index)
    seen: set[int] = set()
    for position in columns.wanted:
        if position in seen:
            raise InputError(
                f"{where}, column {position + 1}: {header[position]!r} is given two roles. "
                "Name each column once."
            )
        seen.add(position)
    return columns


def _those_at_hand(finder: Finder, options: DataOptions) -> _Roles:
    """Find a merged file's controls, which may be words. Other columns get their roles later."""
    controls: dict[str, int] = {}
    for name in options.control_columns:
        with suppress(MissingColumn):
            controls.update([finder.control(name)])
    if options.physics:
        inputs = finder.those_present(options.physics.inputs)
        controls |= {name: at for name, at in inputs.items() if at not in controls.values()}
    # A state called T does not claim the time's column t.
    known = [at for at in _known(finder.header, options) if finder.unitless[at] != "t"]
    if not (known or controls or finder.label(None, "", options.regime_column) is not None):
        raise finder.missing("none of its columns is wanted.", "--observation-columns")
    return controls, {finder.header[at]: at for at in known}, {}


def _by_equations(finder: Finder, request: Request) -> _Roles:
    """Find the controls, observations and states of the equations, and add those of the flags."""
    options, physics = request.options, request.options.physics
    controls = dict(map(finder.control, options.control_columns))
    observations: dict[str, int] = {}
    states: dict[str, int] = {}

    def joined(own: dict[str, int], flagged: dict[str, int]) -> dict[str, int]:
        return own | {name: at for name, at in flagged.items() if at not in own.values()}

    def flagged(role: str, names: Sequence[str], needed: bool) -> dict[str, int]:
        numbered = any(re.fullmatch(rf"{role}[01]?", key) for key in finder.bare_keys)
        return finder.group(role, names) if names or needed or numbered else {}

    if request.observations:
        found = finder.those_present((*physics.sensors, *physics.inputs))
        others = [
            name for at, name in enumerate(finder.header) if name and at not in found.values()
        ]
        try:
            if not {*physics.sensors, *physics.inputs} <= found.keys():
                physics.check_columns([*found, *others])
        except InputError as error:
            raise MissingColumn(str(error)) from None
        controls = joined({name: found[name] for name in physics.inputs}, controls)
        observations = joined(
            {name: found[name] for name in physics.sensors},
            flagged("observation", options.observation_columns, not physics.sensors),
        )
    if request.states:
        named = flagged("state", options.state_columns, False)
        taken = {*controls.values(), *observations.values()}
        # If the file spells every longer name in another case, it will do so with single letters.
        words = [n for n in (*physics.sensors, *physics.inputs, *physics.states) if len(n) > 1]
        spelt = [finder.unitless[at] == name for name, at in finder.those_present(words).items()]
        recased = bool(spelt) and not any(spelt)
        for name, at in finder.those_present(physics.states).items():
            heading = finder.header[at]
            if finder.unitless[at] == name or at in named.values():
                states[name] = at
            elif at in taken or is_time_name(heading):
                continue
            elif len(name) > 1 or heading.startswith(name) or recased:
                states[name] = at
            else:  # in equations, v and V are often different things
                warn(
                    f"{finder.where}: the state {name} is taken as hidden. If the column "
                    f"{heading!r} holds its true values, give --state-columns {name}"
                )
        states = joined(states, named)
        if not (states or request.observations):
            raise finder.missing("no column is a state of the equations.", "--state-columns")
    return controls, observations, states


def _with_time(columns: Columns, finder: Finder, request: Request, index: int | None) -> Columns:
    """Add the time column: the one named, or else one with a usual name and no other role."""
    given, usual = request.options.time_column, request.usual.time_column
    if (given or usual or "").casefold() == NO_TIME:
        return columns
    free = [at for at in range(len(finder.header)) if at not in columns.wanted]
    time, doubtful = finder.label(given, "--time-column", usual), []
    if time is None:
        # A state keeps its role in a file that is only filtered, or that has a reference.
        names = filter(is_doubtful_time, _names(request.options) + _names(request.usual))
        reserved = finder.those_present(list(names)).values()
        inputs = columns.controls.values() if request.options.physics else ()
        for at in _named_like_time(finder):
            if is_doubtful_time(finder.header[at]):
                if at in free and at not in reserved and request.doubtful_time:
                    doubtful.append(at)
            elif at in inputs:  # equations may read a column that is plainly called time
                doubtful.append(at)
            elif at in free:
                time = at
                break
    if time is None:
        time = index if index in free else next(iter(doubtful), None)
    dates = [at for at in free if finder.bare_keys[at] == "date" and at != time]
    date = dates[0] if dates and time is not None else None
    return replace(columns, time=time, date=date, doubtful=tuple(doubtful))


def _named_like_time(finder: Finder) -> list[int]:
    """List the columns whose names may mean the time, with the likeliest first."""
    # A t counts with its unit, since "T (°C)" is something else.
    with_units = [re.sub(r"[()\[\]]", "", COMMENT_MARK.sub("", key)) for key in finder.keys]
    found = []
    for pattern in TIME_NAMES:
        keys = with_units if pattern.match("t") else finder.bare_keys
        matches = [at for at, key in enumerate(keys) if pattern.fullmatch(key)]
        found += sorted(matches, key=lambda at: is_doubtful_time(finder.header[at]))
    return found
