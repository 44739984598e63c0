"""What `--task` names: a plug-in, or a user's data."""

import os
from pathlib import Path
from typing import Any

from benchbench.data import DataOptions, load_task
from benchbench.registry import Plugin
from benchbench.registry.entries import entries
from benchbench.registry.resolve import is_spec, resolve_task


def find_task(task: Any, data: DataOptions | None = None) -> Plugin:
    """Read a data file or folder as a task, and leave anything else to the registry."""
    is_file = isinstance(task, str | os.PathLike) and is_data(task)
    return resolve_task(load_task(task, data) if is_file else task)


def is_data(task: str | os.PathLike[str]) -> bool:
    """Whether `task` is meant as the path of a data file or folder."""
    text = os.fspath(task)
    if isinstance(task, str) and any(entry.name == text for entry in entries("task")):
        return False
    if os.path.exists(text):
        return not text.endswith(".py")
    if is_spec(text):
        return False
    return not isinstance(task, str) or bool(Path(text).suffix) or Path(text).name != text
