"""Training series as the flat, narrow and gapless steps in which regimes are sought."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from benchbench import Series, interpolate_gaps
from benchbench_methods.common.scaling import Scaler, Scaling
from benchbench_methods.regimes.limits import LIMITS

UNLABELLED = -1


class Projection(NamedTuple):
    """From standardised columns to the few that are used."""

    matrix: np.ndarray
    """`[column, component]`"""
    rounding: np.ndarray
    """The variance that the columns' resolution gives each component."""

    @staticmethod
    def of(values: np.ndarray, most: int, least_present: float) -> "Projection":
        """`values` are `[step, column]`, with NaN for a gap."""
        gaps = [np.diff(np.unique(column[~np.isnan(column)])) for column in values.T]
        resolutions = np.array([gap.min() if len(gap) else 0.0 for gap in gaps])
        kept = (resolutions > 0) & ((~np.isnan(values)).mean(0) >= least_present)
        matrix = np.eye(len(kept))[:, kept]
        if kept.sum() > most:
            own = np.nan_to_num(values).clip(-LIMITS.reach, LIMITS.reach) @ matrix
            variances, axes = np.linalg.eigh(own.T @ own / len(own))
            matrix = matrix @ axes[:, -most:] / np.sqrt(variances[-most:].clip(0.01))
        return Projection(matrix, resolutions**2 / 12 @ matrix**2)

    @property
    def used(self) -> np.ndarray:
        return (self.matrix != 0).sum(1) > 0


class Steps(NamedTuple):
    """The real steps of all series, one after another."""

    rows: np.ndarray
    """As the filter takes them: the readings, and then the known inputs."""
    states: np.ndarray
    estimates: np.ndarray
    """The filter's means and then its variances, by models that did not train on the step."""
    first: np.ndarray
    """Whether the step begins a series."""
    folds: np.ndarray
    """Numbers the sets of groups that can be held out."""
    labels: np.ndarray

    @staticmethod
    def of(series: Series, mean: np.ndarray, variance: np.ndarray, fold: int) -> "Steps":
        real = series.mask.numpy()
        labels = np.full(real.shape, UNLABELLED) if series.labels is None else series.labels.numpy()
        return Steps(
            series.observations.double().numpy()[real],
            series.states.double().numpy()[real],
            np.concatenate([mean, variance], -1)[real].astype(float),
            real.nonzero()[1] == 0,
            np.full(real.sum(), fold),
            labels[real],
        )

    @staticmethod
    def join(parts: list["Steps"]) -> "Steps":
        return Steps._make(map(np.concatenate, zip(*parts, strict=True)))

    def columns(self, inputs: int) -> list[np.ndarray]:
        """Give the states, the readings and the known inputs.

        Where a state was seldom measured, the filter's estimate has to stand in for it.
        """
        sparse = np.isnan(self.states).mean(0) > 1 - LIMITS.least_present_share
        states = np.where(sparse, self.estimates[:, : len(sparse)], self.states)
        return [states, *np.hsplit(self.rows, [self.rows.shape[1] - inputs])]

    def projections(self, inputs: int) -> list[Projection]:
        states, readings, known = self.columns(inputs)
        return [
            Projection.of(states, LIMITS.most_states, 0.0),
            Projection.of(readings, LIMITS.most_readings, LIMITS.least_present_share),
            Projection.of(known, LIMITS.most_inputs, 0.0),
        ]

    def averaged(self, count: int) -> tuple["Steps", np.ndarray]:
        """Average so many steps of a series at a time. Also number each old step's new one."""
        begins = ages(self.first) % count == 0
        starts = np.flatnonzero(begins)

        def means(values: np.ndarray) -> np.ndarray:
            totals, counts = (
                np.add.reduceat(v, starts) for v in (np.nan_to_num(values), 1.0 - np.isnan(values))
            )
            return totals / np.where(counts > 0, counts, np.nan)

        marks = (self.first[starts], self.folds[starts], self.labels[starts])
        return Steps(
            means(self.rows), means(self.states), means(self.estimates), *marks
        ), begins.cumsum() - 1


def with_turn_rates(
    steps: Steps, scaling: Scaling, state_pairs: Sequence[int], reading_pairs: Sequence[int],
    inputs: int,
) -> Steps:  # fmt: skip
    """Put each angle's change in place of its cosine and sine, for the search.

    Those move only along their circle, so every arc of it would otherwise look like a regime.
    What the readings owe to a state's cosine and sine is taken out of them, for the same reason.
    """

    def turned(values: np.ndarray, scaler: Scaler, pairs: Sequence[int]) -> np.ndarray:
        values = values.copy()
        for at in pairs:
            centre, spread = (part[at : at + 2].numpy() for part in scaler[:2])
            points = (values[:, at : at + 2] * spread + centre) @ [1, 1j]
            rates = np.where(steps.first, np.nan, np.angle(points * np.roll(points, 1).conj()))
            size = np.sqrt(np.nansum(rates**2) / max(np.isfinite(rates).sum(), 1))
            values[:, at], values[:, at + 1] = rates / (size + 1e-12), 0.0
        return values

    rows = turned(steps.rows, scaling.observations, reading_pairs)
    if columns := [at + part for at in state_pairs for part in (0, 1)]:
        true = steps.states[:, columns]
        circles = np.where(np.isnan(true), steps.estimates[:, columns], true)
        for own in rows.T[: rows.shape[1] - inputs]:
            seen = ~np.isnan(own)
            own -= circles @ np.linalg.lstsq(circles[seen], own[seen])[0]
    return steps._replace(
        rows=rows,
        states=turned(steps.states, scaling.states, state_pairs),
        estimates=turned(steps.estimates, scaling.states, state_pairs),
    )


def pieces(series: Series, most: int, rng: np.random.Generator) -> Series:
    """Take about `most` steps from all over the series. A regime may occur only late in them.

    Pieces with labels come first, and the labels take turns, so that a rare one is not left out.
    """
    if series.mask.sum() <= most:
        return series
    spans = series.pieces(LIMITS.piece)
    spans = [spans[at] for at in rng.permutation(len(spans))]
    turns, taken = np.full(len(spans), len(spans)), Counter[int]()
    for at, span in enumerate(spans):
        if span.labels is not None and (own := set(span.labels[0].tolist()) - {UNLABELLED}):
            turns[at] = min(taken[label] for label in own)
            taken.update(own)
    chosen = turns.argsort(kind="stable")[: math.ceil(most * len(spans) / series.mask.sum())]
    return Series.join([spans[at] for at in chosen])


def ages(first: np.ndarray) -> np.ndarray:
    """Count each step from the start of its series."""
    numbers = np.arange(len(first))
    return numbers - np.maximum.accumulate(numbers * first)


def lagged(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Put the last two steps side by side. Before a series starts, its first step stands in."""
    numbers, age = np.arange(len(first)), ages(first)
    return np.hstack([values[numbers - np.minimum(age, lag)] for lag in (1, 2)])


def filled(
    values: np.ndarray, projection: Projection, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Project the values, and say at which steps most of them were there.

    A gap is bridged by a line plus the column's usual jitter. A line alone would look like calm.
    """
    used = projection.used
    values = values[:, used].clip(-LIMITS.reach, LIMITS.reach)
    gaps, lines = np.isnan(values), interpolate_gaps(torch.from_numpy(values)[None])[0].numpy()
    jitter = np.median(np.abs(np.diff(lines, 2, 0)), 0) / 2 if len(lines) > 2 else 0.0
    whole = lines + gaps * jitter * rng.standard_normal(lines.shape)
    return whole @ projection.matrix[used], 2 * gaps.sum(1) <= used.sum()
