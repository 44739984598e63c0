"""One ranking over tasks. Skill and win rate follow fev-bench, and the interval rliable."""

import math
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchbench.report import tables, wording
from benchbench.report.boards import Board
from benchbench.report.document import Cell, Number, Table
from benchbench.report.entries import Entry
from benchbench.report.statistics import Array
from benchbench.seeds import derive_seed

YARDSTICK = "linear"
LEAST_RATIO, MOST_RATIO = 0.01, 100.0
RESAMPLES = 4000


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

    @property
    def ranked(self) -> bool:
        return not (math.isnan(self.skill) or self.repeats_to_run)


def ranked_boards(boards: list[Board]) -> list[Board]:
    """Choose the main boards that have the yardstick: the full ones, if there are two."""
    usable = [board for board in boards if board.main and board.named(YARDSTICK)]
    full = [board for board in usable if not board.quick]
    return full if len(full) > 1 else usable if len(usable) > 1 else []


def standings(boards: list[Board]) -> list[Standing]:
    """Rank the learned methods by skill. Those that lack repeats follow, then a task."""
    runs: dict[str, dict[Board, tuple[Entry, Array]]] = {}
    for board in boards:
        for entry in board.learned:
            if (scores := _beside_yardstick(board, entry)).size:
                runs.setdefault(entry.label, {})[board] = entry, scores
    ratios = {
        label: np.array([_ratio(*scores.mean(1)) for _, scores in own.values()])
        for label, own in runs.items()
        if len(own) == len(boards)
    }
    lines = []
    for label, own in runs.items():
        entries = [entry for entry, _ in own.values()]
        line = Standing(
            label,
            len(own),
            failures=sum(len(entry.failures) for entry in entries),
            repeats_to_run=sum(entry.planned - len(entry.rows) for entry in entries),
        )
        if label in ratios:
            rivals = [theirs for other, theirs in ratios.items() if other != label]
            wins = [(1 + np.sign(theirs - ratios[label])).mean() / 2 for theirs in rivals]
            draws = np.array([_resampled(board, scores) for board, (_, scores) in own.items()])
            low, high = np.quantile(_skill(draws), [0.025, 0.975]).tolist()
            if any(scores.shape[1] < 2 for _, scores in own.values()):
                low = high = math.nan  # one repeat says nothing of the spread
            line = line._replace(
                skill=float(_skill(ratios[label])),
                skill_low=low,
                skill_high=high,
                win_rate=fmean(wins) if wins else math.nan,
                **_averages(entries),
            )
        lines.append(line)
    return sorted(
        lines, key=lambda s: (math.isnan(s.skill), not s.ranked, -np.nan_to_num(s.skill), s.method)
    )


def frame(lines: list[Standing]) -> pd.DataFrame:
    return pd.DataFrame(lines, columns=Standing._fields)


def table(caption: str, lines: list[Standing], tasks: int) -> Table:
    def share(value: float) -> Number:
        return Number(wording.DASH if math.isnan(value) else f"{value:.0%}", value)

    rows: list[dict[str, Cell]] = []
    for line in lines:
        everywhere = not math.isnan(line.skill)
        rank = 1 + sum(o.ranked and o.skill > line.skill for o in lines) if line.ranked else None
        lack = "incomplete" if everywhere else f"{line.tasks} of {tasks} tasks"
        interval = f"{line.skill_low:.2f} to {line.skill_high:.2f}"
        interval = wording.DASH if math.isnan(line.skill_low) else interval
        cost = None if math.isnan(line.train_seconds) else line.train_seconds
        stresses = {head: getattr(line, column) for column, head in tables.STRESSES.items()}
        rows.append(
            {
                "Rank": Number(str(rank or wording.DASH), rank),
                "Method": line.method if line.ranked else f"{line.method} ({lack})",
                "Skill": Number(f"{line.skill:.3f}" if everywhere else wording.DASH, line.skill),
                "95% interval": Number(interval, line.skill_low),
                "Win rate": share(line.win_rate),
                "Failures": Number(str(line.failures), line.failures),
                "90% coverage": share(line.coverage_90),
                "Train s": tables.duration(cost),
                **{head: Number(wording.ratio(value), value) for head, value in stresses.items()},
            }
        )
    return Table(caption, rows, asides=tuple(tables.STRESSES.values()))


def _beside_yardstick(board: Board, entry: Entry) -> Array:
    """`[2, repeat]`: the entry's scores over the yardstick's. A failure takes the yardstick's."""
    yardstick = board.named(YARDSTICK)
    assert yardstick is not None
    pairs = []
    for row in entry.rows:
        theirs = yardstick.scored.get(row["repeat"])
        if theirs and len({row["data_hash"], theirs["data_hash"]} - {None}) < 2:
            pairs.append((entry.scored.get(row["repeat"], theirs)["test_mse"], theirs["test_mse"]))
    return np.array(pairs).T


def _ratio(ours: Array, theirs: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ours == theirs, 1.0, np.minimum(ours / theirs, 1e300))


def _resampled(board: Board, scores: Array) -> Array:
    """The ratio in each resample. The draws depend on the task alone, not on who else ran."""
    rng, count = np.random.default_rng(derive_seed("skill", board.task)), scores.shape[1]
    return _ratio(*scores[:, rng.integers(count, size=(RESAMPLES, count))].mean(2))


def _skill(ratios: Array) -> Array:
    return 1 - np.exp(np.log(ratios.clip(LEAST_RATIO, MOST_RATIO)).mean(0))


def _averages(entries: list[Entry]) -> dict[str, Any]:
    """Average over tasks each score that the method has on all of them."""
    averages = {}
    for column in ("coverage_90", "train_seconds", *tables.STRESSES):
        if all(entry.offered(column) for entry in entries):
            means = [fmean(entry.offered(column)) for entry in entries]
            ratios = column in tables.STRESSES and min(means) > 0
            averages[column] = geometric_mean(means) if ratios else fmean(means)
    return averages
