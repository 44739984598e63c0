"""Reading a file, a folder, or data that is already in Python."""

import gzip
import io
import os
import unicodedata
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.delimited import read_delimited
from benchbench.data.frames import frame_table, is_frame, read_parquet, to_frames
from benchbench.data.merging import merge
from benchbench.data.recordings import Recordings, from_table, join, with_words_as_numbers
from benchbench.data.text import decode
from benchbench.data.workbook import read_workbook
from benchbench.errors import InputError, warn
from benchbench.files import DATA_SUFFIXES

_LABELS = ("series_column", "group_column", "time_column")


def read_recordings(source: Any, request: Request, called: str = "the data frame") -> Recordings:
    """Read a path, a data frame, arrays, or a list of frames or arrays, and any files to merge."""
    options = request.options
    if not options.merge:
        return with_words_as_numbers(_read(source, request, called, title(source)))
    first = replace(request, partial=True)
    # The other files come from other programs, and need not have the first one's labels.
    labels = {name: getattr(options, name) or getattr(request.usual, name) for name in _LABELS}
    others = replace(
        first,
        options=replace(options, series_column=None, time_column=None, group_column=None),
        usual=replace(request.usual, **labels),
    )
    parts = [_read(source, first, called, title(source))]
    parts += [_read(each, others, "a merged frame", title(source)) for each in options.merge]
    return with_words_as_numbers(merge(parts, request))


def _read(source: Any, request: Request, called: str, name: str) -> Recordings:
    """`name` is for a file or a frame that is one series."""
    if not isinstance(source, str | os.PathLike):
        return _read_memory(source, request, called, name)
    path = Path(source)
    try:
        if not path.is_dir():
            return _read_file(path, request, name)
        files = _data_files(path, request.options.files)
        return join(path, (_read_file(file, request, title(file)) for file in files))
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}.") from None


def title(source: Any) -> str:
    """Name a file without its suffix, or a folder, in valid Unicode whatever the locale."""
    if not isinstance(source, str | os.PathLike):
        return "data"
    path = Path(source)
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    name = path.resolve().name if path.is_dir() else inner.stem
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="replace"))


def _read_memory(source: Any, request: Request, called: str, name: str) -> Recordings:
    if is_frame(source):
        return from_table(frame_table(source, called, request), name, request)
    frames = to_frames(source, request.options)
    digits = len(str(len(frames) - 1))  # so that the names sort as the series came
    parts = (
        from_table(frame_table(frame, f"series {number}", request), f"{number:0{digits}}", request)
        for number, frame in enumerate(frames)
    )
    return join("the data", parts)


def _read_file(path: Path, request: Request, name: str) -> Recordings:
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content:
        table = read_workbook(path, content, request)
    elif content.startswith(b"PAR1\x15"):
        table = read_parquet(path, content, request)
    else:
        table = read_delimited(path, decode(path, content, request.options.encoding), request)
    return from_table(table, name, request)


def _read_bytes(path: Path) -> bytes:
    """Read a file or a pipe, and unpack it if it is gzipped."""
    limits.check_limit(path, path.stat().st_size, limits.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        content = file.read(limits.MAX_BYTES + 1)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is damaged or cut short: {error}.") from None
    limits.check_limit(path, len(content), limits.MAX_BYTES, "bytes, once unpacked,")
    return content


def _data_files(folder: Path, others: list[Any]) -> list[Path]:
    """List the data files, without hidden files, lock files and the `others` that flags name."""
    named = {Path(file).resolve() for file in others}
    visible = [file for file in folder.iterdir() if not file.name.startswith((".", "~$"))]
    visible = [file for file in visible if file.resolve() not in named]
    limits.check_limit(folder, len(visible), limits.MAX_FILES, "files")
    # Beside CSV files, a workbook or a .txt is more likely notes than data.
    for suffixes in (DATA_SUFFIXES, (".xlsx",), (".txt",)):
        if files := sorted(file for file in visible if file.name.lower().endswith(suffixes)):
            size = sum(file.stat().st_size for file in files)
            limits.check_limit(folder, size, limits.MAX_BYTES, "bytes")
            if left := sorted(
                f.name for f in visible if f.suffix.lower() == ".xlsx" and f not in files
            ):
                warn(
                    f"{folder}: workbooks beside other data files are not read, such as {left[0]}."
                )
            return files
    raise InputError(f"{folder} holds no .csv, .tsv, .csv.gz, .xlsx, .txt or .parquet file.")
