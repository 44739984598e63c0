"""Turns what a user gives for a method or task into a `Plugin`."""

from __future__ import annotations

import inspect
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import benchbench
from benchbench.errors import InputError, unknown
from benchbench.registry.entries import Kind, MissingExtraError, Registration, entries, find_entry
from benchbench.registry.fingerprint import of_module, of_object
from benchbench.registry.plugin import Plugin, blamed_on, fetch
from benchbench.registry.sources import Dotted, Sources, home_of, importable_at

_SPEC = re.compile(r"(?P<where>.+\.py|\w+(\.\w+)*):(?P<attribute>\w+(\.\w+)*)", re.DOTALL)


class WrongKindError(InputError):
    """What was given is not a method, or not a task."""


def resolve_method(method: str | type | Plugin) -> Plugin:
    """Find a method by its name, `file.py:Class` or `module:Class`, or take the class itself."""
    if isinstance(method, Plugin):
        return method
    if isinstance(method, str | os.PathLike):
        return _from_text("method", os.fspath(method))
    return _from_object("method", method)


def resolve_task(task: Any) -> Plugin:
    """Find a task as `resolve_method` does, or take an instance."""
    if isinstance(task, Plugin):
        return task
    if isinstance(task, str | os.PathLike):
        return _from_text("task", os.fspath(task))
    return _from_object("task", task)


def from_entry(kind: Kind, entry: Registration) -> Plugin:
    """Load a registered plug-in."""
    with _importing(kind, entry):
        if not entry.attribute:
            raise ValueError(f"its entry point is {entry.module!r}, but must be module:Class")
        module, attribute = _split(entry.module), _split(entry.attribute)
        plugin = _from_module(kind, Sources(own=module[0]), module, attribute, entry.name)
    return replace(plugin, name=entry.name)


def installed_method(name: str) -> type:
    """Import a registered method without fingerprinting it, which takes longer than the import."""
    entry = find_entry("method", name)
    with _importing("method", entry):
        found: type = fetch(_split(entry.module), _split(entry.attribute), {})
    _require_kind("method", found, name)
    return found


def is_spec(text: str) -> bool:
    """Whether `text` is meant as `file.py:Class` or `module:Class`."""
    return bool(_SPEC.fullmatch(text)) or text.endswith((".py", ".py:"))


@contextmanager
def _importing(kind: Kind, entry: Registration) -> Iterator[None]:
    """Blame the plug-in for what it raises, unless it only lacks the packages of its extra."""
    with blamed_on(kind, entry.name):
        try:
            yield
        except ImportError as error:
            if not entry.extras:
                raise
            raise MissingExtraError(
                f"the {kind} {entry.name!r} needs the extra {entry.extras!r} ({error}). Install it "
                f"with pip install '{entry.package}[{entry.extras}]', or in a clone with "
                f"pip install -e '.[{entry.extras}]'."
            ) from error


def _from_text(kind: Kind, text: str) -> Plugin:
    if text.endswith((".py", ".py:")):
        raise InputError(f"name the class in the file too, as in {text.rstrip(':')}:ClassName.")
    if (spec := _SPEC.fullmatch(text)) is None:
        return from_entry(kind, find_entry(kind, text))
    where = spec["where"]
    with blamed_on(kind, text):
        if where.endswith(".py"):
            sources, module = _sources_of_file(Path(where).expanduser().absolute(), where)
        else:
            module = _split(where)
            sources = Sources([Path.cwd()], own=module[0])
        return _from_module(kind, sources, module, _split(spec["attribute"]), text)


def _sources_of_file(file: Path, shown: str) -> tuple[Sources, Dotted]:
    if not file.is_file():
        raise InputError(f"{shown}: no such file.")
    file = Path(os.path.normpath(file))
    root, parts = file.parent, [] if file.stem == "__init__" else [file.stem]
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, parts = root.parent, [root.name, *parts]
    module = tuple(re.sub(r"\W", "_", part) for part in parts) or ("plugin",)
    usual = importable_at(module[0])
    taken = module[0] in sys.stdlib_module_names or module[0] == "__main__"
    if taken or (len(module) == 1 and usual and usual.resolve() != file.resolve()):
        # A file called random.py or torch.py must not displace the real module.
        module = (f"{module[0]}_plugin", *module[1:])
    sources = Sources([root, file.parent], own=module[0])
    sources.pin(module, file)
    return sources, module


def _from_module(
    kind: Kind, sources: Sources, module: Dotted, attribute: Dotted, reference: str
) -> Plugin:
    holder = fetch(module, attribute[:-1], sources.bundle([module]))
    if not hasattr(holder, attribute[-1]):
        classes = [name for name, each in vars(holder).items() if _is_kind(kind, each)]
        raise unknown(f"{kind} class", attribute[-1], classes, f"Looked for {reference}.")
    found = getattr(holder, attribute[-1])
    _require_kind(kind, found, reference)
    sources.look_again()
    return _importable(kind, sources, found, module, attribute, reference)


def _importable(
    kind: Kind, sources: Sources, found: Any, module: Dotted, attribute: Dotted, reference: str
) -> Plugin:
    # A class has one fingerprint, whichever module re-exports it.
    home = home_of(found)
    if home and _split(home[0])[: len(module)] == module:
        module, attribute = map(_split, home)
    bundle = sources.bundle([module])
    name = _registered_name(kind, found) if module[0] not in bundle else None
    return Plugin(
        kind,
        name or attribute[-1],
        of_module(sources, module, attribute),
        name or reference,
        module,
        attribute,
        bundle,
    )


def _from_object(kind: Kind, given: Any) -> Plugin:
    cls = given if isinstance(given, type) else type(given)
    _require_kind(kind, given, cls.__name__)
    with blamed_on(kind, cls.__name__):
        sources = Sources(own=cls.__module__.partition(".")[0])
        if home := home_of(given):
            module, attribute = sources.pin_imported(home[0]), _split(home[1])
            if sources.find(module):
                plugin = _importable(kind, sources, cls, module, attribute, ":".join(home))
                return replace(plugin, original=given)
        name, stated = (getattr(given, key, None) for key in ("name", "fingerprint"))
        if given is cls or not isinstance(name, str):
            name = cls.__name__
        bundle = {}
        if not (isinstance(stated, str) and cls.__module__.startswith("benchbench.")):
            stated, modules = of_object(sources, given)
            bundle = sources.bundle(modules)
        return Plugin(kind, name, stated, bundle=bundle, original=given)


def _registered_name(kind: Kind, found: Any) -> str | None:
    """Return the name under which `found` is installed, importing no other plug-in to find it."""
    known = entries(kind)
    for entry in known:
        same = getattr(sys.modules.get(entry.module), entry.attribute, None) is found
        if same and sum(other.name == entry.name for other in known) == 1:
            return entry.name
    return None


def _contract(kind: Kind) -> type:
    return benchbench.Method if kind == "method" else benchbench.Task


def _is_kind(kind: Kind, found: Any) -> bool:
    contract = _contract(kind)
    if isinstance(found, type):
        return issubclass(found, contract) and found is not contract
    return kind == "task" and isinstance(found, contract)


def _require_kind(kind: Kind, found: Any, shown: str) -> None:
    if kind == "method" and isinstance(found, _contract(kind)):
        raise InputError(f"give the class {type(found).__name__}, not an instance of it.")
    if not _is_kind(kind, found):
        raise WrongKindError(f"{shown} is not a subclass of benchbench.{kind.title()}.")
    if inspect.isabstract(found):
        missing = " and ".join(f"`{name}`" for name in sorted(found.__abstractmethods__))
        raise InputError(f"{shown} must define {missing}.")


def _split(name: str) -> Dotted:
    return tuple(name.split("."))
