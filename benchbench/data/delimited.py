"""Reading CSV and its kin.

The rows come from the `csv` module, as it alone tells on which line each one starts.
"""

import csv
import io
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa

from benchbench.data import limits
from benchbench.data.columns import Columns, Request, count_known, find_columns
from benchbench.data.options import DataOptions
from benchbench.data.table import Table
from benchbench.data.text import decode
from benchbench.errors import InputError

_DELIMITERS = ",;\t| "
HEADER_WITHIN_LINES = 200
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_ROWS_AT_ONCE = 256  # with many more alive at once, the garbage collector takes most of the time

Line = tuple[int, list[str]]
"""A line number and the cells that start there."""


def read_delimited(path: Path, content: bytes, request: Request) -> Table:
    """Find the header and the delimiter, and gather the wanted columns as text."""
    utf8 = decode(path, content, request.options.encoding).encode(errors="replace")
    if not utf8.strip():
        raise InputError(f"{path} is empty. It needs a header, then one row a step.")
    with io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="") as stream:
        top = list(islice(stream, HEADER_WITHIN_LINES))
        header_line, delimiter, header = _find_header(top, request.options)
        columns = find_columns(header, request, f"{path}, line {header_line}")
        limits.check_limit(path, len(columns.numbers), limits.MAX_COLUMNS, "columns to read")
        most_rows = max(utf8.count(b"\n"), utf8.count(b"\r")) - header_line
        limits.check_limit(path, most_rows * len(columns.numbers), limits.MAX_VALUES, "values")

        stream.seek(0)
        rows = _split(path, islice(stream, header_line, None), header_line + 1, delimiter, header)
        steps = _steps(path, rows, header, columns)
        lines = array("q")
        chunks: dict[int, list[pa.Array]] = {position: [] for position in columns.wanted}
        last: list[Line] = []
        while batch := list(islice(steps, _ROWS_AT_ONCE)):
            last = (last + batch)[-2:]
            lines.extend(line for line, _ in batch)
            for position, chunk in chunks.items():
                chunk.append(pa.array([cells[position] for _, cells in batch], pa.string()))
    if not lines:
        raise InputError(f"{path}, line {header_line}: there are no rows below the header.")
    _refuse_summary(path, last, columns)
    cells = {position: pa.concat_arrays(chunk) for position, chunk in chunks.items()}
    return Table(path, header, columns, cells, lines, delimiter)


def _refuse_summary(path: Path, last: list[Line], columns: Columns) -> None:
    """A spreadsheet's row of totals is all numbers, and would pass for a step."""
    line, cells = last[-1]
    for column in (0, columns.series or 0):
        name = cells[column].strip()
        is_new = last[0][1][column] != cells[column]
        if is_new and name.casefold().rstrip(":") in _SUMMARIES:
            raise InputError(
                f"{path}, line {line}, column {column + 1}: {name!r} marks a summary row. "
                "Remove it."
            )


def _find_header(top: list[str], options: DataOptions) -> tuple[int, str, list[str]]:
    """Take the line and delimiter that show most wanted names, or else most cells."""
    best: tuple[int, int] = (-1, 0)
    found = (1, ",", [""])
    for number, line in enumerate(top, 1):
        for delimiter in _DELIMITERS:
            if delimiter != "," and delimiter not in line:
                continue
            text = line.removeprefix("# ")[: csv.field_size_limit()]  # as NumPy starts a header
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            known = count_known(cells, options)
            if delimiter == " " and (known < 2 or any(mark in text for mark in ",;\t")):
                continue  # a sentence in a title
            score = (known, 0 if known else sum(bool(cell.strip()) for cell in cells))
            if score > best:
                best, found = score, (number, delimiter, cells)
        if best[0] > 1 and number > found[0] + 20:
            break
    return found


def _split(
    path: Path, lines: Iterator[str], first: int, delimiter: str, header: list[str]
) -> Iterator[Line]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    unclosed = "a quotation mark opens here and does not close. Close or remove it."
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > line + 1:
                for column, cell in enumerate(cells, 1):
                    inside = cell.splitlines()[1:]
                    if any(part.count(delimiter) >= len(header) - 1 for part in inside):
                        raise InputError(f"{path}, line {line}, column {column}: {unclosed}")
            yield line, cells
            line = following
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is longer than {csv.field_size_limit():,} characters. "
            f"Perhaps {unclosed}"
        ) from None


def _steps(path: Path, rows: Iterator[Line], header: list[str], columns: Columns) -> Iterator[Line]:
    """Keep the rows that are steps, and refuse those whose cells may have slipped."""
    named = [position for position, name in enumerate(header) if name.strip()]
    width = named[-1] + 1
    only_observations = len(named) == len(columns.observations) + len(columns.controls)
    blanks: list[Line] = []
    for line, cells in rows:
        if not "".join(cells).strip():
            # With no other column to show that a step took place, bare delimiters are a gap.
            if only_observations and (len(cells) >= width or width == 1):
                blanks.append((line, cells))
            continue
        if cells == header or (len(cells) < width and cells[0].startswith("#")):
            continue
        for blank in blanks:
            if not blank[1]:
                raise InputError(
                    f"{path}, line {blank[0]}, column 1: an empty line could be a missing "
                    "observation or no step at all. Write NaN there, or remove the line."
                )
            yield blank
        blanks.clear()
        if len(cells) < width:
            raise InputError(
                f"{path}, line {line}, column {len(cells) + 1}: the row ends after {len(cells)} "
                f"of the header's {width} cells. Complete or remove it."
            )
        if len(cells) > len(header) and "".join(cells[len(header) :]).strip():
            raise InputError(
                f"{path}, line {line}, column {len(header) + 1}: the row has {len(cells)} cells "
                f"and the header {len(header)}. Put a cell that holds the delimiter, such as a "
                "number with a decimal comma, in double quotes."
            )
        yield line, cells
