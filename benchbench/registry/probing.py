"""Tries each plug-in's import in a process of its own, and remembers what happened."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchbench.errors import InputError
from benchbench.files import cache_folder
from benchbench.registry.entries import Kind, Registration
from benchbench.registry.fingerprint import digest
from benchbench.registry.isolation import IsolatedError, call_isolated
from benchbench.registry.resolve import from_entry
from benchbench.registry.sources import Sources

IMPORT_TIMEOUT = 30.0

Item = tuple[Kind, Registration]
Facts = dict[str, Any]


def probe(items: list[Item], refresh: bool, timeout: float) -> dict[Item, Facts]:
    """Describe each plug-in, or say why it is broken."""
    if not items:
        return {}
    file = cache_folder() / f"plugins-1-{digest(sys.prefix)}.json"
    stored = {} if refresh else _read_cache(file)
    packages = _installed_packages()
    keys = {item: digest([repr(item), packages]) for item in items}
    unknown = [item for item in items if not _is_current(stored.get(keys[item]))]
    if unknown:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            records = pool.map(lambda item: _record(item, timeout), unknown)
            stored |= {keys[item]: record for item, record in zip(unknown, records, strict=True)}
        _write_cache(file, {key: stored[key] for key in keys.values()})
    return {item: stored[keys[item]]["facts"] for item in items}


def describe(kind: Kind, entry: Registration) -> Facts:
    """Import a plug-in into this process and describe it."""
    try:
        found = from_entry(kind, entry).load()
    except InputError as error:
        return {"broken": str(error).removeprefix(f"the {kind} {entry.name!r} is broken: ")}
    cls = found if kind == "method" else type(found)
    summary = (cls.__doc__ or "").strip().partition("\n")[0]
    # A dataclass without a docstring is given its signature as one.
    summary = "" if summary.startswith(f"{cls.__name__}(") else summary
    return {"summary": summary, "oracle": bool(getattr(cls, "needs", ()))}


def _record(item: Item, timeout: float) -> dict[str, Any]:
    try:
        facts = call_isolated(describe, *item, timeout=timeout)
    except IsolatedError as error:
        facts = {"broken": f"its import {error}"}
    module = tuple(item[1].module.split("."))
    paths: set[Path] = set()
    with suppress(OSError):
        for source in Sources(own=module[0]).imported_by([module]):
            # The folder too, for the day that a missing helper appears in it.
            paths |= {source.path, source.path.parent}
    return {"facts": facts, "files": {str(path): _stamp(str(path)) for path in paths}}


def _is_current(record: Any) -> bool:
    try:
        unchanged = all(_stamp(path) == stamp for path, stamp in record["files"].items())
        readable = record["facts"].keys() <= {"summary", "oracle", "broken"}
        return bool(record["files"]) and unchanged and readable
    except (AttributeError, KeyError, TypeError):
        return False


def _stamp(path: str) -> list[int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_mtime_ns, status.st_size]


def _installed_packages() -> list[str]:
    return sorted(str(path) for folder in sys.path for path in Path(folder).glob("*.dist-info"))


def _read_cache(file: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _write_cache(file: Path, records: dict[str, Any]) -> None:
    # A cache that is unwritable, or half-written by two commands at once, only costs time.
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(records), "utf-8")
