"""Drawing each regime's curves, and the switching between regimes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from benchbench.models.description import Description
from benchbench.models.plots.canvas import MOST_DIMENSIONS, label, regime_style
from benchbench.models.plots.usage import Part, Usage

_ACROSS = 3
_LEGEND_ACROSS = 6
_MOST_POINTS = 300
_MOST_ANNOTATED = 10
_TRUE_LOOK: dict[str, Any] = {"linewidth": 7, "alpha": 0.25, "solid_capstyle": "round"}


@dataclass(frozen=True)
class RegimePanels:
    """The upper part of a model's picture."""

    description: Description
    learned: Usage
    truth: Usage | None
    partners: dict[int, int]
    """The learned regime that stands for each true one."""

    def _outputs(self) -> list[tuple[Part, int]]:
        counts: dict[Part, int] = {
            "dynamics": len(self.description.state_names),
            "observation": len(self.description.observation_names),
        }
        return [(part, i) for part, n in counts.items() for i in range(min(n, MOST_DIMENSIONS))]

    def _grid(self) -> tuple[int, int]:
        count = len(self._outputs()) + 1 + (self.truth is not None)
        rows = math.ceil(count / _ACROSS)
        return rows, math.ceil(count / rows)

    def height(self) -> float:
        """The inches that `draw` needs."""
        legend_rows = math.ceil((len(self.learned.switches) + 1) / _LEGEND_ACROSS)
        return 3.4 * self._grid()[0] + 0.2 * legend_rows + 0.3

    def draw(self, area: FigureBase) -> None:
        """Fill `area` with a panel for each curve and each switching matrix, and a legend."""
        panels = iter(area.subplots(*self._grid(), squeeze=False).flat)
        for part, output in self._outputs():
            self._draw_curves(next(panels), part, output)
        numbers = [str(regime + 1) for regime in range(len(self.learned.switches))]
        _draw_switches(next(panels), "Learned switching", self.learned.switches, numbers)
        if self.truth is not None:
            order = sorted(
                range(len(self.truth.switches)), key=lambda k: self.partners.get(k, math.inf)
            )
            names = [str(self.partners[k] + 1) if k in self.partners else "–" for k in order]
            matrix = self.truth.switches[np.ix_(order, order)]
            _draw_switches(next(panels), "True switching", matrix, names)
        for spare in panels:
            spare.remove()
        handles = [
            Line2D([], [], label=f"regime {k + 1}: {share:.0%} of steps", **regime_style(k))
            for k, share in enumerate(self.learned.shares())
        ]
        if self.truth is not None:
            handles.append(Line2D([], [], color="grey", label="true curve", **_TRUE_LOOK))
        area.legend(handles=handles, loc="outside upper center", ncols=_LEGEND_ACROSS)

    def _draw_curves(self, panel: Axes, part: Part, output: int) -> None:
        across = output if part == "dynamics" else self.learned.most_telling_state(output)
        if self.truth is not None:
            for regime in range(len(self.truth.switches)):
                partner = self.partners.get(regime)
                colour = "grey" if partner is None else regime_style(partner)["color"]
                if curve := self.truth.curve(part, regime, across):
                    panel.plot(curve[0], curve[1][:, output], color=colour, **_TRUE_LOOK)
        for regime in range(len(self.learned.switches)):
            look = regime_style(regime)
            if self.truth is None:  # the data is then all there is to compare with
                inputs, outputs = (
                    v[:_MOST_POINTS].cpu() for v in self.learned.points(part, regime)
                )
                dots = inputs[:, across], outputs[:, output]
                panel.scatter(*dots, s=5, color=look["color"], alpha=0.25, linewidths=0)
            if curve := self.learned.curve(part, regime, across):
                panel.plot(curve[0], curve[1][:, output], markevery=[50], markersize=5, **look)
        states = self.description.state_names
        names = states if part == "dynamics" else self.description.observation_names
        some = f" ({output + 1} of {len(names)})" if len(names) > MOST_DIMENSIONS else ""
        panel.set_title(part.capitalize() + some)
        panel.set_xlabel(label(states[across]) + (", a step before" if part == "dynamics" else ""))
        panel.set_ylabel(label(names[output]))
        panel.locator_params(nbins=5)


def _draw_switches(panel: Axes, title: str, matrix: np.ndarray, names: list[str]) -> None:
    image = panel.imshow(matrix, "Blues", vmin=0, vmax=1, aspect="auto")
    ticks = range(0, len(names), math.ceil(len(names) / 12))
    panel.set_xticks(ticks, [names[tick] for tick in ticks])
    panel.set_yticks(ticks, [names[tick] for tick in ticks])
    panel.set(title=f"{title}, %", xlabel="to regime", ylabel="from regime")
    if len(names) > _MOST_ANNOTATED:
        panel.figure.colorbar(image, ax=panel, format=lambda value, _: f"{100 * value:.0f}")
        return
    for (row, column), value in np.ndenumerate(matrix):
        text, colour = "–" if np.isnan(value) else f"{100 * value:.0f}", "w" if value > 0.6 else "k"
        panel.text(column, row, text, color=colour, fontsize=8, ha="center", va="center")
