"""Accuracy against cost, over all tasks."""

from collections.abc import Callable
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure

from benchbench.report.boards import MOST_SHOWN, YARDSTICK
from benchbench.report.entries import Entry
from benchbench.report.plots.common import BLUE, canvas, legible, scale
from benchbench.report.plots.labels import label_points
from benchbench.report.rankings import Ranking

COSTS: dict[str, tuple[str, str, Callable[[Entry], float]]] = {
    "training": ("training", "Seconds to train", lambda entry: entry.average("train_seconds")),
    "step": ("a step", "µs a step, over a whole test set", lambda entry: 1e6 * entry.step_seconds),
}


def plot(ranking: Ranking, kind: str) -> Figure | None:
    """Both axes are geometric means over the tasks. A method must have all their repeats."""
    subject, axis, cost = COSTS[kind]
    points, machines = {}, set()
    for line in ranking.comparable[:MOST_SHOWN]:
        entries = [entry for board in ranking.boards if (entry := board.named(line.method))]
        costs = list(map(cost, entries))
        if len(entries) == len(ranking.boards) and all(c > 0 for c in costs) and line.skill < 1:
            points[legible(line.method)] = geometric_mean(costs), 1 - line.skill
            machines |= {timing.machine for entry in entries for timing in entry.timings}
    if len(points) < 2:
        return None
    figure, axes = canvas(
        f"Error against the cost of {subject}, on {len(ranking.boards)} tasks", 7.5, 5
    )
    places = np.array(list(points.values()))
    axes.plot(*places.T, "o", color=BLUE, ms=7, mec="white", mew=0.5)
    scale(axes, "x", places[:, 0], axis)
    scale(axes, "y", places[:, 1], f"Test MSE ÷ that of {YARDSTICK}")
    axes.margins(0.14, 0.15)
    axes.grid()
    where = legible(min(machines), 70) if len(machines) == 1 else "several devices"
    figure.supxlabel(f"Geometric means over the tasks. Lower is better.\nTimed on {where}.", size=9)
    label_points(figure, axes, places, list(points), [])
    return figure
