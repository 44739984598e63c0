"""From a file's bytes to text, whatever program saved it."""

import codecs
import logging
import re
from pathlib import Path

from benchbench.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a spreadsheet other than .xlsx",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5": "a MATLAB file",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Western words seldom have three accented letters in a row. Words in other scripts mostly do.
_OTHER_SCRIPT = re.compile("[^\x00-\x7f]{3,}")

_log = logging.getLogger(__name__)


def decode(path: Path, content: bytes, encoding: str | None) -> str:
    """Decode by byte-order mark, else `encoding`, else as UTF-8 with Windows-1252 for the rest."""
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{path} is {kind}. Save the data as CSV or Parquet.")
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:1000])
    if encoding is None:
        text = _utf8_or_windows_1252(path, content)
    else:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding} text. Save the file again as UTF-8."
            ) from None
    if len(re.findall("[\x00-\x08\x0e-\x19]", text[:2000])) > 1 + len(text[:2000]) / 20:
        raise InputError(f"{path} is neither text nor Parquet. Save the data as CSV or Parquet.")
    # Loggers end files with NULs or Ctrl-Z, and joining files leaves marks in the middle.
    return text.rstrip("\x00\x1a").replace("\ufeff", "")


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 have a zero in every other byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_or_windows_1252(path: Path, content: bytes) -> str:
    """Every byte means something in Windows-1252, so warn where the result looks garbled."""
    escaped = content.decode("utf-8", "surrogateescape")
    text, strays = _STRAY_BYTE.subn(_as_windows_1252, escaped)
    for run in _OTHER_SCRIPT.finditer(escaped) if strays else ():
        if _STRAY_BYTE.search(run[0]):
            _log.warning(
                "warning: %s, line %d: read as Windows-1252, this says %r. If that is garbled, "
                "give --encoding, such as cp1251 or gbk. The numbers are not affected.",
                path,
                escaped.count("\n", 0, run.start()) + 1,
                text[run.start() : run.end()][:20],
            )
            break
    return text


def _as_windows_1252(match: re.Match[str]) -> str:
    byte = ord(match[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "ignore") or chr(byte)
