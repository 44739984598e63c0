"""One ranking over tasks. Skill and win rate follow fev-bench."""

import math
from collections.abc import Collection, Mapping
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchbench.report import statistics, tables
from benchbench.report.boards import Board
from benchbench.report.entries import Entry
from benchbench.report.runs import Runs, beside_yardstick, runs_of, shared_repeats
from benchbench.results.suite import OUTSIDE

LEAST_RATIO, MOST_RATIO = 1e-4, 100.0
"""The limits keep one task from deciding a skill. fev-bench clips a ratio of absolute errors at
0.01, and ours are squared. Good filters with physics do reach 0.005."""
_LOG_LIMITS = math.log(LEAST_RATIO), math.log(MOST_RATIO)


class Standing(NamedTuple):
    """A line of `overall.csv`. A method that has not run every task has no figures."""

    method: str
    tasks: int
    skill: float = math.nan
    skill_low: float = math.nan
    skill_high: float = math.nan
    win_rate: float = math.nan
    failures: int = 0
    coverage_90: float = math.nan
    train_seconds: float = math.nan
    stress_late_start: float = math.nan
    stress_outliers: float = math.nan
    stress_gap: float = math.nan
    repeats_to_run: int = 0
    rank: int | None = None
    provisional: bool = False
    """Whether it has run every task, but with less than the repeats and sizes that a rank needs."""
    repeats: int = 0
    provisional_rank: int | None = None
    """Its place when each other method is held to the repeats that the two share."""
    best_rival: str | None = None
    best_rival_skill: float = math.nan
    """The highest skill of another method on those repeats."""
    stress_late_start_coverage: float = math.nan
    stress_outliers_coverage: float = math.nan
    stress_gap_coverage: float = math.nan

    @property
    def ranked(self) -> bool:
        return not (math.isnan(self.skill) or self.repeats_to_run or self.provisional)


def ranked_boards(boards: list[Board]) -> list[Board]:
    """Choose two or more main boards that have the yardstick: full and published ones if possible.

    A task that only the reader has run would leave every published method without a rank.
    """
    usable = [
        board for board in boards if board.main and board.yardstick and board.task not in OUTSIDE
    ]
    full = [board for board in usable if not board.quick]
    published = [board for board in full if board.published]
    return next((some for some in (published, full, usable) if len(some) > 1), [])


def scopes(boards: list[Board]) -> dict[str, list[Board]]:
    """The boards of each ranking that can be made: `all`, `recorded`, `open` and `sealed`."""
    every = ranked_boards(boards)
    found = {
        "all": every,
        "recorded": [board for board in every if board.resplit],
        "open": [board for board in every if board.labels.shaped_methods],
        "sealed": ranked_boards([board for board in boards if board.labels.sealed]),
    }
    return {scope: some for scope, some in found.items() if len(some) > 1}


def standings(boards: list[Board]) -> list[Standing]:
    """Rank the learned methods by skill. Provisional ones follow, then those that lack a task."""
    runs = runs_of(boards)
    yardstick = {b: beside_yardstick(b, b.yardstick) for b in boards if b.yardstick}
    lines = {label: _standing(label, own, yardstick) for label, own in runs.items()}
    everywhere = {label: runs[label] for label in runs if not math.isnan(lines[label].skill)}
    ranked = {label: own for label, own in everywhere.items() if lines[label].ranked}
    for label, own in everywhere.items():
        rivals = [theirs for other, theirs in (ranked or everywhere).items() if other != label]
        line = lines[label]._replace(win_rate=_win_rate(own, rivals))
        if label in ranked:
            line = line._replace(rank=1 + sum(lines[o].skill > line.skill for o in ranked))
        else:
            others = {other: theirs for other, theirs in everywhere.items() if other != label}
            line = line._replace(**_provisional_place(own, others, yardstick))
        lines[label] = line
    return sorted(
        lines.values(),
        key=lambda s: (not s.ranked, s.rank or s.provisional_rank or math.inf, s.method),
    )


def frame(lines: list[Standing]) -> pd.DataFrame:
    places = {"rank": "Int64", "provisional_rank": "Int64"}
    return pd.DataFrame(lines, columns=Standing._fields).astype(places)


def clipped(boards: list[Board]) -> list[tuple[str, str]]:
    """Name each method and task whose ratio to the yardstick is beyond the limits."""
    return [
        (label, board.task)
        for label, own in runs_of(boards).items()
        for board, run in own.items()
        if board.yardstick
        and (ratio := run.against(beside_yardstick(board, board.yardstick), run.errors).value)
        != np.clip(ratio, *_LOG_LIMITS)
    ]


def _standing(label: str, own: Runs, yardstick: Runs) -> Standing:
    entries = [run.entry for run in own.values()]
    line = Standing(
        label,
        len(own),
        failures=sum(len(entry.failures) for entry in entries),
        repeats_to_run=sum(entry.planned - len(entry.rows) for entry in entries),
        repeats=sum(len(run.errors) for run in own.values()),
    )
    if len(own) < len(yardstick):
        return line
    ratio = _over_yardstick(own, yardstick, shared_repeats(own, yardstick))
    high, low = (_skill(end) for end in ratio.interval())
    return line._replace(
        skill=_skill(ratio.value),
        skill_low=low,
        skill_high=high,
        provisional=bool(line.repeats_to_run) or any(run.provisional for run in own.values()),
        **_averages(entries),
    )


def _over_yardstick(
    own: Runs, yardstick: Runs, repeats: Mapping[Board, Collection[int]]
) -> statistics.LogMean:
    ratios = [own[board].against(yardstick[board], some) for board, some in repeats.items()]
    return statistics.over_tasks([r._replace(value=np.clip(r.value, *_LOG_LIMITS)) for r in ratios])


def _skill(log_ratio: Any) -> float:
    return 1 - math.exp(np.clip(log_ratio, *_LOG_LIMITS))


def _win_rate(own: Runs, rivals: list[Runs]) -> float:
    wins = [
        (1 + np.sign((theirs[board].terms(repeats) - own[board].terms(repeats)).mean())) / 2
        for theirs in rivals
        for board, repeats in shared_repeats(own, theirs).items()
    ]
    return fmean(wins) if wins else math.nan


def _provisional_place(own: Runs, others: dict[str, Runs], yardstick: Runs) -> dict[str, Any]:
    ahead, skills = 0, {}
    for label, theirs in others.items():
        shared = shared_repeats(own, theirs)
        if len(shared) == len(own):
            ours, rival = (_over_yardstick(r, yardstick, shared).value for r in (own, theirs))
            ahead += bool(rival < ours)
            if all(len(shared[board]) == len(run.errors) for board, run in own.items()):
                skills[label] = _skill(rival)
    best = max(skills, key=skills.__getitem__, default=None)
    skill = math.nan if best is None else skills[best]
    return {"provisional_rank": 1 + ahead, "best_rival": best, "best_rival_skill": skill}


def _averages(entries: list[Entry]) -> dict[str, Any]:
    """Average over tasks each score that the method has on all of them."""
    averages = {}
    for column in ("coverage_90", "train_seconds", *tables.STRESSES, *tables.STRESS_COVERAGES):
        if all(entry.offered(column) for entry in entries):
            means = [entry.average(column) for entry in entries]
            ratios = column in tables.STRESSES and min(means) > 0
            averages[column] = geometric_mean(means) if ratios else fmean(means)
    return averages
