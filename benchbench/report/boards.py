"""A board: the entries that can be compared, having one task, protocol, seed and source of data."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from benchbench.contracts.protocol import Protocol
from benchbench.report import statistics, ties
from benchbench.report.entries import Entry, latest
from benchbench.report.pairs import Comparisons, shared_ratio
from benchbench.results.averages import stand_in_for_zero
from benchbench.results.suite import TASKS, Labels

YARDSTICK = "linear"
QUANTILE_LOSS = "quantile_loss"

MOST_SHOWN = 26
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
    task_variant: dict[str, Any] = field(default_factory=dict)
    """The task's parameters that the user changed."""
    measure: Entry | None = None
    """The yardstick, where it is not among the entries."""
    plain: "Board | None" = None
    """On a board of methods with physics, that of the others."""
    textbook: Entry | None = None
    """On that of the others, the one with physics that the heat map shows."""

    def __post_init__(self) -> None:
        everyone = [*self.entries, *self.superseded]
        zero = stand_in_for_zero(error for e in everyone for error in e.scores.tolist())
        for entry in everyone:
            entry.zero = zero
        places = _places([entry for entry in self.entries if entry.complete and not entry.oracle])
        for entry, place in places.items():
            entry.rank = 1 + sum(other < place for other in places.values())
        self.entries.sort(key=_table_order)

    @property
    def quick(self) -> bool:
        return bool(self.protocol.get("quick"))

    @property
    def heading(self) -> str:
        """The task and its setting, which the boards with and without physics share."""
        remarks = ", ".join(filter(None, ["quick" if self.quick else "", self.qualifier]))
        return f"{self.task} ({remarks})" if remarks else self.task

    @property
    def title(self) -> str:
        return f"{self.heading} with physics" if self.plain else self.heading

    @property
    def leads_physics(self) -> bool:
        """Whether it holds the methods with physics of its task's main setting."""
        return self.plain is not None and self.plain.main

    @property
    def only_points(self) -> bool:
        """Whether it was run only for curves."""
        return all(row["curves"] for entry in self.entries for row in entry.rows)

    @property
    def learned(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.oracle]

    @property
    def oracles(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.oracle]

    @cached_property
    def resplit(self) -> bool:
        return any(entry.resplit for entry in self.entries)

    @property
    def published(self) -> bool:
        return any(entry.published for entry in self.entries)

    @cached_property
    def labels(self) -> Labels:
        """What its newest row says of the task. Rows of suite 1 say nothing, so the suite does."""
        rows = [row for entry in self.entries for row in entry.rows if row["sealed"] is not None]
        if not rows:
            return TASKS[self.task].labels if self.task in TASKS else Labels()
        row = max(rows, key=lambda row: latest([row]))
        return Labels(bool(row["sealed"]), bool(row["shaped_methods"]), row["caveat"] or "")

    @property
    def suites(self) -> set[int]:
        return {int(row["suite"] or 1) for entry in self.entries for row in entry.rows}

    @property
    def version(self) -> str:
        return max(entry.rows[0]["task_version"] or "" for entry in self.entries)

    @cached_property
    def yardstick(self) -> Entry | None:
        """The entry of `linear`: the one with the plain name, if it has scores."""
        own = [e for e in self.learned if e.method == YARDSTICK and e.scored]
        return min(
            own, key=lambda entry: (entry.label != YARDSTICK, entry.label), default=self.measure
        )

    @cached_property
    def suite_sizes(self) -> bool:
        """Whether it ran at the sizes that an overall rank needs. Other tasks may have any."""
        if self.task not in TASKS:
            return not self.quick
        if self.task_variant:
            return False
        return asdict(Protocol()) | self.protocol == asdict(Protocol()) | TASKS[self.task].sizes

    @cached_property
    def needed_repeats(self) -> set[int]:
        """Those that an overall rank needs: the suite's, or on another task the yardstick's."""
        lost = {row["repeat"] for row in self.yardstick.failures} if self.yardstick else set()
        own = self.yardstick.planned if self.yardstick else 0
        return set(range(TASKS[self.task].repeats if self.task in TASKS else own)) - lost

    @cached_property
    def uncertainty(self) -> "Board":
        """The same board, of the entries that have a quantile loss, ranked by that."""
        entries = [replace(entry, column=QUANTILE_LOSS, rank=None) for entry in self.entries]
        measure = self.measure and replace(self.measure, column=QUANTILE_LOSS)
        return replace(
            self,
            entries=[entry for entry in entries if entry.scored],
            superseded=[],
            measure=measure if measure and measure.scored else None,
        )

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
        # One row a repeat, so that the verdicts do not depend on who else ran.
        rows = {n: row for entry in self.entries for n, row in entry.scored.items()}
        sizes = [(rows[n]["test_size"], rows[n]["train_size"]) for n in sorted(rows)]
        ratios = [test / train for test, train in sizes if test and train]
        ratio = fmean(ratios or [_DEFAULT_OVERLAP])
        in_time = any(row["held_out"] == "stretches" for e in self.entries for row in e.rows)
        return statistics.fold_overlap(ratio, self.folds, in_time) if self.folds else ratio

    @cached_property
    def reference(self) -> Entry | None:
        """The task's best filter, or else the oracle that is told the most."""
        scored = [entry for entry in self.oracles if entry.scored and not entry.failures]
        return max(scored, key=lambda e: ("filter" in e.needs, len(e.needs)), default=None)

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons(self.entries, self.overlap)

    @cached_property
    def groups(self) -> dict[Entry, str]:
        """The letters of each entry that was tested. There are none if no pair differs."""
        pairs = [pair for pair in self.comparisons.all if not math.isnan(pair.p_value)]
        tested = {entry for pair in pairs for entry in (pair.a, pair.b)}
        different = [(pair.a, pair.b) for pair in pairs if pair.winner]
        return (
            ties.letters([e for e in self.entries if e in tested], different) if different else {}
        )

    @cached_property
    def machines(self) -> list[str]:
        return sorted({timing.machine for entry in self.entries for timing in entry.timings})

    @cached_property
    def commonest_regime(self) -> float:
        """The accuracy of always naming the commonest regime, from the entry with most repeats."""
        fullest = max(self.entries, key=lambda entry: len(entry.offered("regime_commonest")))
        return fullest.average("regime_commonest")

    def named(self, method: str) -> Entry | None:
        """The entry that stands for `method`, if it has scores."""
        return next((e for e in self.entries if e.label == method and e.scored), None)

    def provisional(self, entry: Entry) -> bool:
        """Whether the entry's rank rests on fewer repeats than the suite has for this task."""
        in_suite = self.task in TASKS and self.suite_sizes
        return in_suite and bool(entry.rank) and entry.planned < TASKS[self.task].repeats

    def interval(self, entry: Entry) -> tuple[float, float]:
        """The 95% interval of the entry's score. There is none if it would run from 0."""
        scores = entry.fold_scores
        if not entry.mean > 0:
            return math.nan, math.nan
        if entry.resplit:
            half = statistics.half_interval(np.log(np.maximum(scores, entry.zero)), self.overlap)
            with np.errstate(over="ignore"):
                low, high = entry.mean * np.exp([-half, half])
        else:
            half = statistics.half_interval(scores)
            low, high = entry.mean - half, entry.mean + half
        return (float(low), float(high)) if low > 0 and high < math.inf else (math.nan, math.nan)

    def ratio(self, entry: Entry) -> float:
        """The entry's score over the reference oracle's, on the repeats they share."""
        ratio = shared_ratio(entry, self.reference) if self.reference else math.nan
        return ratio if math.isfinite(ratio) else math.nan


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
    return shared_ratio(entry, other) > 1
