"""The members of an ensemble, one step at a time, in a compiled kernel.

This is `Member.forward` again. On one step torch spends nearly all its time on dispatch, and this
is many times as quick. A test holds the two to the same answers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from benchbench.decisions.mixture import moments
from benchbench.tracing.kernels import compiled
from benchbench_methods.networks.limits import LIMITS
from benchbench_methods.networks.member import Member


class Weights(NamedTuple):
    """The first axis is the member. A layer is `[in + 1, out]`, and its last row is the bias."""

    embed: np.ndarray
    gates: np.ndarray
    mix: np.ndarray
    mean: np.ndarray
    direct: np.ndarray
    variance_layer: np.ndarray
    log_scale: np.ndarray
    keep: np.ndarray
    linear: np.ndarray
    dynamics: np.ndarray  # a layer from the carry's terms, with no bias
    step_scale: np.ndarray
    residual_scale: np.ndarray
    prior_mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    terms: np.ndarray


class Past(NamedTuple):
    """What is carried from one step to the next. The first axis is the series."""

    held: np.ndarray  # the last value seen, or NaN
    ages: np.ndarray  # steps since the first reading
    hidden: np.ndarray  # [series, member, unit]
    cell: np.ndarray
    mean: np.ndarray

    @staticmethod
    def empty(weights: Weights, series: int) -> "Past":
        members, rows, states = weights.mean.shape
        hidden, cell = np.zeros((2, series, members, rows - 1), np.float32)
        held = np.full((series, weights.low.shape[1]), np.nan)
        mean = np.zeros((series, members, states), np.float32)
        return Past(held, np.zeros(series, np.int64), hidden, cell, mean)


def _weights(member: Member, terms: int) -> Weights:
    def layer(weight: Tensor, bias: Tensor | None = None) -> Tensor:
        return torch.cat(
            [weight.T, weight.new_zeros(1, len(weight)) if bias is None else bias[None]]
        )

    def dense(part: nn.Linear) -> Tensor:
        return layer(part.weight, part.bias)

    carry, (*matrices, bias, other_bias) = member.carry, member.recurrence.parameters()
    own = len(carry.coefficients)
    parts = [
        dense(member.embed),
        layer(torch.cat([*matrices], 1), bias + other_bias),
        *map(
            dense, (member.mix, member.mean, member.direct, member.variance_layer, member.log_scale)
        ),
        dense(carry.keep),
        layer(member.linear.T, member.offset),
        nn.functional.pad(carry.coefficients.flatten(1), (0, 0, 0, terms + 1 - own)),
        *(member.step_scale, member.residual_scale, member.prior_mean, carry.low, carry.high),
        torch.tensor(own),
    ]
    return Weights._make(part.detach().cpu().numpy() for part in parts)


@compiled
def _dense(layer: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    out = layer[-1].copy()
    for i in range(len(inputs)):
        row, value = layer[i], np.float32(inputs[i])
        for j in range(len(out)):
            out[j] += row[j] * value
    return out


@compiled
def _sigmoid(value: float) -> float:
    return 1 / (1 + np.exp(-value))


@compiled
def _tanh(value: float) -> float:
    """Several times as quick as the library's."""
    return 2 * _sigmoid(value + value) - 1


@compiled
def _gated(values: np.ndarray, out: np.ndarray) -> None:
    half = len(values) // 2
    for j in range(half):
        out[j] = (values[j] + 1) * _tanh(values[half + j])


@compiled
def _carry(
    w: Weights, m: int, values: np.ndarray, mixed: np.ndarray, age: int,
    before: np.ndarray, mean: np.ndarray,
) -> None:  # fmt: skip
    inputs, terms, size = np.ones(len(values) + 1), np.empty(w.terms[m], np.float32), len(mean)
    for i in range(len(values)):
        inputs[i + 1] = min(max(0 if np.isnan(values[i]) else values[i], w.low[m, i]), w.high[m, i])
    left = right = 0
    for term in range(len(terms)):
        terms[term] = inputs[left] * inputs[right]
        left, right = (left, right + 1) if right < len(values) else (left + 1, left + 1)
    predicted = _dense(_dense(w.dynamics[m], terms).reshape(size + 1, size), before)
    keep = _dense(w.keep[m], mixed)
    for d in range(size):
        pull = _sigmoid(keep[d]) * age / (age + 1) * (predicted[d] - mean[d])
        mean[d] += min(max(pull, -LIMITS.most_departure), LIMITS.most_departure)


@compiled
def _step(w: Weights, past: Past, values: np.ndarray, out: np.ndarray) -> None:
    """Take one row of each series, and write `[series, state, mean or variance, member]`."""
    inputs, units = values.shape[1], past.hidden.shape[2]
    features, levels, moves = np.empty(3 * inputs, np.float32), np.empty(inputs), np.empty(inputs)
    both, mixed = np.empty(2 * units, np.float32), np.empty(units, np.float32)
    for s in range(len(values)):
        unobserved = True
        for i in range(inputs):
            gap, last = np.isnan(values[s, i]), past.held[s, i]
            now = past.held[s, i] = (
                last if gap else min(max(values[s, i], -LIMITS.input_limit), LIMITS.input_limit)
            )
            levels[i], moves[i] = 0 if np.isnan(now) else now, 0 if np.isnan(last) else now - last
            features[i], features[2 * inputs + i] = np.arcsinh(levels[i]), gap
            unobserved &= np.isnan(now)
        for m in range(len(w.terms)):
            hidden, cell = past.hidden[s, m], past.cell[s, m]
            for i in range(inputs):
                features[inputs + i] = np.arcsinh(moves[i] / w.step_scale[m, i])
            _gated(_dense(w.embed[m], features), both)
            for j in range(units):
                both[units + j] = hidden[j]
            gates = _dense(w.gates[m], both)
            for j in range(units):
                written = _sigmoid(gates[j]) * _tanh(gates[2 * units + j])
                cell[j] = _sigmoid(gates[units + j]) * cell[j] + written
                hidden[j] = both[units + j] = _sigmoid(gates[3 * units + j]) * _tanh(cell[j])
            _gated(_dense(w.mix[m], both), mixed)
            mean, hidden_variance = _dense(w.linear[m], levels), _dense(w.variance_layer[m], both)
            correction, direct = _dense(w.mean[m], mixed), _dense(w.direct[m], features)
            for d in range(len(mean)):
                mean[d] += (correction[d] + direct[d]) * w.residual_scale[m, d]
            if w.terms[m]:
                _carry(w, m, values[s], mixed, past.ages[s], past.mean[s, m], mean)
            for j in range(len(hidden_variance)):
                hidden_variance[j] = _tanh(hidden_variance[j])
            log_scale = _dense(w.log_scale[m], hidden_variance)
            for d in range(len(mean)):
                past.mean[s, m, d] = mean[d]
                out[s, d, 0, m] = w.prior_mean[m, d] if unobserved else mean[d]
                deviation = 1.0 if unobserved else np.exp(log_scale[d]) * w.residual_scale[m, d]
                out[s, d, 1, m] = deviation * deviation
        past.ages[s] += not unobserved


@compiled
def extend(w: Weights, past: Past, rows: np.ndarray, widening: np.ndarray, out: np.ndarray) -> None:
    """Write the means and then the variances of the members' even mixture at each step."""
    states, members = len(widening), len(w.terms)
    each, odds = np.empty((len(rows), states, 2, members)), np.full(members, 1 / members)
    for t in range(rows.shape[1]):
        _step(w, past, rows[:, t], each)
        for s in range(len(rows)):
            for d in range(states):
                out[s, t, d], variance = moments(odds, each[s, d, 0], each[s, d, 1])
                out[s, t, states + d] = variance * widening[d]


def stack(members: Sequence[Member]) -> Weights:
    terms = max(len(member.carry.coefficients) for member in members)
    each = zip(*(_weights(member, terms) for member in members), strict=True)
    return Weights._make(np.ascontiguousarray(np.stack(parts)) for parts in each)
