"""The ranking of regimes: the mean adjusted mutual information (AMI) over tasks."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from statistics import fmean
from typing import NamedTuple

import numpy as np

from benchbench.report import statistics, ties
from benchbench.report.boards import Board
from benchbench.report.entries import Entry
from benchbench.report.pairs import corrected
from benchbench.report.statistics import LogMean
from benchbench.results.averages import fold_averages
from benchbench.results.suite import REGIMES_LEFT_OUT

AMI = "regime_ami"


class RegimeStanding(NamedTuple):
    """A line of `regimes.csv`. `ami` is over the `tasks` that the method has."""

    rank: int | None
    method: str
    tasks: int
    ami: float
    ami_low: float
    ami_high: float
    oracle_tasks_ami: float
    """Over the tasks that have an oracle, if the method has them all."""
    oracle: bool
    provisional: bool
    """Whether it has less than the suite's repeats and sizes on some task."""


class RegimeLead(NamedTuple):
    """A line of `regimes_pairs.csv`. `difference` is a's AMI minus b's."""

    method_a: str
    method_b: str
    tasks: int
    difference: float
    difference_low: float
    difference_high: float
    p_value: float
    p_holm: float


Entries = dict[Board, Entry]
"""One method's entries, scored by AMI."""


class RegimeRanking:
    """A method counts on a task only with all its repeats, and is ranked only with every task."""

    def __init__(self, boards: list[Board]) -> None:
        self.labelled = [board for board in boards if board.main and _has(board, "regime_accuracy")]
        """The boards with true regimes, ranked or not."""
        usable = [b for b in self.labelled if _has(b, AMI) and b.task not in REGIMES_LEFT_OUT]
        full = [board for board in usable if not board.quick]
        # A task that only the reader has run would leave every published method without a rank.
        published = [b for b in full if any(e.published and e.offered(AMI) for e in b.learned)]
        self.boards = sorted(published or full or usable, key=lambda board: board.resplit)
        self.methods: dict[str, Entries] = {}
        for board in self.boards:
            for entry in [*board.learned, *filter(None, [board.reference])]:
                if (scored := replace(entry, column=AMI)).complete:
                    self.methods.setdefault(entry.label, {})[board] = scored

    @cached_property
    def lines(self) -> list[RegimeStanding]:
        """The ranked methods, then the others, then the oracles.

        If no method has the suite's repeats, those with the most are ranked, as provisional.
        """
        lines = [self._line(label, own) for label, own in self.methods.items()]
        whole = [line for line in lines if line.tasks == len(self.boards) and not line.oracle]
        repeats = {x: sum(e.planned for e in self.methods[x.method].values()) for x in whole}
        ranked = [line for line in whole if not line.provisional]
        ranked = ranked or [line for line in whole if repeats[line] == max(repeats.values())]
        ranks = {line.method: 1 + sum(o.ami > line.ami for o in ranked) for line in ranked}
        lines = [line._replace(rank=ranks.get(line.method)) for line in lines]
        return sorted(lines, key=lambda x: (x.oracle, x.rank or math.inf, -x.tasks, x.method))

    @cached_property
    def leads(self) -> list[RegimeLead]:
        """Every two learned methods, on the tasks and repeats that they share."""
        order = [line.method for line in self.lines if not line.oracle]
        means = {
            (a, b): mean
            for a, b in combinations(range(len(order)), 2)
            if (mean := _difference(self.methods[order[a]], self.methods[order[b]]))
        }
        p_values = np.array([mean.p_value() for mean, _ in means.values()], float)
        published = [any(e.published for e in self.methods[label].values()) for label in order]
        p_holm = corrected(p_values, np.array(list(means), int).reshape(-1, 2), published)
        return [
            RegimeLead(order[a], order[b], tasks, *map(float, (mean.value, *mean.interval(), *ps)))
            for ((a, b), (mean, tasks)), *ps in zip(means.items(), p_values, p_holm, strict=True)
        ]

    @cached_property
    def groups(self) -> dict[str, str]:
        return ties.among([line.method for line in self.lines if line.rank], self.leads)

    def _line(self, label: str, own: Entries) -> RegimeStanding:
        mean = statistics.over_tasks(
            [statistics.log_mean(entry.fold_scores, board.overlap) for board, entry in own.items()]
        )
        told = [b for b in self.boards if b.reference and b.reference.offered(AMI)]
        beside = [own[board].average(AMI) if board in own else math.nan for board in told]
        whole = (b.suite_sizes and b.needed_repeats <= e.scored.keys() for b, e in own.items())
        low, high = map(float, mean.interval())
        oracle = any(entry.oracle for entry in own.values())
        figures = float(mean.value), low, high, fmean(beside or [math.nan])
        return RegimeStanding(None, label, len(own), *figures, oracle, not all(whole))


def _has(board: Board, column: str) -> bool:
    return any(entry.offered(column) for entry in board.learned)


def _difference(ours: Entries, theirs: Entries) -> tuple[LogMean, int] | None:
    """The mean over tasks of the paired differences, and the number of those tasks."""
    by_task = []
    for board in (board for board in ours if board in theirs):
        a, b = ours[board].scored, theirs[board].scored
        shared = [
            n for n in a if n in b and len({a[n]["data_hash"], b[n]["data_hash"]} - {None}) < 2
        ]
        if shared:
            gaps = fold_averages((a[n] | {AMI: a[n][AMI] - b[n][AMI]} for n in shared), AMI)
            by_task.append(statistics.log_mean(np.array(gaps), board.overlap))
    return (statistics.over_tasks(by_task), len(by_task)) if by_task else None
