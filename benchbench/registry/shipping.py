"""Imports modules from source that travelled with a plug-in, so that no shared disk is needed."""

import builtins
import linecache
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import ModuleType
from typing import Any, NamedTuple


class Shipped(NamedTuple):
    """A module's text, and where it was on the machine that sent it."""

    code: bytes
    file: str
    folder: str | None


Bundle = dict[str, Shipped]


class _Finder(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self.modules: Bundle = {}
        self.bundles: dict[str, Bundle] = {}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (shipped := self.modules.get(fullname)) is None:
            return None
        spec = ModuleSpec(fullname, self, origin=shipped.file, loader_state=shipped)
        spec.has_location = shipped.file != shipped.folder
        spec.submodule_search_locations = [shipped.folder] if shipped.folder else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        code, file, _ = self.modules[module.__name__]
        compiled = compile(code, file, "exec", dont_inherit=True)
        # Tracebacks and torch.jit read the text from here, whatever the disk holds.
        linecache.cache[file] = (len(code), None, decode_source(code).splitlines(True), file)
        own_import = partial(_import_with, self.bundles[module.__name__])
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": own_import}
        exec(compiled, vars(module))


FINDER = _Finder()


def serve(bundle: Bundle) -> None:
    """Make `import` take these modules from `bundle`, in place of any others of their names."""
    if not bundle:
        return
    if any(_outdated(name, shipped) for name, shipped in bundle.items()):
        # All of them, since an unchanged module may hold objects of a changed one.
        for name in bundle:
            sys.modules.pop(name, None)
        for name in set(FINDER.modules) - set(bundle):
            if name.partition(".")[0] in bundle:
                sys.modules.pop(name, None)
    FINDER.modules.update(bundle)
    FINDER.bundles.update(dict.fromkeys(bundle, bundle))
    if FINDER not in sys.meta_path:
        sys.meta_path.insert(0, FINDER)


def withdraw(package: str) -> None:
    """Stop serving a copy of `package`, so that the installed one is imported."""
    if package in FINDER.modules:
        for table in (FINDER.modules, sys.modules):
            for name in [name for name in table if name.partition(".")[0] == package]:
                del table[name]


def _import_with(bundle: Bundle, *arguments: Any, **options: Any) -> ModuleType:
    """Give an import inside a function its own plug-in's helper, if another has one so named."""
    if any(FINDER.modules.get(name, shipped) != shipped for name, shipped in bundle.items()):
        serve(bundle)
    return builtins.__import__(*arguments, **options)


def _outdated(name: str, shipped: Shipped) -> bool:
    module = sys.modules.get(name)
    if module is None:
        return FINDER.modules.get(name, shipped) != shipped
    if getattr(module, "__loader__", None) is FINDER and module.__spec__:
        return module.__spec__.loader_state != shipped
    # Python imported it, perhaps before an edit. Only a bare folder has no text to go stale.
    return shipped.file != shipped.folder
