"""The look that the plots share."""

from collections.abc import Iterable

from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from benchbench.report.entries import Entry
from benchbench.report.wording import one_line, remarked

MOST = 16
"""The most methods that the heat map shows legibly."""

# From Okabe and Ito's palette, which stays distinct with any kind of colour blindness.
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#555555"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")

STYLE = {
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.dpi": 130,
    "font.size": 9.5,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "text.parse_math": False,
}


def canvas(title: str, width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots()


def legible(text: str, most: int = 30) -> str:
    """Spell out characters that the font lacks, and cut the middle of a long name."""
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    drawn = "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in one_line(text))
    return drawn if len(drawn) <= most else f"{drawn[: most // 2]}…{drawn[1 - most // 2 :]}"


def name(entry: Entry) -> str:
    progress = [] if entry.complete else [f"{len(entry.scored)}/{entry.planned}"]
    return remarked(legible(entry.label), entry.remarks + progress)


def colour(entry: Entry) -> str:
    return ORANGE if entry.oracle else BLUE


def scale(axes: Axes, which: str, values: Iterable[float], label: str) -> None:
    """Label the `x` or `y` axis, and make it logarithmic if `values` span a wide range."""
    axis: Axis = getattr(axes, f"{which}axis")
    axis.set_label_text(label)
    low, *_, high = sorted([*values] * 2)
    if low <= 0 or high < 4 * low:
        return
    axes.set(**{f"{which}scale": "log"})
    axis.set_label_text(f"{label}, log scale")
    steps = (1, 2, 3, 5) if high < 30 * low else (1, 3) if high < 3000 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
