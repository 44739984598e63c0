"""Reading a file or a folder as named series. This needs no torch."""

import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.delimited import read_delimited
from benchbench.data.numbers import read_numbers
from benchbench.data.parquet import read_parquet
from benchbench.data.table import Table
from benchbench.errors import InputError
from benchbench.files import DATA_SUFFIXES

_PARQUET_SUFFIXES = (".parquet", ".pq")


@dataclass(frozen=True)
class Recordings:
    """Series by name, in the order in which they first appear."""

    series: dict[str, np.ndarray]
    """Each is float32 `[time, column]`: the observations, then the states."""
    observation_names: tuple[str, ...]
    state_names: tuple[str, ...]


def read_recordings(path: Path, request: Request) -> Recordings:
    """Read CSV, Parquet or a folder of them."""
    try:
        if path.is_dir():
            return _read_folder(path, request)
        return _read_file(path, request)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}.") from None


def file_title(path: Path) -> str:
    """Name a file without its suffix, or a folder, in valid Unicode whatever the locale."""
    name = path.resolve().name if path.is_dir() else path.stem
    return unicodedata.normalize("NFC", os.fsencode(name).decode(errors="replace"))


def _read_file(path: Path, request: Request) -> Recordings:
    limits.check_limit(path, path.stat().st_size, limits.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        content = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    limits.check_limit(path, len(content), limits.MAX_BYTES, "bytes")  # a pipe tells no size
    is_parquet = content.startswith(b"PAR1\x15") or path.suffix.lower() in _PARQUET_SUFFIXES
    read = read_parquet if is_parquet and content else read_delimited
    table = read(path, content, request)
    values = read_numbers(table, request.options.decimal)
    if table.columns.series is None:
        series = {file_title(path): values}
    else:
        series = _group(table, table.columns.series, values)
    return Recordings(series, tuple(table.columns.observations), tuple(table.columns.states))


def _group(table: Table, column: int, values: np.ndarray) -> dict[str, np.ndarray]:
    """Gather each series' rows in the file's order, however the series are interleaved."""
    try:
        cells = table.cells[column].cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        raise table.error(0, column, "A series' name must be text or a number.") from None
    spellings = pc.dictionary_encode(cells)
    numbers: dict[str, int] = {}
    renumber = [
        numbers.setdefault(unicodedata.normalize("NFC", name).strip("\0").strip(), len(numbers))
        for name in spellings.dictionary.to_pylist()
    ]
    owners = np.array(renumber)[spellings.indices.to_numpy()]
    if "" in numbers:
        row = int(np.argmax(owners == numbers[""]))
        raise table.error(row, column, "Every row needs the name of its series.")
    names, lengths = list(numbers), np.bincount(owners)
    parts = np.split(values[np.argsort(owners, kind="stable")], lengths.cumsum()[:-1])
    return dict(zip(names, parts, strict=True))


def _read_folder(folder: Path, request: Request) -> Recordings:
    files = _data_files(folder)
    first: Recordings | None = None
    series: dict[str, np.ndarray] = {}
    homes: dict[str, Path] = {}
    size = 0
    for file in files:
        part = _read_file(file, request)
        first = first or part
        names, expected = (r.observation_names + r.state_names for r in (part, first))
        if names != expected:
            raise InputError(
                f"{file} has the columns {', '.join(names)}, but {files[0].name} has "
                f"{', '.join(expected)}. The files of a folder need the same ones."
            )
        for name, values in part.series.items():
            if name in homes:
                raise InputError(
                    f"{homes[name]} and {file} both hold a series called {name!r}. "
                    "Join its rows in one file, or give the two different names."
                )
            series[name], homes[name] = values, file
            size += values.size
        limits.check_limit(folder, size, limits.MAX_VALUES, "values")
    assert first is not None
    return Recordings(series, first.observation_names, first.state_names)


def _data_files(folder: Path) -> list[Path]:
    """List the data files, without the hidden and lock files that other programs leave."""
    visible = [file for file in folder.iterdir() if not file.name.startswith((".", "~$"))]
    limits.check_limit(folder, len(visible), limits.MAX_FILES, "files")
    # Beside CSV files, a .txt is more likely notes than data.
    for suffixes in (DATA_SUFFIXES, (".txt",)):
        if files := sorted(file for file in visible if file.suffix.lower() in suffixes):
            size = sum(file.stat().st_size for file in files)
            limits.check_limit(folder, size, limits.MAX_BYTES, "bytes")
            return files
    raise InputError(f"{folder} holds no .csv, .tsv, .txt or .parquet file.")
