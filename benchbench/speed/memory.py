"""This process's resident memory, in bytes."""

import ctypes
import re
import sys
from contextlib import suppress
from pathlib import Path

import psutil


def peak() -> int:
    """Return the most that this process has held."""
    # On Linux, getrusage would also count what the parent held when it started this process.
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def restart_peak() -> int | None:
    """Count the peak afresh from what is held now, and return that. None except on Linux."""
    # Freed memory that the allocator keeps would hide growth.
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return int(psutil.Process().memory_info().rss)
