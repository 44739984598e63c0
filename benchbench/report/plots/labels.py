"""Label scattered points so that no label is covered, or can be taken for another point's."""

from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from benchbench.report.statistics import Array

_GAP = 9  # pixels
_TRIES = 3
_MOST_PLACES = 40
_DIRECTIONS = np.array(
    [(1, 0), (-1, 0), (0, 1), (0, -1)]
    + [(x * a, y * b) for a, b in [(1, 1), (1, 0.5), (0.5, 1)] for x in (1, -1) for y in (1, -1)]
)


def label_points(
    figure: Figure, axes: Axes, points: Array, names: list[str], levels: list[float]
) -> None:
    """Put each name in the nearest free place, clear of the horizontal lines at `levels`.

    This fixes the figure's layout, so call it last.
    """
    renderer = FigureCanvasAgg(figure).get_renderer()
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine("none")
    frame, to_data = axes.bbox, axes.transData.inverted().transform
    pixels = axes.transData.transform(points)
    heights = [axes.transData.transform((points[0, 0], level))[1] for level in levels]
    rules = [Bbox([(frame.x0, height), (frame.x1, height)]).padded(1) for height in heights]
    labels = [axes.text(0, 0, name, ha="center", va="center", size=9) for name in names]
    sizes = np.array([label.get_window_extent(renderer).size for label in labels])
    for index, box in _arrange(pixels, sizes, frame, rules).items():
        labels[index].set_position(tuple(to_data(box.get_points().mean(0))))
        ends = np.asarray(_leader(pixels[index], box).vertices)
        if np.hypot(*(ends[1] - ends[0])) > _GAP + 1:
            axes.plot(
                *to_data(ends).T, color="#999999", lw=0.6, zorder=1, scalex=False, scaley=False
            )


def _arrange(pixels: Array, sizes: Array, frame: Bbox, rules: list[Bbox]) -> dict[int, Bbox]:
    """Each point's box. Crowded points choose first, and on a new try those that were shut in."""
    crowding = np.exp(-np.linalg.norm(pixels[:, None] - pixels, axis=-1) / _GAP).sum(1)
    order = [int(index) for index in np.argsort(-crowding, kind="stable")]
    tries = []
    for _ in range(_TRIES):
        boxes: dict[int, Bbox] = {}
        faults: dict[int, int] = {}
        for index in order:
            boxes[index], faults[index] = _clearest(
                index, pixels, sizes[index], frame, rules, boxes
            )
        tries.append((sum(faults.values()), boxes))
        if not any(faults.values()):
            break
        order.sort(key=faults.__getitem__, reverse=True)
    return min(tries, key=itemgetter(0))[1]


def _clearest(
    index: int, pixels: Array, size: Array, frame: Bbox, rules: list[Bbox], boxes: dict[int, Bbox]
) -> tuple[Bbox, int]:
    """The nearest free place where lines cross the fewest labels and points, and how many."""
    pixel = pixels[index]
    others = [Bbox([other, other]) for other in np.delete(pixels, index, 0)]
    labels = [box.padded(2) for box in boxes.values()]
    leaders = [_leader(pixels[other], box) for other, box in boxes.items()]
    taken = [*labels, *rules, *(other.padded(2 * _GAP) for other in others)]
    obstacles = [*labels, *(other.padded(_GAP / 2) for other in others)]
    obstacles = [other for other in obstacles if not other.contains(*pixel)]  # no way round those
    places = _places(pixel, size)
    best = Bbox(places[0]), 3 * len(pixels)  # worse than any free place
    for box in map(Bbox, _free(places, frame, taken)[:_MOST_PLACES]):
        own, padded = _leader(pixel, box), box.padded(2)
        crossings = sum(own.intersects_bbox(other, filled=False) for other in obstacles)
        crossings += sum(leader.intersects_bbox(padded, filled=False) for leader in leaders)
        best = min(best, (box, crossings), key=itemgetter(1))
        if not crossings:
            break
    return best


def _leader(pixel: Array, box: Bbox) -> Path:
    return Path([pixel, np.clip(pixel, box.min, box.max)])


def _places(pixel: Array, size: Array) -> Array:
    """The lower and upper corners of boxes of `size` around `pixel`, the nearest first."""
    distances = _GAP * np.arange(1, 30)[:, None, None]
    centres = (pixel + _DIRECTIONS * (size / 2 + distances)).reshape(-1, 2)
    return np.stack([centres - size / 2, centres + size / 2], axis=1)


def _free(places: Array, frame: Bbox, taken: list[Bbox]) -> Array:
    lower, upper = places[:, 0], places[:, 1]
    free = ((lower >= frame.min) & (upper <= frame.max)).all(1)
    for box in taken:
        free &= ((lower > box.max) | (upper < box.min)).any(1)
    return places[free]
