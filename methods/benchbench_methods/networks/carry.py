"""Carrying an estimate from one step to the next, by dynamics that least squares can find.

A small LSTM is slow to learn a rotation by a measured rate, or the sum of a current. With true
states at hand, a regression finds either at once. The network then only has to say, at each step,
how far to move the carried estimate towards its own.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from benchbench import Series
from benchbench.tracing.kernels import compiled
from benchbench_methods.networks.limits import LIMITS

MOST_COEFFICIENTS, MOST_ROWS, ROWS_PER_COEFFICIENT = 200, 20_000, 20
PARTS, RIDGE = 4, 1e-4
PREDICTABLE = 0.2
"""Dynamics must leave less than this share of the states' variance, or carrying gains nothing."""
DEGREE_PRICE = 0.7
"""A higher degree must bring the held-out error down to this share."""


def _terms(values: Tensor, count: int) -> Tensor:
    """The first `count` products of two entries of (1, y), lowest degrees first."""
    values, size = pad(values, (1, 0), value=1.0), values.shape[-1] + 1
    left, right = torch.triu_indices(size, size, device=values.device)[:, :count]
    return values[..., left] * values[..., right]


class _Recurrence(torch.autograd.Function):
    """x_t = x_{t-1} M_t + c_t on `[time, series, ...]`, in far fewer operations than a tape's."""

    @staticmethod
    def forward(ctx: Any, maps: Tensor, shifts: Tensor, own: Tensor) -> Tensor:
        states = torch.cat([torch.zeros_like(shifts[:1]), shifts])[:, :, None]
        rows, bounds = (
            states.unbind(),
            (own[:, :, None] - LIMITS.most_departure, own[:, :, None] + LIMITS.most_departure),
        )
        for before, now, matrix, low, high in zip(rows[:-1], rows[1:], maps, *bounds, strict=True):
            now.baddbmm_(before, matrix).clamp_(low, high)
        ctx.save_for_backward(maps, states)
        return states[1:, :, 0]

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, None]:
        """This ignores the bounds, which training data hardly ever reach."""
        maps, states = ctx.saved_tensors
        slopes = upstream[..., None].clone(memory_format=torch.contiguous_format)
        rows = slopes.unbind()[::-1]
        for after, now, matrix in zip(rows[:-1], rows[1:], maps.unbind()[:0:-1], strict=True):
            now.baddbmm_(matrix, after)
        return states[:-1].mT * slopes.mT, slopes[..., 0], None


@compiled
def _forwards(
    maps: np.ndarray, kept: np.ndarray, own: np.ndarray, pulls: np.ndarray, states: np.ndarray
) -> None:
    """Write the states, and how far each prediction lies from the network's own estimate."""
    series, steps, size = own.shape
    for s in range(series):
        for t in range(steps):
            for j in range(size):
                pull = maps[s, t, size, j] - own[s, t, j]
                for i in range(size if t else 0):
                    pull += states[s, t - 1, i] * maps[s, t, i, j]
                move = min(max(kept[s, t, j] * pull, -LIMITS.most_departure), LIMITS.most_departure)
                pulls[s, t, j], states[s, t, j] = pull, own[s, t, j] + move


@compiled
def _backwards(maps: np.ndarray, kept: np.ndarray, slopes: np.ndarray) -> None:
    series, steps, size = slopes.shape
    for s in range(series):
        for t in range(steps - 1, 0, -1):
            for i in range(size):
                for j in range(size):
                    slopes[s, t - 1, i] += maps[s, t, i, j] * kept[s, t, j] * slopes[s, t, j]


class _CompiledRecurrence(torch.autograd.Function):
    """The blend and `_Recurrence` at once, on `[series, time, ...]` on the CPU."""

    @staticmethod
    def forward(ctx: Any, *parts: Tensor) -> Tensor:
        maps, kept, own = (part.detach().contiguous().numpy() for part in parts)
        pulls, states = np.empty_like(own), np.empty_like(own)
        _forwards(maps, kept, own, pulls, states)
        ctx.arrays = maps, kept, pulls
        return torch.from_numpy(states)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor, Tensor]:
        (maps, kept, pulls), slopes = ctx.arrays, upstream.numpy().copy()
        _backwards(maps, kept, slopes)
        return None, torch.from_numpy(slopes * pulls), torch.from_numpy(slopes * (1 - kept))


class Carry(nn.Module):
    """Predicts x_t as (x_{t-1}, 1) F(y_t), where F is a polynomial of degree 0, 1 or 2."""

    coefficients: Tensor
    """`[term, state + 1, state]`. With no terms, nothing is carried."""
    low: Tensor
    high: Tensor
    """The range of y in training. A polynomial is not to be trusted beyond it."""

    def __init__(self, inputs: int, states: int, features: int) -> None:
        super().__init__()
        self.register_buffer("coefficients", torch.zeros(0, states + 1, states))
        self.register_buffer("low", torch.zeros(inputs))
        self.register_buffer("high", torch.zeros(inputs))
        self.keep = nn.Linear(features, states)
        with torch.no_grad():
            self.keep.weight.mul_(0.1)
            self.keep.bias.fill_(1.0)

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        self.coefficients = self.low.new_zeros(state[f"{prefix}coefficients"].shape)
        super()._load_from_state_dict(state, prefix, *rest)

    def measure(self, train: Series) -> None:
        """Fit standardised series, at the degree that best predicts those held out."""
        if train.states.is_meta:
            return
        known = train.known.all(-1)
        usable = known[:, 1:] & known[:, :-1]
        every = max(1, int(usable.sum()) // MOST_ROWS)
        before, after, values = (
            part[usable][::every].double().nan_to_num()
            for part in (train.states[:, :-1], train.states[:, 1:], train.observations[:, 1:])
        )
        size, inputs, bar = after.shape[1], values.shape[1], PREDICTABLE
        for count in (1, inputs + 1, (inputs + 1) * (inputs + 2) // 2):
            if count * (size + 1) > min(MOST_COEFFICIENTS, len(after) / ROWS_PER_COEFFICIENT):
                break
            rows = _terms(values, count)[:, :, None] * pad(before, (0, 1), value=1.0)[:, None]
            weights, error = _regress(rows.flatten(1), after - before)
            if error < bar:
                self.coefficients = weights.float().reshape(count, size + 1, size)
                self.coefficients[0, :size] += torch.eye(size, device=weights.device)
                self.low, self.high = values.float().aminmax(dim=0)
                bar = DEGREE_PRICE * error

    def prepare(self, values: Tensor, unobserved: Tensor) -> tuple[Tensor, Tensor]:
        """Return each step's F, and the most that it may keep of the carried estimate."""
        if not len(self.coefficients):
            return values[..., :0], values[..., :0]
        terms = _terms(values.nan_to_num().clamp(self.low, self.high), len(self.coefficients))
        # No estimate counts for less than it would in a plain running mean.
        ages = ((~unobserved).cumsum(1) - 1).clamp(min=0)
        return torch.tensordot(terms, self.coefficients, 1), ages / (ages + 1)

    def forward(self, maps: Tensor, most_kept: Tensor, features: Tensor, own: Tensor) -> Tensor:
        """Blend the network's `own` estimates with the carried ones, from the first reading on."""
        if not len(self.coefficients):
            return own
        kept = self.keep(features).sigmoid() * most_kept
        return (_CompiledRecurrence.apply if own.is_cpu else _blend)(maps, kept, own)


def _blend(*parts: Tensor) -> Tensor:
    maps, kept, own = (part.transpose(0, 1) for part in parts)
    linear = maps[..., :-1, :] * kept[..., None, :], own.lerp(maps[..., -1, :], kept)
    return _Recurrence.apply(*linear, own.detach()).transpose(0, 1)


def _regress(rows: Tensor, targets: Tensor) -> tuple[Tensor, float]:
    """Fit by ridge. The error is the targets' geometric mean, with each part held out in turn."""
    parts = list(zip(rows.chunk(PARTS), targets.chunk(PARTS), strict=True))
    grams = torch.stack([x.T @ x for x, _ in parts])
    moments = torch.stack([x.T @ y for x, y in parts])
    gram = grams.sum(0) + RIDGE * len(rows) * torch.eye(rows.shape[1], device=rows.device)
    fits = torch.linalg.solve(gram - grams, moments.sum(0) - moments)
    errors = torch.cat([x @ fit - y for (x, y), fit in zip(parts, fits, strict=True)])
    error = errors.square().mean(0).add(1e-12).log().mean().exp()
    return torch.linalg.solve(gram, moments.sum(0)), float(error)
