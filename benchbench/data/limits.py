"""How much data is read. Past these sizes a file is refused before it fills the memory."""

from pathlib import Path

from benchbench.errors import InputError

MAX_BYTES = 500_000_000
"""Of what a file unpacks to, or of a folder's files together."""
MAX_VALUES = 50_000_000
"""Steps times columns, counting the steps that a clock's gaps add."""
MAX_PADDED_VALUES = 200_000_000
"""The same, once every series is as long as the longest."""
MAX_COLUMNS = 1_000
"""Observations and states together."""
MAX_FILES = 100_000


def check_limit(path: Path | str, size: int, limit: int, unit: str, advice: str = "") -> None:
    """Refuse `path` if its `size` is past `limit`."""
    if size > limit:
        advice = advice or "Use a part of the data."
        raise InputError(f"{path} has {size:,} {unit} or more. The limit is {limit:,}. {advice}")


def check_table(path: Path | str, rows: int, columns: int) -> None:
    """Refuse a table that has too many columns to read, or too many values in them."""
    check_limit(path, columns, MAX_COLUMNS, "columns to read")
    check_limit(path, rows * columns, MAX_VALUES, "values")
