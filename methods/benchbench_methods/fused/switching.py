"""The switching, forward and backward, with one row for each distinct history.

A vector here is eight units of one row. Each layer runs over all rows before the next starts, so
that the processor can overlap them. As with the networks, the usual size is compiled apart.
"""

from typing import NamedTuple

from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import (
    COUNTS,
    REGIME_BITS,
    REGIME_MASK,
    ROW_MASK,
    SMOOTH,
    Floats,
    Indices,
    Rows,
    Switch,
    SwitchGradient,
    zeros,
)
from benchbench_methods.fused.maths import add_to, exp, first_lanes, sigmoid, tanh
from benchbench_methods.fused.simd import (
    LANES,
    Vector,
    absolute,
    assume,
    load,
    splat,
    spread,
    store,
    total,
    where,
)
from benchbench_methods.particles.limits import LIMITS


class Backward(NamedTuple):
    """The layers transposed, with a zero bias, and the gradients of the rows' activations."""

    recurrent: Floats
    inner: Floats
    outer: Floats
    d_log_probabilities: Floats
    d_hidden: Floats
    d_memory: Floats
    d_gate: Floats
    live: Indices  # the rows whose gradient is not zero


def new_backward(switch: Switch, rows: Rows) -> Backward:
    def transposed(layer: Floats) -> Floats:
        result = zeros(layer.shape[1] + 1, len(layer) - 1)
        result[:-1] = layer[:-1].T
        return result

    return Backward(
        transposed(switch.recurrent),
        transposed(switch.inner),
        transposed(switch.outer),
        zeros(*rows.output.shape),
        zeros(*rows.hidden.shape),
        zeros(*rows.gate.shape),
        zeros(*rows.gate.shape),
        zeros(len(rows.history), dtype="uint32"),
    )


@inline
def split(history: int) -> tuple[int, int]:
    """A history's row of memory, and its regime."""
    return (history >> REGIME_BITS) & ROW_MASK, history & REGIME_MASK


@inline
def _dense(layer: Floats, inputs: Floats, row: int, size: int, column: int) -> Vector:
    even, odd = load(layer, (size, column)), splat(0.0)
    for half in range(size // 2):
        even += inputs[row, 2 * half] * load(layer, (2 * half, column))
        odd += inputs[row, 2 * half + 1] * load(layer, (2 * half + 1, column))
    return even + odd


@inline
def _layer(layer: Floats, inputs: Floats, out: Floats, number: int, size: int, width: int) -> None:
    """`_dense` for four rows at a time, which share each load of the layer."""
    for row in range(0, number, 4):
        for c in range(0, width, LANES):
            even0 = even1 = even2 = even3 = load(layer, (size, c))
            odd0 = odd1 = odd2 = odd3 = splat(0.0)
            for half in range(size // 2):
                j = 2 * half
                even, odd = load(layer, (j, c)), load(layer, (j + 1, c))
                even0 += spread(inputs, (row, j)) * even
                even1 += spread(inputs, (row + 1, j)) * even
                even2 += spread(inputs, (row + 2, j)) * even
                even3 += spread(inputs, (row + 3, j)) * even
                odd0 += spread(inputs, (row, j + 1)) * odd
                odd1 += spread(inputs, (row + 1, j + 1)) * odd
                odd2 += spread(inputs, (row + 2, j + 1)) * odd
                odd3 += spread(inputs, (row + 3, j + 1)) * odd
            store(out, (row, c), even0 + odd0)
            store(out, (row + 1, c), even1 + odd1)
            store(out, (row + 2, c), even2 + odd2)
            store(out, (row + 3, c), even3 + odd3)


@inline
def _add_outer(
    gradient: Floats, inputs: Floats, row: int, size: int, column: int, back: Vector
) -> None:
    for j in range(size):
        add_to(gradient, (j, column), inputs[row, j] * back)
    add_to(gradient, (size, column), back)


@inline
def _assume_width(width: int, first: Floats, second: Floats, third: Floats) -> None:
    assume(first.shape[1] == width)
    assume(second.shape[1] == width)
    assume(third.shape[1] == width)


@inline
def _assume_widths(
    switch: Switch, rows: Rows, past: Floats, memory: Floats, size: int, units: int, width: int
) -> None:
    """Where the sizes are constants, this makes every row's address a constant too."""
    _assume_width(size, switch.keep, switch.write, switch.recurrent)
    _assume_width(size, past, memory, rows.gate)
    _assume_width(units, switch.inner, rows.hidden, rows.hidden)
    _assume_width(width, switch.outer, rows.output, rows.probabilities)


@inline
def _odds(kind: int, output: Vector) -> Vector:
    if kind == COUNTS:
        return output
    if kind == SMOOTH:
        return where(output > 0.0, output + 1.0, exp(output)) + LIMITS.least_odds
    return absolute(output) + LIMITS.least_odds


@inline
def _forward(
    switch: Switch, rows: Rows, number: int, past: Floats, memory: Floats,
    size: int, units: int, width: int,
) -> None:  # fmt: skip
    learned, regimes = switch.kind != COUNTS, len(switch.keep)
    _assume_widths(switch, rows, past, memory, size, units, width)
    if learned:
        for row in range(number):
            parent, _ = split(rows.history[row])
            for c in range(0, size, LANES):
                store(memory, (row, c), load(past, (parent, c)))
        _layer(switch.recurrent, memory, rows.gate, number, size, size)
        for i in range(0, number * size, LANES):
            store(rows.gate, (0, i), sigmoid(load(rows.gate, (0, i))))
    for row in range(number):
        parent, k = split(rows.history[row])
        for c in range(0, size, LANES):
            kept = load(switch.keep, (k, c)) * load(past, (parent, c))
            if learned:
                kept *= load(rows.gate, (row, c))
            store(memory, (row, c), kept + load(switch.write, (k, c)))
    if learned:
        _layer(switch.inner, memory, rows.hidden, number, size, units)
        for i in range(0, number * units, LANES):
            store(rows.hidden, (0, i), tanh(load(rows.hidden, (0, i))))
    _layer(switch.outer, rows.hidden if learned else memory, rows.output, number, units, width)
    for row in range(number):
        summed = splat(0.0)
        for c in range(0, width, LANES):
            odds = where(
                first_lanes(regimes - c), _odds(switch.kind, load(rows.output, (row, c))), 0.0
            )
            store(rows.probabilities, (row, c), odds)
            summed += odds
        for c in range(0, width, LANES):
            store(rows.probabilities, (row, c), load(rows.probabilities, (row, c)) / total(summed))


@routine
def forward(switch: Switch, rows: Rows, number: int, past: Floats, memory: Floats) -> None:
    """Update the memory of the first `number` rows from `past`, and find the next regime's odds."""
    size, units, width = memory.shape[1], len(switch.outer) - 1, switch.outer.shape[1]
    if size == units == width == LANES:
        _forward(switch, rows, number, past, memory, LANES, LANES, LANES)
    else:
        _forward(switch, rows, number, past, memory, size, units, width)


@inline
def _backward(
    switch: Switch, gradient: SwitchGradient, rows: Rows, back: Backward, number: int,
    past: Floats, memory: Floats, to_past: bool, size: int, units: int, width: int,
) -> None:  # fmt: skip
    d_output = back.d_log_probabilities
    _assume_widths(switch, rows, past, memory, size, units, width)
    _assume_width(size, gradient.keep, gradient.write, gradient.recurrent)
    _assume_width(size, back.recurrent, back.inner, back.d_gate)
    _assume_width(units, gradient.inner, back.outer, back.d_hidden)
    _assume_width(width, gradient.outer, d_output, d_output)
    for row in back.live[:number]:
        summed = splat(0.0)
        for c in range(0, width, LANES):
            summed += load(d_output, (row, c))
        for c in range(0, width, LANES):
            output = load(rows.output, (row, c))
            odds = _odds(switch.kind, output)
            if switch.kind == SMOOTH:
                slope = where(output > 0.0, 1.0, odds - LIMITS.least_odds)
            else:
                slope = where(output < 0.0, -1.0, 1.0)
            d_log_odds = load(d_output, (row, c)) - total(summed) * load(
                rows.probabilities, (row, c)
            )
            store(d_output, (row, c), d_log_odds * slope / odds)
    for row in back.live[:number]:
        for c in range(0, width, LANES):
            _add_outer(gradient.outer, rows.hidden, row, units, c, load(d_output, (row, c)))
        for c in range(0, units, LANES):
            hidden = load(rows.hidden, (row, c))
            d_hidden = _dense(back.outer, d_output, row, width, c) * (1.0 - hidden * hidden)
            store(back.d_hidden, (row, c), d_hidden)
    for row in back.live[:number]:
        parent, k = split(rows.history[row])
        for c in range(0, units, LANES):
            _add_outer(gradient.inner, memory, row, size, c, load(back.d_hidden, (row, c)))
        for c in range(0, size, LANES):
            d_memory = _dense(back.inner, back.d_hidden, row, units, c)
            if to_past:
                d_memory += load(back.d_memory, (row, c))
            gate, keep = load(rows.gate, (row, c)), load(switch.keep, (k, c))
            d_keep = d_memory * gate * load(past, (parent, c))
            add_to(gradient.write, (k, c), d_memory)
            add_to(gradient.keep, (k, c), d_keep)
            store(back.d_gate, (row, c), d_keep * keep * (1.0 - gate))
            if to_past:
                store(back.d_memory, (row, c), d_memory * gate * keep)
    for row in back.live[:number]:
        parent, _ = split(rows.history[row])
        for c in range(0, size, LANES):
            _add_outer(gradient.recurrent, past, parent, size, c, load(back.d_gate, (row, c)))
            if to_past:
                add_to(back.d_memory, (row, c), _dense(back.recurrent, back.d_gate, row, size, c))


@routine
def backward(
    switch: Switch, gradient: SwitchGradient, rows: Rows, back: Backward, number: int,
    past: Floats, memory: Floats, to_past: bool,
) -> None:  # fmt: skip
    """Add the gradient of the first `number` live rows of a learned switching.

    With `to_past`, `back.d_memory` brings each row's gradient from later steps, and leaves with
    the gradient of its parent's memory.
    """
    size, units, width = memory.shape[1], len(switch.outer) - 1, switch.outer.shape[1]
    if size == units == width == LANES:
        _backward(switch, gradient, rows, back, number, past, memory, to_past, LANES, LANES, LANES)
    else:
        _backward(switch, gradient, rows, back, number, past, memory, to_past, size, units, width)
