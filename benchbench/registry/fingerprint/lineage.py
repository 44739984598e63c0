"""Reads classes and their bases from source alone."""

import ast
from collections.abc import Iterator

from benchbench.registry.fingerprint.outline import Dotted, dotted
from benchbench.registry.fingerprint.sources import Sources


def lineage(sources: Sources, name: Dotted, seen: Dotted = ()) -> Iterator[ast.ClassDef | Dotted]:
    """Yield the class `name`, then its bases: a definition, or a library's name for one."""
    if ".".join(name) in seen:
        return
    seen = (*seen, ".".join(name))
    modules = list(sources.along(name[:-1]))
    if not modules:
        yield name
        return
    home = modules[-1]
    head, *rest = name[len(home.name) :]
    for statement in home.outline.binding(head):
        if isinstance(statement.node, ast.ClassDef) and not rest:
            yield statement.node
            for base in filter(None, map(dotted, statement.node.bases)):
                yield from lineage(sources, (*home.name, *base), seen)
    for each in home.outline.imports:
        if each.name == head:
            yield from lineage(sources, (*each.target, *rest), seen)
        elif each.name == "*":
            yield from lineage(sources, (*each.target, head, *rest), seen)


def is_plugin(sources: Sources, name: Dotted) -> bool:
    """Whether the class `name` descends from `Method` or `Task`."""
    return any(
        isinstance(base, tuple) and base[0] == "benchbench" and base[-1] in ("Method", "Task")
        for base in lineage(sources, name)
    )
