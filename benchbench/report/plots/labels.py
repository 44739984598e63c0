"""Label scattered points so that no label covers another, or a point."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox

from benchbench.report.statistics import Array

_GAP = 9  # pixels
_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])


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
    # Labels stay well clear of a cluster, where the nearest point might not be their own.
    spots = [Bbox([pixel, pixel]).padded(_GAP - 2) for pixel in pixels]
    taken = [spot.padded(2 * _GAP) if _crowded(spot, pixels) else spot for spot in spots]
    for level in levels:
        height = axes.transData.transform((points[0, 0], level))[1]
        taken.append(Bbox([(frame.x0, height), (frame.x1, height)]).padded(1))
    for point, pixel, name in zip(points, pixels, names, strict=True):
        label = axes.text(point[0], point[1], name, ha="center", va="center", size=9)
        places = list(_places(pixel, np.array(label.get_window_extent(renderer).size)))
        inside = (box for box in places if frame.count_contains(box.corners()) == 4)
        box = next((box for box in inside if not box.count_overlaps(taken)), places[0])
        taken.append(box.padded(2))
        label.set_position(tuple(to_data(box.get_points().mean(0))))
        nearest = np.clip(pixel, box.min, box.max)
        if np.hypot(*(nearest - pixel)) > _GAP + 1 or _crowded(box, pixels):
            line = np.stack([point, to_data(nearest)], axis=1)
            axes.plot(*line, color="#999999", lw=0.6, zorder=1, scalex=False, scaley=False)


def _places(pixel: Array, size: Array) -> Iterator[Bbox]:
    """Boxes of `size` around `pixel`, the nearest first."""
    for distance in range(_GAP, 30 * _GAP, _GAP):
        for direction in _DIRECTIONS:
            centre = pixel + direction * (size / 2 + distance)
            yield Bbox([centre - size / 2, centre + size / 2])


def _crowded(box: Bbox, pixels: Array) -> bool:
    """Whether a reader could take the label for another point's."""
    return box.padded(2 * _GAP).count_contains(pixels) > 1
