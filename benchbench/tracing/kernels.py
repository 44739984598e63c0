"""Compiling numba kernels, and calling one at every step of a stream."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
}


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"tracing.kernels" in s)).hexdigest()[:12]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with numba, and keep the code on disk if any folder for it can be written."""
    # numba watches only a function's own file, and would miss an edit to one that it calls.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each kernel that calls it. It may not allocate, and so counts no references."""
    options: dict[str, Any] = {
        "forceinline": True,
        "_nrt": False,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return numba.njit(**_OPTIONS, **options)(function)


class Repeated:
    """A kernel whose arguments have the same types at every call, which the caller must ensure.

    numba would otherwise work out the types of named tuples each time, in Python. For one step of
    a filter, that takes longer than the step.
    """

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        self.entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.entry is None:
            self.entry = self.kernel.compile(tuple(map(numba.typeof, arguments)))
        return self.entry(*arguments)
