"""A board's three pictures."""

from io import BytesIO

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg

from benchbench.report.boards import Board
from benchbench.report.document import MARKER, Picture
from benchbench.report.plots import cost, errors, matrix
from benchbench.report.plots.common import MOST, STYLE, legible

_PLOTS = {
    "errors": ("every repeat's error", errors.plot),
    "cost": ("error against training time", cost.plot),
    "pairs": ("the row's method against the column's", matrix.plot),
}


def draw(board: Board, stem: str) -> list[Picture]:
    """Draw each plot that has something to show, as `stem-kind.png`."""
    scored = [entry for entry in board.entries if entry.scored]
    oracles = [entry for entry in scored if entry.oracle][: MOST // 4]
    entries = [entry for entry in scored if not entry.oracle][: MOST - len(oracles)] + oracles
    scope = f" ({len(entries)} of {len(scored)} methods)" if len(entries) < len(scored) else ""
    pictures = []
    with style.context(["default", STYLE]):
        for kind, (subject, plot) in _PLOTS.items():
            title = f"{legible(board.title)}: {subject}{scope}"
            if entries and (figure := plot(board, entries, title)):
                png = BytesIO()
                # `savefig` would lay the figure out in a whole extra pass.
                FigureCanvasAgg(figure).print_png(png, metadata={"Software": MARKER})
                description = f"{board.title}: {subject}"
                pictures.append(Picture(f"{stem}-{kind}.png", description, png.getvalue()))
    return pictures
