"""Expressions as a table of instructions, which torch, a compiled kernel or C can follow."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from benchbench.tracing.expression import Expression, Value, ancestors

_IN_TORCH: dict[str, Callable[..., Tensor]] = {
    "multiply_add": lambda a, b, c: torch.addcmul(c, a, b),
    "multiply": torch.mul,
    "add": torch.add,
    "subtract": torch.sub,
    "divide": torch.div,
    "where": lambda condition, then, otherwise: torch.where(condition != 0, then, otherwise),
    "less": lambda a, b: (a < b).to(a.dtype),
    "equal": lambda a, b: (a == b).to(a.dtype),
    "min": torch.minimum,
    "max": torch.maximum,
    "pow": torch.pow,
    "atan2": torch.atan2,
    **{
        name: getattr(torch, name)
        for name in "abs floor sqrt exp log sin cos tan asin acos tanh".split()  # noqa: SIM905
    },
}


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line arithmetic on numbered registers.

    The registers hold the arguments, then the constants, then the result of each instruction.
    """

    OPERATIONS: ClassVar[tuple[str, ...]] = tuple(_IN_TORCH)
    """`multiply_add` is a × b + c. A comparison gives 1 or 0. To `where`, only 0 is false."""

    arguments: int
    constants: np.ndarray
    instructions: np.ndarray
    """`[instruction, 4]`: a place in `OPERATIONS`, and three registers, with -1 for none."""
    results: np.ndarray
    """The register of each result."""
    preamble: int = 0
    """How many of the first instructions read nothing but constants and the fixed arguments."""

    @staticmethod
    def of(arguments: Sequence[Expression], results: Sequence[Value], fixed: int = 0) -> Program:
        """Write down how `results` follow from the variables `arguments`, computing nothing twice.

        The first `fixed` arguments are those that stay the same over many runs.
        """
        # A term is an argument's number, a constant's text, or (operation, *operands' numbers).
        terms: dict[int | str | tuple[str | int, ...], int] = {i: i for i in range(len(arguments))}
        numbers = {argument: i for i, argument in enumerate(arguments)}

        def number(value: Value) -> int:
            if isinstance(value, Expression):
                return numbers[value]
            return terms.setdefault(repr(float(value)), len(terms))

        for node in ancestors(results):
            if node.operation == "copy":
                numbers[node] = number(node.operands[0])
            elif node.operands:
                operands = [number(each) for each in node.operands]
                if node.operation in ("add", "multiply"):
                    operands.sort()
                numbers[node] = terms.setdefault((node.operation, *operands), len(terms))
            elif node not in numbers:
                raise ValueError("a result depends on a variable that is not among the arguments.")
        wanted = [number(result) for result in results]
        constants = {n: float(term) for term, n in terms.items() if isinstance(term, str)}
        steps = {n: term for term, n in terms.items() if isinstance(term, tuple)}
        steady = {*range(fixed), *constants}
        for n, (_, *reads) in steps.items():
            if steady.issuperset(reads):
                steady.add(n)
        _fuse(steps, wanted, steady)
        order = sorted(steps, key=lambda n: n not in steady)
        register: dict[Value, int] = {
            n: place for place, n in enumerate([*range(len(arguments)), *constants, *order])
        }
        codes: dict[Value, int] = {name: code for code, name in enumerate(Program.OPERATIONS)}
        table = [
            [codes[steps[n][0]], *(register[read] for read in steps[n][1:]), -1, -1][:4]
            for n in order
        ]
        return Program(
            len(arguments),
            np.array(list(constants.values()), np.float64),
            np.array(table, np.int32).reshape(-1, 4),
            np.array([register[n] for n in wanted], np.int32),
            len(steady.intersection(steps)),
        )

    def __call__(self, *parts: Tensor) -> Tensor:
        """Evaluate in torch. The last axes of `parts` hold the arguments; the others broadcast."""
        if (given := sum(part.shape[-1] for part in parts)) != self.arguments:
            raise ValueError(f"expected {self.arguments} values in all, not {given}.")
        like, shape = parts[0], torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        registers = [column for part in parts for column in part.to(like).unbind(-1)]
        registers += like.new_tensor(self.constants).unbind()
        functions = list(_IN_TORCH.values())
        for code, *reads in self.instructions.tolist():
            registers.append(functions[code](*(registers[read] for read in reads if read >= 0)))
        results = [registers[result].expand(shape) for result in self.results.tolist()]
        return torch.stack(results, -1) if results else like.new_full((*shape, 0), math.nan)


def _fuse(steps: dict[int, Value], wanted: list[int], steady: set[int]) -> None:
    """Join each product that only one sum reads with that sum."""
    readers = Counter([*wanted, *(read for _, *reads in steps.values() for read in reads)])
    for n, (operation, *reads) in list(steps.items()):
        for product, other in (reads[::-1], reads) if operation == "add" else ():
            alone = readers[product] == 1 and (product in steady) == (n in steady)
            if alone and steps.get(product, [None])[0] == "multiply":
                steps[n] = ("multiply_add", *steps.pop(product)[1:], other)
                break
