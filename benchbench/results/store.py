"""A results folder, safe to share between writers and to read at any moment."""

import errno
import hashlib
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pandas as pd
import pyarrow as pa
from filelock import FileLock

from benchbench.errors import InputError
from benchbench.files import write_atomically
from benchbench.results import encoding
from benchbench.results.encoding import Row
from benchbench.results.rows import as_table, one_row_a_trial, without_superseded
from benchbench.results.schema import SCHEMA, SCHEMA_VERSION

Folder = str | os.PathLike[str]
Folders = Folder | Iterable[Folder]

_log = logging.getLogger(__name__)
_LOCK_SECONDS = 120


class Store:
    """The rows under `folder/trials`: a file a trial, and `merged.parquet` once compacted."""

    def __init__(self, folder: Folder) -> None:
        self.folder = Path(folder).expanduser()
        self.trials = self.folder / "trials"
        self._merged = self.trials / "merged.parquet"
        self._lock = FileLock(self.folder / ".lock", timeout=_LOCK_SECONDS)

    def check_writable(self) -> None:
        """Make the folder, and raise `InputError` unless a row could be stored in it."""
        with self._writing():
            probe = self.trials / ".probe"
            write_atomically(probe, bytes(16_384))
            probe.unlink()

    def write(self, row: Row) -> None:
        """Store `row` in place of any of the same trial. A failure never replaces an ok row."""
        table = as_table(row)
        trial_id = table["trial_id"][0].as_py()
        with self._writing():
            merged = self._decode(self._merged) if self._merged.exists() else SCHEMA.empty_table()
            if trial_id in merged["trial_id"].to_pylist():
                both = one_row_a_trial([merged, table])
                write_atomically(self._merged, encoding.encode_table(both))
                return
            path = self.trials / _file_name(trial_id)
            stored = self._decode(path)["status"].to_pylist() if path.exists() else []
            if row.get("status") == "ok" or "ok" not in stored:
                write_atomically(path, encoding.encode_row(table))

    def read(self) -> pd.DataFrame:
        """Return one row a trial. Damaged files are named and moved to `folder/damaged`."""
        return one_row_a_trial(self.tables()).to_pandas()

    def tables(self) -> list[pa.Table]:
        """Return every stored row, superseded ones too."""
        while True:
            try:
                return self._read_files(self._files())
            except FileNotFoundError:
                continue  # Another process merged the file or set it aside: list them again.
            except OSError as error:
                raise InputError(f"cannot read {error.filename}: {error.strerror}.") from error

    def absorb(self, tables: list[pa.Table], drop_superseded: bool = False) -> int:
        """Merge `tables` and the stored rows into one file, and return how many trials it has."""
        with self._writing():
            files = self._files()
            table = one_row_a_trial([*tables, *self._read_files(files)])
            table = without_superseded(table) if drop_superseded else table
            write_atomically(self._merged, encoding.encode_table(table))
            for path in set(files) - {self._merged}:
                path.unlink(missing_ok=True)
        return len(table)

    def _files(self) -> list[Path]:
        if not self.trials.is_dir():
            return []
        with os.scandir(self.trials) as entries:
            names = [entry.name for entry in entries if entry.is_file()]
        wanted = (name for name in names if name.endswith(".parquet") and name[0] not in "._")
        return [self.trials / name for name in sorted(wanted)]

    def _read_files(self, files: list[Path]) -> list[pa.Table]:
        rows, tables = [], []
        for path in files:
            if row := encoding.sealed_row(path.read_bytes()):
                rows.append(row)
            else:
                tables.append(self._decode(path))
        return [*tables, pa.Table.from_pylist(rows, SCHEMA)]

    def _decode(self, path: Path) -> pa.Table:
        content = path.read_bytes()
        try:
            return encoding.decode(content)
        except encoding.TooNew as error:
            raise InputError(
                f"{path} has rows of schema version {error}, and this benchbench reads up to "
                f"{SCHEMA_VERSION}. Upgrade benchbench, or choose another results folder."
            ) from None
        except encoding.Damaged as error:
            outcome = self._set_aside(path, content)
            _log.warning("warning: %s is damaged (%s). %s", path, str(error).rstrip("."), outcome)
            return SCHEMA.empty_table()

    def _set_aside(self, path: Path, content: bytes) -> str:
        aside = self.folder / "damaged"
        try:
            with self._lock:
                if not path.exists() or path.read_bytes() != content:
                    return "Another process has dealt with it."
                aside.mkdir(exist_ok=True)
                names = (f"{path.stem}.{n}.parquet" if n else path.name for n in count())
                target = next(aside / name for name in names if not (aside / name).exists())
                path.rename(target)
        except OSError as error:
            if self._lock.is_locked:  # A write is under way, and would destroy the file.
                raise
            return f"It is ignored, and could not be moved: {error.strerror}."
        return f"It is now {target}, and `benchbench run` will do its trials again."

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self.trials.mkdir(parents=True, exist_ok=True)
            with self._lock:
                yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                advice = "The disk is full. Earlier rows are safe: free some space and run again."
            else:
                advice = "Earlier rows are safe. Mend that, or choose another folder."
            reason = error.strerror or str(error).rstrip(".")
            raise InputError(f"cannot write to {self.folder}: {reason}. {advice}") from error


def as_folders(folders: Folders) -> list[Path]:
    """Accept one folder or several."""
    several = [folders] if isinstance(folders, str | os.PathLike) else folders
    return [Path(folder).expanduser() for folder in several]


def read_rows(folders: Folders = "results") -> pd.DataFrame:
    """Return the trials stored in one results folder or several, one row a trial."""
    return one_row_a_trial(stored_tables(folders)).to_pandas()


def compact(results: Folders, out: Folder, *, drop_superseded: bool = False) -> int:
    """Merge the rows of `results` into `out/trials/merged.parquet`, and return their number.

    Rows already in `out` are kept. `out` may be one of `results`; the others keep their files.
    With `drop_superseded`, `out` loses the rows of a method's earlier code on a task, if the code
    that ran last has as many repeats there as any planned.
    """
    tables = stored_tables(results)
    if not any(map(len, tables)):
        raise InputError("there are no stored trials to compact. See `benchbench run`.")
    return Store(out).absorb(tables, drop_superseded)


def stored_tables(folders: Folders) -> list[pa.Table]:
    """Return every row of `folders`, each of which must exist."""
    stores = [Store(folder) for folder in as_folders(folders)]
    for store in stores:
        if store.folder.name == "trials" and not store.trials.is_dir():
            raise InputError(f"{store.folder} is inside a results folder. Give the one above it.")
        if not store.folder.is_dir():
            raise InputError(f"there is no results folder {store.folder}. See `benchbench run`.")
    return [table for store in stores for table in store.tables()]


def _file_name(trial_id: str) -> str:
    plain = re.fullmatch(r"[0-9a-f]{1,64}", trial_id)
    return f"{trial_id if plain else hashlib.sha256(trial_id.encode()).hexdigest()}.parquet"
