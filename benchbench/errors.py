"""The errors that a command reports in one line, with no traceback."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Bad input. The command prints the message, with no traceback, and exits with 2."""


class RunError(RuntimeError):
    """The work could not be done, through no fault of the input. The command exits with 1."""


def unknown(kind: str, name: str, known: Iterable[str], advice: str = "") -> InputError:
    """Build the error for a name that is not among `known`, offering the nearest that is."""
    nearest = get_close_matches(name.lower(), sorted(known), n=1, cutoff=0.0)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else "There are none."
    return InputError(f"no {kind} named {name!r}. {hint} {advice}".rstrip())


def whole(name: str, value: object, least: int) -> int:
    """Return `value` if it is a whole number of at least `least` that a row can hold."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. It needs a whole number, {least} or more.")
    if int(value) >= 2**63:
        raise InputError(f"{name} is {value!r}. It must be below 2**63.")
    return int(value)


class DataWarning(UserWarning):
    """The data look wrong, but can be used. The command prints it on one line."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
