"""What `--task` names: a plug-in, or a user's data."""

import os
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchbench.contracts.grouped import GroupedTask
from benchbench.data.frames import is_in_memory
from benchbench.data.options import DataOptions
from benchbench.data.task import load_task
from benchbench.registry import Plugin
from benchbench.registry.entries import entries, refuse_uninstalled
from benchbench.registry.plugin import blamed_on
from benchbench.registry.resolve import is_spec, resolve_task


def find_task(task: Any, data: DataOptions | None = None) -> Plugin:
    """Read a user's data as a task, and leave anything else to the registry."""
    return resolve_task(load_task(task, data) if is_data(task) else task)


def is_data(task: Any) -> bool:
    """Whether `task` is data in Python, or is meant as the path of a data file or folder."""
    if not isinstance(task, str | os.PathLike):
        return is_in_memory(task)
    text = os.fspath(task)
    if isinstance(task, str) and any(entry.name == text for entry in entries("task")):
        return False
    if os.path.isdir(text):
        refuse_uninstalled(Path(text).name)
    if os.path.exists(text):
        return not text.endswith(".py")
    if is_spec(text):
        return False
    return not isinstance(task, str) or bool(Path(text).suffix) or Path(text).name != text


def with_data(plugin: Plugin) -> Plugin:
    """Load a task's fixed data here, so that it travels and the workers need no file or network."""
    task = plugin.load()
    if not isinstance(task, GroupedTask):
        return plugin
    task = copy(task)  # the caller's own would have another fingerprint once it held the data
    with blamed_on("task", plugin.name):
        _ = task.groups
    return replace(plugin, module=(), original=task, parameters={})
