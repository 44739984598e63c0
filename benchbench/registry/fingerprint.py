"""Hashes the code of a method or task, so that its stored rows go stale when it is edited.

Stored rows hold these hashes, so a change to what is hashed makes every row stale.
"""

import ast
import dataclasses
import dis
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from benchbench.registry.sources import Dotted, Sources, absolute, home_of, parse


def digest(value: object) -> str:
    """Hash a JSON value."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def of_module(sources: Sources, module: Dotted, attribute: Dotted) -> str:
    """Fingerprint `module:attribute` by the syntax of that module and of those that it imports."""
    return digest([attribute, _modules(sources, [module], home=module)])


def of_object(sources: Sources, subject: object) -> tuple[str, set[Dotted]]:
    """Fingerprint what no module holds: a script's or notebook's class, or a task's instance.

    Also return the modules that it refers to, which count as they do in `of_module`.
    """
    modules: set[Dotted] = set()

    def describe(value: Any, holders: tuple[int, ...]) -> Any:
        if type(value) in (type(None), bool, int, float, complex, str):
            return ascii(value)
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        if id(value) in holders:
            return "itself"
        if home := ((value.__name__, "") if isinstance(value, ModuleType) else home_of(value)):
            modules.add(sources.pin_imported(home[0]))
            return [home[0].partition(".")[0], home[1]]  # a library may move a name within itself
        parts = [describe(part, (*holders, id(value))) for part in _parts(value, modules)]
        return sorted(parts, key=json.dumps) if isinstance(value, set | frozenset) else parts

    return digest([describe(subject, ()), _modules(sources, modules)]), modules


def _modules(sources: Sources, names: Iterable[Dotted], home: Dotted = ()) -> list[Any]:
    """The plug-in's own module goes without its name, so that its file may be renamed."""
    found = sources.imported_by(names)
    return sorted((() if s.name == home else s.name, _code_digest(s.code)) for s in found)


@cache
def _code_digest(code: bytes) -> str:
    try:
        return digest(_syntax(parse(code)))
    except (SyntaxError, ValueError):  # importing it will say so, if anything ever does
        return digest(code.hex())


def _syntax(node: Any) -> Any:
    """Unlike `ast.dump`, this omits docstrings and the empty fields that new Pythons add."""
    match node:
        case ast.Constant(value):
            return ascii(value)
        case ast.JoinedStr(values):  # Python 3.12 puts empty text between an f-string's parts
            return ["f", *(part for part in map(_syntax, values) if part != "''")]
        case list():
            return [_syntax(item) for item in node if not _does_nothing(item)]
        case ast.AST():
            fields = ((name, _syntax(value)) for name, value in ast.iter_fields(node))
            return [type(node).__name__, *sorted(field for field in fields if field[1])]
    return node


def _does_nothing(node: object) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Pass)


def _parts(value: Any, modules: set[Dotted]) -> Iterable[Any]:
    """List the values that make up an object. Add the modules that its code imports."""
    import torch  # not at the top, so that `benchbench list` does not wait for it

    if isinstance(value, type):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        members = sorted(item for item in vars(value).items() if _is_written_by_hand(*item))
        defaults = [(field.name, field.default, field.default_factory) for field in fields]
        return value.__name__, value.__bases__, members, defaults
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
        steps = list(_instructions(value.__code__, value.__globals__, modules))
        return steps, cells, value.__defaults__, value.__kwdefaults__
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, torch.Tensor):
        flat = value.detach().cpu().to_dense().contiguous().reshape(-1).view(torch.uint8)
        return str(value.dtype), tuple(value.shape), flat.numpy().tobytes()
    if isinstance(value, PurePath):
        return [value.name]
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        return list(value.items() if isinstance(value, Mapping) else value)
    # Of a wrapped function only the function counts, since its cache changes from run to run.
    inner = (
        value.func if isinstance(value, cached_property) else getattr(value, "__wrapped__", None)
    )
    if isinstance(inner, FunctionType) and type(value).__module__ != "__main__":
        return type(value).__name__, inner
    try:
        return [list(p) if isinstance(p, Iterator) else p for p in value.__reduce_ex__(4)]
    except Exception:  # it cannot be pickled, as a lock or an open file cannot
        return [type(value).__qualname__]


def _is_written_by_hand(name: str, member: object) -> bool:
    """Leave out what Python adds to a class, which holds its docstring and its line number."""
    if name.startswith("__annotate") or name == "_abc_impl":
        return False
    return not name.startswith("__") or isinstance(member, FunctionType)


def _instructions(code: CodeType, scope: dict[str, Any], modules: set[Dotted]) -> Iterator[Any]:
    """Yield a function's bytecode, with the values of the globals that it reads.

    Its text may be gone, as at a prompt, or may have been edited since it was run.
    """
    yield code.co_varnames, code.co_exceptiontable
    steps = [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]
    for index, step in enumerate(steps):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval, scope, modules)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.argval, scope.get(step.argval)
        # A class within the function loads the number of its first line, and then stores it.
        elif not any(after.argval == "__firstlineno__" for after in steps[index + 1 : index + 2]):
            is_constant = step.opcode in dis.hasconst  # `dis` of Python 3.11 omits keywords' names
            yield step.opname, code.co_consts[step.arg or 0] if is_constant else step.argval
        if step.opname == "IMPORT_NAME":
            level, names = (before.argval for before in steps[index - 2 : index])
            module = absolute(step.argval, level, absolute(scope.get("__package__") or "", 0, ()))
            modules |= {(*module, name) for name in names or ()} or {module}
