"""`benchbench run`: tune methods on tasks, run paired repeats and store the results."""

from argparse import ArgumentParser, Namespace

import benchbench
from benchbench.cli.options import (
    add_regimes_option,
    add_search_options,
    parse_variations,
    search_options,
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s (--task NAME|FILE --method NAME | --sweep NAME|FILE) [flags]"
    add = parser.add_argument_group("what to run").add_argument
    add(
        "--task",
        action="append",
        metavar="NAME|FILE",
        help="a task from `benchbench list`, or a data file; can be repeated",
    )
    add(
        "--method",
        action="append",
        metavar="NAME",
        help="a method from `benchbench list`, file.py:Class or module:Class; can be repeated",
    )
    add(
        "--sweep",
        metavar="NAME|FILE",
        help="suite, physics, paper, quick or a TOML file; flags beside it take precedence",
    )
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="run each value of a key that --set takes, for a curve; can be repeated",
    )
    add("--repeats", type=int, metavar="N", help="default: the task's own, or 3 with --quick")
    add_regimes_option(add)
    add(
        "--rescore",
        action="store_true",
        help="rerun stored repeats that lack quantile_loss or regime_ami, but not their search",
    )
    add_search_options(parser, "a hyperparameter, a size such as train_series, or task.KEY")


def run(args: Namespace) -> int:
    rows = benchbench.run(
        args.task,
        args.method,
        sweep=args.sweep,
        repeats=args.repeats,
        vary=parse_variations(args.vary),
        rescore=args.rescore,
        regimes=args.regimes,
        **search_options(args),
    )
    return 0 if (rows["status"] == "ok").all() else 1
