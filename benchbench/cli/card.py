"""`benchbench card`: describe a task, and draw one of its series."""

from argparse import ArgumentParser, Namespace

import benchbench


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("task", metavar="TASK", help="a task from `benchbench list`")
    parser.add_argument("--plot", metavar="FILE", help="draw one series to a .png, .svg or .pdf")


def run(args: Namespace) -> int:
    print(benchbench.card(args.task, args.plot), end="")
    return 0
