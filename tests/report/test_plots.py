from itertools import combinations

import pytest
from matplotlib import style

from benchbench.report.plots import cost, errors, heat, matrix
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


def test_a_label_in_a_crowd_is_clear_of_other_points_and_of_their_lines(make):
    times = [0.01, 4, 9.6, 22, 28, 30, 33, 34, 44, 52]
    means = [3.1, 0.57, 0.41, 0.44, 0.54, 0.43, 0.68, 0.44, 0.41, 0.58]
    points = {f"the_method_{n}": point for n, point in enumerate(zip(times, means, strict=True))}
    rows = []
    for name, (time, mean) in points.items():
        rows += make.rows(name, [mean - 0.001, mean + 0.001], train_seconds=time)
    (board,) = make.boards(rows)
    with style.context(["default", STYLE]):
        figure = cost.plot(board, board.entries, "title")
        figure.draw_without_rendering()
        (axes,) = figure.axes
        boxes = {label.get_text(): label.get_window_extent() for label in axes.texts}
    lines = [line.get_path().transformed(axes.transData) for line in axes.lines]
    leaders = [line for line in lines if len(line) == 2]
    assert leaders and boxes.keys() == points.keys()
    for name, box in boxes.items():
        others = axes.transData.transform([points[other] for other in points if other != name])
        assert not box.padded(15).count_contains(others), name
        assert not any(line.intersects_bbox(box.padded(-1), filled=False) for line in leaders), name


@pytest.mark.parametrize("kind", [errors, cost])
@pytest.mark.parametrize(("worst", "logarithmic"), [(0.5, False), (9.0, True)])
def test_an_axis_says_whether_it_is_logarithmic(make, kind, worst, logarithmic):
    (board,) = make.boards(make.rows("good", [0.3, 0.31]) + make.rows("bad", [worst, worst]))
    (axes,) = kind.plot(board, board.entries, "title").axes
    axis = axes.xaxis if kind is errors else axes.yaxis
    assert (axis.get_scale() == "log") == logarithmic
    assert axis.get_label_text().endswith("(lower is better)" + ", log scale" * logarithmic)


def with_oracles(make):
    rows = make.rows("oracle", [0.3, 0.3], needs=["filter"], train_seconds=0.001)
    rows += make.rows("given", [0.31, 0.31], needs=["switching"], train_seconds=0.001)
    rows += make.rows("told", [0.34, 0.34], needs=["switching"])
    return rows + make.rows("linear", [12.0, 12.0], train_seconds=0.001)


def test_the_oracle_is_called_one_just_once(make):
    rows = with_oracles(make)
    (board,) = make.boards(rows)
    figure = errors.plot(board, board.entries, "title")
    names = {label.get_text() for label in figure.axes[0].get_yticklabels()}
    assert names == {"linear", "oracle", "given (oracle)", "told (oracle)"}
    assert figure.legends[0].texts[-1].get_text() == "mean of the oracle"
    assert "oracle (oracle)" not in make.markdown(rows)


def test_an_oracle_that_learns_nothing_has_no_place_on_the_axis_of_time(make):
    (board,) = make.boards(with_oracles(make))
    (axes,) = cost.plot(board, board.entries, "title").axes
    assert {text.get_text() for text in axes.texts} == {"linear", "told (oracle)"}


def test_the_heat_map_tells_small_ratios_apart(make):
    (axes,) = heat.plot(make.boards(with_oracles(make)), []).axes
    assert sorted(text.get_text() for text in axes.texts) == ["0.025", "0.026", "0.028", "1.00"]
