"""Syntax as text that ignores comments, docstrings, layout and the version of Python.

Stored fingerprints hash this text: a change to it makes every stored row stale.
"""

import ast

_IGNORED_FIELDS = {"ctx", "kind", "type_comment"}


def canonical(node: object) -> str:
    """Spell out a syntax tree."""
    if isinstance(node, list):
        return "[" + ",".join(canonical(item) for item in node if not is_inert(item)) + "]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return "f" + canonical(_merged(node.values))
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = ((name, canonical(value)) for name, value in sorted(ast.iter_fields(node)))
    # Leaving out empty fields hides those that newer versions of Python add.
    kept = (f"{n}={text}" for n, text in fields if n not in _IGNORED_FIELDS and _filled(text))
    return f"{type(node).__name__}({','.join(kept)})"


def is_inert(node: object) -> bool:
    """Whether `node` is a statement that does nothing: a docstring, `...` or `pass`."""
    bare_constant = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return bare_constant or isinstance(node, ast.Pass)


def _filled(text: str) -> bool:
    return text not in ("None", "[]")


def _merged(parts: list[ast.expr]) -> list[object]:
    """Join an f-string's literal parts, which each version of Python splits in its own way."""
    merged: list[object] = []
    for part in parts:
        if not isinstance(part, ast.Constant):
            merged.append(part)
        elif merged and isinstance(merged[-1], str):
            merged[-1] += str(part.value)
        elif part.value:
            merged.append(part.value)
    return merged
