"""Series as the arrays that learning works on, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchbench import BoundPhysics, Series
from benchbench.tracing.symbols import nearest
from benchbench_methods.physics.integration import bridged

WINDOW, LONGEST_WINDOW, READINGS_A_WINDOW = 500, 5000, 100


class Data(NamedTuple):
    """In float64 and the data's own units, `[series, time, column]`, with NaN for a gap."""

    rows: np.ndarray
    """The readings, and then the inputs."""
    states: np.ndarray
    """All of them, so a hidden state's column is NaN."""
    lengths: np.ndarray
    groups: np.ndarray
    """The recording of each series, or one number for all if the data name none."""
    midway: np.ndarray
    """Whether each series was cut from the middle of a recording, where `[start]` does not hold."""

    @staticmethod
    def of(
        physics: BoundPhysics, series: Series, cut: np.ndarray, most_steps: int, longest_step: float
    ) -> Data:
        """Cut long series into windows, and take those from all over that fit in `most_steps`.

        `cut` says which series already begin midway.
        """
        readings, inputs = (part.numpy() for part in physics.split(series.observations))
        known = series.states.shape[-1]
        states = np.full((*readings.shape[:2], len(physics.state_names)), np.nan)
        states[..., :known] = series.states.double().numpy() + physics.offsets(
            physics.state_names[:known]
        )
        real = series.mask.numpy()
        share = (~np.isnan(readings[real])).any(1).mean()
        window = np.clip(READINGS_A_WINDOW / max(share, 1e-9), WINDOW, LONGEST_WINDOW)
        window = LONGEST_WINDOW if physics.rotations else window  # A gyroscope's bias shows slowly.
        whole = np.concatenate([readings, inputs, states], 2)
        width = whole.shape[2] - states.shape[2]
        groups = np.zeros(len(series), int) if series.groups is None else series.groups.numpy()

        def without_pauses(values: np.ndarray) -> np.ndarray:
            rows, places = bridged(values[:, :width], readings.shape[2], longest_step)
            whole = np.c_[rows, np.full((len(rows), states.shape[2]), np.nan)]
            whole[places, width:] = values[:, width:]
            return whole

        pieces = [
            (piece, (group, late or number > 0))
            for values, length, group, late in zip(whole, real.sum(1), groups, cut, strict=True)
            for number, piece in enumerate(_windows(without_pauses(values[:length]), window, width))
        ]
        count = max(1, min(len(pieces), len(pieces) * most_steps // real.sum()))
        untold = np.array([np.isnan(piece[:, width:]).all() for piece, _ in pieces])
        told = np.flatnonzero(~untold)
        chosen = np.r_[told, _spaced(np.flatnonzero(untold), max(count - len(told), 0))]
        # Series of like length then share a block of the interpreter.
        pieces = sorted((pieces[i] for i in _spaced(chosen, count)), key=lambda p: -len(p[0]))
        rows, truth = np.split(padded([piece for piece, _ in pieces]), [width], 2)
        lengths, groups, midway = np.array([(len(piece), *facts) for piece, facts in pieces]).T
        return Data(rows, truth, lengths.copy(), groups, midway > 0)

    @property
    def real(self) -> np.ndarray:
        return np.arange(self.rows.shape[1]) < self.lengths[:, None]

    @property
    def known(self) -> np.ndarray:
        """`[state]`: whether it has any true value."""
        return ~np.isnan(self.states).all((0, 1))

    @property
    def settled(self) -> np.ndarray:
        """The real steps after each series' first fifth, when a filter has forgotten its start."""
        return self.real & (np.arange(self.rows.shape[1]) >= self.lengths[:, None] // 5)

    @property
    def usual_step(self) -> float:
        return float(np.nanmedian(self.rows[..., -1]))

    @property
    def reading_steps(self) -> np.ndarray:
        """`[column]`: the mean number of steps from one of its values to the next."""
        return self.lengths.sum() / (~np.isnan(self.rows)).sum((0, 1)).clip(1)

    def thinned(self, steps: int) -> Data:
        count = int(np.clip(len(self.lengths) * steps // self.lengths.sum(), 1, len(self.lengths)))
        some = _spaced(np.arange(len(self.lengths)), count)
        return Data._make(part[some] for part in self)

    def by_group(self, values: np.ndarray) -> np.ndarray:
        """Give each series the mean of the finite `values` of its group, or NaN."""
        finite, owners = np.isfinite(values), np.unique(self.groups, return_inverse=True)[1]
        with np.errstate(invalid="ignore"):
            means = np.bincount(owners, np.where(finite, values, 0)) / np.bincount(owners, finite)
        return means[owners]


def padded(pieces: Sequence[np.ndarray], spare: int = 0) -> np.ndarray:
    """Stack `[time, column]` arrays, with NaN after each one's end."""
    whole = np.full((len(pieces), max(map(len, pieces)) + spare, pieces[0].shape[1]), np.nan)
    for values, piece in zip(whole, pieces, strict=True):
        values[: len(piece)] = piece
    return whole


def held(values: np.ndarray) -> np.ndarray:
    """Fill each gap of `[series, time, column]` with the value before it."""
    steps = np.where(np.isnan(values), 0, np.arange(values.shape[1])[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(steps, 1), 1)


def _windows(values: np.ndarray, most: float, width: int) -> list[np.ndarray]:
    """After a cut the filter starts anew, so the first true states there would only mislead."""
    pieces = np.array_split(values, max(1, math.ceil(len(values) / most)))
    for states in (piece[:, width:] for piece in pieces[1:]):
        settling = len(states) // 10
        states[:settling, ~np.isnan(states[settling:]).all(0)] = np.nan
    return pieces


def _spaced(numbers: np.ndarray, count: int) -> np.ndarray:
    return numbers[np.arange(count) * len(numbers) // max(count, 1)]


def average(values: np.ndarray, otherwise: float | np.ndarray = 0.0) -> np.ndarray:
    """The mean of each column's finite values."""
    values = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    finite = np.isfinite(values)
    means = np.where(finite, values, 0).sum(0) / np.maximum(finite.sum(0), 1)
    return np.where(finite.any(0), means, otherwise)


def moments(values: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation, on the circle for an angle. NaN if it is empty."""
    radius = np.where(turns > 0, turns, 1) / (2 * np.pi)
    circular = radius * np.arctan2(
        average(np.sin(values / radius)), average(np.cos(values / radius))
    )
    centre = np.where(turns > 0, circular, average(values))
    return centre, root_mean_square(nearest(values - centre, turns))


def root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(average(values * values, np.nan))


def positive(*choices: np.ndarray | float) -> np.ndarray:
    """For each entry, the first of `choices` that is positive and finite."""
    stacked = np.array(np.broadcast_arrays(*choices), float)
    return np.choose(((stacked > 0) & (stacked < np.inf)).argmax(0), stacked)
