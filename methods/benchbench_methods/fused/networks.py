"""The regime networks, forward and backward, over particles grouped by regime.

Each is compiled twice: once with the sizes of a scalar state and observation fixed, which removes
the innermost loops, and once for any size.
"""

from benchbench_methods.fused.jit import inline, routine
from benchbench_methods.fused.layout import TABLE_REACH, Floats, Gaussians, GaussiansGradient
from benchbench_methods.fused.maths import add_to, first_lanes, tanh
from benchbench_methods.fused.simd import (
    LANES,
    absolute,
    count,
    gather_fours,
    load,
    splat,
    spread,
    sqrt,
    store,
    to_real,
    truncate,
    where,
)


@inline
def _forward(
    net: Gaussians, k: int, start: int, stop: int, x: Floats, hidden: Floats, means: Floats,
    inputs: int, outputs: int,
) -> None:  # fmt: skip
    units = net.first.shape[1]
    for h in range(units):
        for i in range(start, stop, LANES):
            value = splat(net.first[k, h, inputs])
            for d in range(inputs):
                value += net.first[k, h, d] * load(x, (d, i))
            store(hidden, (h, i), tanh(value))
    for i in range(start, stop, LANES):
        for o in range(outputs):
            value = splat(net.affine[k, o, inputs])
            for d in range(inputs):
                feature = load(x, (d, i))
                value += net.affine[k, o, d] * (sqrt(absolute(feature)) if net.root else feature)
            for h in range(units):
                value += net.second[k, o, h] * load(hidden, (h, i))
            store(means, (o, i), value)


@inline
def _layer(
    weights: Floats, k: int, start: int, stop: int, x: Floats, out: Floats, biased: bool
) -> None:
    """Add `weights[k]` times `x` to its bias, or else to `out`. Four rows' sums overlap."""
    last, size = weights.shape[1] - 1, len(x)
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for i in range(start, stop, LANES):
            sum_a = spread(weights, (k, a, size)) if biased else load(out, (a, i))
            sum_b = spread(weights, (k, b, size)) if biased else load(out, (b, i))
            sum_c = spread(weights, (k, c, size)) if biased else load(out, (c, i))
            sum_d = spread(weights, (k, d, size)) if biased else load(out, (d, i))
            for j in range(size):
                feature = load(x, (j, i))
                sum_a += spread(weights, (k, a, j)) * feature
                sum_b += spread(weights, (k, b, j)) * feature
                sum_c += spread(weights, (k, c, j)) * feature
                sum_d += spread(weights, (k, d, j)) * feature
            store(out, (a, i), sum_a)
            store(out, (b, i), sum_b)
            store(out, (c, i), sum_c)
            store(out, (d, i), sum_d)


@inline
def _forward_wide(
    net: Gaussians, k: int, start: int, stop: int, x: Floats, hidden: Floats, means: Floats
) -> None:
    """`_forward` with the same sums in the same order, for several inputs or outputs."""
    units = net.first.shape[1]
    _layer(net.first, k, start, stop, x, hidden, True)
    for i in range(start, stop, LANES):
        for h in range(units):
            store(hidden, (h, i), tanh(load(hidden, (h, i))))
    _layer(net.affine, k, start, stop, x, means, True)
    _layer(net.second, k, start, stop, hidden[:units], means, False)


@inline
def _look_up(
    net: Gaussians, k: int, start: int, stop: int, x: Floats, hidden: Floats, means: Floats
) -> None:
    """Take the means from the table, and leave `hidden` unwritten."""
    outputs, half = net.table.shape[1], net.table.shape[2] / 2
    for i in range(start, stop, LANES):
        place = where(first_lanes(stop - i), load(x, (0, i)), 0.0) * (half / TABLE_REACH)
        if count(absolute(place) < half - 1) < LANES:  # which catches NaN too
            _forward(net, k, i, i + LANES, x, hidden, means, 1, outputs)
            continue
        cells = truncate(place + half)
        share = place - (to_real(cells) - half)
        for o in range(outputs):
            c0, c1, c2, c3 = gather_fours(net.table, (k, o, 0, 0), cells)
            store(means, (o, i), ((c3 * share + c2) * share + c1) * share + c0)


@routine
def forward(
    net: Gaussians, k: int, start: int, stop: int, x: Floats, hidden: Floats, means: Floats
) -> None:
    """Write regime k's hidden activations and means for the columns from `start` to `stop`."""
    inputs, outputs = len(x), net.scale.shape[1]
    k, start = max(k, 0), max(start, 0)  # spares every index a check for a negative value
    if len(net.table):
        _look_up(net, k, start, stop, x, hidden, means)
    elif inputs == 1 and outputs == 1:
        _forward(net, k, start, stop, x, hidden, means, 1, 1)
    elif net.root:
        _forward(net, k, start, stop, x, hidden, means, inputs, outputs)
    else:
        _forward_wide(net, k, start, stop, x, hidden, means)


@inline
def _backward(
    net: Gaussians, gradient: GaussiansGradient, k: int, start: int, stop: int,
    x: Floats, hidden: Floats, d_means: Floats, d_x: Floats, spare: Floats,
    inputs: int, outputs: int,
) -> None:  # fmt: skip
    units = net.first.shape[1]
    for i in range(start, stop, LANES):
        live = 0
        for o in range(outputs):
            d_mean = where(first_lanes(stop - i), load(d_means, (o, i)), 0.0)
            store(spare, (units + o, 0), d_mean)
            live += count(absolute(d_mean) > 0.0)
        if live == 0:  # most regimes fit so badly that their particles weigh nothing
            continue
        for h in range(units):
            activation, back = load(hidden, (h, i)), splat(0.0)
            for o in range(outputs):
                d_mean = load(spare, (units + o, 0))
                add_to(gradient.second, (k, o, h, 0), d_mean * activation)
                back += net.second[k, o, h] * d_mean
            back *= 1.0 - activation * activation
            store(spare, (h, 0), back)
            add_to(gradient.first, (k, h, inputs, 0), back)
        for o in range(outputs):
            add_to(gradient.affine, (k, o, inputs, 0), load(spare, (units + o, 0)))
        for d in range(inputs):
            feature, d_feature = load(x, (d, i)), splat(0.0)
            for h in range(units):
                back = load(spare, (h, 0))
                add_to(gradient.first, (k, h, d, 0), back * feature)
                d_feature += net.first[k, h, d] * back
            for o in range(outputs):
                d_mean = load(spare, (units + o, 0))
                add_to(gradient.affine, (k, o, d, 0), d_mean * feature)
                d_feature += net.affine[k, o, d] * d_mean
            if len(d_x):
                add_to(d_x, (d, i), d_feature)


@routine
def backward(
    net: Gaussians, gradient: GaussiansGradient, k: int, start: int, stop: int,
    x: Floats, hidden: Floats, d_means: Floats, d_x: Floats, spare: Floats,
) -> None:  # fmt: skip
    """Add to regime k's gradient, and to `d_x` unless it is empty. `net.root` must be off.

    `spare` has a vector for each hidden unit and each output.
    """
    inputs, outputs = len(x), net.scale.shape[1]
    k, start = max(k, 0), max(start, 0)
    if inputs == 1 and outputs == 1:
        _backward(net, gradient, k, start, stop, x, hidden, d_means, d_x, spare, 1, 1)
    else:
        _backward(net, gradient, k, start, stop, x, hidden, d_means, d_x, spare, inputs, outputs)
