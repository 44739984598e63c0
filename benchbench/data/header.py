"""The top of a delimited file: its header, its delimiter, and any rows of units."""

import csv
import re
from typing import NamedTuple

from benchbench.data.columns import Columns, count_known
from benchbench.data.headings import is_time_name
from benchbench.data.heuristics import READER
from benchbench.data.numbers import GAPS
from benchbench.data.options import DataOptions
from benchbench.data.units import is_unit

_DELIMITERS = ",;\t| "
_NUMERIC = re.compile(r"\s*[+\-\u2212]?[.,]?\d(?!/[^\W\d])")

Line = tuple[int, list[str]]
"""A line number and the cells that start there."""


class Header(NamedTuple):
    line: int
    last_line: int
    """Later than `line` if a heading holds a line break."""
    delimiter: str
    cells: list[str]


def find_header(top: list[str], options: DataOptions | None) -> Header:
    """Choose the line and delimiter that give the most wanted names, or else the most cells."""
    best: tuple[int, int] = (-1, 0)
    found = Header(1, 1, ",", [""])
    for number in range(1, len(top) + 1):
        for header in _readings(top, number):
            known = count_known(header.cells, options) if options else 0
            names = known + any(map(is_time_name, header.cells[:1]))
            if header.delimiter == " " and (names < 2 or re.search("[,;\t]", top[number - 1])):
                continue  # a sentence in a title
            score = (known, 0 if known else sum(bool(cell.strip()) for cell in header.cells))
            if score > best:
                best, found = score, header
        if best[0] > 1 and number > found.line + 20:
            break
    return found


def _readings(top: list[str], number: int) -> list[Header]:
    """Split a line at each delimiter, going on to the next lines while a quotation is open."""
    # NumPy starts a header with "# ", and MATLAB with "% ".
    text = re.sub(r"^[#%] ", "", top[number - 1])[: csv.field_size_limit()]
    found = []
    for delimiter in _DELIMITERS:
        if text.count('"') % 2:
            lines = [text, *top[number:]]
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = next(reader)
                found.append(Header(number, number + reader.line_num - 1, delimiter, cells))
            except csv.Error:
                pass  # a stray quotation mark, so the line stands alone
        if delimiter == "," or delimiter in text:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            found.append(Header(number, number, delimiter, cells))
    return found


def starts_with_numbers(top: list[str]) -> bool:
    """Whether the first line that is no comment is a row of data like the next."""
    lines = [line for line in top if line.strip() and not line.startswith(("#", "%"))][:2]
    rows = [re.split(r'[,;\t| "]+', line.strip().strip('",;')) for line in lines]
    counts = [sum(bool(_NUMERIC.match(cell)) for cell in row) for row in rows]
    numbered = rows[:1] and rows[0] == [str(number) for number in range(len(rows[0]))]
    commented = top[0].startswith(("#", "%")) and rows and len(top[0].split(",")) == len(rows[0])
    if not rows or numbered or commented:  # pandas numbers the columns that have no names
        return False
    return all(2 * count >= len(row) for count, row in zip(counts, rows, strict=True))


def unit_rows(
    rows: list[Line], columns: Columns, options: DataOptions
) -> tuple[list[list[str]], dict[int, str]]:
    """Find the rows of words under the header, if one gives units. Return them and the units."""
    measured = [*columns.observations.values(), *columns.states.values()]
    codes = {str(code).rpartition(":")[2].strip().casefold() for code in options.missing}
    readings = {*GAPS, *codes, "true", "false"}
    leading: list[list[str]] = []
    labelled = False
    for _, cells in rows[: READER.most_unit_rows]:
        texts = [cells[at].strip() for at in measured if at < len(cells)]
        # A 1 may be a reading, or the unit of a pure number, so it decides nothing.
        words = [text for text in texts if text.casefold() not in readings and text != "1"]
        stamp = "".join(cells[at] for at in columns.stamps if at < len(cells)).strip()
        if not words or any(map(_NUMERIC.match, [*words, stamp])):
            break
        leading.append(cells)
        # Words under the time's heading, or in brackets, are no readings even if unknown as units.
        labelled |= words[0][0] in "[(" or bool(columns.stamps and not re.search(r"\d", stamp))

    def units(cells: list[str]) -> dict[int, str]:
        texts = {at: cells[at].strip() for at in columns.wanted if at < len(cells)}
        texts = {at: text for at, text in texts.items() if text.strip("-")}
        return {at: re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", text) for at, text in texts.items()}

    def count(cells: list[str]) -> int:
        return sum(is_unit(text) for at, text in units(cells).items() if at in measured)

    best = max(leading, key=count, default=[])
    return (leading, units(best)) if labelled or count(best) else ([], {})
