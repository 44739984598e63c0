"""Scores and tests on fixed data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchbench.report import frames, overall, plots

SCORES = np.random.default_rng(1).lognormal(0, 0.3, (2, 10))


def folded(make, scores, folds, **columns):
    columns = {"resplit": True, "train_size": 8, "test_size": 2, "held_out": "groups"} | columns
    rows = [row for name, own in scores.items() for row in make.rows(name, list(own), **columns)]
    return [row | {"fold": row["repeat"] % folds} for row in rows]


@pytest.mark.parametrize(("held_out", "extra"), [("groups", 0), ("stretches", 2 / 4)])
def test_the_test_is_of_log_errors_and_each_fold_counts_once(make, held_out, extra):
    rows = folded(make, {"a": SCORES[0], "b": SCORES[1]}, 4, held_out=held_out)
    logs = np.log([[own[fold::4].mean() for fold in range(4)] for own in SCORES])
    plain, widening = stats.ttest_rel(*logs), np.sqrt(1 + 4 * (0.75 * 2 / 8 + extra))
    (pair,) = make.boards(rows)[0].comparisons.all
    assert pair.p_value == pytest.approx(2 * stats.t.sf(abs(plain.statistic) / widening, 3))
    assert pair.ratio == pytest.approx(np.exp(np.subtract(*logs).mean()))
    assert np.ptp(np.log(pair.ratio_interval)) == pytest.approx(
        widening * np.ptp(plain.confidence_interval())
    )
    assert (pair.a_lower, pair.test_sets) == ((logs[0] < logs[1]).sum(), 4)


def test_a_fold_that_ran_twice_or_is_huge_does_not_decide_the_rank(make):
    scores = {"twice": [1, 4, 4, 1], "once": [4, 1.5, 1.5, 4], "huge": [0.1, 0.1, 100, 0.1]}
    table = frames.scores(make.boards(folded(make, scores, 3))).set_index("method")
    assert table["rank"].to_dict() == {"huge": 1, "once": 2, "twice": 3}
    shown = table.loc["twice", ["mean", "plain_mean", "worst_fold"]].tolist()
    assert shown == pytest.approx([16 ** (1 / 3), 3, 4])


def test_other_scores_count_each_fold_once_too(make):
    rows = folded(make, {"a": [1.0] * 3}, 2)
    rows = [row | {"coverage_90": [0.9, 0.5][row["fold"]]} for row in rows]
    assert "| 70.0% |" in make.markdown(rows)


def test_two_folds_are_said_to_be_too_little_data(make):
    rows = folded(make, {"a": SCORES[0], "b": 30 * SCORES[1]}, 2)
    assert np.isnan(make.boards(rows)[0].comparisons.all[0].p_value)
    assert "too little data to test" in make.markdown(rows)


def test_a_perfect_method_wins_with_finite_figures(make):
    scores = {"linear": SCORES[0], "perfect": [0.0] * 10, "once": [0.0, *SCORES[1, 1:]]}
    rows = folded(make, scores, 10, task="a") + folded(make, scores, 10, task="b")
    boards = make.boards(rows)
    assert [(e.label, e.mean > 0) for e in boards[0].entries] == (
        [("perfect", False), ("once", True), ("linear", True)]
    )
    pairs = frames.significance(boards).set_index(["task", "method_a", "method_b"])
    assert np.isfinite(pairs[["p_holm", "ratio", "ratio_low", "ratio_high"]]).all(axis=None)
    assert pairs.p_holm["a", "linear", "perfect"] < 0.05 < pairs.p_holm["a", "linear", "once"]
    stand_in = min(SCORES[0].min(), SCORES[1, 1:].min()) / 100
    expected = 1 - stand_in / np.exp(np.log(SCORES[0]).mean())
    assert overall.standings(boards)[0].skill == pytest.approx(expected)
    assert "An error of 0 counts as" in make.markdown(rows)


@settings(derandomize=True, max_examples=12, deadline=None)
@given(
    st.lists(st.sampled_from([0.0, 1e-12, 0.5, 3.0, 1e20, "failed"]), min_size=8, max_size=8),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_no_rank_or_verdict_depends_on_the_unit(make, errors, resplit):
    def figures(unit):
        scaled = [error if error == "failed" else error * unit for error in errors]
        scores = {"linear": [unit, *scaled[:3]], "mine": scaled[4:]}
        rows = [r for task in "ab" for r in folded(make, scores, 4, task=task, resplit=resplit)]
        rows = rows if resplit else [row | {"fold": None} for row in rows]
        assert "nan" not in make.markdown(rows)
        boards = make.boards(rows)
        skills = [line.skill for line in overall.standings(boards)]
        return (
            [entry.rank or 0 for entry in boards[0].entries]
            + skills
            + [pair.p_value for pair in boards[0].comparisons.all]
        )

    assert figures(1.0) == pytest.approx(figures(2.0**-20), nan_ok=True)


def test_there_is_no_matrix_of_tests_unless_one_passes(make, monkeypatch):
    monkeypatch.setattr(plots, "_picture", lambda figure, path, description: path)
    for factor, drawn in [(1, False), (9, True)]:
        (board,) = make.boards(folded(make, {"a": SCORES[0], "b": factor * SCORES[1]}, 10))
        assert ("x-pairs.png" in plots.draw(board, "x")) == drawn
