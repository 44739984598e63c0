"""The ranking over tasks, and the test over folds."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import benchbench
from benchbench.report import overall, plots
from benchbench.report.plots import heat


def campaign(make, scores, **columns):
    return [
        row
        for method, by_task in scores.items()
        for task, values in zip("abc", by_task, strict=False)
        for row in make.rows(method, values, task=task, **columns)
    ]


def standings(make, scores):
    boards = overall.ranked_boards(make.boards(campaign(make, scores)))
    return overall.frame(overall.standings(boards)).set_index("method")


SCORES = {
    "linear": [[1, 3], [10, 10]],
    "good": [[0.5, 0.5], [1e-9, 1e-9]],
    "flaky": [[1, "failed"], [40, "timeout"]],
    "partial": [[0.1, 0.1]],
}


def test_skill_win_rate_and_failures_are_as_defined(make):
    table = standings(make, SCORES)
    assert list(table.index) == ["good", "linear", "flaky", "partial"]
    assert table.skill[:3].tolist() == pytest.approx([1 - (0.25 * 0.01) ** 0.5, 0, 1 - 2.5**0.5])
    assert table.win_rate[:3].tolist() == [1, 0.375, 0.125]
    assert (table.tasks.tolist(), table.failures.tolist()) == ([2, 2, 2, 1], [0, 0, 2, 0])
    assert table.loc["partial", "skill":"win_rate"].isna().all()


def test_a_method_with_repeats_still_to_run_has_a_skill_but_no_rank(make):
    scores = {"linear": [[2, 2]] * 2, "done": [[1, 1]] * 2, "early": [[0.2, None], [0.2, 0.2]]}
    assert standings(make, scores).repeats_to_run.to_dict() == {"done": 0, "linear": 0, "early": 1}
    page = make.markdown(campaign(make, scores))
    assert "| 1 | done | 0.500 |" in page and "| – | early (incomplete) | 0.900 |" in page


def test_a_crowded_heat_map_keeps_the_oracle_and_the_reader_s_own_method(make):
    wide = [make.rows(name, [1.0], task=task) for name in ("linear", "wide") for task in "abcd"]
    wide += [make.rows("oracle", [0.5], task=task, needs=["filter"]) for task in "ab"]
    narrow = [make.rows(f"narrow{n}", [1.0], task="a") for n in range(14)]
    boards = make.boards(sum([*wide, *narrow, make.rows("mine", [2.0], task="a")], []))
    for entry in (entry for board in boards for entry in board.entries):
        entry.rows[0]["published"] = entry.label != "mine"
    figure = heat.plot(boards, ["wide", "linear"])
    names = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert names == ["wide", "linear", "mine", "oracle*"] and "14 more" in figure.get_supxlabel()


def test_skill_and_its_interval_do_not_move_when_a_method_is_added(make):
    fewer = standings(make, {name: SCORES[name] for name in ("linear", "flaky")})
    own = ("flaky", slice("skill", "skill_high"))
    assert fewer.loc[own].equals(standings(make, SCORES).loc[own])


def test_the_interval_is_scipys_bootstrap(make):
    linear, mine = np.random.default_rng(1).lognormal(0, 0.3, (2, 2, 20))
    line = standings(make, {"linear": linear.tolist(), "mine": mine.tolist()}).loc["mine"]

    def skill(*picks):
        return 1 - stats.gmean(
            [m[p].mean() / b[p].mean() for m, b, p in zip(mine, linear, picks, strict=True)]
        )

    found = stats.bootstrap(
        [np.arange(20)] * 2, skill, n_resamples=3000, method="percentile", random_state=1
    )
    # A 2.5% quantile of 3000 draws has a standard error of 0.05 of their spread, on either side.
    allowed = 4 * 0.07 * found.standard_error
    assert (line.skill_low, line.skill_high) == pytest.approx(
        found.confidence_interval, abs=allowed
    )


def test_the_first_page_ranks_and_leads_to_a_page_for_each_task(make, tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "draw", lambda board, stem: [])
    rows = campaign(make, {"linear": [[1, 2]] * 3, "mine": [[0.5, 1], [1, 2], [4, 8]]})
    for row in rows:
        row["resplit"] = row["task"] != "a"
    benchbench.leaderboard(make.stored(tmp_path, rows))
    assert list(pd.read_csv(tmp_path / "overall.csv"))[:7] == (
        ["method", "tasks", "skill", "skill_low", "skill_high", "win_rate", "failures"]
    )
    page = (tmp_path / "README.md").read_text("utf-8")
    assert "on all 3 tasks" in page and "on the 2 recorded tasks" in page and "-1.000" in page
    targets = re.findall(r"\]\((.*?)\)", page)
    assert targets == ["tasks/a.md", "tasks/b.md", "tasks/c.md", "plots/overall.png"]
    assert all((tmp_path / target).exists() for target in targets)
    assert "not from the paper" not in (tmp_path / "tasks" / "a.md").read_text("utf-8")
    benchbench.leaderboard(tmp_path)  # it knows its own files again


def folded(make, folds, held_out="groups"):
    scores = np.random.default_rng(1).lognormal(0, 0.3, (2, 12))
    sizes = {"resplit": True, "train_size": 8, "test_size": 2, "held_out": held_out}
    rows = make.rows("a", list(scores[0]), **sizes) + make.rows("b", list(scores[1]), **sizes)
    return scores[0] - scores[1], [row | {"fold": row["repeat"] % folds} for row in rows]


@pytest.mark.parametrize(("held_out", "extra"), [("groups", 0), ("stretches", 2 / 4)])
def test_repeats_of_one_fold_count_once(make, held_out, extra):
    differences, rows = folded(make, 4, held_out)
    plain = stats.ttest_1samp(differences.reshape(3, 4).mean(0), 0).statistic
    corrected = plain / np.sqrt(1 + 4 * (2 / 8 + extra))
    (pair,) = make.boards(rows)[0].comparisons.all
    assert pair.p_value == pytest.approx(2 * stats.t.sf(abs(corrected), 3))


def test_two_folds_are_said_to_be_too_little_data(make):
    rows = folded(make, 2)[1]
    assert np.isnan(make.boards(rows)[0].comparisons.all[0].p_value)
    assert "too little data to test" in make.markdown(rows)


def test_a_single_repeat_gives_skill_with_no_interval(make):
    line = standings(make, {"linear": [[2], [4, 4]], "half": [[1], [2, 2]]}).loc["half"]
    assert line.skill == pytest.approx(0.5) and np.isnan([line.skill_low, line.skill_high]).all()
