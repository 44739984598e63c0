"""From a file's bytes to text, whatever program saved it."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from benchbench.errors import InputError, warn

_WESTERN = ["cp1252", "latin_1"]  # Windows reads the five bytes that cp1252 lacks as Latin-1 does.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_WESTERN]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
# Western words seldom have three accented letters in a row, but other scripts and UTF-8 do.
_GARBLED = re.compile("[^\x00-\x7f]{3,}|[ÂÃ][^\x00-\x7f]")


def decode(path: Path, content: bytes, encoding: str | None) -> str:
    """Decode as `encoding` if one is given, or else as Unicode or Windows-1252."""
    try:
        text = content.decode(encoding) if encoding else _detected(path, content)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text. Save the file again as UTF-8."
        ) from None
    # Loggers end files with NULs or Ctrl-Z, and joined files have byte-order marks in the middle.
    return text.rstrip("\x00\x1a").replace("\ufeff", "")


def _detected(path: Path, content: bytes) -> str:
    # The library's scores are made for prose. It would reject tables as noise, and take some valid
    # UTF-8 for Windows-1252, so its threshold is lifted and UTF-8 is preferred.
    matches = from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=100, preemptive_behaviour=False
    )
    texts = [match for match in matches if _is_text(str(match)[:2000].rstrip("\x00"))]
    if not texts:
        raise InputError(
            f"{path} is neither text nor Parquet nor an .xlsx workbook, or it is damaged. "
            "Save the data as CSV or Parquet."
        )
    match = min(texts, key=lambda match: match.encoding != "utf_8")
    text = str(match)
    if match.encoding in _WESTERN and (found := _GARBLED.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        warn(
            f"{path}, line {line}: read as Windows-1252, this says {found[0][:20]!r}. If that is "
            "garbled, give --encoding, such as cp1251 or gbk. The numbers are not affected."
        )
    return text


def _is_text(start: str) -> bool:
    """Whether there are few control characters, and some ASCII, as in any table."""
    few_controls = len(_CONTROL.findall(start)) <= 1 + len(start) / 20
    return few_controls and 10 * len(start.encode("ascii", "ignore")) >= len(start)
