"""How to read a user's data."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from benchbench.errors import InputError


@dataclass(frozen=True)
class DataOptions:
    """What a data file does not say about itself. Names match in any letter case and spacing."""

    series_column: str | None = None
    """By default `series_id`. A file without that column is one series."""
    observation_columns: Sequence[str] = ()
    """By default `observation_1`, `observation_2` and so on."""
    state_columns: Sequence[str] = ()
    """By default `state_1`, `state_2` and so on."""
    window: int | None = None
    """Cut every recording into series of this many steps, and split those in time order."""
    decimal: str | None = None
    """`.` or `,`, for a file whose numbers could be read either way."""
    encoding: str | None = None
    """For text that is not UTF-8, UTF-16, UTF-32 or Windows-1252."""

    def __post_init__(self) -> None:
        for part in ("observation_columns", "state_columns"):
            names = getattr(self, part)
            object.__setattr__(self, part, (names,) if isinstance(names, str) else tuple(names))
        if self.window is not None and (not isinstance(self.window, int) or self.window < 2):
            raise InputError(f"--window is {self.window!r}. It needs a whole number, 2 or more.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It needs '.' or ','.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown. Try a name such as cp1250."
                ) from None
