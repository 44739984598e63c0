"""Reading an Excel workbook. Its sheet of data becomes CSV, with one line for each row."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from benchbench.data import limits
from benchbench.data.columns import Request, count_known
from benchbench.data.delimited import read_delimited
from benchbench.data.heuristics import READER
from benchbench.data.options import DataOptions
from benchbench.data.table import Table
from benchbench.errors import InputError

_UNCALCULATED = "a formula with no value"
_DAY_ZERO = datetime(1899, 12, 31)


def read_workbook(path: Path, content: bytes, request: Request) -> Table:
    """Read the one sheet that has the wanted columns. Formulas give their stored values."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            text = _as_csv(path, content, request.options)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"{path} is not a readable workbook: {error}") from None
    table = read_delimited(path, text, request)
    for column, cells in table.cells.items():
        if (row := pc.index(cells, _UNCALCULATED).as_py()) >= 0:
            raise table.error(
                row,
                column,
                "The workbook's formulas were never calculated. Open it in a spreadsheet program, "
                "recalculate it and save it, or write values in place of the formulas.",
            )
    return table


def _as_csv(path: Path, content: bytes, options: DataOptions) -> str:
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(part.file_size for part in archive.infolist())
    limits.check_limit(path, unpacked, limits.MAX_BYTES, "bytes, once unpacked,")
    sheet = _data_sheet(path, _sheets(content, data_only=True), options)
    uncalculated = _uncalculated(content, archive, sheet)
    text, width = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for row, cells in enumerate(_rows(sheet)):
        cells = [_UNCALCULATED if (row, at) in uncalculated else c for at, c in enumerate(cells)]
        width = max(width, len(cells))
        writer.writerow(cells + [""] * (width - len(cells)))
        limits.check_limit(path, text.tell(), limits.MAX_BYTES, "bytes, as text,")
    return text.getvalue()


def _sheets(content: bytes, data_only: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the size that a file states is often wrong
    return book.worksheets


def _uncalculated(content: bytes, archive: zipfile.ZipFile, sheet: Any) -> set[tuple[int, int]]:
    """Find the formulas that were never calculated. Libraries store nothing for those, or a 0."""
    parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts):
        return set()
    written = next(each for each in _sheets(content, data_only=False) if each.title == sheet.title)
    stored = {
        (row, column): value
        for row, pair in enumerate(zip(written.iter_rows(), sheet.iter_rows(), strict=True))
        for column, (cell, value) in enumerate(zip(*pair, strict=True))
        if cell.data_type == "f"
    }
    awaited = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if awaited and not any(cell.value for cell in stored.values()):
        return set(stored)
    # A formula that gave empty text has no value either, but has the type of text.
    return {at for at, cell in stored.items() if cell.value is None and cell.data_type == "n"}


def _rows(sheet: Any) -> Iterator[list[str]]:
    return (list(map(_text, row)) for row in sheet.values)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell < datetime(1900, 3, 1):  # a time that passed 24 hours
        cell -= _DAY_ZERO
    return "" if cell is None else " ".join(str(cell).splitlines())


def _data_sheet(path: Path, sheets: list[Any], options: DataOptions) -> Any:
    tops = [islice(_rows(sheet), READER.header_lines) for sheet in sheets]
    known = [max((count_known(row, options) for row in top), default=0) for top in tops]
    best = [sheet for sheet, count in zip(sheets, known, strict=True) if count == max(known)]
    if len(best) > 1 and max(known):
        raise InputError(
            f"{path}: the sheets {best[0].title!r} and {best[1].title!r} both hold data. "
            "Put all rows on one sheet, or each sheet in a file of its own in one folder."
        )
    return best[0]
