"""Finds, without importing them, the modules whose source belongs to a plug-in."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchbench.registry import shipping
from benchbench.registry.entries import plugin_packages, recorded_modules
from benchbench.registry.fingerprint.outline import Dotted, Outline, outline

# Libraries even when they are installed from a checkout.
_LIBRARIES = {"benchbench", "numba", "numpy", "pandas", "pyarrow", "ray", "scipy", "torch"}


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
    def outline(self) -> Outline:
        return outline(self.code, self.name if self.folder else self.name[:-1], str(self.path))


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
        """Return the modules `names` and all that they may import, parseable or not."""
        seen: dict[Dotted, Source] = {}
        waiting = list(names)
        while waiting:
            for source in self.along(waiting.pop()):
                if source.name not in seen:
                    seen[source.name] = source
                    try:
                        waiting += [each.loads for each in source.outline.every_import()]
                    except (SyntaxError, ValueError):
                        continue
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
        path = self._pinned.get(name) or _module_in(parent.folder, name[-1])
        return _read(name, path, parent.installed) if path else None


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
