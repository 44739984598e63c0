"""What the suite's version promises, and rows that earlier releases stored.

Each `stored_by_` folder was written by that commit's own `run` and `compact`, with seed 0, for a
method that estimates every state by its mean in training.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

import benchbench
from benchbench import Estimate, Sample, Series
from benchbench.contracts.folds import divide
from benchbench.registry.resolve import resolve_task
from benchbench.report import plots
from benchbench.report.document import Paragraph
from benchbench.results.suite import SUITE_VERSION, TASKS, Labels, SuiteTask
from benchbench.runner.sweep import read_sweep
from benchbench.trial.scores import extra_scores, mse

RELEASES = {"867f96c": {"markov", "polya"}, "2a0b5ad": {"markov", "polya", "emg_grip"}}


def test_the_table_of_the_suite_says_what_its_tasks_say():
    tasks = {name: resolve_task(name).load() for name in read_sweep("suite").tasks}
    assert {
        name: SuiteTask(
            task.default_repeats,
            dict(task.default_sizes),
            Labels(task.sealed, task.shaped_methods, task.caveat),
            task.version,
        )
        for name, task in tasks.items()
    } == TASKS


def test_no_score_or_fold_changes_unless_the_suites_version_rises():
    steps = torch.arange(8.0).view(1, 8, 1)
    estimate = Estimate(steps.sin(), 1 + steps / 8, forecasts={1: steps.cos()})
    series = Series(steps, steps / 3)
    scores = {"mse": mse(estimate, series)} | extra_scores(estimate, Sample(series))
    assert (SUITE_VERSION, divide(16, 0, 3).test) == (3, [3])
    assert scores == pytest.approx(
        {
            "mse": 2.54038,
            "quantile_loss": 0.50673,
            "mean_variance": 1.4375,
            "coverage_90": 0.625,
            "width_90": 3.9242,
            "forecast_mse_1": 2.58271,
        },
        rel=1e-4,
    )


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    shutil.copytree(Path(__file__).with_name(f"stored_by_{request.param}"), tmp_path / "results")
    return tmp_path / "results", RELEASES[request.param]


def test_rows_of_a_release_open_whole_and_survive_compaction(release, tmp_path):
    folder, _ = release
    stored = pd.read_parquet(folder / "trials").set_index("trial_id").sort_index()
    benchbench.compact(folder, tmp_path / "merged")
    for each in (folder, tmp_path / "merged"):
        rows = benchbench.read_rows(each).set_index("trial_id").sort_index()
        pd.testing.assert_frame_equal(rows[stored.columns], stored)
        assert rows.drop(columns=stored.columns).isna().all(axis=None)


def test_rows_of_a_release_are_ranked_beside_the_published_ones(release, monkeypatch):
    folder, tasks = release
    monkeypatch.setattr(plots, "draw", lambda board, stem: [])
    monkeypatch.setattr(plots, "heat_map", lambda boards, order: Paragraph(""))
    board = benchbench.leaderboard(folder, with_published=True)
    own = board.table.query("method == 'Constant'")
    assert set(own.task) == tasks and (own["rank"] > 5).all()
    pairs = board.significance.query("method_a == 'Constant' and method_b == 'auto'")
    assert pairs.pairs.tolist() == own.planned.tolist() and (pairs.ratio > 1).all()
    assert "Constant is tested against each rival" in board.render("markdown")
