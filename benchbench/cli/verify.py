"""`benchbench verify`: rerun a few stored repeats, and say how far their scores moved."""

from argparse import ArgumentParser, Namespace

import benchbench
from benchbench.cli.compact import add_results_option
from benchbench.cli.data_flags import add_data_options, data_options
from benchbench.cli.options import add_execution_options


def add_arguments(parser: ArgumentParser) -> None:
    add_results_option(parser)
    add = parser.add_argument
    add(
        "--trials",
        type=int,
        metavar="N",
        help="how many to rerun at first; default: one of each method, and at least 3",
    )
    for kind, given in (("task", "NAME|FILE"), ("method", "NAME|FILE.py:Class")):
        add(f"--{kind}", action="append", metavar=given, help=f"only this {kind}; can be repeated")
    add("--seed", type=int, metavar="N", help="chooses the trials; default: a new one each time")
    add(
        "--tolerance",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="how far a score may move and still count as equal; default 0.01",
    )
    add_execution_options(parser)
    add_data_options(parser)


def run(args: Namespace) -> int:
    plain = "task method trials seed tolerance workers gpus_per_trial address timeout"
    options = {name: getattr(args, name) for name in plain.split()}
    lines = benchbench.verify(args.results or "results", data=data_options(args), **options)
    return 0 if (lines["verdict"] == "confirmed").all() else 1
