"""How to read a user's data, and the flags that say so."""

import codecs
import csv
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import dataclass

from benchbench.errors import InputError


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
    """Cut every recording into series of this many steps, and split those in time order."""
    decimal: str | None = None
    """`.` or `,`, for a file whose numbers could be read either way."""
    encoding: str | None = None
    """For text that is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    def __post_init__(self) -> None:
        for part in ("observation_columns", "state_columns"):
            names = getattr(self, part)
            object.__setattr__(self, part, (names,) if isinstance(names, str) else tuple(names))
        if self.window is not None and (not isinstance(self.window, int) or self.window < 2):
            raise InputError(f"--window is {self.window!r}. It needs a whole number, 2 or more.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It needs '.' or ','.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Try a name such as cp1250."
                ) from None


def add_data_options(parser: ArgumentParser, training: bool = True) -> None:
    """Add the flags for data files. Without `training`, only those that `filter` needs."""
    add = parser.add_argument_group("reading a data file").add_argument
    add("--series-column", metavar="NAME", help="the column that names each row's series")
    for role in ("observation", "state") if training else ("observation",):
        add(
            f"--{role}-columns",
            metavar="A,B",
            action="extend",
            type=_names,
            help=f"the {role} columns, if they are not called {role}_1, {role}_2...",
        )
    if training:
        add(
            "--window",
            metavar="STEPS",
            type=int,
            help="cut long recordings into series of this length, split in time order",
        )
    add("--decimal", metavar="MARK", help="'.' or ',', where the file leaves it in doubt")
    add("--encoding", metavar="NAME", help="if the text is not Unicode or Windows-1252")


def data_options(args: Namespace) -> DataOptions:
    """Collect the flags of `add_data_options`."""
    return DataOptions(
        series_column=args.series_column,
        observation_columns=args.observation_columns or (),
        state_columns=getattr(args, "state_columns", None) or (),
        window=getattr(args, "window", None),
        decimal=args.decimal,
        encoding=args.encoding,
    )


def _names(text: str) -> list[str]:
    """Split at commas. Double quotes keep a name with a comma whole."""
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))
    return [cell.strip() for cell in cells if cell.strip()]
