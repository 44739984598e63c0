"""`benchbench data`: download and verify recordings, and print their terms."""

from argparse import ArgumentParser, Namespace

import benchbench


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="default: every recorded task")


def run(args: Namespace) -> int:
    for name, source in benchbench.recording_sources(*args.tasks).items():
        folder = source.fetch()
        print(f"{name}: {len(source.files)} files verified in {folder}\n  Terms: {source.terms}")
    return 0
