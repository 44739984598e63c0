"""The pairwise tests as a matrix."""

import math
from itertools import permutations

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from benchbench.report.boards import Board
from benchbench.report.entries import Entry
from benchbench.report.pairs import Pair
from benchbench.report.plots.common import BLUE, ORANGE, canvas, name


def plot(board: Board, entries: list[Entry], title: str) -> Figure:
    count = len(entries)
    names = [name(entry) for entry in entries]
    margin = 0.085 * max(map(len, names))
    width, height = max(7.5, margin + 0.6 * count), 1.2 + 0.6 * margin + 0.42 * count
    figure, axes = canvas(title, width, height)
    shades = np.ones((count, count, 3))
    for row, column in permutations(range(count), 2):
        text, shade, ink = _cell(board.comparisons.between(entries[row], entries[column]))
        shades[row, column] = to_rgb(shade)
        axes.text(column, row, text, ha="center", va="center", size=7.5, color=ink, in_layout=False)
    edges = np.arange(count + 1) - 0.5
    axes.pcolormesh(edges, edges, shades, edgecolors="white", linewidth=1.5)
    axes.invert_yaxis()
    axes.set_xticks(range(count), names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(count), names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.supxlabel(
        "Numbers are p-values after Holm's correction. ? cannot be told apart.", size=9
    )
    return figure


def _cell(pair: Pair) -> tuple[str, str, str]:
    """The text, its background and its colour."""
    if math.isnan(pair.p_holm):
        return "no test", "white", "black"
    p_value = "<0.001" if pair.p_holm < 0.001 else f"{pair.p_holm:.2g}"
    if pair.winner is None:
        return f"?\n{p_value}", "#eeeeee", "black"
    if pair.winner is pair.a:
        return f"better\n{p_value}", BLUE, "white"
    return f"worse\n{p_value}", ORANGE, "black"
