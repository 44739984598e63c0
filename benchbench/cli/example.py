"""`benchbench example`: write a small data file to try."""

from argparse import ArgumentParser, Namespace

import benchbench


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", default="room.csv", metavar="FILE", help="default room.csv")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="another draws other days")


def run(args: Namespace) -> int:
    benchbench.write_example(args.out, args.seed)
    print(
        f"Wrote {args.out}: a room whose heater switches on and off. The state is its temperature;"
        "\nthe observations are a poor thermometer and the current drawn, with a few gaps."
    )
    return 0
