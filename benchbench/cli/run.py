"""`benchbench run`: tune methods on tasks, run paired repeats and store the results."""

from argparse import ArgumentParser, Namespace

import benchbench
from benchbench.cli.options import add_search_options, search_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--task",
        action="append",
        metavar="NAME|FILE",
        help="a task from `benchbench list`, or a data file; can be repeated",
    )
    parser.add_argument(
        "--method",
        action="append",
        metavar="NAME",
        help="a method from `benchbench list`, file.py:Class or module:Class; can be repeated",
    )
    parser.add_argument(
        "--sweep",
        metavar="NAME|FILE",
        help="a campaign: suite, paper, quick or a TOML file; flags beside it take precedence",
    )
    parser.add_argument(
        "--repeats", type=int, metavar="N", help="default: the task's own, or 3 with --quick"
    )
    add_search_options(parser)


def run(args: Namespace) -> int:
    rows = benchbench.run(
        args.task, args.method, sweep=args.sweep, repeats=args.repeats, **search_options(args)
    )
    return 0 if (rows["status"] == "ok").all() else 1
