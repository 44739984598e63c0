"""A traced step as a C function of the type `Traced`, which `c/part.h` declares."""

from collections.abc import Callable

import numpy as np

from benchbench.export.stored import Unsupported
from benchbench.tracing.program import Program
from benchbench.tracing.recurrence import Recurrence

_STATEMENTS = {
    "multiply_add": "{0} * {1} + {2}",
    "multiply": "{0} * {1}",
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "divide": "{0} / {1}",
    "where": "{0} != 0 ? {1} : {2}",
    "less": "{0} < {1}",
    "equal": "{0} == {1}",
    "min": "at_most({0}, {1})",
    "max": "at_least({0}, {1})",
    "pow": "pow({0}, {1})",
    "atan2": "atan2({0}, {1})",
    "abs": "fabs({0})",
    "tanh": "1 - 2 / (exp(2 * {0}) + 1)",
    **{name: name + "({0})" for name in "floor sqrt exp log sin cos tan asin acos".split()},  # noqa: SIM905
}
MOST_STATEMENTS = 4000
"""A longer program is written as a table, which is smaller, and far quicker to compile."""


class Traced:
    """A `Recurrence` with only these outputs, in this order. A field of a `Struct` may hold one.

    With `in_place`, the outputs are written over the row, so those that stay as they are need no
    statement.
    """

    def __init__(
        self,
        recurrence: Recurrence,
        outputs: str | None = None,
        in_place: bool = False,
    ) -> None:
        self.program, self.size = recurrence.program, recurrence.state.size
        places, results = recurrence.outputs.places, self.program.results.tolist()
        wanted = [results[self.size :][places[n][0]] for n in (outputs or " ".join(places)).split()]
        self.results = [*results[: self.size], *(each for part in wanted for each in part)]
        kept = len(self.results) if in_place else self.size
        self.changed = [(i, v) for i, v in enumerate(self.results) if i != v or i >= kept]
        self.first = self.program.arguments + len(self.program.constants)
        self.steps, needed = [], set(self.results)
        rows = list(enumerate(self.program.instructions.tolist(), self.first))
        for value, (code, *reads) in reversed(rows):
            if value in needed:
                self.steps.append((value, code, reads))
                needed.update(reads)
        self.steps.reverse()
        self.is_table = len(self.steps) > MOST_STATEMENTS
        self.work = self._allocate()[2] if self.is_table else 0
        """How many numbers of working space it needs."""

    def body(self, number: Callable[[float], str], define: Callable[[np.ndarray], str]) -> str:
        """Write the statements. `define` writes a constant array, and gives its name."""
        return self._table(define) if self.is_table else self._statements(number)

    def _statements(self, number: Callable[[float], str]) -> str:
        arguments, constants = self.program.arguments, self.program.constants

        def read(value: int) -> str:
            return (
                f"({number(constants[value - arguments])})"
                if arguments <= value < self.first
                else f"v{value}"
            )

        used = {v for _, v in self.changed} | {v for *_, reads in self.steps for v in reads}
        lines = [
            f"const double v{i} = "
            + (f"state[{i}];" if i < self.size else f"row[{i - self.size}];")
            for i in range(arguments)
            if i in used
        ]
        for value, code, reads in self.steps:
            text = _STATEMENTS[Program.OPERATIONS[code]].format(*map(read, reads))
            lines.append(f"const double v{value} = {text};")
        for i, value in self.changed:
            place = f"state[{i}]" if i < self.size else f"outputs[{i - self.size}]"
            lines.append(f"{place} = {read(value)};")
        lines.append("(void)state, (void)row, (void)outputs, (void)work;")
        return "".join(f"    {line}\n" for line in lines)

    def _table(self, define: Callable[[np.ndarray], str]) -> str:
        instructions, results, _ = self._allocate()
        sizes = self.size, self.program.arguments, len(self.program.constants), len(instructions)
        arrays = self.program.constants, *(np.array(a, np.uint16) for a in (instructions, results))
        fields = ", ".join([*map(str, (*sizes, len(results))), *map(define, arrays)])
        return (
            f"    static const Program program = {{{fields}}};\n"
            "    execute(&program, state, row, outputs, work);\n"
        )

    def _allocate(self) -> tuple[list[list[int]], list[int], int]:
        """Give each register away once nothing will read it.

        Going backwards, a value gets a register where it is last read, and frees it where it is
        made. Return the instructions, the registers of the results, and the count of registers.
        """
        held, free, count = {value: value for value in range(self.first)}, list[int](), self.first

        def register(value: int) -> int:
            nonlocal count
            if value not in held:
                held[value], count = (free.pop(), count) if free else (count, count + 1)
            return held[value]

        results, instructions = [register(value) for value in self.results], []
        for value, code, reads in reversed(self.steps):
            free.append(written := held.pop(value))
            instructions.append([code, written, *(register(max(r, 0)) for r in reads)])
        if count >= 2**16:
            raise Unsupported(f"equations that hold {count:,} values at once")
        return instructions[::-1], results, count


def table_interpreter() -> str:
    """Write the C that follows a table, from the same statements."""
    cases = "".join(
        f"        case {code}: v[code[1]] = {_STATEMENTS[name].format('a', 'b', 'c')}; break;\n"
        for code, name in enumerate(Program.OPERATIONS)
    )
    return f"""\
/* Straight-line arithmetic. The registers hold the state, the row, the constants, and then what
   the instructions write. An instruction is an operation, its result's register and three more. */
typedef struct {{
    int state_size, arguments, constant_count, length, result_count;
    const double *constants;
    const uint16_t *instructions, *results;
}} Program;

static void execute(const Program *p, double *state, const double *row, double *out, double *v) {{
    EACH(i, p->arguments) v[i] = i < p->state_size ? state[i] : row[i - p->state_size];
    EACH(i, p->constant_count) v[p->arguments + i] = p->constants[i];
    EACH(i, p->length) {{
        const uint16_t *code = p->instructions + 5 * i;
        const double a = v[code[2]], b = v[code[3]], c = v[code[4]];
        switch (code[0]) {{
{cases}        }}
    }}
    EACH(i, p->state_size) state[i] = v[p->results[i]];
    EACH(i, p->result_count - p->state_size) out[i] = v[p->results[p->state_size + i]];
}}"""
