"""Errors that the user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The command prints the message, with no traceback, and exits with 2."""


def unknown(kind: str, name: str, known: Iterable[str], advice: str = "") -> InputError:
    """Build the error for a name that is not among `known`, offering the nearest that is."""
    nearest = get_close_matches(name.lower(), sorted(known), n=1, cutoff=0.0)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else "There are none."
    return InputError(f"no {kind} named {name!r}. {hint} {advice}".rstrip())
