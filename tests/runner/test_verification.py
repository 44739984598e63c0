"""`benchbench verify` confirms honest rows, and no others."""

import json
from pathlib import Path

import pandas as pd
import pytest

import benchbench
from benchbench.cli import main
from benchbench.errors import InputError

pytestmark = pytest.mark.slow
ACTIVATED = """
from dataclasses import dataclass
from typing import Any
import torch
from benchbench import Estimate, Method

@dataclass
class Activated(Method):
    layer: Any = torch.nn.Tanh
    sizes: tuple[int, ...] = (1, 2)
    grid = {"layer": [torch.nn.ReLU, torch.nn.Sigmoid]}

    def filter(self, observations, context):
        return Estimate(self.layer()(observations) + {self.sizes: 0}[self.sizes] + torch.rand(()))
"""


@pytest.fixture
def stored(inline, tmp_path_factory):
    """Two tasks and two installed methods, with the list of what is rerun."""
    shared = tmp_path_factory.getbasetemp() / "verified"
    if not shared.exists():
        options = {"quick": True, "search": False, "seed": 1, "results": shared, "quiet": True}
        benchbench.run(["markov", "polya"], ["linear", "kalman"], **options)
    benchbench.compact(shared, "results")
    inline.clear()
    return inline


def edit(**changes):
    path = Path("results/trials/merged.parquet")
    pd.read_parquet(path).assign(**changes).to_parquet(path)


def test_honest_rows_come_out_the_same_and_are_left_alone(stored, capsys):
    before = Path("results/trials/merged.parquet").read_bytes()
    assert main(["verify", "--tolerance", "0"]) == 0
    assert "3 of 3 confirmed" in capsys.readouterr().out
    assert {trial.id for trial in stored} <= set(benchbench.read_rows("results").trial_id)
    assert [path.read_bytes() for path in Path("results/trials").iterdir()] == [before]


def test_a_few_trials_cover_the_methods_and_tasks_and_a_seed_repeats_the_choice(stored):
    first, again, other = (benchbench.verify(trials=4, seed=s, quiet=True) for s in (1, 1, 2))
    assert len(first.groupby(["task", "method"])) == 4
    assert first.trial_id.tolist() == again.trial_id.tolist() != other.trial_id.tolist()
    assert len(benchbench.verify(method="linear", task="polya", trials=99, quiet=True)) == 3


def test_a_flattered_score_is_shown_with_how_far_it_moved(stored, capsys):
    edit(test_mse=lambda rows: rows.test_mse / 1.25)
    assert main(["verify"]) == 1
    assert capsys.readouterr().out.count("test_mse +25.00%") == 3
    assert main(["verify", "--tolerance", "0.3"]) == 0


@pytest.mark.parametrize(
    ("change", "verdict", "score"),
    [
        ({"coverage_90": 0.5}, "moved", "coverage_90"),
        ({"stress_gap": 0.1}, "moved", "stress_gap"),
        ({"test_mse": 0.0}, "moved", "test_mse"),
        ({"data_hash": "easier"}, "other data", "test_mse"),
        ({"config": json.dumps({"lags": 0})}, "failed: ValueError: lags must be", None),
    ],
)
def test_other_edits_are_not_confirmed(stored, change, verdict, score):
    edit(**change)
    (line,) = benchbench.verify(method="linear", trials=1).itertuples()
    assert line.verdict.startswith(verdict) and line.moved_most == score


def test_rows_of_other_code_are_rerun_and_marked(stored):
    edit(method_fingerprint="earlier")
    (line,) = benchbench.verify(trials=1, quiet=True).itertuples()
    assert (line.verdict, line.changed) == ("confirmed", "method's code")


@pytest.mark.parametrize(
    "elsewhere",
    [{"device_name": "other"}, {"processor_model": "other"}, {"versions": '{"torch": "1"}'}],
)
def test_noise_passes_only_if_something_changed_and_the_largest_lie_is_stated(
    stored, capsys, elsewhere
):
    edit(test_mse=lambda rows: rows.test_mse * rows.repeat.map({0: 0.75, 1: 1.3, 2: 0.95}))
    assert main(["verify", "--method=linear"]) == 1
    assert "no score should have moved" in capsys.readouterr().out
    edit(**elsewhere)
    lines = benchbench.verify(method="linear", seed=1)
    assert len(lines) > 3 and {*lines.verdict, *lines.judged_by} == {"confirmed", "test"}
    assert f"the true error by up to {lines.largest_lie[0]:.2f}" in capsys.readouterr().out


@pytest.mark.parametrize("score", ["test_mse", "quantile_loss"])
def test_a_third_of_one_methods_error_fails_on_another_processor_too(stored, capsys, score):
    lie = {score: lambda rows: rows[score] / rows.method.map({"linear": 3, "kalman": 1})}
    edit(device_name="other", **lie)
    assert main(["verify"]) == 1
    said = capsys.readouterr().out
    assert f"The stored {score} is better than chance allows." in said
    assert "\nlinear: over 5 reruns" in said and "\nkalman:" not in said


def test_a_loose_method_on_a_data_file_must_be_given_and_gets_its_own_values_back(inline):
    Path("mine.py").write_text(ACTIVATED)
    frame = pd.DataFrame({"series_id": list("abcdefgh") * 9, "observation_1": range(72)})
    frame.assign(state_1=frame.observation_1 % 5).to_csv("log.csv", index=False)
    benchbench.run("log.csv", "mine.py:Activated", quick=True, seed=1, quiet=True)
    with pytest.raises(InputError, match="task 'log-.*not installed"):
        benchbench.verify()
    with pytest.raises(InputError, match="method 'Activated', which is not installed"):
        benchbench.verify(task="log.csv")
    assert main(["verify", "--task=log.csv", "--method=mine.py:Activated", "--tolerance=0"]) == 0


def test_a_row_cannot_name_a_file_to_import(stored):
    Path("theirs.py").write_text("open('imported', 'w')")
    edit(method="theirs.py:Method")
    with pytest.raises(InputError, match="not installed"):
        benchbench.verify()
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({}, "--trials 0", "--trials is 0"),
        ({}, "--tolerance 5", "a share below 1"),
        ({}, "--results nowhere", "no results folder"),
        ({}, "--method lstm", "They have kalman, linear"),
        ({"status": "failed"}, "", "nothing to verify"),
        ({"protocol": "[]"}, "", "cannot rerun"),
        ({"config": '{"gone": 1}'}, "", "no hyperparameter of"),
    ],
)
def test_bad_input_is_refused_before_any_trial(stored, capsys, change, flags, message):
    edit(**change)
    assert main(["verify", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not stored
