"""The entry points of installed plug-ins. Nothing here imports one."""

import shlex
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from benchbench.errors import InputError, unknown

Kind = Literal["method", "task"]
KINDS: tuple[Kind, ...] = ("task", "method")


@dataclass(frozen=True, order=True)
class Registration:
    """One registered name."""

    name: str
    package: str
    version: str
    module: str
    attribute: str
    extras: str = ""
    """The extras of its package that it needs, as in the entry point `module:Class [peers]`."""


class MissingExtraError(InputError):
    """A plug-in needs an extra of its package that is not installed."""


def entries(kind: Kind) -> list[Registration]:
    """List the registered plug-ins of a kind, by name."""
    found = set()
    points = metadata.entry_points(group=f"benchbench.{kind}s")
    # Each look at a distribution's name or version parses all of its metadata, README included.
    packages = {dist: (dist.name, dist.version) for dist in {p.dist for p in points} if dist}
    for point in points:
        target, _, extras = point.value.partition("[")
        module, attribute = (part.strip() for part in target.partition(":")[::2])
        package, version = packages[point.dist] if point.dist else ("", "")
        found.add(Registration(point.name, package, version, module, attribute, extras.strip(" ]")))
    return sorted(found)


def find_entry(kind: Kind, name: str) -> Registration:
    """Return the one plug-in called `name`."""
    known = entries(kind)
    matches = [entry for entry in known if entry.name == name]
    if not matches:
        refuse_uninstalled(name)
        raise unknown(kind, name, (entry.name for entry in known), "See `benchbench list`.")
    if len(matches) > 1:
        raise InputError(clash(kind, matches))
    return matches[0]


def refuse_uninstalled(name: str) -> None:
    """Say so if `name` would be registered by a package in this folder, or in one just below."""
    for file in [Path("pyproject.toml"), *sorted(Path().glob("*/pyproject.toml"))]:
        offered: list[str] = []
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            groups = tomllib.loads(file.read_text("utf-8"))["project"]["entry-points"]
            offered = [k for k in KINDS if name in groups.get(f"benchbench.{k}s", ())]
        if offered and not any(entry.name == name for kind in KINDS for entry in entries(kind)):
            folder = f"./{file.parent}" if file.parent.name else "."
            raise InputError(
                f"the {offered[0]} {name!r} is in a package that is not installed. "
                f"Install it: pip install -e {shlex.quote(folder)}"
            )


def clash(kind: Kind, rivals: list[Registration]) -> str:
    """Explain that several packages register one name."""
    packages = " and ".join(f"{e.package} ({e.module}:{e.attribute})" for e in rivals)
    return (
        f"the {kind} name {rivals[0].name!r} is registered by {packages}. "
        "Uninstall or rename one, or give its module:Class instead of the name."
    )


def plugin_packages() -> set[str]:
    """Name the top-level modules of every distribution that registers a plug-in."""
    names = set()
    points = metadata.entry_points()
    distributions = {}
    for kind in KINDS:
        for point in points.select(group=f"benchbench.{kind}s"):
            names.add(point.value.partition(":")[0].strip().partition(".")[0])
            distributions[id(point.dist)] = point.dist
    for distribution in filter(None, distributions.values()):
        names |= recorded_modules(distribution.read_text("RECORD") or "")
    return names


def recorded_modules(record: str) -> set[str]:
    """Name the top-level modules in an installed distribution's list of files."""
    paths = (line.partition(",")[0] for line in record.splitlines())
    return {path.partition("/")[0].removesuffix(".py") for path in paths if path.endswith(".py")}
