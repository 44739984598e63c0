"""Compiling numba kernels, and calling one at every step of a stream."""

import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import overload, register_jitable

from benchbench.tracing import symbols

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract", "reassoc"},
}
_INTERNAL: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache
def _digest(folder: Path) -> str:
    shared = Path(__file__).parents[1] / "decisions"
    sources = (path.read_bytes() for at in (folder, shared) for path in sorted(at.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"tracing.kernels" in s)).hexdigest()[:12]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with numba, and keep the code on disk if any folder for it can be written."""
    # numba watches only a function's own file, and would miss an edit to one that it calls.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compile for kernels alone to call, which is quicker. It may not allocate."""
    return numba.njit(**_OPTIONS, **_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each kernel that calls it. It may not allocate, and so counts no references."""
    return numba.njit(**_OPTIONS, **_INTERNAL, forceinline=True)(function)


def scalar(function: Function) -> Function:
    """Let kernels call a function that is written with `symbols`. Python can still trace it."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def _teach(symbol: Callable[..., Any], on_floats: Callable[..., Any]) -> None:
    overload(symbol, strict=False, jit_options={"forceinline": True})(lambda *_: on_floats)


_teach(symbols.exp, lambda a: math.exp(a))
_teach(symbols.log, lambda a: math.log(a))
_teach(symbols.sqrt, lambda a: math.sqrt(a))
_teach(symbols.less, lambda a, b: 1.0 if a < b else 0.0)
_teach(symbols.where, lambda condition, then, otherwise: then if condition else otherwise)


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
