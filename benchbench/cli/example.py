"""`benchbench example`: write a small log to try, with its physics."""

import shlex
from argparse import ArgumentParser, Namespace

import benchbench

NAMES = (
    "room (the default), car, orientation, rocket, thermal or battery. All but room have physics"
)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", nargs="?", default="room", metavar="NAME", help=NAMES)
    add("--out", metavar="FILE", help="default NAME.csv. Physics go beside it, ending in .toml")
    add("--seed", type=int, default=0, metavar="N", help="another draws other series")


def run(args: Namespace) -> int:
    from benchbench.data.gallery import EXAMPLES

    path = f"{args.name}.csv" if args.out is None else args.out
    physics = benchbench.write_example(path, args.seed, args.name)
    print(f"Wrote {path}: {EXAMPLES[args.name].about}")
    if physics:
        fit = ["benchbench", "fit", "--task", path, "--physics", str(physics)]
        print(f"It has no true states, and its equations are in {physics}. Try:")
        print(f"  {shlex.join(fit)} --out {args.name}.model")
    return 0
