"""A module's top-level statements: the names that each one binds and the names it uses."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from benchbench.registry.fingerprint.syntax import canonical, is_inert

Dotted = tuple[str, ...]
"""A name with its attributes: `a.b.c` is `("a", "b", "c")`."""

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_SCOPES = (*_FUNCTIONS, ast.ClassDef, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_NEVER_ON_IMPORT = ("__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING")


@dataclass(frozen=True)
class Import:
    """One imported name. `import a.b` binds `a` to the target `a`, and loads `a.b`."""

    name: str
    target: Dotted
    loads: Dotted


@dataclass(eq=False)
class Statement:
    """A top-level statement other than an import."""

    node: ast.stmt
    package: Dotted
    binds: set[str]
    """Empty when it runs for its effect, which any class in the module may depend on."""

    @cached_property
    def uses(self) -> set[Dotted]:
        return set(_uses(self.node))

    @cached_property
    def imports(self) -> list[Import]:
        return imports_within(self.node, self.package)

    @cached_property
    def text(self) -> str:
        return canonical(self.node)


@dataclass
class Outline:
    """Imports are kept name by name, so that adding one to a line leaves the others unchanged."""

    statements: list[Statement] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)

    def binding(self, name: str) -> list[Statement]:
        return [statement for statement in self.statements if name in statement.binds]

    def every_import(self) -> list[Import]:
        return self.imports + [found for each in self.statements for found in each.imports]

    def needed_by(self, roots: list[Statement]) -> set[Statement]:
        """Return `roots` and the statements of this module that they use, however indirectly."""
        needed, waiting = set(roots), list(roots)
        while waiting:
            names = {use[0] for use in waiting.pop().uses}
            more = [s for s in self.statements if s.binds & names and s not in needed]
            needed.update(more)
            waiting += more
        return needed


@lru_cache(maxsize=512)
def outline(code: bytes, package: Dotted, filename: str) -> Outline:
    """Parse a module whose relative imports start from `package`."""
    result, defined = Outline(), set[str]()
    for node in _run_on_import(ast.parse(code, filename).body):
        if isinstance(node, ast.Import | ast.ImportFrom):
            result.imports += imports_within(node, package)
        else:
            binds = _binds(node, defined)
            defined |= binds
            result.statements.append(Statement(node, package, binds))
    return result


def imports_within(root: ast.AST, package: Dotted) -> list[Import]:
    """Find the imports at any depth, `import_module("literal")` among them."""
    found = []
    for node in ast.walk(root):
        if isinstance(node, ast.Import):
            for alias in node.names:
                path = tuple(alias.name.split("."))
                target = path if alias.asname else path[:1]
                found.append(Import(alias.asname or path[0], target, path))
        elif isinstance(node, ast.ImportFrom):
            base = absolute(node.module or "", node.level, package)
            for alias in node.names:
                path = base if alias.name == "*" else (*base, alias.name)
                found.append(Import(alias.asname or alias.name, path, path))
        elif isinstance(node, ast.Call) and dotted(node.func)[-1:] == ("import_module",):
            first = node.args[0] if node.args else None
            if isinstance(first, ast.Constant) and isinstance(first.value, str):
                name = first.value.lstrip(".")
                path = absolute(name, len(first.value) - len(name), package)
                found.append(Import("*", path, path))
    return [each for each in found if each.loads]


def absolute(module: str, level: int, package: Dotted) -> Dotted:
    """Resolve a module name that `level` dots precede."""
    base = package[: max(len(package) - level + 1, 0)] if level else ()
    return (*base, *filter(None, module.split(".")))


def dotted(node: ast.AST) -> Dotted:
    """Read `a.b.c`. Any other expression gives the empty name."""
    if isinstance(node, ast.Name):
        return (node.id,)
    if isinstance(node, ast.Attribute) and (owner := dotted(node.value)):
        return (*owner, node.attr)
    return ()


def _run_on_import(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    for node in body:
        if isinstance(node, ast.If) and ast.unparse(node.test) in _NEVER_ON_IMPORT:
            yield from _run_on_import(node.orelse)
        elif not is_inert(node):
            yield node


def _binds(node: ast.stmt, defined: set[str]) -> set[str]:
    if isinstance(node, _DEFINITIONS):
        return {node.name}
    if not isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return set()
    names = set()
    for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
        owner = target
        while isinstance(owner, ast.Attribute | ast.Subscript):
            owner = owner.value
        # `Ridge.grid = ...` is part of Ridge, but `torch.backends.flag = ...` is an effect.
        if owner is not target and not (isinstance(owner, ast.Name) and owner.id in defined):
            return set()
        names |= set(_assigned(owner)) if owner is target else set(dotted(owner))
    return names


def _assigned(node: ast.AST) -> Iterator[str]:
    """Name the variables that `node` sets in its own scope."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif not isinstance(node, _SCOPES):
        for child in ast.iter_child_nodes(node):
            yield from _assigned(child)


def _uses(node: ast.AST) -> Iterator[Dotted]:
    """Yield the names that `node` may look up in its module."""
    if name := dotted(node):
        yield name
        return
    body: list[ast.AST] = []
    local: set[str] = set()
    if isinstance(node, _FUNCTIONS):
        body = list(node.body) if isinstance(node.body, list) else [node.body]
        local = {each.arg for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg)}
        local |= {variable for part in body for variable in _assigned(part)}
        local -= {n for each in ast.walk(node) if isinstance(each, ast.Global) for n in each.names}
    for child in ast.iter_child_nodes(node):
        hidden = local if child in body else set()
        yield from (use for use in _uses(child) if use[0] not in hidden)
