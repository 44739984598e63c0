"""The flags that `run`, `fit` and `verify` share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

from benchbench.cli.data_flags import add_data_options, data_options
from benchbench.errors import InputError


def add_search_options(parser: ArgumentParser, settable: str = "a hyperparameter") -> None:
    """Add the flags for the search, for where trials run, and for reading a data file."""
    add = parser.add_argument_group("protocol").add_argument
    add(
        "--quick",
        action="store_true",
        help="small data, short training and 2 grid points; labelled as such",
    )
    add_set_option(add, f"fix {settable}; can be repeated")
    add("--no-search", action="store_false", dest="search", help="use the methods' defaults")
    add("--seed", type=int, metavar="N", help="default 0")
    add("--results", default="results", metavar="DIR", help="default ./results")

    add = add_execution_options(parser).add_argument
    add(
        "--backend",
        choices=["auto", "torch", "fused"],
        default="auto",
        help="for the particle filters; auto is fused on a CPU and torch on a GPU",
    )
    add_data_options(parser)


def add_regimes_option(add: Callable[..., object]) -> None:
    add("--regimes", type=int, metavar="N", help="fix their number, which auto otherwise chooses")


def add_set_option(add: Callable[..., object], text: str) -> None:
    add("--set", action="append", default=[], metavar="KEY=VALUE", dest="overrides", help=text)


def add_execution_options(parser: ArgumentParser) -> Any:
    """Add the flags for where trials run, and return their group."""
    group = parser.add_argument_group("where trials run")
    add = group.add_argument
    add(
        "--workers",
        type=int,
        metavar="N",
        help="trials at once; default one a core. 0 runs them in this process, without Ray",
    )
    add(
        "--gpus-per-trial",
        type=float,
        metavar="F",
        help="0.25 packs four trials on a GPU, 0 uses the CPU; default: where each is fastest",
    )
    add("--address", metavar="HOST:PORT", help="use this Ray cluster instead of a local Ray")
    add("--timeout", type=float, metavar="SECONDS", help="end any trial that takes longer")
    return group


def search_options(args: Namespace) -> dict[str, Any]:
    """Turn the parsed flags into keyword arguments for `run` and `choose_config`."""
    plain = "quick search results workers gpus_per_trial address timeout backend"
    options = {name: getattr(args, name) for name in plain.split()}
    if args.seed is not None:  # otherwise a sweep's own seed holds
        options["seed"] = args.seed
    return options | {"overrides": parse_overrides(args.overrides), "data": data_options(args)}


def parse_overrides(settings: list[str]) -> dict[str, str]:
    overrides: dict[str, str] = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, as in --set epochs=10, not {setting!r}.")
        if overrides.setdefault(key, value) != value:
            raise InputError(
                f"--set gives {key} two values, {overrides[key]} and {value}. "
                f"To compare them, use `run --vary {key}={overrides[key]},{value}`."
            )
    return overrides


def parse_variations(settings: list[str]) -> dict[str, list[str]]:
    variations: dict[str, list[str]] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        values = _outside_brackets(text)
        if not (key and all(values)):
            raise InputError(
                f"--vary takes KEY=A,B,C, as in --vary test_particles=10,100, not {setting!r}."
            )
        variations.setdefault(key, []).extend(values)
    return variations


def _outside_brackets(text: str) -> list[str]:
    """Split at commas, but keep a value such as [32,32] whole."""
    values, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            values.append("")
        else:
            values[-1] += character
    return [value.strip() for value in values]
