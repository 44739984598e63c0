"""The picture on a task's card: one series."""

from benchbench.contracts.series import Sample
from benchbench.contracts.task import Task
from benchbench.files import PathName
from benchbench.models.description import column_names
from benchbench.models.plots.canvas import MOST_DIMENSIONS, canvas, label, regime_style


def plot_sample(name: str, task: Task, sample: Sample, path: PathName) -> None:
    """Draw each observation and state in a panel of its own, and the regimes if they are known."""
    series, index = sample.series, len(sample.series) // 2
    real = series.mask[index]
    inputs, states = column_names(task, series)
    panels = [
        (title, values, colour)
        for colour, (names, part) in enumerate(
            [(inputs, series.observations), (states, series.states)]
        )
        for title, values in list(zip(names, part[index, real].T, strict=False))[:MOST_DIMENSIONS]
    ]
    if sample.regimes is not None:
        panels.append(("regime", sample.regimes[index, real], 2))
    with canvas(path, 7, 0.9 + 0.85 * len(panels)) as figure:
        cut = len(inputs) > MOST_DIMENSIONS
        more = f" ({MOST_DIMENSIONS} of {len(inputs)} observations)" if cut else ""
        figure.suptitle(f"One series of {label(name, 40)}{more}", fontweight="bold")
        axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for panel, (title, values, colour) in zip(axes, panels, strict=True):
            style = "steps-mid" if colour == 2 else "default"
            panel.plot(
                values, ".-", ms=3, lw=1, drawstyle=style, color=regime_style(colour)["color"]
            )
            panel.set_ylabel(label(title, 18), rotation=0, ha="right", va="center")
        axes[-1].set_xlabel("step")
