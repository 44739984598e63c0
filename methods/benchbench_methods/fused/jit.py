"""How the kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchbench_methods.fused.compiler import compile_lazily

# Kernels allocate nothing, so they need no reference counting (`_nrt`).
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _digest() -> str:
    """A hash of all the source that kernels are compiled from."""
    package = Path(__file__).parent
    constants = [package.with_name("particles") / name for name in ("draws.py", "limits.py")]
    plain = ("backend.py", "packing.py", "tables.py")
    sources = sorted(path for path in package.glob("*.py") if path.name not in plain)
    sources += constants
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of its callers."""
    return compile_lazily(function, False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It would inherit its first caller's inlining."""
    return compile_lazily(function, False, forceinline=False, no_cpython_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, releasing the GIL, and cache it on disk."""
    # numba watches only the kernel's own file, and would miss an edit to a routine it calls.
    function.__qualname__ += f"_{_digest()}"
    try:
        return compile_lazily(function, True, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # no folder for the cache can be written
        return compile_lazily(function, True, nogil=True, **_OPTIONS)
