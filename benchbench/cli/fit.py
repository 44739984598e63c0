"""`benchbench fit`: tune and train one method, and save the model."""

import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence

import benchbench
from benchbench.cli.options import add_regimes_option, add_search_options, search_options


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--task", required=True, metavar="NAME|FILE", help="a task's name, or a data file")
    add("--method", metavar="NAME", help="a name or file.py:Class; default auto or auto_physics")
    add("--time-budget", metavar="SECONDS", help="for auto: roughly how long to train at most")
    add_regimes_option(add)
    add("--out", required=True, metavar="MODEL", help="the model file to write")
    add("--plot", metavar="FILE", help="draw the fitted model to a .png, .svg or .pdf")
    add_search_options(parser)


def run(args: Namespace) -> int:
    from benchbench.models import held_out  # here, so that `--help` does not wait for torch

    if args.time_budget is not None:
        args.overrides = [*args.overrides, f"time_budget={args.time_budget}"]
    options = search_options(args) | {"plot": args.plot, "regimes": args.regimes}
    model = benchbench.fit(args.task, args.method, args.out, **options)
    about = model.description
    quick = " (quick: small data and short training)" if about.protocol.quick else ""
    config = ", ".join(f"{name}={value}" for name, value in about.config.items())
    print(f"Fitted {about.method} to {about.task}{quick}.")
    print(f"  observations:    {_listed(about.observation_names)}")
    if controls := model.reading.written_controls:
        print(f"  controls:        {', '.join(controls)}")
    if clock := model.reading.clock:
        steps = "every" if clock.regular else "uneven, typically"
        print(f"  time:            {model.reading.options.time_column}, {steps} {clock.step:g}")
    if about.true_names:
        print(f"  states:          {', '.join(about.true_names)}")
    if about.hidden_names:
        print(f"  hidden states:   {', '.join(about.hidden_names)}")
    for column, low, high in model.reading.bounds:
        ends = [
            f"at {word} {end:.10g}"
            for word, end in (("least", low), ("most", high))
            if end is not None
        ]
        for name in about.state_names[column : column + 1]:  # a method may lack the hidden ones
            guessed = column in dict(model.reading.layout.soft_bounds)
            lift = f", unless the readings clearly deny it (--bounds {name}:: lifts that)" * guessed
            print(f"  bounds:          {name} is {' and '.join(ends)}{lift}")
    print(f"  hyperparameters: {config or 'none'}")
    if about.validation_mse is not None and not model.method.learns_from_validation:
        print(
            f"  validation MSE:  {about.validation_mse:.4g} (`benchbench run` gives a test score)"
        )
    for report in filter(None, (model.method.fit_report(), about.regime_report)):
        print(textwrap.indent(report, "  "))
    if about.held_out:
        print(textwrap.indent(held_out.table(about.held_out), "  "))
        held_out.warn_if_beaten(about)
    print(f"Wrote {' and '.join(filter(None, [args.out, args.plot]))}.")
    if not about.installed:
        print("The file holds no code, so `benchbench filter` needs the same --method.")
    return 0


def _listed(names: Sequence[str], most: int = 30) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most // 2])}, ..., {names[-1]} ({len(names)} in all)"
