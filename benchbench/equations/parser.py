"""From the text of one equation to an expression. No part of the text is ever run or imported."""

import math
import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial, reduce
from typing import Protocol

from benchbench.equations.vectors import VECTOR_FUNCTIONS, Vector, each
from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value

LONGEST, DEEPEST = 4000, 40
"""The most characters in an expression, and the most levels of nesting."""

_of = Expression.of
_NAME = r"[^\W\d]\w*|`[^`\n]+`"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_SIGNS: dict[str, tuple[int, Callable[[Value, Value], Value]]] = {
    "<": (1, partial(_of, "less")),
    ">": (1, lambda a, b: _of("less", b, a)),
    "<=": (1, lambda a, b: 1.0 - _of("less", b, a)),
    ">=": (1, lambda a, b: 1.0 - _of("less", a, b)),
    "==": (1, partial(_of, "equal")),
    "!=": (1, lambda a, b: 1.0 - _of("equal", a, b)),
    "+": (2, partial(_of, "add")),
    "-": (2, partial(_of, "subtract")),
    "*": (3, partial(_of, "multiply")),
    "/": (3, partial(_of, "divide")),
    "%": (3, lambda a, b: a - b * _of("floor", _of("divide", a, b))),
    "**": (5, partial(_of, "pow")),
}
"""Each sign's precedence, which is Python's, and its meaning."""
_COMPARISON, _NEGATION = 1, 4

FUNCTIONS: dict[str, tuple[int | None, Callable[..., Value]]] = {
    **{
        name: (1, partial(_of, name))
        for name in "abs floor sqrt exp log sin cos tan asin acos tanh".split()  # noqa: SIM905
    },
    "atan": (1, lambda x: _of("atan2", x, 1.0)),
    "atan2": (2, partial(_of, "atan2")),
    "sinh": (1, lambda x: (_of("exp", x) - _of("exp", -x)) / 2.0),
    "cosh": (1, lambda x: (_of("exp", x) + _of("exp", -x)) / 2.0),
    "log10": (1, lambda x: _of("log", x) / math.log(10)),
    "sign": (1, lambda x: _of("less", 0.0, x) - _of("less", x, 0.0)),
    "radians": (1, lambda x: x * (math.pi / 180)),
    "degrees": (1, lambda x: x * (180 / math.pi)),
    "where": (3, partial(_of, "where")),
    "clip": (3, lambda x, low, high: _of("min", _of("max", x, low), high)),
    "hypot": (None, lambda *parts: _of("sqrt", sum(part * part for part in parts))),
    "min": (None, lambda *parts: reduce(partial(_of, "min"), parts)),
    "max": (None, lambda *parts: reduce(partial(_of, "max"), parts)),
}
"""How many arguments each takes, with None for two or more, and its meaning."""

_ADVICE = {
    "^": "Write a power as **.",
    "=": "Give only the right-hand side, and compare with ==.",
    ".": "Write a function without its module, as sin(x), and an odd name in `backticks`.",
    "[": "A vector has no index: use the name that [vectors] gives that part.",
    "'": "Give a rate of change under [rates].",
    "if": "Write a choice as where(condition, then, otherwise).",
    "and": "Multiply conditions, as (a < b) * (b < c).",
    "or": "Join conditions with max, as max(a < b, b < c).",
}


class Names(Protocol):
    """What the names in an expression stand for."""

    quaternions: list[Vector]

    @property
    def tables(self) -> Mapping[str, Callable[[Value], Value]]: ...

    def meaning(self, name: str) -> Value | Vector: ...

    def previous(self, name: str) -> Value | Vector: ...

    def misspelt_vector(self) -> str: ...


def parse(text: str, names: Names) -> Value | Vector:
    if len(text) > LONGEST:
        raise InputError(
            f"it has {len(text)} characters, and may have {LONGEST}. Name its parts under [let]."
        )
    parser = _Parser(text, names)
    value = parser.expression(0, 0)
    parser.expect("")
    return value


class _Parser:
    """Precedence climbing over the tokens, which end in an empty one."""

    def __init__(self, text: str, names: Names) -> None:
        self.tokens = [(m.lastgroup, m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.names, self.place = names, 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.place][1]

    def take(self, text: str) -> bool:
        found = self.ahead == text
        self.place += found
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            kind = self.tokens[self.place][0]
            follows = kind in ("name", "number") or self.ahead == "("
            advice = "Is a * missing before it?" if follows else "Check the brackets and commas."
            raise self.unexpected(f"A {text} is missing." if kind == "end" else advice)

    def unexpected(self, advice: str) -> InputError:
        _, text, start = self.tokens[self.place]
        what = f"{text[:40]!r} at character {start + 1} is unexpected" if text else "it ends early"
        return InputError(f"{what}. {_ADVICE.get(text, advice)}")

    def expression(self, least: int, depth: int) -> Value:
        """Read operands for as long as the signs between them bind more tightly than `least`."""
        if depth > DEEPEST:
            raise InputError(f"it nests more than {DEEPEST} deep. Name its parts under [let].")
        value, compared = self.operand(depth + 1), False
        while self.ahead in _SIGNS and _SIGNS[self.ahead][0] > least:
            sign = self.ahead
            precedence, apply = _SIGNS[sign]
            if compared and precedence == _COMPARISON:
                raise self.unexpected(_ADVICE["and"])
            self.place, compared = self.place + 1, precedence == _COMPARISON
            # A power groups from the right, and its exponent may have a sign.
            right = self.expression(_NEGATION if sign == "**" else precedence, depth + 1)
            value = _finite(each(apply, value, right))
        return value

    def operand(self, depth: int) -> Value:
        kind, text, _ = self.tokens[self.place]
        if self.take("-") or self.take("+"):
            value = self.expression(_NEGATION, depth)
            return each(lambda part: -part, value) if text == "-" else value
        if self.take("("):
            value = self.expression(0, depth)
            self.expect(")")
            return value
        if self.take("["):
            parts = self.listed("]", depth)
            if any(isinstance(part, tuple) for part in parts):
                raise InputError("a vector's parts must be numbers, not vectors.")
            return tuple(parts)
        if kind not in ("number", "name"):
            raise self.unexpected("A number, a name or a bracket belongs there.")
        self.place += 1
        if kind == "number":
            return _finite(float(text))
        if self.take("("):
            return _finite(self.call(text.strip("`"), depth))
        if self.ahead == ".":
            raise self.unexpected("")
        return self.names.meaning(text.strip("`"))

    def listed(self, closing: str, depth: int) -> list[Value]:
        values = [self.expression(0, depth)]
        while self.take(","):
            values.append(self.expression(0, depth))
        self.expect(closing)
        return values

    def call(self, name: str, depth: int) -> Value:
        if name == "previous":
            return self.previous()
        if name in VECTOR_FUNCTIONS:
            return self.of_vectors(name, self.listed(")", depth))
        functions = FUNCTIONS | {table: (1, read) for table, read in self.names.tables.items()}
        if name not in functions:
            known = [*functions, *VECTOR_FUNCTIONS, "previous"]
            usual = {"ln": "log"}.get(name, name.lower().replace("arc", "a"))
            near = get_close_matches(usual, known, n=1, cutoff=0.55)
            advice = f"Did you mean {near[0]!r}?" if near else f"There are {', '.join(known)}."
            raise InputError(f"{name[:40]!r} is not a function. {advice}")
        arguments, (count, apply) = self.listed(")", depth), functions[name]
        if len(arguments) != (count or max(2, len(arguments))):
            wanted = {1: "1 argument", None: "2 or more arguments"}.get(count, f"{count} arguments")
            raise InputError(f"{name} takes {wanted}, and is given {len(arguments)}.")
        return each(apply, *arguments)

    def previous(self) -> Value:
        kind, text, _ = self.tokens[self.place]
        if kind != "name" or self.tokens[self.place + 1][1] != ")":
            raise InputError("previous takes one column's name, as in 2 * previous(valve).")
        self.place += 2
        return self.names.previous(text.strip("`"))

    def of_vectors(self, name: str, arguments: list[Value]) -> Value:
        sizes, apply, wanted = VECTOR_FUNCTIONS[name]
        given = [len(a) if isinstance(a, tuple) else 0 for a in arguments]
        if not given or 0 in given or given != [size or given[0] for size in sizes]:
            found = (f"{len(a)} parts" if isinstance(a, tuple) else "a number" for a in arguments)
            raise InputError(
                f"{name} takes {wanted}, and is given {' and '.join(found)}. "
                + (
                    self.names.misspelt_vector()
                    or "Name a vector under [vectors], or write [x, y, z]."
                )
            )
        if sizes[0] == 4:
            self.names.quaternions.append(arguments[0])
        return apply(*arguments)


def _finite(value: Value) -> Value:
    for part in value if isinstance(value, tuple) else (value,):
        if not isinstance(part, Expression) and not math.isfinite(part):
            raise InputError("a part of it is no finite number. Look for 1/0, log(0) or sqrt(-1).")
    return value
