"""The ranking of regimes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import benchbench
from benchbench.report import plots
from benchbench.report.regimes import RegimeRanking


def scored(make, method, task, amis, **columns):
    rows = make.rows(method, [1.0] * len(amis), task=task, **columns)
    shares = {"regime_accuracy": 0.5, "regime_commonest": 0.62}
    return [row | shares | {"regime_ami": ami} for row, ami in zip(rows, amis, strict=True)]


def test_methods_are_ranked_by_mean_ami_with_welchs_test_and_the_oracle_beside(
    make, tmp_path, monkeypatch
):
    monkeypatch.setattr(plots, "draw", lambda board, stem: [])
    rng = np.random.default_rng(1)
    levels = {"hmm": (0.5, 0.1), "=mine": (0.8, 0.4), "imm": (0.5, 0.1), "narrow": (0.99,)}
    amis = {name: [rng.normal(x, 0.03, 10) for x in both] for name, both in levels.items()}
    rows = scored(make, "oracle", "a", [0.9] * 10, needs=["filter"])
    for name, by_task in amis.items():
        for task, values in zip("ab", by_task, strict=False):
            rows += scored(make, name, task, values)
    rows += scored(make, "hmm", "kitti_cars", [1.0] * 10)
    benchbench.leaderboard(make.stored(tmp_path, rows))
    board = benchbench.leaderboard(tmp_path)  # it knows its own files again

    table = pd.read_csv(tmp_path / "regimes.csv")
    assert [*table][:4] == ["rank", "method", "tasks", "ami"] and table.method[0] == "'=mine"
    assert table["rank"].fillna(0).tolist() == [1, 2, 3, 0, 0]
    assert table.tasks.tolist() == [2, 2, 2, 1, 1] and table.method[4] == "oracle"
    assert table.ami[0] == pytest.approx(np.mean(amis["=mine"]))
    assert table.oracle_tasks_ami[[0, 4]].tolist() == pytest.approx([amis["=mine"][0].mean(), 0.9])
    # The mean of two tasks is 0 if one's equals minus the other's.
    own = stats.ttest_ind(amis["=mine"][0], -amis["=mine"][1], equal_var=False)
    ends = [end / 2 for end in own.confidence_interval()]
    assert [table.ami_low[0], table.ami_high[0]] == pytest.approx(ends)
    first, second = np.subtract(amis["=mine"], amis["hmm"])
    lead = board.regimes_pairs.set_index(["method_a", "method_b"]).loc["=mine", "hmm"]
    welch = stats.ttest_ind(first, -second, equal_var=False)
    assert np.log(lead.p_value) == pytest.approx(np.log(welch.pvalue))

    page = (tmp_path / "pages" / "regimes.md").read_text("utf-8")
    lines = [line.split(" | ") for line in page.splitlines() if line[:3] in ("| 1", "| 2", "| 3")]
    assert [line[4] for line in lines] == ["a", "b", "b"]
    assert "| a | 62% | 50% |" in page and "kitti_cars is left out: its labels are" in page
    assert "above the strongest baseline" in page and "| narrow (1 of 2 tasks) | – |" in page
    assert "| 50.0% | 62.0% |" in (tmp_path / "tasks" / "a.md").read_text("utf-8")


def test_a_few_lucky_repeats_or_a_failure_take_no_rank(make):
    rows = scored(make, "whole", "markov", [0.9] + [0.5] * 19) + scored(
        make, "few", "markov", [0.8]
    )
    flaky = scored(make, "flaky", "markov", [1.0] * 20)
    flaky[0]["status"] = "failed"
    lines = RegimeRanking(make.boards(rows + flaky)).lines
    assert [(x.method, x.rank, x.provisional) for x in lines] == (
        [("whole", 1, False), ("few", None, True)]
    )
    assert "| few (provisional) | – |" in make.markdown(rows)


def test_each_fold_counts_once(make):
    rows = scored(make, "m", "a", [0.1, 0.1, 0.7], resplit=True)
    folded = [row | {"fold": fold} for row, fold in zip(rows, [0, 0, 1], strict=True)]
    assert RegimeRanking(make.boards(folded)).lines[0].ami == pytest.approx(0.4)


def test_rows_without_the_score_are_named_with_the_way_to_get_it(make):
    page = make.markdown(make.rows("old", [1.0], regime_accuracy=0.5))
    assert "Rows of old were made before suite 3" in page and "--rescore" in page
