"""Paired comparisons between the entries of one board."""

from typing import NamedTuple

import numpy as np

from benchbench.report import statistics
from benchbench.report.entries import Entry
from benchbench.report.statistics import ALPHA, Array


class Pair(NamedTuple):
    """Entry a against entry b on the repeats they share. Differences are a minus b."""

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

    @property
    def winner(self) -> Entry | None:
        """The entry whose error is significantly lower, if either's is."""
        if self.p_holm < ALPHA:
            return self.a if self.direction < 0 else self.b
        return None

    @property
    def ratio(self) -> float:
        """a's mean error over b's."""
        return 1 + self.mean_difference / self.mean_b if self.mean_b else np.nan

    def swapped(self) -> "Pair":
        return self._replace(
            a=self.b,
            b=self.a,
            a_lower=_count_lower(self.b, self.a),
            mean_b=self.mean_b + self.mean_difference,
            mean_difference=-self.mean_difference,
            effect_size=-self.effect_size,
            direction=-self.direction,
        )


class Comparisons:
    """Every pair of `entries`, corrected as one family. `overlap` is 0 for independent repeats."""

    def __init__(self, entries: list[Entry], overlap: float) -> None:
        entries = sorted((entry for entry in entries if entry.scored), key=lambda e: e.label)
        first, second = np.triu_indices(len(entries), 1)
        scores, hashes = _by_repeat(entries)
        differences = scores[first] - scores[second]
        ours, theirs = hashes[first], hashes[second]
        mismatched = (ours != theirs) & (ours > 0) & (theirs > 0)
        shared = np.isfinite(differences) & ~mismatched
        counts = shared.sum(1)
        figures = np.full((len(first), 6), np.nan)
        repeats = sorted({repeat for entry in entries for repeat in entry.scored})
        known = {repeat: fold for entry in entries for repeat, fold in entry.folds.items()}
        folds = np.array([known.get(repeat, -1 - repeat) for repeat in repeats], np.int64)
        for pattern in np.unique(shared[counts > 0], axis=0):
            alike = (shared == pattern).all(1)
            figures[alike] = _figures(
                differences[alike][:, pattern],
                scores[second][alike][:, pattern],
                overlap,
                folds[pattern] if known else None,
            )
        columns = [counts, mismatched.sum(1), (shared & (differences < 0)).sum(1), *figures.T]
        columns.append(statistics.holm(figures[:, -1]))
        self.all = [
            Pair(entries[a], entries[b], *rest)
            for a, b, *rest in zip(first, second, *(c.tolist() for c in columns), strict=True)
        ]
        self._by_entries = {(pair.a, pair.b): pair for pair in self.all}

    def between(self, a: Entry, b: Entry) -> Pair:
        """Compare two different entries that both have scores."""
        return self._by_entries.get((a, b)) or self._by_entries[b, a].swapped()


def shared_scores(entries: list[Entry]) -> Array:
    """`[entry, repeat]`, for the repeats that all of `entries` scored on the same data."""
    scores, hashes = _by_repeat(entries)
    same_data = ((hashes == hashes.max(0)) | (hashes == 0)).all(0)
    return scores[:, np.isfinite(scores).all(0) & same_data]


def _count_lower(a: Entry, b: Entry) -> int:
    ours, theirs = shared_scores([a, b])
    return int((ours < theirs).sum())


def _by_repeat(entries: list[Entry]) -> tuple[Array, np.ndarray]:
    """Scores, NaN where missing, and numbers for the data hashes, 0 where unknown."""
    repeats = sorted({repeat for entry in entries for repeat in entry.scored})
    place = {repeat: index for index, repeat in enumerate(repeats)}
    scores = np.full((len(entries), len(repeats)), np.nan)
    hashes = np.zeros(scores.shape, dtype=np.int32)
    numbers: dict[str | None, int] = {None: 0}
    for line, entry in enumerate(entries):
        for repeat, row in entry.scored.items():
            scores[line, place[repeat]] = row["test_mse"]
            hashes[line, place[repeat]] = numbers.setdefault(row["data_hash"], len(numbers))
    return scores, hashes


def _figures(differences: Array, second: Array, overlap: float, folds: np.ndarray | None) -> Array:
    """The fields of `Pair` from `mean_b` to `p_value`, a pair a row."""
    mean, effect = differences.mean(1), statistics.rank_biserial(differences)
    if folds is not None:
        p_values = statistics.fold_test(differences, folds, overlap)
        differences = statistics.fold_means(differences, folds)
        direction = differences.mean(1)
    elif overlap:
        direction, p_values = mean, statistics.corrected_t(differences, overlap)
    else:
        direction, p_values = effect, statistics.wilcoxon(differences)
    half = statistics.half_interval(differences, overlap)
    return np.stack([second.mean(1), mean, half, effect, np.sign(direction), p_values], axis=1)
