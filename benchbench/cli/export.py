"""`benchbench export`: write a saved model's filter as plain C."""

import shlex
from argparse import ArgumentParser, Namespace

import benchbench


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from `benchbench fit`")
    add("--out", required=True, metavar="FOLDER", help="for the sources, a demo and a README")
    add("--prefix", default="bb", metavar="NAME", help="begins the C's public names (default: bb)")
    add("--no-check", action="store_true", help="do not compile the C and compare it with Python")


def run(args: Namespace) -> int:
    written = benchbench.load_model(args.model).export(args.out, not args.no_check, args.prefix)
    print(f"Parameters: {written.parameter_bytes:,} bytes. State: {written.state_bytes:,} bytes.")
    if written.agreement:
        difference, allowed = written.agreement
        print(
            f"The C agrees with Python on made-up steps, to {difference:.1g} of an estimate's "
            f"range. Rounding and chance allow {allowed:.1g}."
        )
    elif not args.no_check:
        print("No C compiler was found, so the C was not checked. $CC can name one.")
    folder = shlex.quote(str(written.folder))
    print(f"Wrote {written.folder}. Build its demo with: cc -std=c99 -O2 {folder}/*.c -lm")
    return 0
