"""Finds, without importing them, the modules whose source belongs to a plug-in."""

import ast
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from benchbench.registry import shipping
from benchbench.registry.entries import plugin_packages, recorded_modules

Dotted = tuple[str, ...]
"""A name with its attributes: `a.b.c` is `("a", "b", "c")`."""

# Libraries even when they are installed from a checkout.
_LIBRARIES = {"numba", "numpy", "pandas", "pyarrow", "ray", "scipy", "torch"}
# benchbench is a library too, except for these packages, which hold steps of the built-in filters.
_PARTS_OF_METHODS = ("decisions", "tracing")


@dataclass(frozen=True)
class Source:
    """A module's text."""

    name: Dotted
    path: Path
    """Its file, or the folder of a package that has no `__init__.py`."""
    code: bytes
    installed: bool
    """Whether a worker is expected to have it already."""

    @property
    def folder(self) -> Path | None:
        """Where its submodules are, if it is a package."""
        if self.path.name == "__init__.py":
            return self.path.parent
        return None if self.path.suffix == ".py" else self.path

    @property
    def imports(self) -> list[Dotted]:
        """What it imports anywhere in its text. A module that does not parse imports nothing."""
        try:
            return _imports(self.code, self.name if self.folder else self.name[:-1])
        except (SyntaxError, ValueError):
            return []


class Sources:
    """Sees local modules and packages that register plug-ins, but no other library."""

    def __init__(self, folders: Iterable[Path] = (), own: str = "") -> None:
        """Search `folders` before Python's path, and see the package `own` wherever it is."""
        self.folders, self.own = list(folders), own
        self._pinned: dict[Dotted, Path] = {}
        self._found: dict[Dotted, Source | None] = {}

    def pin(self, name: Dotted, file: Path) -> None:
        """Take the module `name` from `file`, and its packages from the folders above."""
        self._pinned[name] = file
        folder = file.parent.parent if file.name == "__init__.py" else file.parent
        for depth in range(len(name) - 1, 0, -1):
            marker = folder / "__init__.py"
            self._pinned[name[:depth]] = marker if marker.is_file() else folder
            folder = folder.parent

    def pin_imported(self, module: str) -> Dotted:
        """Take a module that is already imported from the file that it came from."""
        name, file = tuple(module.split(".")), getattr(sys.modules.get(module), "__file__", None)
        if file and file.endswith(".py") and Path(file).is_file():
            self.pin(name, Path(file).absolute())
        return name

    def look_again(self) -> None:
        """Forget what was missing, since importing a plug-in may have extended Python's path."""
        self._found = {name: source for name, source in self._found.items() if source}

    def find(self, name: Dotted) -> Source | None:
        if name not in self._found:
            self._found[name] = self._top(name[0]) if len(name) == 1 else self._child(name)
        return self._found[name]

    def along(self, name: Dotted) -> Iterator[Source]:
        """Yield the modules that importing `name` runs, outermost first."""
        for depth in range(1, len(name) + 1):
            if (source := self.find(name[:depth])) is None:
                return
            yield source

    def imported_by(self, names: Iterable[Dotted]) -> list[Source]:
        """Return the modules `names` and all that they may import."""
        seen: dict[Dotted, Source] = {}
        waiting = list(names)
        while waiting:
            for source in self.along(waiting.pop()):
                if source.name not in seen:
                    seen[source.name] = source
                    waiting += source.imports
        return list(seen.values())

    def bundle(self, names: Iterable[Dotted]) -> shipping.Bundle:
        """Pack what a worker lacks in order to import `names`."""
        return {
            ".".join(s.name): shipping.Shipped(
                s.code, str(s.path), str(s.folder) if s.folder else None
            )
            for s in self.imported_by(names)
            if not s.installed
        }

    @cached_property
    def _plugin_packages(self) -> set[str]:
        return plugin_packages()

    def _top(self, name: str) -> Source | None:
        if name in _LIBRARIES or name in sys.stdlib_module_names or name == "__main__":
            return None
        if name == "benchbench":  # with no text, as the way to `_PARTS_OF_METHODS`
            return Source((name,), Path(__file__).parents[1], b"", installed=True)
        usual = importable_at(name)
        nearby = [path for folder in self.folders if (path := _module_in(folder, name))]
        # As in Python, a bare folder loses to a real module anywhere on the path.
        candidates = sorted([*nearby, *filter(None, [usual])], key=Path.is_dir)
        path = self._pinned.get((name,)) or next(iter(candidates), None)
        if path is None or not (path.suffix == ".py" or path.is_dir()):
            return None
        in_use = usual is not None and path.resolve() == usual.resolve()
        if in_use and name in self._plugin_packages:
            return _read((name,), path, installed=True)
        if in_use and _was_installed(name, path):
            return _read((name,), path, installed=True) if name == self.own else None
        return _read((name,), path, installed=False)

    def _child(self, name: Dotted) -> Source | None:
        parent = self.find(name[:-1])
        if parent is None or parent.folder is None:
            return None
        if name[0] == "benchbench" and name[1] not in _PARTS_OF_METHODS:
            return None
        path = self._pinned.get(name) or _module_in(parent.folder, name[-1])
        return _read(name, path, parent.installed) if path else None


def parse(code: bytes) -> ast.Module:
    """Parse a module, without what runs only when it is the main script."""
    tree = ast.parse(code)
    tree.body = [
        kept
        for node in tree.body
        for kept in (
            node.orelse
            if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"
            else [node]
        )
    ]
    return tree


@cache
def _imports(code: bytes, package: Dotted) -> list[Dotted]:
    found = []
    for node in ast.walk(parse(code)):
        match node:
            case ast.Import(aliases):
                found += [absolute(alias.name, 0, package) for alias in aliases]
            case ast.ImportFrom(module, aliases, level):
                found += [(*absolute(module or "", level, package), a.name) for a in aliases]
            case ast.Call(
                ast.Name("import_module") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ):
                found.append(absolute(name, len(name) - len(name.lstrip(".")), package))
    return found


def absolute(module: str, level: int, package: Dotted) -> Dotted:
    """Resolve a module name that `level` dots precede."""
    base = package[: max(len(package) - level + 1, 0)] if level else ()
    return (*base, *filter(None, module.split(".")))


def home_of(value: Any) -> tuple[str, str] | None:
    """Return the module and attribute by which another process could import a class or function."""
    name, qualified = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not isinstance(name, str) or not isinstance(qualified, str) or name == "__main__":
        return None
    found: Any = sys.modules.get(name)
    if not getattr(found, "__file__", None) and name not in sys.builtin_module_names:
        return None
    for part in qualified.split("."):
        found = getattr(found, part, None)
    return (name, qualified) if found is value else None


def importable_at(name: str) -> Path | None:
    """Return the file or folder that Python itself would import a top-level module from."""
    for finder in sys.meta_path:
        if finder is not shipping.FINDER and (spec := finder.find_spec(name, None)):
            places = [spec.origin] if spec.has_location else spec.submodule_search_locations
            return next((Path(place).absolute() for place in places or () if place), None)
    return None


def _module_in(folder: Path, name: str) -> Path | None:
    # Listing the folder keeps `Ridge` from matching ridge.py where file names ignore case.
    try:
        present = {path.name for path in folder.iterdir()}
    except OSError:
        return None
    if name in present and (folder / name / "__init__.py").is_file():
        return folder / name / "__init__.py"
    if f"{name}.py" in present:
        return folder / f"{name}.py"
    return folder / name if name in present and (folder / name).is_dir() else None


def _was_installed(name: str, path: Path) -> bool:
    root = path.parent.parent if path.name == "__init__.py" else path.parent
    if root.name in ("site-packages", "dist-packages"):
        return True
    records = root.glob("*.dist-info/RECORD")
    return any(name in recorded_modules(record.read_text("utf-8")) for record in records)


def _read(name: Dotted, path: Path, installed: bool) -> Source:
    return Source(name, path, b"" if path.is_dir() else path.read_bytes(), installed)
