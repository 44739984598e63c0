"""Methods that are given the physics are ranked apart."""

import pandas as pd
import pytest

import benchbench
from benchbench.report import plots
from benchbench.report.document import Paragraph
from benchbench.report.plots import heat
from benchbench.results.suite import TASKS

LEVELS = {"linear": 8.0, "auto": 2.0, "lstm": 4.0, "ekf": 3.0, "rlkf": 1.0}
TOLD = ("ekf", "rlkf")


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(plots, "draw", lambda board, stem: [])
    monkeypatch.setattr(plots, "tradeoffs", lambda ranking: [])
    monkeypatch.setattr(plots, "heat_map", lambda boards, order: Paragraph(""))


def rows_of(make, methods, tasks=("radar", "imu_tilt")):
    return [
        row
        for task in tasks
        for method in methods
        for row in make.rows(
            method,
            [LEVELS[method] * (1 + n / 100) for n in range(TASKS[task].repeats)],
            task=task,
            protocol=TASKS[task].sizes,
            uses_physics=method in TOLD,
        )
    ]


def test_they_have_a_table_of_their_own_and_change_nothing_for_the_others(make, tmp_path):
    plain = rows_of(make, LEVELS.keys() - TOLD, ("radar", "imu_tilt", "markov"))
    before = benchbench.leaderboard(make.stored(tmp_path / "plain", plain))
    after = benchbench.leaderboard(make.stored(tmp_path, plain + rows_of(make, TOLD)))
    for name in ("overall", "overall_pairs", "significance"):
        pd.testing.assert_frame_equal(getattr(before, name), getattr(after, name))
    assert before.physics.empty and after.table.query("uses_physics")["rank"].isna().all()

    table = pd.read_csv(tmp_path / "physics.csv")
    assert [*table.columns] == [*after.overall.columns, "uses_physics"]
    assert table[["method", "rank", "tasks", "uses_physics"]].to_numpy().tolist() == [
        ["rlkf", 1, 2, True],
        ["auto", 2, 2, False],
        ["ekf", 3, 2, True],
    ]
    assert table.skill.tolist() == pytest.approx([7 / 8, 6 / 8, 5 / 8])
    pairs = pd.read_csv(tmp_path / "physics_pairs.csv", index_col=["method_a", "method_b"])
    ratios = {("rlkf", "auto"): 1 / 2, ("rlkf", "ekf"): 1 / 3, ("auto", "ekf"): 2 / 3}
    assert pairs.ratio.to_dict() == pytest.approx(ratios) and before.physics_pairs.empty
    page = (tmp_path / "tasks/radar.md").read_text("utf-8")
    assert page.index("auto ranks first") < page.index("rlkf ranks first")
    assert "auto (no physics)" in page


def test_a_baseline_without_physics_is_the_one_to_beat_if_it_is_the_strongest(make, tmp_path):
    def rivals(rows, folder):
        board = benchbench.leaderboard(make.stored(tmp_path / folder, rows))
        page = (tmp_path / folder / "tasks/radar.md").read_text("utf-8")
        (baseline,) = board.claims.query("scope == 'physics'").baseline
        assert f"error of the strongest baseline, {baseline}." in page.split("with physics")[1]
        return baseline

    rows = rows_of(make, LEVELS)
    better = [row | {"test_mse": 2.5} if row["method"] == "lstm" else row for row in rows]
    assert (rivals(rows, "as it is"), rivals(better, "better")) == ("ekf", "lstm")


def test_the_heat_map_shows_the_ekf_alone_of_them(make):
    boards = [board for board in make.boards(rows_of(make, LEVELS)) if board.main]
    (axes,) = heat.plot(boards, ["auto", "lstm", "linear"]).axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [
        "auto",
        "lstm",
        "linear",
        "ekf§",
    ]
    assert [text.get_text() for text in axes.texts[:4]] == ["0.25", "0.50", "1.00", "0.38"]


def test_without_the_yardstick_the_page_says_what_is_missing(make, tmp_path):
    board = benchbench.leaderboard(make.stored(tmp_path, rows_of(make, TOLD)))
    assert "needs the scores of linear on imu_tilt and radar" in str(board)
    assert "rlkf ranks first" in (tmp_path / "tasks/radar.md").read_text("utf-8")


def test_lorenz_is_in_no_ranking_and_is_compared_with_kalmannets_table_in_db(make, tmp_path):
    lorenz = {"task": "lorenz", "protocol": {"steps": 100}}
    rows = make.rows("ekf", [0.099, 0.101], uses_physics=True, **lorenz)
    rows += make.rows("linear", [1.0, 1.0], **lorenz) + rows_of(make, LEVELS)
    board = benchbench.leaderboard(make.stored(tmp_path, rows))
    assert set(board.overall.tasks) == set(board.physics.tasks) == {2}
    page = (tmp_path / "tasks/lorenz.md").read_text("utf-8")
    assert "| ekf | -10.00 | -10.59 to -9.48 | -10.45 | +0.45 |" in page
