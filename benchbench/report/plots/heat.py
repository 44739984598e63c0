"""Every method on every task, as a heat map."""

import math
import textwrap
from collections import Counter

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from benchbench.report.boards import YARDSTICK, Board
from benchbench.report.entries import Entry
from benchbench.report.pairs import shared_ratio
from benchbench.report.plots.common import BLUE, MOST, ORANGE, canvas, legible
from benchbench.report.wording import counted, ratio

_DEEPEST = math.log(8)


def plot(boards: list[Board], order: list[str]) -> Figure:
    """`order` names the methods that go first. Oracles go last."""
    with_yardstick = [board for board in boards if board.yardstick]
    unmeasured = len(boards) - len(with_yardstick) if len(with_yardstick) > 1 else 0
    boards = with_yardstick if unmeasured else boards
    scored = [entry for board in boards for entry in board.entries if entry.scored]
    oracles = {entry.label for entry in scored if entry.oracle}
    labels = sorted(_shown(scored, order), key=oracles.__contains__)
    left_out = len({entry.label for entry in scored}) - len(labels)
    textbook = {board.textbook.label for board in boards if board.textbook}
    labels = sorted([*labels, *textbook - {*labels}], key=oracles.__contains__)
    measured = all(board.yardstick for board in boards)
    against = f"that of {YARDSTICK}" if measured else "the task's lowest"
    figure, axes = canvas(
        f"Test MSE ÷ {against} (lower is better)",
        max(7.5, 2.4 + 0.65 * len(labels)),
        1.7 + 0.3 * len(boards),
    )
    ratios = np.full((len(boards), len(labels)), np.nan)
    for row, board in enumerate(boards):
        entries = {label: entry for label in labels if (entry := board.named(label))}
        base = (
            board.yardstick
            if measured
            else min(entries.values(), key=lambda e: e.mean, default=None)
        )
        entries |= {board.textbook.label: board.textbook} if board.textbook else {}
        for column, label in enumerate(labels):
            if base and label in entries:
                found = shared_ratio(entries[label], base)
                ratios[row, column] = found if math.isfinite(found) else np.nan
    shades = np.log(ratios.clip(1e-9, 1e9))
    colours = LinearSegmentedColormap.from_list("ratio", [BLUE, "white", ORANGE]).with_extremes(
        bad="#f3f3f3"
    )
    edges = [np.arange(size + 1) - 0.5 for size in ratios.shape[::-1]]
    axes.pcolormesh(
        *edges, shades, cmap=colours, vmin=-_DEEPEST, vmax=_DEEPEST, edgecolors="white", lw=1.5
    )
    for (row, column), value in np.ndenumerate(ratios):
        first = (entry := boards[row].named(labels[column])) is not None and entry.rank == 1
        ink = "white" if shades[row, column] < -0.65 * _DEEPEST else "black"
        look = {"size": 8.5, "color": ink, "weight": "bold" if first else "normal"}
        axes.text(column, row, ratio(value), look, ha="center", va="center", in_layout=False)
    names = [
        legible(label, 22) + "*" * (label in oracles) + "§" * (label in textbook)
        for label in labels
    ]
    axes.set_xticks(range(len(labels)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(boards)), [_task_name(board) for board in boards])
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    notes = {
        "Bold ranks first on its task.": True,
        "* is told some of the truth.": oracles & {*labels},
        f"The tasks' pages have {left_out} more.": left_out,
    }
    marks = {
        "† shaped our methods.": any(board.labels.shaped_methods for board in boards),
        "‡ is sealed.": any(board.labels.sealed for board in boards),
        "§ is given the physics.": textbook,
        f"Left out: {counted(unmeasured, 'task')} without {YARDSTICK}.": unmeasured,
    }
    lines = (" ".join(filter(some.get, some)) for some in (notes, marks))
    figure.supxlabel("\n".join(filter(None, lines)), size=9)
    return figure


def _task_name(board: Board) -> str:
    labels = board.labels
    caveat = f" ({legible(labels.caveat, 60)})" if labels.caveat else ""
    name = legible(board.title) + caveat + " †" * labels.shaped_methods + " ‡" * labels.sealed
    # A row has room for two lines.
    return textwrap.fill(name, max(40, len(name) // 2 + 10))


def _shown(scored: list[Entry], order: list[str]) -> list[str]:
    """If there are too many methods, those that ran few tasks go, but never the reader's own."""
    counts = Counter(entry.label for entry in scored)
    labels = [label for label in dict.fromkeys([*order, *counts]) if label in counts]
    if len(labels) <= MOST:
        return labels
    published = {entry.label for entry in scored if entry.published}
    own = [label for label in labels if published and label not in published]
    common = [label for label in labels if 3 * counts[label] >= max(counts.values())]
    kept = list(dict.fromkeys([*own, *common]))[:MOST]
    return [label for label in labels if label in kept]
