"""The cells of one file, and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from benchbench.data.columns import Columns
from benchbench.data.units import unit_of
from benchbench.errors import InputError


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, before their cells are read as numbers."""

    path: Path | str
    """The file, or a description of data that came from Python."""
    header: list[str]
    columns: Columns
    cells: dict[int, pa.Array]
    """By position in `header`."""
    lines: Sequence[int] | None = None
    """Each row's line, in a text file."""
    delimiter: str | None = None
    units: dict[int, str] = field(default_factory=dict)
    """By position, from a row of units under the header."""

    def heading(self, column: int) -> str:
        """Give a column's name on one line, with any unit in brackets after it."""
        written = self.header[column].strip()
        unit = unit_of(written)
        if unit and written.endswith(unit):  # on a line of its own
            written = f"{written.removesuffix(unit)} ({unit})"
        elif not unit and self.units.get(column):
            written = f"{written} ({self.units[column]})"
        return " ".join(written.split())

    def place(self, row: int) -> str:
        """Say where a row is, as an editor counts."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, row: int, column: int, advice: str) -> InputError:
        """Build the error for one cell: file, line, column, what is there and what to do."""
        cell = self.cells[column][row].as_py()
        text = "" if cell is None else str(cell).strip()
        shown = repr(text if len(text) <= 40 else text[:40] + "...") if text else "blank"
        name = " ".join(self.header[column].split())
        return InputError(
            f"{self.path}, {self.place(row)}, column {column + 1}: {name} is {shown}. {advice}"
        )
