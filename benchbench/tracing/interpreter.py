"""Runs a `Program` over time, on a block of series at once, and backwards for its gradient.

A program's arguments are parameters, state and row. Its results are the next state and outputs.
Each register is a row of `values`, with one lane for each series. Nothing checks bounds.
"""

import math

import numpy as np

from benchbench.tracing.kernels import compiled, internal
from benchbench.tracing.program import Program

LANES = 32
"""Enough to hide the cost of reading an instruction, and few enough to stay in the cache."""

(
    MULTIPLY_ADD, MULTIPLY, ADD, SUBTRACT, DIVIDE, WHERE, LESS, EQUAL, MIN, MAX, POW, ATAN2,
    ABS, FLOOR, SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, TANH,
) = range(len(Program.OPERATIONS))  # fmt: skip


@internal
def execute(code: np.ndarray, first: int, stop: int, v: np.ndarray) -> None:
    """Follow these rows of `code`. Each is an operation, a result's register and three more."""
    if v.shape[1] == 1:
        _execute_one(code, first, stop, v)
        return
    lanes = range(v.shape[1])
    for i in range(first, stop):
        operation, r, a, b, c = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4]
        if operation == MULTIPLY_ADD:
            for k in lanes:
                v[r, k] = v[a, k] * v[b, k] + v[c, k]
        elif operation == MULTIPLY:
            for k in lanes:
                v[r, k] = v[a, k] * v[b, k]
        elif operation == ADD:
            for k in lanes:
                v[r, k] = v[a, k] + v[b, k]
        elif operation == SUBTRACT:
            for k in lanes:
                v[r, k] = v[a, k] - v[b, k]
        elif operation == DIVIDE:
            for k in lanes:
                v[r, k] = v[a, k] / v[b, k]
        elif operation == WHERE:
            for k in lanes:
                then, otherwise = v[b, k], v[c, k]
                v[r, k] = then if v[a, k] != 0 else otherwise
        elif operation == SQRT:
            for k in lanes:
                v[r, k] = math.sqrt(v[a, k])
        elif operation <= MAX:
            for k in lanes:
                v[r, k] = _compare(operation, v[a, k], v[b, k])
        else:
            for k in lanes:
                v[r, k] = _function(operation, v[a, k], v[b, k])


@internal
def _execute_one(code: np.ndarray, first: int, stop: int, v: np.ndarray) -> None:
    """With one lane, as in a stream, setting up each loop would take longer than its work."""
    for i in range(np.uint64(first), np.uint64(stop)):
        operation, a, b = code[i, 0], v[code[i, 2], 0], v[code[i, 3], 0]
        if operation == MULTIPLY_ADD:
            result = a * b + v[code[i, 4], 0]
        elif operation == MULTIPLY:
            result = a * b
        elif operation <= SUBTRACT:
            result = a + b if operation == ADD else a - b
        elif operation == WHERE:
            result = b if a != 0 else v[code[i, 4], 0]
        elif operation == DIVIDE:
            result = a / b
        elif operation <= MAX:
            result = _compare(operation, a, b)
        else:
            result = math.sqrt(a) if operation == SQRT else _function(operation, a, b)
        v[code[i, 1], 0] = result


@internal
def _compare(operation: int, a: float, b: float) -> float:
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    return b if (b < a if operation == MIN else a < b) else a


@internal
def _function(operation: int, a: float, b: float) -> float:
    if operation == EXP:
        return math.exp(a)
    if operation == LOG:
        return math.log(a)
    if operation == TANH:
        return 1 - 2 / (math.exp(2 * a) + 1)  # a third of the time of the library's
    if operation == FLOOR:
        return np.floor(a)
    if operation == ABS:
        return abs(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == POW:
        return a**b
    if operation == TAN:
        return math.tan(a)
    return math.asin(a) if operation == ASIN else math.acos(a)


@internal
def _partials(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1 / a, 0.0
    if operation == TANH:
        return 1 - result * result, 0.0
    if operation == SQRT:
        return (0.5 / result if result > 0 else 0.0), 0.0
    if operation == MIN or operation == MAX:  # noqa: SIM109
        return (1.0, 0.0) if result == a else (0.0, 1.0)
    if operation == ABS:
        return (-1.0 if a < 0 else 1.0), 0.0
    if operation == SIN:
        return math.cos(a), 0.0
    if operation == COS:
        return -math.sin(a), 0.0
    if operation == ATAN2:
        squared = max(a * a + b * b, 1e-150)
        return b / squared, -a / squared
    if operation == POW:
        return b * a ** (b - 1), (result * math.log(a) if a > 0 else 0.0)
    if operation == TAN:
        return 1 + result * result, 0.0
    return (1.0 if operation == ASIN else -1.0) / math.sqrt(1 - a * a), 0.0


@internal
def _times(slope: float, factor: float) -> float:
    """A branch of `where` that was not taken has the slope 0, and may hold NaN."""
    return slope * factor if slope != 0 else 0.0


@internal
def _reverse(code: np.ndarray, v: np.ndarray, g: np.ndarray) -> None:
    """Pass the loss's slope `g` from each result to its operands, and clear it."""
    lanes = range(v.shape[1])
    for i in range(len(code) - 1, -1, -1):
        operation, r, a, b, c = code[i, 0], code[i, 1], code[i, 2], code[i, 3], code[i, 4]
        # One loop for each operand, since two operands may be the same register.
        if operation <= MULTIPLY:
            for k in lanes:
                g[a, k] += _times(g[r, k], v[b, k])
            for k in lanes:
                g[b, k] += _times(g[r, k], v[a, k])
            if operation == MULTIPLY_ADD:
                for k in lanes:
                    g[c, k] += g[r, k]
        elif operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            for k in lanes:
                g[a, k] += g[r, k]
            for k in lanes:
                g[b, k] += sign * g[r, k]
        elif operation == DIVIDE:
            for k in lanes:
                g[r, k] = _times(g[r, k], 1 / v[b, k])
            for k in lanes:
                g[a, k] += g[r, k]
            for k in lanes:
                g[b, k] -= _times(g[r, k], v[r, k])
        elif operation == WHERE:
            for k in lanes:
                slope = g[r, k]
                g[b, k] += slope if v[a, k] != 0 else 0.0
            for k in lanes:
                slope = g[r, k]
                g[c, k] += 0.0 if v[a, k] != 0 else slope
        elif operation > EQUAL and operation != FLOOR:
            for k in lanes:
                if g[r, k] != 0:
                    by_a, by_b = _partials(operation, v[a, k], v[b, k], v[r, k])
                    g[a, k] += g[r, k] * by_a
                    g[b, k] += g[r, k] * by_b
        for k in lanes:
            g[r, k] = 0.0


@compiled
def _prepare(
    preamble: np.ndarray, code: np.ndarray, registers: np.ndarray, lanes: int
) -> np.ndarray:
    """Make room for every result, after the `registers` of the arguments and the constants."""
    values = np.empty((len(registers) + len(preamble) + len(code), lanes))
    for i in range(len(registers)):
        for k in range(lanes):
            values[i, k] = registers[i]
    execute(preamble, np.int64(0), len(preamble), values)
    return values


@internal
def _step(
    code: np.ndarray, values: np.ndarray, first: int, state: np.ndarray, rows: np.ndarray, t: int
) -> None:
    """Load `state`, which is `[entry, lane]`, from the register `first` on, and row t after it."""
    for i in range(len(state)):
        for k in range(values.shape[1]):
            values[first + i, k] = state[i, k]
    for k in range(values.shape[1]):
        for i in range(rows.shape[2]):
            values[first + len(state) + i, k] = rows[k, t, i]
    execute(code, np.int64(0), len(code), values)


@internal
def _store(values: np.ndarray, results: np.ndarray, state: np.ndarray) -> None:
    for i in range(len(state)):
        for k in range(values.shape[1]):
            state[i, k] = values[results[i], k]


@compiled
def run(
    preamble: np.ndarray,
    code: np.ndarray,
    results: np.ndarray,
    registers: np.ndarray,
    parameters: int,
    states: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Move `[series, entry]` through `[series, time, entry]` in place, and return the outputs."""
    size = states.shape[1]
    outputs = np.empty((len(rows), rows.shape[1], len(results) - size))
    for first in range(0, len(rows), LANES):
        some = rows[first : first + LANES]
        values, state = _prepare(preamble, code, registers, len(some)), np.empty((size, len(some)))
        for k in range(len(some)):
            for i in range(size):
                state[i, k] = states[first + k, i]
        for t in range(rows.shape[1]):
            _step(code, values, parameters, state, some, t)
            _store(values, results, state)
            for k in range(len(some)):
                for i in range(outputs.shape[2]):
                    outputs[first + k, t, i] = values[results[size + i], k]
        for k in range(len(some)):
            for i in range(size):
                states[first + k, i] = state[i, k]
    return outputs


@compiled
def differentiate(
    preamble: np.ndarray,
    code: np.ndarray,
    results: np.ndarray,
    registers: np.ndarray,
    parameters: int,
    state: np.ndarray,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each lane's sum of the first output over time, and its `[parameter, lane]` slopes.

    Only the states are kept on the way forward, and each step is computed again on the way back.
    """
    lanes, steps, size = len(rows), rows.shape[1], len(state)
    values = _prepare(preamble, code, registers, lanes)
    history, losses = np.empty((steps + 1, size, lanes)), np.zeros(lanes)
    for t in range(steps):
        before = history[t] if t else state
        _step(code, values, parameters, before, rows, t)
        _store(values, results, history[t + 1])
        for k in range(lanes):
            losses[k] += values[results[size], k]
    slopes, carried = np.zeros(values.shape), np.zeros((size, lanes))
    for t in range(steps - 1, -1, -1):
        _step(code, values, parameters, history[t] if t else state, rows, t)
        for i in range(size + 1):
            for k in range(lanes):
                slopes[results[i], k] += carried[i, k] if i < size else 1.0
        _reverse(code, values, slopes)
        for i in range(size):
            for k in range(lanes):
                carried[i, k] = slopes[parameters + i, k]
                slopes[parameters + i, k] = 0.0
    _reverse(preamble, values, slopes)
    return losses, slopes[:parameters]
