"""Merge stored trials into one small file."""

from argparse import ArgumentParser, Namespace


def add_results_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--results",
        metavar="DIR",
        action="extend",
        nargs="+",
        help="a results folder; can be repeated (default: ./results)",
    )


def add_arguments(parser: ArgumentParser) -> None:
    add_results_option(parser)
    parser.add_argument(
        "--out",
        metavar="DIR",
        required=True,
        help="the results folder to merge into; the rows it already has are kept",
    )
    parser.add_argument(
        "--drop-superseded",
        action="store_true",
        help="remove from --out the rows of a method's earlier code, where the code that ran last "
        "has all its repeats",
    )


def run(args: Namespace) -> int:
    from benchbench.results.store import compact

    trials = compact(args.results or "results", args.out, drop_superseded=args.drop_superseded)
    print(f"{args.out} holds {trials} {'trial' if trials == 1 else 'trials'} in one file.")
    return 0
