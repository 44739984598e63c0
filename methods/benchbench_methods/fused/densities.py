"""The kernel for each regime's log density of known inputs and outputs, and its gradient."""

import math
from typing import NamedTuple

from benchbench_methods.fused import networks
from benchbench_methods.fused.jit import kernel
from benchbench_methods.fused.layout import Floats, Gaussians, GaussiansGradient, room, zeros
from benchbench_methods.fused.maths import add_to, first_lanes
from benchbench_methods.fused.simd import LANES, absolute, load, smaller, splat, store, where
from benchbench_methods.particles.limits import LIMITS

BLOCK = 128


class Block(NamedTuple):
    """Some points, `[..., point]`, copied to where vectors can read them."""

    inputs: Floats
    outputs: Floats
    hidden: Floats
    means: Floats
    values: Floats  # log densities, or their gradients
    spare: Floats


def new_block(net: Gaussians) -> Block:
    (_, units, inputs), outputs, n = net.first.shape, net.scale.shape[1], room(BLOCK)
    shapes = [(inputs - 1, n), (outputs, n), (units, n), (outputs, n), (n,)]
    return Block(*(zeros(*shape) for shape in [*shapes, (units + outputs, LANES)]))


@kernel
def add_log_densities(
    net: Gaussians, block: Block, inputs: Floats, outputs: Floats, densities: Floats
) -> None:
    """Add to `densities`, `[point, regime]`. Missing outputs count for nothing."""
    for first in range(0, len(inputs), BLOCK):
        number = min(BLOCK, len(inputs) - first)
        for i in range(number):
            for d in range(inputs.shape[1]):
                block.inputs[d, i] = inputs[first + i, d]
            for o in range(outputs.shape[1]):
                block.outputs[o, i] = outputs[first + i, o]
        for k in range(len(net.scale)):
            networks.forward(net, k, 0, number, block.inputs, block.hidden, block.means)
            for i in range(0, number, LANES):
                value = splat(0.0)
                for o in range(outputs.shape[1]):
                    output = load(block.outputs, (o, i))
                    residual = (output - load(block.means, (o, i))) / net.scale[k, o]
                    square = smaller(LIMITS.residual_limit**2, residual * residual)
                    seen = absolute(output) < math.inf
                    value -= where(seen, 0.5 * square + net.log_scale[k, o], 0.0)
                store(block.values, i, value)
            for i in range(number):
                densities[first + i, k] += block.values[i]


@kernel
def add_gradient(
    net: Gaussians, gradient: GaussiansGradient, block: Block,
    inputs: Floats, outputs: Floats, d_densities: Floats,
) -> None:  # fmt: skip
    """Add the gradient. Each regime gathers only the points that some path gave to it."""
    for k in range(len(net.scale)):
        point = 0
        while point < len(inputs):
            number = 0
            while point < len(inputs) and number < BLOCK:
                block.values[number] = d_densities[point, k]
                for d in range(inputs.shape[1]):
                    block.inputs[d, number] = inputs[point, d]
                for o in range(outputs.shape[1]):
                    block.outputs[o, number] = outputs[point, o]
                number += d_densities[point, k] != 0
                point += 1
            networks.forward(net, k, 0, number, block.inputs, block.hidden, block.means)
            for o in range(outputs.shape[1]):
                precision = 1 / net.scale[k, o]
                for i in range(0, number, LANES):
                    output = load(block.outputs, (o, i))
                    seen = absolute(output) < math.inf
                    residual = where(seen, (output - load(block.means, (o, i))) * precision, 0.0)
                    back = where(seen, load(block.values, i) * precision, 0.0)
                    back = where(first_lanes(number - i), back, 0.0)
                    store(block.means, (o, i), back * residual)
                    add_to(gradient.scale, (k, o, 0), back * (residual * residual - 1.0))
            networks.backward(
                net, gradient, k, 0, number, block.inputs, block.hidden,
                block.means, block.inputs[:0], block.spare,
            )  # fmt: skip
