"""Measure the methods' time and memory."""

import json
import sys
from argparse import ArgumentParser, Namespace

from benchbench.cli.options import add_set_option, parse_overrides
from benchbench.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--task", metavar="NAME", help="default: the last task of the paper's sweep")
    add("--method", action="append", metavar="NAME", help="can be repeated; default: all")
    add(
        "--backend",
        action="append",
        choices=["auto", "torch", "fused"],
        help="can be repeated; default: each that a method has, or with --scaling, auto",
    )
    add_set_option(add, "fix a hyperparameter")
    add("--threads", type=int, default=1, metavar="N", help="default 1")
    add("--epochs", type=int, default=4, metavar="N", help="the first is not timed; default 4")
    add("--quick", action="store_true", help="small data and few particles")
    add("--json", action="store_true", help="print the figures as JSON")
    add("--beside", metavar="FILE.py:NAME", help="with --model: another filter to time on its rows")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--scaling", action="store_true", help="try 10 times the series, steps and particles")
    add("--runner", action="store_true", help="measure the overhead of Ray and the store instead")
    add("--model", metavar="FILE", help="time this model's stream on --task, a task or a log")


def run(args: Namespace) -> int:
    from benchbench.speed.tables import failures, overhead_table, speed_tables, streams_table

    if args.model:
        from benchbench.speed.streams import time_streams

        steps = time_streams(args.model, args.task, args.beside)
        print(json.dumps(steps, indent=2) if args.json else streams_table(steps))
        return 0
    if args.beside:
        raise InputError("--beside needs --model, whose stream it is timed beside.")

    if args.runner:
        from benchbench.speed.overhead import measure_overhead

        overhead = measure_overhead()
        print(json.dumps(overhead, indent=2) if args.json else overhead_table(overhead))
        return 0

    from benchbench.speed.benchmark import measure_speed

    figures = measure_speed(
        args.task,
        args.method,
        backend=args.backend,
        overrides=parse_overrides(args.overrides),
        threads=args.threads,
        quick=args.quick,
        epochs=args.epochs,
        scaling=args.scaling,
        progress=lambda message: print(message, file=sys.stderr, flush=True),
    )
    print(json.dumps(figures, indent=2) if args.json else speed_tables(figures))
    return 1 if failures(figures) else 0
