"""Lists the installed plug-ins without importing any of them into this process."""

import ast
from contextlib import suppress
from dataclasses import dataclass

from benchbench.registry.entries import KINDS, Kind, Registration, clash, entries
from benchbench.registry.probing import IMPORT_TIMEOUT, Facts, Item, probe
from benchbench.registry.sources import Sources

_OWN_PACKAGE = "benchbench-filters"


@dataclass(frozen=True)
class Listed:
    """An installed method or task."""

    kind: Kind
    name: str
    package: str
    version: str
    summary: str = ""
    """The first line of its docstring."""
    oracle: bool = False
    broken: str | None = None
    """Why it cannot be used, if it cannot."""
    extras: str = ""
    """The extras of its package that it needs."""


def list_plugins(*, refresh: bool = False, timeout: float = IMPORT_TIMEOUT) -> list[Listed]:
    """List the tasks, then the methods.

    Other packages' plug-ins are imported in subprocesses, for at most `timeout` seconds each.
    What that shows is cached until their source or the installed packages change, or `refresh`.
    """
    found = [(kind, entry) for kind in KINDS for entry in entries(kind)]
    sources = Sources()
    facts: dict[Item, Facts] = {}
    for kind, entry in found:
        rivals = [other for its, other in found if its == kind and other.name == entry.name]
        if len(rivals) > 1:
            facts[kind, entry] = {"broken": clash(kind, rivals)}
        elif entry.package == _OWN_PACKAGE:
            facts[kind, entry] = _read(sources, entry)
    facts |= probe([item for item in found if item not in facts], refresh, timeout)
    return [
        Listed(kind, e.name, e.package, e.version, extras=e.extras, **facts[kind, e])
        for kind, e in found
    ]


def _read(sources: Sources, entry: Registration) -> Facts:
    """Describe a built-in from its source, so that a first listing does not wait for torch."""
    try:
        source = sources.find(tuple(entry.module.split(".")))
        classes = _with_bases(ast.parse(source.code if source else ""), entry.attribute)
    except (SyntaxError, OSError) as error:
        return {"broken": f"{type(error).__name__}: {error}"}
    if not classes:
        return {"broken": f"{entry.module}:{entry.attribute} is missing. Reinstall the package."}
    summary = (ast.get_docstring(classes[0]) or "").partition("\n")[0]
    return {"summary": summary, "oracle": _declares_needs(classes)}


def _with_bases(module: ast.Module, name: str) -> list[ast.ClassDef]:
    """Find a class, and then those of its bases that its own module defines."""
    found = [node for node in module.body if isinstance(node, ast.ClassDef) and node.name == name]
    bases = (ast.unparse(base) for node in found for base in node.bases)
    return found + [each for base in bases for each in _with_bases(module, base)]


def _declares_needs(classes: list[ast.ClassDef]) -> bool:
    for statement in (statement for each in classes for statement in each.body):
        match statement:
            case ast.Assign([ast.Name("needs")], value) | ast.AnnAssign(
                ast.Name("needs"), _, value
            ):
                with suppress(ValueError):
                    return value is not None and bool(ast.literal_eval(value))
                return True
    return False
