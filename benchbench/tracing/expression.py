"""Arithmetic as a graph, and its derivatives. This is the one parsed form of all equations."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

Value = Any
"""An `Expression` or a float. Operations on floats alone give floats."""

_ON_FLOATS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "less": operator.lt,
    "equal": operator.eq,
    "where": lambda condition, then, otherwise: then if condition else otherwise,
    "abs": abs,
    "min": min,
    "max": max,
    **{
        name: getattr(math, name)
        for name in "pow sqrt exp log sin cos tan asin acos atan2 tanh floor".split()  # noqa: SIM905
    },
}
_serials = itertools.count()
_TINY = 1e-150
_NUMBERS = (float, int)


class Expression:
    """One operation on earlier expressions and floats, or with no operands, a variable.

    Python's arithmetic builds more of them, also inside NumPy arrays of objects.
    """

    __slots__ = ("operands", "operation", "serial")

    def __init__(self, operation: str = "variable", operands: tuple[Value, ...] = ()) -> None:
        self.operation, self.operands, self.serial = operation, operands, next(_serials)

    @staticmethod
    def of(operation: str, *operands: Value) -> Value:
        """Apply one of `Program.OPERATIONS`. Zeros and ones drop out, which keeps sparsity."""
        known, numbers = list[Any](), 0
        for each in operands:
            if type(each) is Expression:
                known.append(None)
            elif isinstance(each, _NUMBERS):
                known.append(each)
                numbers += 1
            else:
                return NotImplemented  # an array, which then applies this to each of its entries
        if not numbers:
            return Expression(operation, operands)
        if numbers == len(operands):
            try:
                return float(_ON_FLOATS[operation](*map(float, operands)))
            except (ArithmeticError, ValueError):
                return math.nan
        match operation, *known:
            case ("multiply", 0, _) | ("multiply", _, 0) | ("divide", 0, _):
                return 0.0
            case ("add", 0, _) | ("multiply", 1, _):
                return operands[1]
            case ("add" | "subtract", _, 0) | ("multiply" | "divide" | "pow", _, 1):
                return operands[0]
            case "pow", _, 0:
                return 1.0
            case "pow", _, 2:
                return operands[0] * operands[0]
            case "where", condition, _, _ if condition is not None:
                return operands[1 if condition else 2]
            case "where", _, then, otherwise if then is not None and then == otherwise:
                return float(then)
        return Expression(operation, operands)

    def __add__(self, other: Value) -> Value:
        return _of("add", self, other)

    def __radd__(self, other: Value) -> Value:
        return _of("add", other, self)

    def __sub__(self, other: Value) -> Value:
        return _of("subtract", self, other)

    def __rsub__(self, other: Value) -> Value:
        return _of("subtract", other, self)

    def __mul__(self, other: Value) -> Value:
        return _of("multiply", self, other)

    def __rmul__(self, other: Value) -> Value:
        return _of("multiply", other, self)

    def __truediv__(self, other: Value) -> Value:
        return _of("divide", self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _of("divide", other, self)

    def __neg__(self) -> Value:
        return _of("subtract", 0.0, self)

    @staticmethod
    def linearise(
        function: Callable[[list[Value]], Sequence[Value]], point: Iterable[Value]
    ) -> tuple[list[Value], list[list[Value]]]:
        """Return the values of `function` at `point`, and its Jacobian there, by the chain rule."""
        # Fresh copies tell the arguments apart from whatever else the function reads.
        arguments = [Expression("copy", (each,)) for each in point]
        values = list(function(list(arguments)))
        slopes: dict[Value, dict[int, Value]] = {x: {i: 1.0} for i, x in enumerate(arguments)}
        for node in ancestors(values, after=arguments[-1].serial) if arguments else ():
            total: dict[int, Value] = {}
            if node.operation == "where":
                # A product with the condition would let a NaN in from the branch not taken.
                condition, *branches = node.operands
                then, otherwise = (slopes.get(branch, {}) for branch in branches)
                for i in sorted({*then, *otherwise}):
                    total[i] = _of("where", condition, then.get(i, 0.0), otherwise.get(i, 0.0))
            elif any(slopes.get(operand) for operand in node.operands):
                for operand, partial in zip(node.operands, _partials(node), strict=False):
                    for i, slope in slopes.get(operand, {}).items():
                        total[i] = total.get(i, 0.0) + partial * slope
            slopes[node] = total
        columns = range(len(arguments))
        return values, [[slopes.get(value, {}).get(i, 0.0) for i in columns] for value in values]


_of = Expression.of


def ancestors(values: Iterable[Value], after: int = -1) -> list[Expression]:
    """List what `values` are made from, themselves included, each after its operands."""
    found: set[Expression] = set()
    waiting = list(values)
    while waiting:
        node = waiting.pop()
        if isinstance(node, Expression) and node.serial > after and node not in found:
            found.add(node)
            waiting += node.operands
    return sorted(found, key=operator.attrgetter("serial"))


def _partials(node: Expression) -> tuple[Value, ...]:
    """The derivative by each operand. A step function has none."""
    a, b = node.operands[0], node.operands[-1]
    match node.operation:
        case "copy" | "add":
            return 1.0, 1.0
        case "subtract":
            return 1.0, -1.0
        case "multiply":
            return b, a
        case "divide":
            return _of("divide", 1.0, b), _of("divide", -node, b)
        case "pow":
            return b * _of("pow", a, b - 1.0), node * _of("log", _of("max", a, _TINY))
        case "sqrt":
            # The length of a vector that is zero then has the slope zero, where NaN would spread.
            return (0.5 / _of("max", node, _TINY),)
        case "exp":
            return (node,)
        case "log":
            return (1.0 / a,)
        case "sin":
            return (_of("cos", a),)
        case "cos":
            return (-_of("sin", a),)
        case "tan":
            return (1.0 + node * node,)
        case "asin" | "acos":
            return ((1.0 if node.operation == "asin" else -1.0) / _of("sqrt", 1.0 - a * a),)
        case "atan2":
            squared = _of("max", a * a + b * b, _TINY)
            return b / squared, -a / squared
        case "tanh":
            return (1.0 - node * node,)
        case "abs":
            return (1.0 - 2.0 * _of("less", a, 0.0),)
        case "min" | "max":
            second = _of("less", b, a) if node.operation == "min" else _of("less", a, b)
            return 1.0 - second, second
    return ()
