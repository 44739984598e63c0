"""A figure's style, its text and its file."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import font_manager, style
from matplotlib.figure import Figure

from benchbench.errors import InputError
from benchbench.files import PathName, check_output, write_output

MOST_DIMENSIONS = 6
"""Of the states, and of the observations, that a picture shows."""

_FORMATS = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, with their yellow darkened to show on white.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#B8A900")
_MARKERS = "os^DvP*X<"  # one more than the colours, so that 72 regimes all differ
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS")


def regime_style(regime: int) -> dict[str, Any]:
    """A colour and a marker, so that colour alone never has to tell regimes apart."""
    return {"color": _COLOURS[regime % len(_COLOURS)], "marker": _MARKERS[regime % len(_MARKERS)]}


def label(text: str, width: int = 24) -> str:
    """Shorten and wrap a user's text."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    short = printable if len(printable) < 2 * width else printable[: 2 * width - 2] + "…"
    return textwrap.fill(short, width)


def check_picture(path: PathName, inputs: Iterable[PathName | None] = ()) -> None:
    """Refuse, before any work, a picture that cannot be written."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    check_output(path, inputs)


@contextmanager
def canvas(path: PathName, width: float, height: float) -> Iterator[Figure]:
    """Give a figure of that many inches, whose text is never parsed as TeX, and then save it."""
    check_picture(path)
    installed = set(font_manager.get_font_names())
    settings = {
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *(font for font in _FALLBACK_FONTS if font in installed)],
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "svg.fonttype": "none",
    }
    content = io.BytesIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure((width, height), dpi=130, layout="constrained")
        yield figure
        figure.savefig(content, format=Path(path).suffix.lower()[1:])
    write_output(path, content.getvalue())
