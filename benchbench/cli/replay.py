"""`benchbench replay`: rerun one stored trial in this process, and look inside it."""

from argparse import ArgumentParser, Namespace

import benchbench
from benchbench.cli.compact import add_results_option
from benchbench.cli.data_flags import add_data_options, data_options
from benchbench.cli.options import add_set_option, parse_overrides


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s --task NAME|FILE --method NAME [--repeat N] --out FOLDER [flags]"
    add = parser.add_argument
    add("--task", required=True, metavar="NAME|FILE", help="as it was given to `run`")
    add("--method", required=True, metavar="NAME", help="as it was given to `run`")
    add("--repeat", type=int, default=0, metavar="N", help="default 0")
    add("--out", required=True, metavar="FOLDER", help="for the predictions and the pictures")
    add_results_option(parser)
    add("--with-published", action="store_true", help="look among the published rows too")
    add = parser.add_argument_group("choosing among several such repeats").add_argument
    add("--seed", type=int, metavar="N", help="the seed that it ran with")
    add("--quick", action="store_true", help="one of a quick run")
    add_set_option(add, "a hyperparameter, a size or task.KEY that it had; can be repeated")
    add_data_options(parser)


def run(args: Namespace) -> int:
    plain = "task method repeat out results with_published seed quick"
    options = {name: getattr(args, name) for name in plain.split()}
    overrides, data = parse_overrides(args.overrides), data_options(args)
    return 0 if benchbench.replay(**options, overrides=overrides, data=data).status == "ok" else 1
