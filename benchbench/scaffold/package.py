"""Lays out a new plug-in's package."""

import os
import re
import shutil
from pathlib import Path
from string import Template

from benchbench.errors import InputError, unknown
from benchbench.registry.entries import KINDS, Kind, entries
from benchbench.registry.sources import importable_at
from benchbench.scaffold import templates

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([_-][A-Za-z0-9]+)*")
_LONGEST_NAME = 60


def new(kind: Kind, name: str, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a package with a working `method` or `task` into `out`, by default `./name`."""
    if kind not in KINDS:
        raise unknown("kind of plug-in", kind, KINDS)
    if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot be a {kind}'s name. Use up to {_LONGEST_NAME} letters, digits and "
            f"single underscores or hyphens, starting with a letter, as in my_{kind}."
        )
    for entry in entries(kind):
        if entry.name == name:
            raise InputError(f"{entry.package} has a {kind} named {name!r}. Choose another name.")
    files = _files(kind, name)
    folder = Path(name if out is None else out).expanduser()
    try:
        _write(folder, files)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}.") from None
    return folder


def _files(kind: Kind, name: str) -> dict[str, str]:
    # The suffix keeps the module and the class clear of keywords, libraries and our own names.
    words = [*re.split("[_-]", name.lower()), kind]
    words = words[:-1] if len(words) > 2 and words[-2] == kind else words
    module = "_".join(words)
    taken = importable_at(module)
    if taken and taken.is_file():
        raise InputError(f"a module named {module} is installed already. Choose another name.")
    values = {
        "kind": kind,
        "name": name,
        "module": module,
        "distribution": "-".join(["benchbench", *words]),
        "cls": "".join(word.capitalize() for word in words),
    }
    files = {
        f"{module}/__init__.py": templates.METHOD if kind == "method" else templates.TASK,
        f"tests/test_{module}.py": templates.TEST,
        "README.md": templates.README,
        "pyproject.toml": templates.PYPROJECT,
    }
    return {path: Template(text).substitute(values) for path, text in files.items()}


def _write(folder: Path, files: dict[str, str]) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Give another with --out.")
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, "utf-8")
    except BaseException:
        # The folder was empty, so whatever has these names in it is ours.
        for part in (folder / name.partition("/")[0] for name in files):
            if part.is_dir():
                shutil.rmtree(part)
            elif part.exists():
                part.unlink()
        raise
