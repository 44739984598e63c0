"""A numba pipeline that optimises a kernel once, as a whole.

numba optimises and assembles every function again inside each of its callers, and once more for
each literal argument. Leaving all that to the kernel makes the first run several times shorter.
It takes private hooks, so other numba versions get the stock pipeline and the same results.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

TESTED_NUMBA = ("0.68.",)


class _Part(JITCodeLibrary):
    """The code of a function that only kernels call. It is linked, and never run by itself."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Whole(JITCodeLibrary):
    """The code of a kernel, with all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Internal linkage lets LLVM drop the arrays that a function is handed and never reads.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
                # Merged into one huge function, routines run out of registers.
                flags = b" ".join(function.attributes)
                if "benchbench_methods" in function.name[:30] and b"alwaysinline" not in flags:
                    function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager(
            opt=2, loop_vectorize=False, slp_vectorize=False
        )
        passes.run(self._final_module, builder)


def _pipeline(library_class: type) -> type:
    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
            library = library_class(target.codegen(), "benchbench")
            library.enable_object_caching()
            super().__init__(typing, target, library, *rest)

    return Pipeline


def compile_lazily(function: Any, whole: bool, **options: Any) -> Any:
    """`numba.njit`, for a kernel (`whole`) or a part of one."""
    if not numba.__version__.startswith(TESTED_NUMBA):
        return numba.njit(**options)(function)
    dispatcher = numba.njit(pipeline_class=_pipeline(_Whole if whole else _Part), **options)(
        function
    )
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(map(numba.types.unliteral, args)), keywords
    )
    return dispatcher
