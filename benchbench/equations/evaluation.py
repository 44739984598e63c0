"""Putting values into parsed equations, and finding the operation that gave no finite number."""

import math
from collections.abc import Iterable, Mapping

from benchbench.tracing.expression import Expression, Value, ancestors

_FAULTS = {
    "divide": (1, "divides by", "where(...)"),
    "log": (0, "takes the log of", "max(...)"),
    "pow": (0, "takes a power of", "max(...)"),
    "exp": (0, "overflows on the exponent", "min(...)"),
    "asin": (0, "takes the asin of", "clip(...)"),
    "acos": (0, "takes the acos of", "clip(...)"),
}
"""For each operation that can fail: which operand is to blame, what it does, and the mend."""


def substituted(results: Iterable[Value], known: Mapping[Value, Value]) -> dict[Value, Value]:
    """Give the value of each node that `results` are made from, given those that are `known`."""
    done = dict(known)
    for node in ancestors(results):
        if node not in done:
            operands = [done.get(each, each) for each in node.operands]
            if _is_root(node):  # An estimate may stray below 0, where the truth cannot.
                operands[0] = Expression.of("max", operands[0], 0.0)
            done[node] = Expression.of(node.operation, *operands)
    return done


def failure(node: Value, done: Mapping[Value, float]) -> tuple[Value, str] | None:
    """If `node` is not finite, give the operand to blame, and what is done to it with the mend."""
    if math.isfinite(done.get(node, node)):
        return None
    while failed := [o for o in node.operands if not math.isfinite(done.get(o, o))]:
        node = failed[0]
    if node.operation not in _FAULTS:
        return None
    at, verb, mend = _FAULTS[node.operation]
    operand = node.operands[at]
    return operand, f"{verb} {done.get(operand, operand):.4g}. Guard it with {mend}"


def _is_root(node: Expression) -> bool:
    """Whether it is a square root, or any other fixed power that is positive and not whole."""
    power = node.operands[-1] if node.operation == "pow" else None
    return node.operation == "sqrt" or (isinstance(power, float) and power > 0 and power % 1 > 0)
