"""Test whether a plug-in keeps the contract."""

from argparse import ArgumentParser, Namespace

from benchbench.cli.data_flags import add_data_options, data_options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="a method or task: its name, FILE.py:Class or module:Class"
    )
    add_data_options(parser)


def run(args: Namespace) -> int:
    from benchbench.checks.conformance import check

    report = check(args.name, data=data_options(args))
    print(report)
    return 0 if report.ok else 1
