"""The ranking over tasks."""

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
    assert table.skill[:3].tolist() == pytest.approx([1 - (0.25 * 1e-4) ** 0.5, 0, 1 - 2.5**0.5])
    assert table.win_rate[:3].tolist() == [1, 0.375, 0.125]
    assert (table.tasks.tolist(), table.failures.tolist()) == ([2, 2, 2, 1], [0, 0, 2, 0])
    assert table.loc["partial", "skill":"win_rate"].isna().all()


def test_a_method_with_repeats_still_to_run_has_a_skill_but_no_rank(make):
    scores = {"linear": [[2, 2]] * 2, "done": [[1, 1]] * 2, "early": [[0.2, None], [0.2, 0.2]]}
    assert standings(make, scores).repeats_to_run.to_dict() == {"done": 0, "linear": 0, "early": 1}
    page = make.markdown(campaign(make, scores))
    assert "| 1 | done | 0.500 |" in page and "| – | early (incomplete) | – |" in page
    assert "| early | 3 | 1st | done | 0.20 |" in page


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


def test_on_independent_repeats_the_interval_agrees_with_scipys_bootstrap(make):
    linear, mine = np.random.default_rng(1).lognormal(0, 0.3, (2, 2, 20))
    line = standings(make, {"linear": linear.tolist(), "mine": mine.tolist()}).loc["mine"]

    def skill(*picks, axis):
        tasks = zip(mine, linear, picks, strict=True)
        return 1 - stats.gmean([m[p].mean(axis) / b[p].mean(axis) for m, b, p in tasks])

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
    assert page.index("Skill is 1 minus") < page.index("linear leads") < page.index("| Rank |")
    assert page.count("| Rank |") == 1 and "on all 3 tasks" in page
    recordings = (tmp_path / "pages" / "recordings.md").read_text("utf-8")
    assert "on the 2 recorded tasks" in recordings and "-1.000" in recordings
    targets = re.findall(r"\]\((.*?)\)", page)
    assert targets == [
        "plots/overall.png",
        *(f"pages/{name}.md" for name in ("baselines", "recordings", "uncertainty", "cost")),
        *(f"tasks/{name}.md" for name in "abc"),
    ]
    assert all((tmp_path / target).exists() for target in targets)
    assert "not from the paper" not in (tmp_path / "tasks" / "a.md").read_text("utf-8")
    benchbench.leaderboard(tmp_path)  # it knows its own files again


def test_a_single_repeat_gives_skill_with_no_interval(make):
    line = standings(make, {"linear": [[2], [4, 4]], "half": [[1], [2, 2]]}).loc["half"]
    assert line.skill == pytest.approx(0.5) and np.isnan([line.skill_low, line.skill_high]).all()


@pytest.fixture
def written(make, tmp_path, monkeypatch):
    """Build the leaderboard of some rows, and return it with the text of all its pages."""
    monkeypatch.setattr(plots, "draw", lambda board, stem: [])

    def write(rows):
        board = benchbench.leaderboard(make.stored(tmp_path, rows))
        return board, board.render("markdown")

    return write


def noisy(make, levels, tasks, repeats=10, **columns):
    rng = np.random.default_rng(1)
    return [
        row
        for method, level in levels.items()
        for task in tasks
        for row in make.rows(
            method, rng.lognormal(np.log(level), 0.1, repeats).tolist(), task=task, **columns
        )
    ]


def test_a_lead_over_tasks_is_welchs_test_of_the_log_ratios(make, written, tmp_path):
    sizes = {"resplit": True, "train_size": 9, "test_size": 1}
    rows = noisy(make, {"linear": 1, "good": 0.5, "twin": 0.51}, "ab", **sizes)
    board, page = written([row | {"fold": row["repeat"]} for row in rows])
    logs = np.log([row["test_mse"] for row in rows]).reshape(3, 2, 10)
    first, second = logs[1] - logs[2]
    # The mean of two tasks is 0 if one's equals minus the other's.
    welch = stats.ttest_ind(first, -second, equal_var=False)
    widening = np.sqrt(1 + 10 * 0.75 / 9)
    pairs = pd.read_csv(tmp_path / "overall_pairs.csv")
    lead = pairs.set_index(["scope", "method_a", "method_b"]).loc["recorded", "good", "twin"]
    centre, half = np.mean([first, second]), widening * np.ptp(welch.confidence_interval()) / 4
    assert [lead.ratio_low, lead.ratio, lead.ratio_high] == pytest.approx(
        np.exp([centre - half, centre, centre + half])
    )
    assert lead.p_value == pytest.approx(2 * stats.t.sf(abs(welch.statistic) / widening, welch.df))
    assert len(board.overall_pairs) == 6 and "It cannot be told apart from twin." in page


def test_sealed_tasks_have_their_own_ranking_and_the_page_says_what_shaped_our_methods(
    make, written
):
    fixed = {"resplit": True, "protocol": {}}
    rows = noisy(make, {"linear": 1, "tuned": 0.1, "plain": 0.5}, ["gait", "emg_grip"], **fixed)
    later = {"linear": 1, "tuned": 0.8, "plain": 0.5}
    rows += noisy(make, later, ["river_flow"], **fixed)
    rows += noisy(make, later, ["mine"], sealed=True, caveat="one <day>", **fixed)
    board, page = written(rows)
    every, sealed = page.split("Overall, on the 2 sealed tasks")
    assert "| 1 | tuned |" in every and "| 1 | plain |" in sealed
    assert board.overall_pairs.groupby("scope").tasks.max().to_dict() == (
        {"all": 4, "recorded": 4, "open": 2, "sealed": 2}
    )
    assert (
        "designed on the open recordings, which may flatter them there: emg_grip and gait" in page
    )
    assert page.count("Results on river_flow were published before, with suite 2.") == 3
    assert "gait: 38 s of one person." in page and "mine: one &lt;day&gt;." in page
    (axes,) = heat.plot(make.boards(rows), []).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == (
        ["emg_grip †", "gait (38 s of one person) †", "mine (one <day>) ‡", "river_flow ‡"]
    )


def test_a_lucky_first_repeat_is_provisional_and_meets_the_same_repeat_of_the_others(make, written):
    rows = []
    for task in ("markov", "polya"):
        rows += make.rows("linear", [10.0] * 20, task=task)
        rows += make.rows("whole", [1.0] + [5.0] * 19, task=task)
        rows += make.rows("lucky", [2.0], task=task)
    board, page = written(rows)
    table = board.overall.set_index("method")
    assert table["rank"].dropna().to_dict() == {"whole": 1, "linear": 2}
    assert table.provisional_rank.dropna().to_dict() == {"lucky": 2} and table.win_rate.whole == 1
    # Its skill of 0.8 would read as a win beside the 0.52 of all twenty repeats.
    assert "| – | lucky (provisional) | – |" in page and "0.800" not in page.split("## markov")[0]
    assert "| lucky | 2 | 2nd | whole | 2.00 |" in page
    luckier = make.rows("lucky", [0.5], task="polya") + make.rows("whole", [1.0] * 20, task="polya")
    assert "lucky ranks first provisionally, on 1 repeat" in make.markdown(luckier)


@pytest.mark.parametrize(
    ("repeats", "sizes", "lack"),
    [(19, {}, "repeats"), (20, {"train_series": 999}, "sizes"), (3, {"quick": True}, "sizes")],
)
def test_with_less_than_the_suites_protocol_every_place_is_provisional(
    make, written, repeats, sizes, lack
):
    rows = noisy(make, {"linear": 1, "mine": 0.5}, ["markov", "polya"], repeats, protocol=sizes)
    board, page = written(rows)
    assert board.overall["rank"].isna().all() and board.overall.provisional.all()
    assert "| (1) | mine |" in page and f"no method has the suite's own {lack}" in page


def test_uncertainty_is_ranked_by_quantile_loss_among_those_that_have_one(make, written, tmp_path):
    rows = noisy(make, {"linear": 1, "sharp": 0.2, "honest": 0.4, "bare": 0.1}, "ab")
    factors = {"linear": 1, "sharp": 4, "honest": 1}
    for row in rows:
        if row["method"] in factors:
            row["quantile_loss"] = factors[row["method"]] * row["test_mse"]
    board, page = written(rows)
    table = board.overall.set_index("method")
    assert table.quantile_rank.dropna().to_dict() == {"honest": 1, "sharp": 2, "linear": 3}
    assert table.quantile_skill.sharp == pytest.approx(1 - 4 * (1 - table.skill.sharp))
    assert board.table.query("quantile_rank == 1").method.tolist() == ["honest"] * 2
    assert "| 1 | honest |" in page.split("skill in quantile loss")[1]
    own_page = (tmp_path / "tasks" / "a.md").read_text("utf-8")
    assert "| 1 | honest |" in own_page.split("ranked by quantile loss")[1]
    assert "Log-likelihood (self-reported)" in make.markdown(
        make.rows("a", [1.0], log_likelihood=1)
    )


def test_errors_below_a_hundredth_of_the_yardsticks_still_rank_and_a_clip_is_disclosed(make):
    levels = {"linear": 1, "first": 0.0047, "second": 0.0069}
    scores = {name: [[level] * 2] * 2 for name, level in levels.items()}
    assert standings(make, scores)["rank"].to_dict() == {"first": 1, "second": 2, "linear": 3}
    assert "clips" not in make.markdown(campaign(make, scores))
    assert "as it does for good on b." in make.markdown(campaign(make, SCORES))


def test_coverage_under_stress_stands_beside_the_error(make):
    stress = {"stress_outliers": 3.0, "stress_outliers_coverage": 0.4}
    page = make.markdown(noisy(make, {"linear": 1}, "ab", 2, **stress))
    assert "| Method | Outliers | Coverage: outliers |" in page
    assert "| linear | 3.00 | 40% |" in page and "| linear | 3.00 | 40.0% |" in page


def test_a_quick_run_prints_one_short_table_a_task(make, written):
    rows = noisy(make, {"linear": 1, "mine": 0.5}, ["markov", "polya"], 3, protocol={"quick": True})
    board, page = written(rows)
    *tables, warning = str(board).split("\n\n")
    assert [table.split("\n")[0] for table in tables] == ["markov (quick)", "polya (quick)"]
    assert {table.count("\n") for table in tables} == {4} and warning.startswith("Quick results")
    assert "too few repeats" in page


def test_the_heat_map_shows_a_long_caveat_whole_on_two_lines(make):
    rows = noisy(make, {"linear": 1, "a": 0.5}, ["exercises"], resplit=True, protocol={})
    (axes,) = heat.plot(make.boards(rows), []).axes
    assert axes.get_yticklabels()[0].get_text().splitlines() == [
        "exercises (six trials of two people, and some",
        "exercises in one only) †",
    ]
