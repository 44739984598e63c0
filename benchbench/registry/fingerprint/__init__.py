"""Hashes the source that a plug-in depends on. `dependencies.py` has the rules."""
