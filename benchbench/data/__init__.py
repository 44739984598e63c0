"""A user's own recordings: reading them, and splitting them as a task."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from benchbench.data.options import DataOptions

if TYPE_CHECKING:
    from benchbench.data.task import DataTask

__all__ = ["DataOptions", "load_task"]


def load_task(path: Any, options: DataOptions | None = None) -> DataTask:
    """Read a file, a folder, a data frame or arrays as a task that carries its data."""
    from benchbench.data.task import DataTask  # here, so that `--help` does not wait for torch

    return DataTask.read(path, options or DataOptions())
