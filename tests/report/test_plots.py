from itertools import combinations

import pytest
from matplotlib import style

from benchbench.report.plots import cost, errors, matrix
from benchbench.report.plots.common import STYLE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [errors, cost, matrix])
def test_labels_neither_overlap_nor_leave_the_picture(make, kind):
    names = ["$\\bad{$", "方法", "a long name " * 9, *(f"method_{n}" for n in range(6))]
    rows = make.rows("told", [0.3, 0.31], needs=["switching"])
    for index, name in enumerate(names):
        rows += make.rows(name, [0.4 + 9 * (index == 0), 0.41], train_seconds=5.0 + index // 8)
    (board,) = make.boards(rows)
    with style.context(["default", STYLE]):
        figure = kind.plot(board, board.entries, "title")
        figure.draw_without_rendering()
        (axes,) = figure.axes
        labels = [*axes.texts, *([] if kind is cost else axes.get_yticklabels())]
        boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) >= len(names)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


@pytest.mark.parametrize("kind", [errors, cost])
@pytest.mark.parametrize(("worst", "logarithmic"), [(0.5, False), (9.0, True)])
def test_an_axis_says_whether_it_is_logarithmic(make, kind, worst, logarithmic):
    (board,) = make.boards(make.rows("good", [0.3, 0.31]) + make.rows("bad", [worst, worst]))
    (axes,) = kind.plot(board, board.entries, "title").axes
    axis = axes.xaxis if kind is errors else axes.yaxis
    assert (axis.get_scale() == "log") == logarithmic
    assert axis.get_label_text().endswith("(lower is better)" + ", log scale" * logarithmic)
