"""A board: the entries that can be compared, having one task, protocol, seed and source of data."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from benchbench.report import statistics
from benchbench.report.entries import Entry
from benchbench.report.pairs import Comparisons, shared_scores

MOST_SHOWN = 20
"""The most methods in a board's plots and table of pairs: the published ones, and a few more."""

_DEFAULT_OVERLAP = 0.5  # A 50/25/25 split, for rows that do not give their sizes.


@dataclass(eq=False)
class Board:
    """`entries` are kept in the order of the table: ranked, unranked, oracles."""

    task: str
    protocol: dict[str, Any]
    seed: int | None
    entries: list[Entry]
    superseded: list[Entry] = field(default_factory=list)
    """Results of a method's earlier code."""
    doubled: int = 0
    """Rows left out because the same repeat was run again, as on another device."""
    main: bool = True
    """Whether this is its task's first board."""
    qualifier: str = ""
    """What sets it apart from the main board."""

    def __post_init__(self) -> None:
        places = _places([entry for entry in self.entries if entry.complete and not entry.oracle])
        for entry, place in places.items():
            entry.rank = 1 + sum(other < place for other in places.values())
        self.entries.sort(key=_table_order)

    @property
    def quick(self) -> bool:
        return bool(self.protocol.get("quick"))

    @property
    def title(self) -> str:
        remarks = ", ".join(filter(None, ["quick" if self.quick else "", self.qualifier]))
        return f"{self.task} ({remarks})" if remarks else self.task

    @property
    def learned(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.oracle]

    @property
    def oracles(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.oracle]

    @cached_property
    def resplit(self) -> bool:
        return any(entry.rows[0]["resplit"] for entry in self.entries)

    @cached_property
    def folds(self) -> int:
        """How many disjoint test sets the repeats have used, or 0 if they are not split so."""
        return len({fold for entry in self.entries for fold in entry.folds.values()})

    @property
    def test(self) -> str:
        """The name of the test in `significance.csv`."""
        return "fold_t" if self.folds else "corrected_t" if self.resplit else "wilcoxon"

    @cached_property
    def overlap(self) -> float:
        """What the variance of a mean gains, over s², as repeats share data. Else it is 0."""
        if not self.resplit:
            return 0.0
        sizes = [(row["test_size"], row["train_size"]) for e in self.entries for row in e.rows]
        ratios = [test / train for test, train in sizes if test and train]
        in_time = self.folds and self.entries[0].rows[0]["held_out"] == "stretches"
        allowance = statistics.neighbour_allowance(self.folds) if in_time else 0.0
        return fmean(ratios or [_DEFAULT_OVERLAP]) + allowance

    @cached_property
    def reference(self) -> Entry | None:
        """The task's best filter, or else the oracle that is told the most."""
        scored = [entry for entry in self.oracles if entry.scored and not entry.failures]
        return max(scored, key=lambda e: ("filter" in e.needs, len(e.needs)), default=None)

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons(self.entries, self.overlap)

    @cached_property
    def machines(self) -> list[str]:
        return sorted({timing.machine for entry in self.entries for timing in entry.timings})

    def named(self, method: str) -> Entry | None:
        """The entry that stands for `method`, if it has scores."""
        return next((e for e in self.entries if e.label == method and e.scored), None)

    def interval(self, entry: Entry) -> tuple[float, float]:
        """The 95% interval of the entry's mean error, which cannot be negative."""
        scores = entry.scores
        if entry.folds:
            scores = statistics.fold_means(scores, np.array(list(entry.folds.values())))
        half = float(statistics.half_interval(scores, self.overlap))
        return max(entry.mean - half, 0.0), entry.mean + half

    def ratio(self, entry: Entry) -> float:
        """The entry's mean error over the reference oracle's, on the repeats they share."""
        if self.reference is None:
            return math.nan
        ours, theirs = shared_scores([entry, self.reference]).sum(1)
        return float(ours / theirs) if theirs else math.nan


def _table_order(entry: Entry) -> tuple[Any, ...]:
    trouble = (entry.invalid, bool(entry.failures), not entry.complete)
    return (
        entry.oracle,
        trouble,
        entry.rank or 0,
        entry.mean if entry.scored else math.inf,
        entry.label,
    )


def _places(entries: list[Entry]) -> dict[Entry, tuple[float, float]]:
    """Order by mean error, but never put an entry ahead of one that beats it on its own repeats.

    Otherwise a method that ran only the first few repeats would gain if those were easy.
    """
    places: dict[Entry, tuple[float, float]] = {}
    for entry in sorted(entries, key=lambda entry: -entry.planned):
        longer = [other for other in places if other.planned > entry.planned]
        behind = [math.nextafter(places[o][0], math.inf) for o in longer if _loses(entry, o)]
        places[entry] = max([entry.mean, *behind]), entry.mean
    return places


def _loses(entry: Entry, other: Entry) -> bool:
    ours, theirs = shared_scores([entry, other]).sum(1)
    return bool(ours > theirs)
