"""Search, repeats, resuming and refusals. Trials run in this process: Ray has tests of its own."""

import errno
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
import torch

import benchbench
from benchbench import Estimate, InputError, Method, Protocol
from benchbench.cli import main
from benchbench.cluster import InlineSession, Session
from benchbench.registry.resolve import resolve_task
from benchbench.results import store
from benchbench.runner.campaign import choose_config

SMALL = {"protocol": Protocol(12, 8, 6, steps=9), "seed": 1, "repeats": 2}


def test_the_search_skips_failed_points_and_the_repeats_use_the_best(inline, toy):
    rows = benchbench.run(toy("Walk"), toy("Scale"), **SMALL)
    search, final = rows[rows.phase == "search"], rows[rows.phase == "final"]
    assert search.status.tolist() == ["ok", "failed", "ok", "ok"] + ["ok"] * 6
    assert search.test_mse.isna().all()
    assert [json.loads(text) for text in final.config] == [{"epochs": 3, "gain": 1.0}] * 2
    assert set(final.tuning) == {"search"}
    assert final[["epoch_seconds", "test_seconds", "coverage_90"]].notna().all().all()
    assert "gain 1.0" in Path("results", "logs", f"{final.trial_id.iloc[0]}.txt").read_text()


def test_the_stored_score_is_the_mean_squared_error_on_the_test_split(inline, toy):
    rows = benchbench.run(toy("Walk"), toy("Echo"), **SMALL)
    for trial, score in zip(inline, rows.test_mse, strict=True):
        test = resolve_task(toy("Walk")).load().draw("test", trial.data_seed, trial.protocol).series
        assert score == pytest.approx(((test.observations - test.states) ** 2).mean().item())
    assert rows.epoch_seconds.isna().all()


def test_repeats_are_paired_and_the_search_has_other_data(inline, toy):
    rows = benchbench.run(toy("Walk"), [toy("Vandal"), toy("Scale"), toy("Echo")], **SMALL)
    final = rows[rows.phase == "final"]
    assert final.groupby("repeat").data_hash.nunique().tolist() == [1, 1]
    # All three estimate the state by the observation, so equal data give equal scores.
    assert final.groupby("repeat").test_mse.nunique().tolist() == [1, 1]
    assert len({trial.data_seed for trial in inline}) == 5
    assert [trial.repeat for trial in inline if trial.phase == "final"] == [0, 0, 0, 1, 1, 1]


def test_the_search_never_draws_the_test_split_and_ties_go_to_the_first_point(inline):
    class Sealed(benchbench.Task):
        def draw(self, split, seed, protocol):
            assert split != "test"
            return benchbench.Sample(benchbench.Series(torch.ones(4, 5, 1), torch.ones(4, 5, 1)))

    @dataclass
    class Indifferent(Method):
        taste: int = 1
        grid = {"taste": [3, 1, 2]}

        def filter(self, observations, context):
            return Estimate(mean=observations)

    assert choose_config(Sealed, Indifferent, seed=1) == {"taste": 3}
    assert len(inline) == 9


@pytest.mark.parametrize(
    ("states", "reason"),
    [
        (torch.ones(4, 5), "[series, time, dimension]"),
        (torch.full((4, 5, 1), torch.inf), "infinity"),
    ],
)
def test_a_task_with_unusable_states_is_blamed(states, reason, inline, toy):
    class Faulty(benchbench.Task):
        def simulate(self, count, steps, generator):
            return benchbench.Sample(benchbench.Series(torch.ones(4, 5, 1), states))

    (row,) = benchbench.run(Faulty, toy("Echo"), repeats=1, seed=1).itertuples()
    assert row.status == "failed" and "the task's" in row.error and reason in row.error


def test_choose_config_runs_nothing_when_there_is_no_choice(inline, toy):
    config = choose_config(toy("Walk"), toy("Scale"), overrides={"gain": "2"}, quick=True)
    assert config == {"gain": 2.0, "epochs": 2}
    assert inline == [] and not Path("results").exists()


def test_choose_config_says_why_when_every_point_fails(inline, toy):
    with pytest.raises(benchbench.RunError, match=r"weights1.pt.*\n.*traceback"):
        choose_config(toy("Walk"), toy("Hopeless"), quick=True)


def test_more_repeats_reuse_compacted_rows_and_rerun_only_failures(inline, toy):
    first = benchbench.run(toy("Walk"), toy("Scale"), **SMALL)
    benchbench.compact("results", "elsewhere")
    inline.clear()
    again = benchbench.run(toy("Walk"), toy("Scale"), **SMALL | {"repeats": 3}, results="elsewhere")
    assert [(trial.phase, trial.repeat) for trial in inline] == [("search", 1), ("final", 2)]
    assert again.trial_id.tolist()[:-1] == first.trial_id.tolist()
    assert pd.read_parquet("elsewhere/trials").trial_id.is_unique


def test_a_complete_campaign_starts_no_ray(inline, toy, monkeypatch, capsys):
    first = benchbench.run(toy("Walk"), [toy("Echo"), toy("Noisy")], **SMALL)
    for kind in (Session, InlineSession):
        monkeypatch.delattr(kind, "start")
    again = benchbench.run(toy("Walk"), [toy("Noisy"), toy("Echo"), toy("Echo")], **SMALL)
    assert sorted(again.finished_at) == sorted(first.finished_at)
    assert "Nothing to run" in capsys.readouterr().out


def test_an_edited_helper_makes_rows_stale_and_they_are_kept(inline, toy, capsys):
    Path("edited_helper.py").write_text("GAIN = 1.0\n")
    Path("edited.py").write_text(
        "from benchbench import Estimate, Method\nfrom edited_helper import GAIN\n"
        "class Gain(Method):\n    def filter(self, y, _):\n        return Estimate(GAIN * y)\n"
    )
    methods = ["edited.py:Gain", toy("Echo")]
    benchbench.run(toy("Walk"), methods, **SMALL)
    Path("edited_helper.py").write_text("GAIN = 0.25\n")
    inline.clear()
    benchbench.run(toy("Walk"), methods, **SMALL)
    assert [trial.method for trial in inline] == ["Gain", "Gain"]
    assert "Stale: Gain on Walk" in capsys.readouterr().out
    assert pd.read_parquet("results/trials").query("method == 'Gain'").test_mse.nunique() == 4


def test_a_damaged_row_is_run_again(inline, toy):
    first = benchbench.run(toy("Walk"), toy("Noisy"), **SMALL)
    Path("results", "trials", f"{first.trial_id[1]}.parquet").write_bytes(b"PAR1")
    again = benchbench.run(toy("Walk"), toy("Noisy"), **SMALL)
    assert [trial.repeat for trial in inline] == [0, 1, 1]
    assert again.test_mse.tolist() == first.test_mse.tolist()


def test_a_full_disk_ends_the_run_and_keeps_earlier_rows(inline, toy, monkeypatch):
    write = store.write_atomically

    def until_full(path, content):
        if len(inline) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(store, "write_atomically", until_full)
    with pytest.raises(InputError, match="disk is full"):
        benchbench.run(toy("Walk"), toy("Echo"), **SMALL | {"repeats": 5})
    assert len(inline) == 2 and len(pd.read_parquet("results/trials")) == 1


def test_a_quick_run_is_labelled_and_searches_the_two_points_nearest_the_defaults(
    inline, toy, capsys
):
    assert (
        main(["run", "--task", toy("Walk"), "--method", toy("Scale"), "--quick", "--seed=1"]) == 0
    )
    assert [trial.config["gain"] for trial in inline] == [0.0, 0.5, 0.5, 0.5, 0.5]
    assert all(trial.config["epochs"] == 2 and trial.protocol.quick for trial in inline)
    assert "Results (quick run" in capsys.readouterr().out


def test_set_applies_to_the_methods_that_have_it_and_ends_its_search(inline, toy):
    rows = benchbench.run(toy("Walk"), [toy("Scale"), toy("Echo")], overrides={"gain": 1}, **SMALL)
    assert rows.config.tolist() == ['{"epochs": 3, "gain": 1.0}'] * 2 + ["{}"] * 2
    assert rows.tuning.tolist() == ["fixed"] * 2 + ["defaults"] * 2


def test_flags_narrow_a_sweep_to_some_of_its_own_trials(inline, toy):
    Path("plans").mkdir()
    shutil.copy(toy("").removesuffix(":"), "plans")
    Path("plans/mine.toml").write_text(
        'tasks = ["toys.py:Walk", "polya"]\nmethods = ["toys.py:Scale", "toys.py:Oracle"]\n'
        "repeats = 2\nseed = 5\n[protocol]\ntrain_series = 4\nsteps = 6\n"
        "[grid.Scale]\ngain = [0.25, 1]\n[set.Scale]\nepochs = 1\n"
    )
    whole = benchbench.run(sweep="plans/mine.toml")
    assert set(whole[whole.oracle].task) == {"polya"}
    assert set(whole.seed) == {5} and set(whole.train_size) == {4}
    assert whole.config[:2].tolist() == [f'{{"epochs": 1, "gain": {g}}}' for g in (0.25, 1.0)]
    for method, count in ("Scale", 7), ("Oracle", 1):
        spec = f"plans/toys.py:{method}"
        part = benchbench.run("polya", spec, sweep="plans/mine.toml", repeats=1, results="part")
        assert len(part) == count and set(part.trial_id) < set(whole.trial_id)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--task polia", "Did you mean 'polya'?"),
        ("--method rlpf_lamda", "Did you mean 'rlpf_lambda'?"),
        ("--sweep papr", "Did you mean 'paper'?"),
        ("--sweep lost.toml", "there is no sweep file lost.toml"),
        ("--set epoks=3", "Did you mean 'epochs'?"),
        ("--set epochs=2.5", "epochs is '2.5'. It needs a whole number."),
        ("--set gain=nan", "It needs a finite number."),
        ("--set epochs=0", "epochs must be at least 1"),
        ("--set epochs", "KEY=VALUE"),
        ("--set epochs=1 --set epochs=2", "two values"),
        ("--method ORACLE", "Oracle is an oracle: it needs the true switching, which Walk"),
        ("--repeats 0", "--repeats is 0"),
        ("--seed -1", "--seed is -1"),
        ("--seed 99999999999999999999", "below 2**63"),
        ("--workers -1", "--workers is -1"),
        ("--workers 0 --timeout 5", "--timeout needs Ray's workers"),
        ("--vary gain", "KEY=A,B,C"),
        ("--vary gain=1,,2", "KEY=A,B,C"),
        ("--vary gain=1,x", "gain is 'x'"),
        ("--vary gain=1,2 --set gain=1", "both set and varied"),
        ("--vary train_series=5,0", "train_series is 0"),
        ("--vary test_particle=5", "Did you mean 'test_particles'?"),
        ("--task polya --vary task.noize=1", "Did you mean 'task.noise'?"),
        ("--task markov --set task.stay=2", "stay must be from 0 to 1"),
        ("--timeout nan", "--timeout is nan"),
        ("--gpus-per-trial 1.5", "a fraction"),
        ("--gpus-per-trial -1", "a fraction"),
        ("--gpus-per-trial 99", "usable GPUs"),
        ("--gpus-per-trial 1 --backend fused", "runs on the CPU"),
        ("--address localhost", "HOST:PORT"),
        ("--results a_file/results", "cannot write to"),
    ],
)
def test_bad_input_is_refused_before_ray_starts(flags, message, inline, toy, monkeypatch, capsys):
    for kind in (Session, InlineSession):
        monkeypatch.delattr(kind, "start")
    Path("a_file").touch()
    words = [toy("Oracle") if word == "ORACLE" else word for word in flags.split()]
    assert main(["run", "--task", toy("Walk"), "--method", toy("Scale"), *words]) == 2
    error = capsys.readouterr().err
    assert error.startswith("error: ") and message in error
    assert not Path("results").exists()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_trials_run_on_the_gpu_by_default(toy, tmp_path):
    rows = benchbench.run(toy("Walk"), toy("Echo"), results=tmp_path, **SMALL)
    assert set(rows.status) == {"ok"} and set(rows.device) == {"cuda"}


def test_fixed_data_are_scored_by_fold_by_state_and_in_units_of_their_scales(inline):
    class Spy(Method):
        def filter(self, observations, context):
            return Estimate(mean=torch.zeros_like(observations))

    states = torch.randn(12, 20, 2, generator=torch.Generator().manual_seed(1)) * torch.tensor(
        [1, 100]
    )
    options = benchbench.DataOptions(scale_states=True)
    rows = benchbench.run(
        (states + torch.rand(12, 20, 2), states), Spy, data=options, repeats=8, seed=1
    )
    assert rows.fold.tolist() == [0, 1, 2, 3, 4, 5, 6, 0] and set(rows.held_out) == {"groups"}
    by_state = torch.tensor([json.loads(text) for text in rows.test_mse_by_state])
    squares = states.square().mean(1)
    assert all(torch.isclose(squares, errors, rtol=1e-4).all(1).any() for errors in by_state)
    scaled = (by_state / states.var((0, 1), correction=0)).mean(1)
    assert rows.test_mse.tolist() == pytest.approx(scaled.tolist(), rel=2e-3)
