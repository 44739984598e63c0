"""A learned sensor in front of a particle filter.

The paper's observation model explains each sensor apart, from the state alone. Real sensors err
together, and depend on the controls and on how fast the state moves. So a small network turns the
last three rows into one reading of the state, and the filter weighs its particles by that. It may
also estimate the state's last move, which the filter then takes for a known input. The network has
no memory beyond those rows and the last value of each sensor.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import huber_loss, pad, silu

from benchbench import Context, Series, hold_last
from benchbench_methods.common.filter import (
    Array,
    Call,
    Composite,
    Filter,
    State,
    Summary,
    as_array,
    as_tensor,
)
from benchbench_methods.common.learned import uniform
from benchbench_methods.common.training import GRADIENT_LIMIT, cosine
from benchbench_methods.networks.soap import SOAP
from benchbench_methods.particles.limits import LIMITS
from benchbench_methods.particles.linear_path import LinearPath

UNITS, BATCH, LEARNING_RATE, WEIGHT_DECAY = 32, 256, 0.01, 0.1
JITTER = 0.05
"""The noise on the network's inputs in training, as a share of their size."""


def features(rows: Tensor, holds: Tensor, last: State) -> Tensor:
    """Give each column's level, its last two changes, and a flag for a gap, and update `last`.

    A change across a gap counts as none. The level in a gap is the last value where `holds` is 1,
    and otherwise the mean.
    """
    rows = rows.clamp(-LIMITS.largest_input, LIMITS.largest_input)

    def with_last(name: str, values: Tensor) -> Tensor:
        return torch.cat([last.get(name, torch.full_like(values[:, :1], torch.nan)), values], 1)

    held, gaps = hold_last(with_last("held", rows))[:, 1:], rows.isnan()
    changes = with_last("row", rows).diff(dim=1)
    earlier = with_last("change", changes)[:, :-1]
    last.update(held=held[:, -1:], row=rows[:, -1:], change=changes[:, -1:])
    levels = torch.where(gaps, held * holds, rows)
    return torch.cat([levels, changes, earlier, gaps], -1).nan_to_num()


def _dense(layer: Tensor, inputs: Tensor) -> Tensor:
    layer = layer.to(inputs.dtype)
    return inputs @ layer[:-1] + layer[-1]


def _network(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    first, second, third = layers
    return _dense(third, silu(_dense(second, silu(_dense(first, inputs.asinh())))))


class Encoder(NamedTuple):
    """Least squares on the features, and a network that corrects it.

    A layer is `[input + 1, output]`, and its last row is the bias.
    """

    sensors: int
    """The columns after these are known inputs."""
    holds: Tensor
    """1 for each column that is mostly present. A sparse sensor's last value is too stale."""
    gains: Tensor
    """They bring each feature to a size of 1, or to 0 if training never saw it."""
    linear: Tensor
    first: Tensor
    second: Tensor
    third: Tensor
    largest_moves: Tensor
    """Of each state in training, so that a wild row cannot throw the filter far. With no estimate
    of the motion, this is empty."""

    @staticmethod
    def fit(
        train: Series, validation: Series, motion: bool, updates: int, context: Context
    ) -> "Encoder":
        """Learn from standardised series."""
        sensors = train.observations.shape[-1] - context.layout.inputs
        holds = (train.observations[train.mask].isnan().float().mean(0) < 0.5).float()
        (inputs, targets), (held_inputs, held_targets) = (
            _examples(series, sensors, holds, motion) for series in (train, validation)
        )
        path, sizes = LinearPath.fit(inputs, targets), inputs.square().mean(0).sqrt()
        linear = torch.cat([path.slopes.T, path.offset[None]])
        gains = torch.where(sizes > 0, 1 / sizes.clamp(min=LIMITS.least_scale), 0.0)
        gains[-len(holds) :].clamp_(max=1)  # a flag stays 0 or 1, however rare a gap is
        misses = (targets - _dense(linear, inputs)) / path.reach
        first, second, third = _train(inputs * gains, misses, updates, context)
        # Each output keeps the share of its correction that serves best on validation series.
        misses = (held_targets - _dense(linear, held_inputs)) / path.reach
        found = _network((first, second, third), held_inputs * gains) * ~misses.isnan()
        shares = ((found * misses).nansum(0) / found.square().sum(0)).nan_to_num().clamp(0, 1)
        largest_moves = targets[:, train.states.shape[-1] :].nan_to_num().abs().amax(0)
        third = third * shares * path.reach
        return Encoder(sensors, holds, gains, linear, first, second, third, largest_moves)

    def encode(self, rows: Tensor, last: State) -> Tensor:
        """Give a reading of the state, and then its move or else the rows' own known inputs.

        This works in float64. Resampling would magnify the rounding that differs between a stream
        and a whole series.
        """
        inputs = features(rows.double(), self.holds, last)
        correction = _network((self.first, self.second, self.third), inputs * self.gains)
        outputs = (_dense(self.linear, inputs) + correction).float()
        readings, moves = outputs.tensor_split([outputs.shape[-1] - len(self.largest_moves)], -1)
        readings = readings.masked_fill(_empty(rows[..., : self.sensors]), torch.nan)
        moves = moves.clamp(-self.largest_moves, self.largest_moves) * ~_empty(rows)
        return torch.cat([readings, moves if moves.shape[-1] else rows[..., self.sensors :]], -1)

    def encoded(self, series: Series) -> Series:
        return replace(series, observations=self.encode(series.observations, {}))


class Encoded(Composite):
    """A filter of an encoder's readings, as a filter of rows. It has no likelihood of those."""

    def __init__(self, inner: Filter, encoder: Encoder) -> None:
        self.parts, self.encoder = {"inner": inner}, encoder

    def apply(self, rows: Array, call: Call, memory: State) -> Summary:
        summary = call("inner", as_array(self.encoder.encode(as_tensor(rows), memory)))
        return summary._replace(log_likelihood=None, used=None)


def _empty(rows: Tensor) -> Tensor:
    return rows.isnan().all(-1, keepdim=True)


def _examples(series: Series, sensors: int, holds: Tensor, motion: bool) -> tuple[Tensor, Tensor]:
    """Give each real step's features and targets. A target that no output is used for is NaN."""
    rows, states = series.observations, series.states
    targets = [states.masked_fill(_empty(rows[..., :sensors]), torch.nan)]
    if motion:
        moves = pad(states.diff(dim=1), (0, 0, 1, 0), value=torch.nan)
        targets.append(moves.masked_fill(_empty(rows), torch.nan))
    return features(rows, holds, {})[series.mask], torch.cat(targets, -1)[series.mask]


def _train(inputs: Tensor, targets: Tensor, updates: int, context: Context) -> list[Tensor]:
    """Fit the network's three layers. The last starts at zero."""
    shapes = (inputs.shape[1], UNITS), (UNITS, UNITS), (UNITS, targets.shape[1])
    bounds = (3 / inputs.shape[1]) ** 0.5, (3 / UNITS) ** 0.5, 0.0
    layers = [uniform((n + 1, m), b, context) for (n, m), b in zip(shapes, bounds, strict=True)]
    optimiser, known = SOAP(layers, WEIGHT_DECAY, GRADIENT_LIMIT), ~targets.isnan()
    targets, generator = targets.nan_to_num(), context.generator
    for learning_rate in cosine(updates, LEARNING_RATE):
        batch = torch.randint(len(inputs), (BATCH,), generator=generator, device=inputs.device)
        noisy = torch.normal(inputs[batch], JITTER, generator=generator)
        losses = huber_loss(_network(layers, noisy), targets[batch], reduction="none")
        optimiser.step(torch.autograd.grad((losses * known[batch]).mean(), layers), learning_rate)
    return [layer.detach() for layer in layers]
