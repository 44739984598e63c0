"""Drawing a series' estimates, band and regime probabilities."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator

from benchbench.files import PathName
from benchbench.models.description import Description
from benchbench.models.estimates import state_columns
from benchbench.models.plots.canvas import MOST_DIMENSIONS, canvas, label, regime_style

MOST_STEPS = 1000
_MOST_SERIES = 3
_MOST_SHADES = 12
_PANEL_HEIGHT = 1.6

Columns = Mapping[str, np.ndarray]
"""One series' estimates, by the names of `filter`'s columns."""


def plot_estimates(table: pd.DataFrame, description: Description, path: PathName) -> None:
    """Draw the first few series of a table of estimates."""
    names = list(table["series_id"].unique())
    shown, states = names[:_MOST_SERIES], description.state_names
    height = series_height(dict(table), states) * len(shown)
    with canvas(path, 10, 0.4 + height) as figure:
        title = f"Estimates by {label(description.method, 60)}"
        if len(names) > len(shown):
            title += f": the first {len(shown)} of {len(names):,} series"
        figure.suptitle(title, fontweight="bold")
        for area, name in zip(
            figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True
        ):
            rows = table[table["series_id"] == name]
            draw_series(area, label(name, 50), {c: rows[c].to_numpy() for c in rows}, states)


def series_height(columns: Mapping[str, object], state_names: tuple[str, ...]) -> float:
    """The inches that `draw_series` needs."""
    has_regimes = any(name.startswith("regime_") for name in columns)
    return 0.8 + _PANEL_HEIGHT * (min(len(state_names), MOST_DIMENSIONS) + has_regimes)


def draw_series(
    area: FigureBase,
    title: str,
    columns: Columns,
    state_names: tuple[str, ...],
    true_states: np.ndarray | None = None,
    true_regimes: np.ndarray | None = None,
) -> None:
    """Stack a panel for each state, and one for the regimes."""
    names = state_columns(state_names)[:MOST_DIMENSIONS]
    length = len(columns[names[0]])
    columns = {name: values[:MOST_STEPS] for name, values in columns.items()}
    regimes = {name[7:]: values for name, values in columns.items() if name.startswith("regime_")}
    panels = area.subplots(len(names) + bool(regimes), sharex=True, squeeze=False)[:, 0]
    for index, name in enumerate(names):
        truth = None
        if true_states is not None and index < true_states.shape[1]:  # the others are hidden
            truth = true_states[:MOST_STEPS, index]
        _draw_state(panels[index], columns, name, truth)
        panels[index].set_ylabel(label(state_names[index], 18))
    if regimes:
        _draw_regimes(panels[-1], regimes, true_regimes)
    if 1 < len(regimes) <= _MOST_SHADES:
        _shade(panels, regimes)
    if length > MOST_STEPS:
        title += f" (the first {MOST_STEPS:,} of {length:,} steps)"
    if len(state_names) > len(names):
        title += f" ({len(names)} of {len(state_names)} states)"
    panels[0].set_title(title, loc="left")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set_xlabel("step")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_state(panel: Axes, columns: Columns, name: str, truth: np.ndarray | None) -> None:
    mean, colour = columns[name], regime_style(0)["color"]
    steps = np.arange(len(mean))
    panel.plot(steps, mean, color=colour, marker="o" if len(mean) == 1 else "", label="estimate")
    if f"{name}_lower" in columns:
        band = columns[f"{name}_lower"], columns[f"{name}_upper"]
        panel.fill_between(steps, *band, color=colour, alpha=0.25, linewidth=0, label="90% band")
    if truth is not None:
        panel.plot(steps, truth, "k.", markersize=4, label="true state")


def _shade(panels: np.ndarray, regimes: Columns) -> None:
    """Shade the states by the likeliest regime. The names beside the last panel are the key."""
    colours = np.array(colormaps["Set3"](range(_MOST_SHADES)))
    shades = colours[np.argmax(list(regimes.values()), 0)][None]
    look: dict[str, Any] = {
        "aspect": "auto",
        "interpolation": "nearest",
        "alpha": 0.55,
        "zorder": 0,
    }
    for panel in panels[:-1]:
        low, high = panel.get_ylim()
        panel.imshow(shades, extent=(-0.5, shades.shape[1] - 0.5, low, high), **look)
    for name, colour in zip(panels[-1].get_yticklabels(), colours, strict=False):
        name.set_bbox({"facecolor": colour, "alpha": 0.55, "linewidth": 0, "pad": 1})


def _draw_regimes(panel: Axes, regimes: Columns, truth: np.ndarray | None) -> None:
    chances = np.stack(list(regimes.values()))
    extent = (-0.5, chances.shape[1] - 0.5, len(regimes) + 0.5, 0.5)
    image = panel.imshow(chances, "Blues", vmin=0, vmax=1, extent=extent, aspect="auto")
    image.set_interpolation("nearest")
    panel.set_ylabel("regime")
    every = math.ceil(len(regimes) / _MOST_SHADES)
    names = [label(name, 12).replace("\n", " ") for name in regimes]
    panel.set_yticks(range(1, len(regimes) + 1, every), names[::every], size=9 - len(names) // 5)
    bar = panel.inset_axes((1.02, 0.0, 0.012, 0.7))
    panel.figure.colorbar(image, cax=bar, label="probability", ticks=[0, 0.5, 1])
    if truth is not None:
        look = {"color": regime_style(1)["color"], "markeredgecolor": "k", "markeredgewidth": 0.4}
        panel.plot(truth[:MOST_STEPS] + 1, "o", markersize=3.5, label="true regime", **look)
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1.05))
