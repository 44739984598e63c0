"""The flags that say how to read a data file."""

import csv
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import fields

from benchbench.data.options import DataOptions


def add_data_options(parser: ArgumentParser, training: bool = True) -> None:
    """Add the flags for data files. Without `training`, only those that `filter` takes."""
    add = parser.add_argument_group("reading a data file").add_argument

    def add_list(flag: str, text: str, metavar: str = "A,B") -> None:
        add(flag, metavar=metavar, action="extend", type=_names, help=text)

    add("--series-column", metavar="NAME", help="the column that names each row's series")
    add("--group-column", metavar="NAME", help="people or recordings, each held out whole")
    add("--time-column", metavar="NAME", help="if not called time, timestamp or t; or 'none'")
    for role in ("observation", "state") if training else ("observation",):
        add_list(f"--{role}-columns", f"if they are not called {role}_1, {role}_2...")
    add_list("--control-columns", "known inputs, such as commands")
    add_list("--angle-columns", "columns that wrap around; NAME:deg or NAME:rad gives the unit")
    add_list("--missing", "codes for a missing value, such as -999; NAME:0 for one column", "CODE")
    add(
        "--merge", metavar="FILE", action="append", help="other sensors, joined by time; repeatable"
    )
    if training:
        add("--physics", metavar="FILE", help="equations in TOML, which also name the columns")
        add("--reference", metavar="FILE", help="a file or folder of true states, joined by time")
        add("--reference-offset", metavar="SECONDS", type=float, help="to add to its times")
        add_list("--quaternion-columns", "a rotation, whose sign does not count", "W,X,Y,Z")
        add_list("--bounds", "a state's limits; either may be left out", "NAME:LOW:HIGH")
        add("--regime-column", metavar="NAME", help="labels of the regimes; it may have blanks")
        add("--window", metavar="STEPS", type=int, help="cut long recordings into such series")
        add("--scale-states", action="store_true", help="score states in standard deviations")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd, where dates leave it in doubt")
    add("--decimal", metavar="MARK", help="'.' or ',', where the file leaves it in doubt")
    add("--encoding", metavar="NAME", help="if the text is not Unicode or Windows-1252")


def data_options(args: Namespace) -> DataOptions:
    """Collect the flags of `add_data_options`."""
    given = {field.name: getattr(args, field.name, None) for field in fields(DataOptions)}
    return DataOptions(**{name: value for name, value in given.items() if value is not None})


def join_codes(words: Sequence[str]) -> list[str]:
    """Tie `--missing` to its value. argparse would take one such as -1,-999 for a flag."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--missing"] and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _names(text: str) -> list[str]:
    """Split at commas. Double quotes keep a name with a comma whole."""
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))
    return [cell.strip() for cell in cells if cell.strip()]
