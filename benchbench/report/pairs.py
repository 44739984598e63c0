"""Paired comparisons between the entries of one board."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchbench.report import statistics
from benchbench.report.entries import Entry
from benchbench.report.statistics import ALPHA, Array
from benchbench.results.averages import fold_of


class Pair(NamedTuple):
    """Entry a against entry b on the repeats they share. Differences are a minus b.

    On fixed data, every figure but `pairs` and `mismatched` counts each fold once.
    """

    a: Entry
    b: Entry
    pairs: int
    mismatched: int
    """Repeats left out because their data hashes differ."""
    a_lower: int
    mean_b: float
    mean_difference: float
    half_interval: float
    effect_size: float
    direction: float
    """The sign of the test's statistic, which an outlier can set against that of the mean."""
    p_value: float
    p_holm: float
    b_lower: int = 0
    test_sets: int = 0
    """The folds compared, or the repeats if each has its own test set."""
    log_ratio: float = math.nan
    """Of a's score over b's."""
    log_half_interval: float = math.nan

    @property
    def winner(self) -> Entry | None:
        """The entry whose error is significantly lower, if either's is."""
        if self.p_holm < ALPHA:
            return self.a if self.direction < 0 else self.b
        return None

    @property
    def ratio(self) -> float:
        """a's score over b's."""
        return _exp(self.log_ratio)

    @property
    def ratio_interval(self) -> tuple[float, float]:
        half = self.log_half_interval
        return _exp(self.log_ratio - half), _exp(self.log_ratio + half)

    def swapped(self) -> "Pair":
        return self._replace(
            a=self.b,
            b=self.a,
            a_lower=self.b_lower,
            b_lower=self.a_lower,
            mean_b=self.mean_b + self.mean_difference,
            mean_difference=-self.mean_difference,
            effect_size=-self.effect_size,
            direction=-self.direction,
            log_ratio=-self.log_ratio,
        )


_COUNTS = ("a_lower", "b_lower", "test_sets")
_FIGURES = [name for name in Pair._fields[4:] if name not in (*_COUNTS, "p_holm")]


class Comparisons:
    """Every pair of `entries`. `overlap` is 0 for independent repeats."""

    def __init__(self, entries: list[Entry], overlap: float) -> None:
        entries = sorted((entry for entry in entries if entry.scored), key=lambda e: e.label)
        first, second = np.triu_indices(len(entries), 1)
        scores, hashes = _by_repeat(entries)
        ours, theirs = hashes[first], hashes[second]
        mismatched = (ours != theirs) & (ours > 0) & (theirs > 0)
        shared = np.isfinite(scores[first] - scores[second]) & ~mismatched
        columns: dict[str, np.ndarray] = {"pairs": shared.sum(1), "mismatched": mismatched.sum(1)}
        columns |= {name: np.zeros(len(first), int) for name in _COUNTS}
        columns |= {name: np.full(len(first), np.nan) for name in _FIGURES}
        fold = {n: fold_of(row) for entry in entries for n, row in entry.scored.items()}
        fold |= {n: number for entry in entries for n, number in entry.folds.items()}
        folds = np.array([fold[repeat] for repeat in sorted(fold)], np.int64)
        for pattern in np.unique(shared[shared.any(1)], axis=0):
            alike = (shared == pattern).all(1)
            both = np.stack([scores[side[alike]][:, pattern] for side in (first, second)])
            found = _figures(both, folds[pattern] if overlap else None, overlap, entries[0].zero)
            for name, values in found.items():
                columns[name][alike] = values
        published = [entry.published for entry in entries]
        columns["p_holm"] = corrected(columns["p_value"], np.stack([first, second], 1), published)
        rests = zip(*(columns[name].tolist() for name in Pair._fields[2:]), strict=True)
        self.all = [
            Pair(entries[a], entries[b], *rest)
            for a, b, rest in zip(first, second, rests, strict=True)
        ]
        self._by_entries = {(pair.a, pair.b): pair for pair in self.all}

    def between(self, a: Entry, b: Entry) -> Pair:
        """Compare two different entries that both have scores."""
        return self._by_entries.get((a, b)) or self._by_entries[b, a].swapped()


def corrected(p_values: Array, members: np.ndarray, published: Sequence[bool]) -> Array:
    """Apply Holm's correction to each family. `members` is `[pair, 2]`, and indexes `published`.

    The published methods are one family, so that a newcomer changes none of their verdicts. Each
    newcomer's pairs are another, and a pair of two newcomers must pass in both. With nothing
    published, there is one family.
    """
    newcomers = [index for index, old in enumerate(published) if any(published) and not old]
    families = [(members == newcomer).any(1) for newcomer in newcomers]
    result = np.full(len(p_values), np.nan)
    for family in [~np.isin(members, newcomers).any(1), *families]:
        result[family] = np.fmax(result[family], statistics.holm(p_values[family]))
    return result


def shared_scores(entries: list[Entry]) -> Array:
    """`[entry, repeat]`, for the repeats that all of `entries` scored on the same data."""
    scores, hashes = _by_repeat(entries)
    return scores[:, _shared(scores, hashes)]


def shared_ratio(a: Entry, b: Entry) -> float:
    """a's score over b's, on the repeats that both scored on the same data."""
    repeats = np.array(sorted(a.scored.keys() | b.scored.keys()), int)
    ours, theirs = (e.mean_on(repeats[_shared(*_by_repeat([a, b]))].tolist()) for e in (a, b))
    return ours / theirs if theirs else math.inf if ours else math.nan


def _shared(scores: Array, hashes: np.ndarray) -> np.ndarray:
    same_data = ((hashes == hashes.max(0)) | (hashes == 0)).all(0)
    return np.isfinite(scores).all(0) & same_data


def _exp(value: float) -> float:
    return math.inf if value > 700 else math.exp(value)


def _by_repeat(entries: list[Entry]) -> tuple[Array, np.ndarray]:
    """Scores, NaN where missing, and numbers for the data hashes, 0 where unknown."""
    repeats = sorted({repeat for entry in entries for repeat in entry.scored})
    place = {repeat: index for index, repeat in enumerate(repeats)}
    scores = np.full((len(entries), len(repeats)), np.nan)
    hashes = np.zeros(scores.shape, dtype=np.int32)
    numbers: dict[str | None, int] = {None: 0}
    for line, entry in enumerate(entries):
        for repeat, row in entry.scored.items():
            scores[line, place[repeat]] = row[entry.column]
            hashes[line, place[repeat]] = numbers.setdefault(row["data_hash"], len(numbers))
    return scores, hashes


def _figures(
    scores: Array, folds: np.ndarray | None, overlap: float, zero: float
) -> dict[str, np.ndarray]:
    """Fields of `Pair`, from `[2, pair, repeat]`. Independent repeats have no `folds`."""
    ours, theirs = scores if folds is None else statistics.fold_means(scores, folds)
    differences = ours - theirs
    logs = np.subtract(*statistics.log_terms(scores, folds, zero))
    if folds is None:
        direction = effect = statistics.rank_biserial(differences)
        p_values = statistics.wilcoxon(differences)
    else:
        direction, effect = logs.mean(1), statistics.rank_biserial(logs)
        # Overlapping splits, which `fold_of` numbers below zero, need no least number.
        too_few = folds.max() >= 0 and logs.shape[1] < statistics.FEWEST_FOLDS
        p_values = np.full(len(logs), np.nan) if too_few else statistics.corrected_t(logs, overlap)
    return {
        "a_lower": (differences < 0).sum(1),
        "b_lower": (differences > 0).sum(1),
        "test_sets": np.array(differences.shape[1]),
        "mean_b": theirs.mean(1),
        "mean_difference": differences.mean(1),
        "half_interval": statistics.half_interval(differences, overlap),
        "effect_size": effect,
        "direction": np.sign(direction),
        "p_value": p_values,
        "log_ratio": logs.mean(1),
        "log_half_interval": statistics.half_interval(logs, overlap),
    }
