"""Finds methods and tasks, fingerprints their source and makes them portable."""

from benchbench.registry.plugin import Plugin
from benchbench.registry.resolve import resolve_method, resolve_task

__all__ = ["Plugin", "resolve_method", "resolve_task"]
