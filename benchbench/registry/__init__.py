"""Finds methods and tasks, fingerprints their source and makes them portable."""

from benchbench.registry.plugin import Plugin
from benchbench.registry.resolve import resolve_method

__all__ = ["Plugin", "resolve_method"]
