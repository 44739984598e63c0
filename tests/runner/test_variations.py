"""`--vary`, and `--set` of sizes and of a task's parameters."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch

import benchbench
from benchbench import Estimate, GroupedTask, Method, Protocol, Series
from benchbench.cli import main
from benchbench.cli.options import parse_variations
from benchbench.contracts.folds import spread_over

SMALL = {"protocol": Protocol(12, 8, 6, steps=9), "seed": 1, "repeats": 2, "quiet": True}


@dataclass
class Gain(Method):
    gain: float = 1.0
    shift: float = 0.0
    grid = {"gain": [0.5, 1.0]}

    def filter(self, observations, context):
        return Estimate(self.gain * observations + self.shift + 1 / context.particles)


class Same(Method):
    def filter(self, observations, context):
        return Estimate(observations)


@dataclass
class Blocks(GroupedTask):
    """Eight groups of 300 series."""

    level: float = 1.0

    def load_groups(self):
        return [Series(torch.zeros(300, 2, 1), torch.full((300, 2, 1), self.level))] * 8


def finals(rows):
    return rows[rows.phase == "final"]


def test_a_tasks_parameter_is_recorded_and_its_default_keeps_the_plain_trials(inline):
    plain = benchbench.run("markov", Same, **SMALL)
    rows = benchbench.run("markov", Same, vary={"task.noise": [0.1, "4"]}, **SMALL)
    assert rows.trial_id.tolist()[:2] == plain.trial_id.tolist() and len(inline) == 4
    assert json.loads(rows.task_config[3]) == {"noise": 4.0, "regimes": 8, "stay": 0.8}
    assert [trial.data_seed for trial in inline[:2]] == [trial.data_seed for trial in inline[2:]]
    assert rows.test_mse[2:].min() > rows.test_mse[:2].max()
    assert benchbench.read_rows().curves.notna().all()
    assert set(benchbench.verify(method=Same, trials=4, tolerance=0).verdict) == {"confirmed"}


def test_values_of_a_size_of_the_test_share_one_search(inline):
    rows = benchbench.run("polya", Gain, vary={"test_particles": [1, 2, 4]}, **SMALL)
    assert Counter(trial.phase for trial in inline) == {"search": 6, "final": 6}
    assert rows.trial_id.is_unique and finals(rows).test_mse.nunique() == 6
    assert finals(rows).groupby("repeat").data_hash.nunique().tolist() == [1, 1]


def test_each_value_of_a_hyperparameter_is_searched_and_a_method_without_it_runs_once(inline):
    rows = finals(benchbench.run("polya", [Gain, Same], vary={"shift": [0, 1]}, **SMALL))
    assert rows.variant.tolist() == ["{}"] * 2 + ['{"shift": 1.0}'] * 2 + ["{}"] * 2
    assert rows.tuning.tolist() == ["search"] * 4 + ["defaults"] * 2


def test_a_variant_that_the_search_then_chooses_becomes_the_plain_method(inline):
    options = SMALL | {"task": Blocks(0.0), "method": Gain}
    assert set(benchbench.run(overrides={"gain": 0.5}, **options).variant) == {'{"gain": 0.5}'}
    benchbench.compact("results", "earlier")
    benchbench.run(**options)
    assert sum(trial.phase == "final" for trial in inline) == 2
    for folders in (["results", "earlier"], ["earlier", "results"]):
        assert set(finals(benchbench.read_rows(folders)).variant) == {"{}"}


def test_a_sweep_sets_and_varies(inline, toy):
    Path("curve.toml").write_text(
        f'tasks = ["markov"]\nmethods = ["{toy("Echo")}"]\nrepeats = 1\nquick = true\n'
        "[set.task]\nstay = 0.5\n[vary]\ntask.regimes = [2, 12]\nsteps = [7]\n"
    )
    assert main(["run", "--sweep", "curve.toml"]) == 0
    assert [(trial.task_variant, trial.protocol.steps) for trial in inline] == [
        ({"stay": 0.5, "regimes": 2}, 51),
        ({"stay": 0.5, "regimes": 12}, 51),
        ({"stay": 0.5}, 7),
    ]


def test_fixed_data_are_cut_to_any_size_that_was_asked_for_and_to_no_other(inline):
    options = {"seed": 1, "repeats": 1, "quiet": True}
    whole = benchbench.run(Blocks, Same, **options)
    rows = benchbench.run(Blocks, Same, vary={"train_series": [10, 1000]}, **options)
    assert [*whole.train_size, *rows.train_size] == [1500, 10, 1000]
    assert len(benchbench.verify(task=Blocks, method=Same).query("verdict == 'confirmed'")) == 3
    assert benchbench.run(Blocks, Same, overrides={"task.level": 3}, **options).test_mse[0] == 9
    few = Blocks().draw("train", 1, Protocol(train_series=10)).series
    assert few.groups.unique(return_counts=True)[1].tolist() == [2] * 5
    with pytest.raises(benchbench.InputError, match="length of their own"):
        benchbench.run(Blocks, Same, vary={"steps": [5, 9]})


def test_chosen_series_take_turns_among_the_groups_and_a_larger_choice_holds_a_smaller():
    choices = [spread_over({4: 1, 7: 20, 9: 3}, count) for count in range(25)]
    assert [len(choice) for choice in choices] == list(range(25))
    assert all(set(a) < set(b) for a, b in zip(choices, choices[1:], strict=False))
    assert choices[3][0] == 0 and 1 <= choices[3][1] <= 20 < choices[3][2]


def test_a_value_in_brackets_keeps_its_commas():
    assert parse_variations(["a=[1,2], (3,4),5"]) == {"a": ["[1,2]", "(3,4)", "5"]}


def test_rescore_reruns_just_the_repeats_that_lack_a_quantile_loss(inline, toy, capsys):
    options = SMALL | {"task": toy("Walk"), "method": [toy("Scale"), Same], "quiet": False}
    rows = benchbench.run(**options)
    Path("old/trials").mkdir(parents=True)
    rows.drop(columns="quantile_loss").to_parquet("old/trials/merged.parquet")
    inline.clear()
    benchbench.run(results="old", **options)
    assert "lack a newer score: 2. --rescore" in capsys.readouterr().out
    benchbench.run(results="old", rescore=True, **options)
    assert [(t.method, t.phase) for t in inline if t.phase == "final"] == [("Scale", "final")] * 2
    assert benchbench.read_rows("old").quantile_loss.notna().sum() == 2


def test_rescore_after_a_change_of_code_keeps_the_stored_choice_and_runs_no_search(inline):
    options = {"task": "markov", "method": "kalman", "quick": True, "repeats": 2, "quiet": True}
    rows = benchbench.run(**options)
    chosen = rows.query("phase == 'search'").sort_values("validation_mse").config.iloc[-1]
    old = dict.fromkeys(("method_fingerprint", "fingerprint"), "old") | {"trial_id": None}
    rows.loc[rows.phase == "final", "config"] = chosen  # not what a new search would choose
    Path("old/trials").mkdir(parents=True)
    rows.drop(columns="regime_ami").assign(**old).to_parquet("old/trials/merged.parquet")
    inline.clear()
    for _ in range(2):
        benchbench.run(results="old", rescore=True, **options)
        benchbench.compact("old", "old", drop_superseded=True)
    assert [trial.phase for trial in inline] == ["final"] * 2
    new = benchbench.read_rows("old")
    assert (
        new[["config", "tuning", "regime_ami"]].to_numpy().tolist() == [[chosen, "search", 0]] * 2
    )
