"""Writing files: whole or not at all, and never over one that the user gave."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from benchbench.errors import InputError

PathName = str | os.PathLike[str]


DATA_SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq")
"""The files of a data folder that are read as series."""


def cache_folder() -> Path:
    """Return `$XDG_CACHE_HOME/benchbench`, or `~/.cache/benchbench`."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache")) / "benchbench"


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content`. On any failure the old file stays as it was."""
    # Parquet readers skip names that start with a dot.
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def check_output(path: PathName, inputs: Iterable[PathName | None] = ()) -> Path:
    """Refuse, before any work, a path that cannot be written or that would harm an input."""
    target = Path(os.path.realpath(path))
    for source in (Path(os.path.realpath(name)) for name in inputs if name is not None):
        both_exist = os.path.exists(source) and os.path.exists(target)
        if target == source or (both_exist and target.samefile(source)):
            raise InputError(f"{path} is also read or written by this command. Use another name.")
        if target.parent == source and target.name.lower().endswith(DATA_SUFFIXES):
            raise InputError(f"{path} is in the data folder, and would be read as a series.")
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only.")
    return target


def write_output(path: PathName, content: bytes) -> None:
    """Write all of `content` or nothing, making the folder if need be."""
    target = check_output(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(target, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def method_file(spec: object) -> str | None:
    """Return the file of a `file.py:Class`, which is an input too."""
    return spec.rpartition(":")[0] or None if isinstance(spec, str) else None
