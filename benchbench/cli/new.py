"""Write an installable method or task to start from."""

import shlex
from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("kind", choices=["method", "task"])
    parser.add_argument("name", metavar="NAME", help="what `list` and the leaderboard will call it")
    parser.add_argument("--out", metavar="DIR", help="the package's folder; default ./NAME")


def run(args: Namespace) -> int:
    from benchbench.scaffold.package import new

    folder = new(args.kind, args.name, args.out)
    # Without the dot, pip would look for the name on the package index.
    path = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
    other = "--task TASK" if args.kind == "method" else "--method METHOD"
    print(f"Wrote {path}, with a working example in {next(folder.glob('*/__init__.py'))}. Next:\n")
    print(f"  pip install -e {path}")
    print(f"  benchbench check {args.name}")
    print(f"  benchbench run --{args.kind} {args.name} {other} --quick")
    print("  benchbench leaderboard")
    return 0
