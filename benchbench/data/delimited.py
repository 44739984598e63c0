"""Reading CSV and its kin.

The rows come from the `csv` module, as it alone tells on which line each one starts.
"""

import csv
import io
import re
from array import array
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa

from benchbench.data import limits
from benchbench.data.columns import Columns, Request, find_columns
from benchbench.data.header import (
    Header,
    Line,
    find_header,
    starts_with_numbers,
    unit_rows,
)
from benchbench.data.headings import MissingColumn
from benchbench.data.heuristics import READER
from benchbench.data.table import Table
from benchbench.data.tags import refuse_tags
from benchbench.errors import InputError, warn

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_ROWS_AT_ONCE = 256  # with many more alive at once, the garbage collector takes most of the time
_DATE_OR_TIME = re.compile(r"\s*(\d{1,4}([./-])\d\d?\2\d{2,4}\b|(\d+ days )?\d\d?:\d\d:\d\d)")


def read_delimited(path: Path, text: str, request: Request) -> Table:
    """Find the header and the delimiter, and gather the wanted columns as text."""
    utf8 = text.encode(errors="replace")  # `StringIO` would take four bytes a character
    if not utf8.strip():
        raise InputError(f"{path} is empty. It needs a header, then one row a step.")
    with io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="") as stream:
        top = list(islice(stream, READER.header_lines))
        found = find_header(top, request.options)
        _, header_line, delimiter, header = found
        columns = _find_columns(path, top, found, request)
        most_rows = max(utf8.count(b"\n"), utf8.count(b"\r")) - header_line
        limits.check_table(path, most_rows, len(columns.numbers))

        stream.seek(0)
        rows = _split(path, islice(stream, header_line, None), header_line + 1, delimiter, header)
        first = list(islice(rows, READER.compared_rows))
        under, units = unit_rows(first, columns, request.options)
        rows = _without_cut_row(path, chain(first, rows), header, columns, utf8[-1:] in b"\r\n")
        steps = _steps(path, rows, [header, *under], columns)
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
    return Table(path, header, columns, cells, lines, delimiter, units)


def _find_columns(path: Path, top: list[str], header: Header, request: Request) -> Columns:
    """Find the columns, or else say what about the file's layout hides them."""
    below = _cells(top[header.last_line :][:1], header.delimiter)
    # pandas writes an index first, and with no heading unless it has a name.
    indexed = header.cells[:1] == [""] and below and below[0] and _DATE_OR_TIME.match(below[0][0])
    try:
        return find_columns(
            header.cells, request, f"{path}, line {header.line}", 0 if indexed else None
        )
    except MissingColumn:
        if starts_with_numbers(top):
            raise InputError(
                f"{path} has no header: it starts with a row of numbers. Add a first line that "
                "names the columns, such as time,observation_1,state_1."
            ) from None
        first = find_header(top[: header.line], None)  # a tag may have passed for a heading
        rows = _cells(top[first.last_line :], first.delimiter)
        refuse_tags(path, first.cells, rows, request.options)
        raise


def _cells(lines: list[str], delimiter: str) -> list[list[str]]:
    cut = (line[: csv.field_size_limit()] for line in lines)
    return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in cut]


def _without_cut_row(
    path: Path, rows: Iterator[Line], header: list[str], columns: Columns, ended: bool
) -> Iterator[Line]:
    """Leave out a last row that a logger did not finish. `ended` is whether its line does end."""
    width = max(position for position, name in enumerate(header) if name.strip()) + 1
    recent: deque[Line] = deque(maxlen=READER.compared_rows + 1)
    for row in rows:
        if recent:
            yield recent[-1]
        recent.append(row)
    if not recent:
        return
    line, cells = recent.pop()
    whole = [above[width - 1] for _, above in recent if len(above) >= width]
    if len(cells) < width:
        cut = "".join(cells).strip() and not cells[0].startswith("#")
    else:
        open_ended = len(cells) == width and not ended and width - 1 in columns.wanted
        cut = open_ended and _is_cut(cells[-1].strip(), whole)
    if cut and whole:
        warn(f"{path}, line {line}: the last row is cut short, and is left out.")
    else:
        yield line, cells


def _is_cut(cell: str, above: list[str]) -> bool:
    """Whether a number breaks off, or lacks decimals that all those above it have."""
    if re.fullmatch(r"[+-]|[+-]?[\d.,]+[eE][+-]?", cell):
        return cell not in above
    numbers = [re.fullmatch(r"\s*[+-]?\d+(?:[.,](\d*))?\s*", text) for text in (*above, cell)]
    *usual, last = [len(number[1] or "") if number else -1 for number in numbers]
    # Only a trailing zero shows that a fixed number of decimals is written.
    fixed = len(set(usual)) == 1 and any(text.rstrip().endswith("0") for text in above)
    return len(usual) == READER.compared_rows and fixed and 0 <= last < usual[0]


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


def _split(
    path: Path, lines: Iterator[str], first: int, delimiter: str, header: list[str]
) -> Iterator[Line]:
    """Split lines into rows. Refuse a quoted cell that has swallowed whole rows below it."""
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


def _steps(
    path: Path, rows: Iterator[Line], headers: list[list[str]], columns: Columns
) -> Iterator[Line]:
    """Keep the rows that are steps, and refuse those whose cells may have slipped.

    `headers` are the header and any rows of units, which joined files repeat.
    """
    header = headers[0]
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
        if cells in headers or (len(cells) < width and cells[0].startswith("#")):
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
