"""The flags that say how to read a data file."""

import csv
from argparse import ArgumentParser, Namespace

from benchbench.data.options import DataOptions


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
