"""Build the leaderboard from stored trials."""

import sys
from argparse import ArgumentParser, Namespace

import benchbench
from benchbench.cli.compact import add_results_option


def add_arguments(parser: ArgumentParser) -> None:
    add_results_option(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="where its files go (default: the first results folder)"
    )
    parser.add_argument(
        "--with-published",
        action="store_true",
        help="put your results beside the published ones, which ship with benchbench",
    )
    parser.add_argument(
        "--format",
        choices=["text", "markdown", "latex", "html"],
        default="text",
        help="what to print; every format is written to --out (default: text)",
    )
    for kind in ("task", "method"):
        parser.add_argument(
            f"--{kind}",
            action="append",
            metavar="NAME",
            help=f"show only this {kind}; can be repeated",
        )
    parser.add_argument(
        "--plot-format",
        choices=["png", "pdf", "svg"],
        default="png",
        help="write the plots in this format too; the pages always use png",
    )


def run(args: Namespace) -> int:
    board = benchbench.leaderboard(
        args.results,
        args.out,
        with_published=args.with_published,
        task=args.task,
        method=args.method,
        plot_format=args.plot_format,
    )
    print(board.render(args.format), end="")
    # Only the plain text shares its stream with this line, so that the rest can be redirected.
    stream = sys.stdout if args.format == "text" else sys.stderr
    page = board.folder / "leaderboard.html"
    print(f"\nWrote {board.folder / 'README.md'}, {page} and the files beside them.", file=stream)
    print("Open either for the plots, the tests and each task's other scores.", file=stream)
    return 0
