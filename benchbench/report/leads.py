"""Paired comparisons of two methods over several tasks."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from benchbench.report import statistics
from benchbench.report.boards import Board
from benchbench.report.pairs import corrected
from benchbench.report.runs import runs_of, shared_repeats


class Lead(NamedTuple):
    """A line of `overall_pairs.csv`. `ratio` is a's error over b's, as a geometric mean."""

    method_a: str
    method_b: str
    tasks: int
    ratio: float
    ratio_low: float
    ratio_high: float
    p_value: float
    p_holm: float
    a_lower: int
    """On how many of the tasks a has the lower error."""
    provisional: bool

    @property
    def winner(self) -> str | None:
        """The method whose error is significantly lower, if either's is."""
        if self.p_holm < statistics.ALPHA:
            return self.method_a if self.ratio < 1 else self.method_b
        return None

    def swapped(self) -> "Lead":
        with np.errstate(divide="ignore"):
            ratio, low, high = (
                1 / np.array([self.ratio, self.ratio_high, self.ratio_low])
            ).tolist()
        return self._replace(
            method_a=self.method_b,
            method_b=self.method_a,
            ratio=ratio,
            ratio_low=low,
            ratio_high=high,
            a_lower=self.tasks - self.a_lower,
        )


def leads(boards: list[Board], order: list[str]) -> list[Lead]:
    """Compare every two methods of `order`, the earlier as a, if they share two tasks or more."""
    runs, found = runs_of(boards), []
    for a, b in combinations(order, 2):
        shared = shared_repeats(runs[a], runs[b])
        if len(shared) < 2:
            continue
        by_task = [runs[a][board].against(runs[b][board], some) for board, some in shared.items()]
        mean = statistics.over_tasks(by_task)
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp([mean.value, *mean.interval()]).tolist()
        lower = sum(bool(task.value < 0) for task in by_task)
        short = any(runs[label][board].provisional for label in (a, b) for board in shared)
        p_value = float(mean.p_value())
        found.append(Lead(a, b, len(shared), ratio, low, high, p_value, math.nan, lower, short))
    place = {label: index for index, label in enumerate(order)}
    p_holm = corrected(
        np.array([lead.p_value for lead in found]),
        np.array([[place[lead.method_a], place[lead.method_b]] for lead in found]).reshape(-1, 2),
        [any(run.entry.published for run in runs[label].values()) for label in order],
    )
    return [lead._replace(p_holm=p) for lead, p in zip(found, p_holm.tolist(), strict=True)]
