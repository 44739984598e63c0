"""Importing large packages without the garbage collector's pauses."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Import inside this block, in a process that benchbench owns.

    Torch, pandas and Ray make so many lasting objects that the collector would search them over
    and over, for a fifth of the import's time. Afterwards it leaves them alone.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
