"""An Excel workbook's sheet of data, as CSV with one line a row."""

import csv
import io
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from benchbench.data import limits
from benchbench.data.columns import count_known
from benchbench.data.delimited import HEADER_WITHIN_LINES
from benchbench.data.options import DataOptions
from benchbench.errors import InputError


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def as_csv(path: Path, content: bytes, options: DataOptions) -> bytes:
    """Write out the one sheet that has the wanted columns. Formulas give their stored values."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check_limit(path, unpacked, limits.MAX_BYTES, "bytes, once unpacked,")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with closing(book):
                text = io.StringIO()
                writer = csv.writer(text, lineterminator="\n")
                for row in _data_sheet(path, book.worksheets, options):
                    writer.writerow(row)
                    limits.check_limit(path, text.tell(), limits.MAX_BYTES, "bytes, as text,")
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"{path} is not a readable workbook: {error}") from None
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _rows(sheet: Any, most: int | None = None) -> Any:
    sheet.reset_dimensions()  # the size that a file states is often wrong
    width = 0
    for row in sheet.iter_rows(max_row=most, values_only=True):
        width = max(width, len(row))
        cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
        yield cells + [""] * (width - len(row))


def _data_sheet(path: Path, sheets: list[Any], options: DataOptions) -> Any:
    known = [
        max((count_known(row, options) for row in _rows(sheet, HEADER_WITHIN_LINES)), default=0)
        for sheet in sheets
    ]
    best = [sheet for sheet, count in zip(sheets, known, strict=True) if count == max(known)]
    if len(best) > 1 and max(known):
        raise InputError(
            f"{path}: the sheets {best[0].title!r} and {best[1].title!r} both hold data. "
            "Put all rows on one sheet, or each sheet in a file of its own in one folder."
        )
    return _rows(best[0])
