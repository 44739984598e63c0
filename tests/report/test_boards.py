import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchbench.report import findings, frames

A, B, C = np.random.default_rng(1).normal([[1.0], [1.5], [1.5]], 0.1, (3, 12)).tolist()
BOTH = ["switching", "regime_models"]


def ranks(board):
    return [(entry.label, entry.rank) for entry in board.entries]


def test_the_table_and_the_tests_equal_scipys(make):
    rows = make.rows("a", A) + make.rows("b", B) + make.rows("c", C)
    boards = make.boards(rows)
    first, pairs = frames.scores(boards).iloc[0], frames.significance(boards)
    interval = stats.ttest_1samp(A, 0).confidence_interval()
    assert [first["sd"], first["low"], first["high"]] == pytest.approx([stats.tstd(A), *interval])
    expected = [stats.wilcoxon(*pair).pvalue for pair in [(A, B), (A, C), (B, C)]]
    assert pairs["p_value"].tolist() == pytest.approx(expected)
    assert pairs["p_holm"].tolist() == pytest.approx([6 / 2**12, 6 / 2**12, expected[2]])
    assert pairs["mean_difference"][0] == pytest.approx(np.mean(A) - np.mean(B))
    page = make.markdown(rows)
    assert f"χ² = {stats.friedmanchisquare(A, B, C).statistic:.1f}" in page
    assert "a ranks first" in page and "It beats every other learned method" in page
    assert {e.label: group for e, group in boards[0].groups.items()} == dict(a="a", b="b", c="b")
    assert "Methods that share a letter under Group cannot be told apart." in page


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.sets(st.integers(0, 11), max_size=5), st.sets(st.integers(0, 11), max_size=5))
def test_pairs_match_by_repeat_whatever_the_order_and_the_gaps(make, gaps_a, gaps_b):
    rows = [row for row in make.rows("a", A) if row["repeat"] not in gaps_a]
    rows += [row for row in make.rows("b", B) if row["repeat"] not in gaps_b]
    page = make.markdown(rows)
    random.Random(1).shuffle(rows)
    (pair,) = make.boards(rows)[0].comparisons.all
    shared = [A[i] - B[i] for i in range(12) if i not in gaps_a | gaps_b]
    assert (pair.pairs, pair.mean_difference) == (len(shared), pytest.approx(np.mean(shared)))
    assert make.markdown(rows) == page


def test_repeats_on_different_data_are_not_paired(make):
    rows = make.rows("a", A) + make.rows("b", B) + make.rows("c", C, data_hash="other")
    rows[0]["data_hash"] = "edited"
    pairs = frames.significance(make.boards(rows))
    assert pairs["pairs"].tolist() == [11, 0, 0]
    assert pairs["p_holm"].isna().tolist() == [False, True, True]
    assert "hashes differ are not paired: a against b (1 repeat)" in make.markdown(rows)


def test_only_complete_learned_methods_are_ranked(make):
    rows = make.rows("whole", [2.0] * 20) + make.rows("equal", [2.0] * 20)
    rows += make.rows("running", [1.0] * 17 + [None] * 3)
    rows += make.rows("fragile", [0.5] * 18 + ["failed", "timeout"])
    rows += make.rows("nan", [0.6] * 19 + [np.inf]) + make.rows("peeks", [0.123] * 19 + ["invalid"])
    rows += make.rows("told", [0.2] * 20, needs=BOTH)
    (board,) = make.boards(rows)
    unranked = [(name, None) for name in ["running", "fragile", "nan", "peeks", "told"]]
    assert ranks(board) == [("equal", 1), ("whole", 1), *unranked]
    page = make.markdown(rows)
    assert "running has 17 of 20 repeats (incomplete)" in page
    assert "(incomplete, 1 failed, 1 timed out)" in page and "First error: it was failed\n" in page
    assert "peeks is invalid" in page and "0.123" not in page
    assert "peeks" not in frames.significance([board]).to_csv()


def test_a_method_gains_nothing_by_running_only_the_easy_repeats(make):
    rows = make.rows("long", [1, 1, 9, 9.0]) + make.rows("worse", [2, 2.0])
    rows += make.rows("better", [0.5, 0.5]) + make.rows("worst", [3, 3.0])
    assert ranks(make.boards(rows)[0]) == [("better", 1), ("long", 2), ("worse", 3), ("worst", 4)]


def test_the_ratio_is_to_the_fullest_oracle_on_shared_repeats(make):
    rows = make.rows("a", [2.0, None]) + make.rows("full", [1.0, 7.0], needs=BOTH)
    (board,) = make.boards(rows + make.rows("half", [0.5, 0.5], needs=BOTH[:1]))
    assert board.ratio(board.entries[0]) == 2


def test_an_outlier_does_not_turn_the_winner_of_a_signed_rank_test(make):
    steady = [2 + repeat / 100 for repeat in range(20)]
    rows = make.rows("steady", steady) + make.rows("wild", [1.0] * 19 + [50.0])
    assert "On the repeats they share, it loses to wild." in findings.headline(make.boards(rows)[0])


@pytest.mark.parametrize(
    ("change", "title"),
    [
        ({"seed": 2}, "toy (seed 2)"),
        ({"protocol": {"quick": True}}, "toy (quick)"),
        ({"protocol": {"particles": 5}}, "toy (particles=5)"),
        (
            {"task_fingerprint": "old", "data_hash": "x", "finished_at": 0.5},
            "toy (earlier data, version ? old)",
        ),
    ],
)
def test_other_seeds_protocols_and_data_are_shown_apart(make, change, title):
    rows = make.rows("a", [1.0] * 3) + make.rows("a", [7.0] * 2, **change)
    boards = make.boards(rows)
    assert [(board.title, board.entries[0].mean) for board in boards] == [("toy", 1), (title, 7)]
    assert f"### {title}\n" in make.markdown(rows)


def test_full_results_come_first_even_when_quick_ones_are_more_and_newer(make):
    quick = make.rows("a", [7.0] * 9, protocol={"quick": True}, finished_at=9.0)
    assert [board.quick for board in make.boards(quick + make.rows("a", [1.0]))] == [False, True]
    assert "Quick results" in make.markdown(quick)


def test_an_edit_to_a_task_that_keeps_its_data_keeps_the_pairs(make):
    rows = make.rows("a", A, task_fingerprint="old") + make.rows("b", B, task_fingerprint="new")
    (board,) = make.boards(rows)
    assert board.comparisons.all[0].pairs == 12


def test_the_newest_code_is_ranked_and_earlier_code_is_listed(make):
    rows = make.rows("a", [0.111] * 5, fingerprint="older")
    rows += make.rows("a", [3.0] * 2, fingerprint="newer", finished_at=2.0)
    assert [(entry.code, entry.mean) for entry in make.boards(rows)[0].entries] == [("newer", 3)]
    shown, left_out = make.markdown(rows).split("results of earlier code, left out above")
    assert "0.111" not in shown and "0.111" in left_out and "older" in left_out


def test_each_configuration_has_its_own_line_and_the_searched_one_keeps_the_name(make):
    rows = make.rows("a", [2.0] * 2, config={"rate": 1, "size": 8}, tuning="search")
    rows += make.rows("a", [1.0] * 2, config={"rate": 2, "size": 8}, tuning="fixed")
    for rate in (1, 3):
        rows += make.rows("a", [9.0], phase="search", config={"rate": rate, "size": 8})
    assert ranks(make.boards(rows)[0]) == [("a (rate=2)", 1), ("a", 2)]
    assert "| rate=1 |" in make.markdown(rows)


def test_times_on_different_devices_are_never_averaged(make):
    rows = make.rows("a", [1.0] * 3)
    rows[0] |= {"device": "cuda", "train_seconds": 1.0}
    timings = make.boards(rows)[0].entries[0].timings
    assert [(timing.machine, timing.train) for timing in timings] == [("cpu", 10), ("cuda", 1)]
    assert "several devices" in make.markdown(rows)


def test_too_few_repeats_are_said_to_be_too_few(make):
    def page(repeats):
        return make.markdown(make.rows("a", A[:repeats]) + make.rows("b", B[:repeats]))

    assert "too few repeats for any test to pass" in page(5)
    assert "too few" not in page(6) and "It beats every other" in page(6)
    assert "too few repeats of b for" in make.markdown(
        make.rows("a", A) + make.rows("b", B[:3]) + make.rows("c", C)
    )


def test_an_interval_that_would_run_from_zero_is_dropped(make):
    errors = [0.05, 0.06, 0.9]
    (board,) = make.boards(make.rows("a", errors))
    assert stats.ttest_1samp(errors, 0).confidence_interval().low < 0
    assert np.isnan(board.interval(board.entries[0])).all()


def test_resplit_data_gets_the_corrected_test_and_says_so(make):
    sizes = {"resplit": True, "train_size": 12, "test_size": 3}
    rows = make.rows("a", A, **sizes) + make.rows("b", B, **sizes)
    (board,) = make.boards(rows)
    statistic = stats.ttest_rel(np.log(A), np.log(B)).statistic / np.sqrt(1 + 12 * 3 / 12)
    assert board.comparisons.all[0].p_value == pytest.approx(2 * stats.t.sf(abs(statistic), 11))
    plain = stats.ttest_1samp(np.log(A), 0).confidence_interval()
    assert np.ptp(np.log(board.interval(board.entries[0]))) == pytest.approx(2 * np.ptp(plain))
    assert "Nadeau and Bengio" in make.markdown(rows) and "Wilcoxon" not in make.markdown(rows)


def test_extra_scores_have_a_dash_where_a_method_offers_none(make):
    plain = make.rows("plain", [1.0, 1.0])
    page = make.markdown(plain + make.rows("rich", [2.0, 2.0], coverage_90=0.9))
    assert "| plain | – |\n| rich | 90.0% |\n" in page
    assert "coverage" not in make.markdown(plain)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.lists(
        st.lists(st.sampled_from([None, "failed", "invalid", 0.0, 1e-9, 1.0, 1e30]), max_size=3),
        min_size=1,
        max_size=4,
    ),
    st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_mixture_of_outcomes_gives_a_page_without_nan(make, outcomes, resplit):
    rows = make.rows("rspf", [0.0, "failed"][: len(outcomes)], task="polya", needs=BOTH)
    for name, scores in zip(["rlpf_lambda", "rlpf_mse", "x", "rsdbpf_mse"], outcomes, strict=False):
        rows += make.rows(name, scores, task="polya", resplit=resplit)
    assert "nan" not in make.markdown(rows)
