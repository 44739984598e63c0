"""Finds methods and tasks, fingerprints their source and makes them portable."""

from importlib import import_module
from typing import Any

from benchbench.registry.plugin import Plugin
from benchbench.registry.resolve import resolve_method

__all__ = ["Plugin", "resolve_method", "resolve_task"]


def resolve_task(task: Any, data: Any = None) -> Plugin:
    """The released name of `runner.tasks.find_task`, which also takes a data file."""
    return import_module("benchbench.runner.tasks").find_task(task, data)
