"""The parameters of `c/physics.h` and `c/program.h`, for the methods that are given equations.

Their whole step is a `Program` already, with the fitted parameters as its constants.
"""

from typing import Any

import numpy as np

from benchbench.export.source import Part, Struct
from benchbench.export.stored import Stored, Unsupported
from benchbench.tracing.program import Program

_OPERATIONS = (
    "multiply_add multiply add subtract divide where less equal min max pow atan2 "
    "abs floor sqrt exp log sin cos tan asin acos tanh"
)
"""In the order of `c/program.h`."""
_IN_THE_PROGRAMS = (
    "step_scale unknown_scale linked substeps drifting covariates extrapolates unknowns start_mean "
    "start_noise start_regimes transitions switching corrections process_noise process_coupling "
    "input_noise sensor_noise wide_modes drift sensor_weights sensor_layer sensor_outputs gates "
    "heads usual_covariance"
)


def bank(model: Stored, running: Any) -> Part:
    """`running` is the method's own filter, which has traced the programs."""
    model.pass_over("report")
    p, physics, starts = model["parameters"], running.physics, running.bank.starts
    p.pass_over(_IN_THE_PROGRAMS)
    step, locator = running.bank.recurrence, running.bank.locate.recurrence
    step_program, step_registers = _program(step, "log_likelihood located streak mean covariance")
    locator_program, locator_registers = _program(locator, "cost next", with_state=False)

    names, states = physics.observation_names, len(p["centre"])
    read = (*physics.sensor_names, *physics.input_names[:-1])
    sources = np.array([*map(names.index, read), len(names) if physics.elapsed else -1])
    offsets = np.array([*physics.offsets(read), 0.0 if physics.elapsed else physics.step], float)
    quantities = p.pick("centre scale widening cyclic") | {
        "turn": running.bank.turns,
        "middle": running.middles,
        "offset": np.pad(running.offsets, (0, states - running.own)),
    }
    hypotheses = {
        "log_weight": starts.log_weights,
        "is_far": starts.far,
        "mean": starts.means,
        "spread": starts.spreads,
    }
    places = ("located", "start_mean", "start_spread", "anchor", "streaks")
    parameters = Struct(
        "Bank",
        states=states,
        sensors=len(physics.sensor_names),
        columns=len(sources),
        hypothesis_count=len(starts.far),
        sources=sources,
        offsets=offsets,
        quantities=_rows("Quantity", quantities),
        hypotheses=_rows("Hypothesis", hypotheses),
        **{name: float(value) for name, value in p.pick("patience tempering").items()},
        step=step_program,
        locator=locator_program,
        slot_size=step.state.size,
        context_size=locator.state.size,
        **{name: step.state.places[name][0].start for name in places},
    )
    usual = np.zeros((2, len(names) + 1))
    usual[0, sources] = np.r_[p["reading_centre"], p["input_centre"]] - offsets
    usual[1, sources] = np.r_[p["reading_scale"], p["input_scale"]]
    slots, outputs = len(starts.far) + 1, 3 + states + states * (states + 1) // 2
    return Part(
        "bank_step",
        parameters,
        ("program.h", "physics.h"),
        state=1 + slots * (1 + step.state.size),
        work=slots * outputs + max(step_registers, locator_registers),
        usual=(usual[0], usual[1]),
    )


def _rows(kind: str, columns: dict[str, np.ndarray]) -> list[Struct]:
    rows = zip(*columns.values(), strict=True)
    return [Struct(kind, **dict(zip(columns, row, strict=True))) for row in rows]


def _program(recurrence: Any, outputs: str, with_state: bool = True) -> tuple[Struct, int]:
    """Keep the next state and these outputs. Return the program and its count of registers."""
    program, size = recurrence.program, recurrence.state.size
    places = (recurrence.outputs.places[name][0] for name in outputs.split())
    wanted = [program.results[size:][place] for place in places]
    results = np.concatenate([program.results[: size * with_state], *wanted]).tolist()
    instructions, results, registers = _allocate(program, results)
    if registers >= 2**16:
        raise Unsupported(f"equations that hold {registers:,} values at once")
    made = Struct(
        "Program",
        arguments=program.arguments,
        constant_count=len(program.constants),
        length=len(instructions),
        constants=program.constants,
        instructions=np.array(instructions, np.uint16),
        results=np.array(results, np.uint16),
    )
    return made, registers


def _allocate(program: Program, results: list[int]) -> tuple[list[list[int]], list[int], int]:
    """Leave out what no result needs, and give each register away once nothing will read it.

    Going backwards, a value gets a register where it is last read, and frees it where it is made.
    """
    first = count = program.arguments + len(program.constants)
    held, free, kept = {value: value for value in range(first)}, list[int](), []

    def register(value: int) -> int:
        nonlocal count
        if value not in held:
            held[value], count = (free.pop(), count) if free else (count, count + 1)
        return held[value]

    wanted, known = [register(value) for value in results], _OPERATIONS.split()
    for value, (code, *reads) in reversed(list(enumerate(program.instructions.tolist(), first))):
        if value in held:
            if (operation := Program.OPERATIONS[code]) not in known:
                raise Unsupported(f"the operation {operation!r}")
            free.append(written := held.pop(value))
            kept.append([known.index(operation), written, *(register(max(r, 0)) for r in reads)])
    return kept[::-1], wanted, count
