"""`--workers 0`, and what a run says of its progress."""

import io
import pickle
import sys
from dataclasses import dataclass

import cloudpickle
import numba
import pytest
import torch

import benchbench
from benchbench import Estimate, Method, Protocol
from benchbench.cli import main
from benchbench.registry import resolve_method
from benchbench.registry.resolve import resolve_task
from benchbench.runner.progress import TimeLeft
from benchbench.trial.executor import Executor
from benchbench.trial.outcome import Outcome
from benchbench.trial.settings import as_in_a_worker

SMALL = {"protocol": Protocol(4, 4, 4, steps=5), "seed": 1, "repeats": 2, "workers": 0}


class Stopping(Method):
    def fit(self, train, validation, context):
        breakpoint()

    def filter(self, observations, context):
        return Estimate(observations)


def test_a_breakpoint_gives_a_prompt_and_quitting_it_ends_the_run(inline, monkeypatch, capsys):
    import pdb

    monkeypatch.setattr(sys, "breakpointhook", lambda: pdb.Pdb().set_trace(sys._getframe(1)))
    monkeypatch.setattr(sys, "stdin", io.StringIO("p len(train) * 111\nc\nq\n"))
    with pytest.raises(KeyboardInterrupt):
        benchbench.run("polya", Stopping, **SMALL)
    assert "444" in capsys.readouterr().out
    assert benchbench.read_rows().status.tolist() == ["ok"]

    plugins = {
        inline[0].task_key: resolve_task("polya"),
        inline[0].method_key: resolve_method(Stopping),
    }
    worker = Executor({key: cloudpickle.dumps(each) for key, each in plugins.items()}, False)
    with as_in_a_worker():
        outcome = worker.run(pickle.dumps(inline[0]))
    assert outcome.skipped_breakpoint
    assert outcome.scores["test_mse"] == benchbench.read_rows().test_mse[0]


def test_a_local_class_keeps_its_fingerprint_and_the_user_keeps_their_settings(inline):
    @dataclass
    class Rude(Method):
        gain: float = 1.0

        def filter(self, observations, context):
            torch.set_default_dtype(torch.float64)
            return Estimate(self.gain * observations + torch.rand(()))

    before = torch.get_rng_state()
    for _ in range(2):
        benchbench.run("polya", Rude, **SMALL)
    assert len(inline) == 2 and torch.equal(before, torch.get_rng_state())
    assert torch.get_default_dtype() == torch.float32 and torch.tensor(1e-40) * 2 > 0


def test_a_failure_shows_its_traceback_once(inline, toy, capsys):
    benchbench.run("polya", toy("Hopeless"), search=False, **SMALL)
    assert capsys.readouterr().err.count("Traceback (most recent call last)") == 1


def test_native_windows_is_pointed_to_the_flag_and_to_wsl(tmp_path, monkeypatch, capsys):
    from benchbench.cluster import session

    monkeypatch.setattr(session, "sys", type("Windows", (), {"platform": "win32"}))
    assert main(["run", "--task=polya", "--method=linear", f"--results={tmp_path}"]) == 2
    assert "--workers 0" in (said := capsys.readouterr().err) and "WSL" in said


def test_compiling_is_announced_once(inline, capsys):
    class Compiling(Method):
        def filter(self, observations, context):
            return Estimate(observations)

        def fit(self, train, validation, context):
            numba.njit(lambda: 1)()

    benchbench.run("polya", Compiling, **SMALL)
    assert capsys.readouterr().err.count("Compiling kernels") == 1


def test_the_time_left_counts_each_kind_of_trial_at_its_own_pace():
    left = TimeLeft()
    left.waiting.update({("a", "slow"): 3, ("a", "fast"): 101, ("b", "slow"): 2})
    left.slots = 2
    assert str(left) == ""
    left.finish(("a", "slow"), Outcome("ok", seconds=60))
    assert str(left) == "101 untimed trials and about 02:00 left"
    left.finish(("a", "fast"), Outcome("ok", seconds=0.2))
    assert str(left) == "about 02:10 left"


def test_the_time_left_follows_the_chosen_point_once_a_repeat_is_timed():
    left, kind = TimeLeft(), ("a", "network")
    left.waiting[kind] = 13
    for seconds in (10, 10, 120):
        left.finish(kind, Outcome("ok", seconds=seconds))
    assert str(left) == "about 01:40 left"
    left.finish(kind, Outcome("ok", seconds=120), repeat=True)
    assert str(left) == "about 18:00 left"
