"""What the runner itself costs, measured with a task and a method that cost next to nothing."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

import benchbench
from benchbench import Context, Estimate, Method, Sample, Series, Task
from benchbench.errors import RunError
from benchbench.results.store import Store
from benchbench.runner.ledger import Ledger
from benchbench.runner.plan import make_plan
from benchbench.runner.sweep import Sweep
from benchbench.trial.outcome import Outcome

_TASKS, _METHODS = 2, 10


class Noise(Task):
    """Four short series, whatever the protocol asks for."""

    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        states, noise = torch.randn(2, 4, 8, 1, generator=generator)
        return Sample(Series(states + noise, states))


class Echo(Method):
    """Take the observation for the state."""

    def filter(self, observations: torch.Tensor, context: Context) -> Estimate:
        return Estimate(mean=observations)


def measure_overhead(trials: int = 50, stored: int = 10_000) -> dict[str, float]:
    """Time a run of `trials` on one worker, then planning and the leaderboard over `stored` rows.

    The first trial is timed from the launch of a fresh command to its stored row. The stored rows
    are made up, one file each, as a campaign leaves them before it is compacted.
    """
    with tempfile.TemporaryDirectory() as scratch:
        return _time_trials(Path(scratch, "run"), trials) | _time_store(Path(scratch), stored)


def _time_trials(results: Path, trials: int) -> dict[str, float]:
    plugins = ["--task", f"{__name__}:Noise", "--method", f"{__name__}:Echo"]
    flags = ["--repeats", str(trials), "--workers", "1", "--results", str(results)]
    began = time.time()
    command = subprocess.run(
        [sys.executable, "-m", "benchbench", "run", *plugins, *flags],
        capture_output=True,
        text=True,
    )
    if command.returncode:
        raise RunError(f"the timed run failed: {command.stderr.strip()}")
    ends = Store(results).read()["finished_at"]
    return {
        "first_trial_seconds": float(ends.min() - began),
        "further_trial_seconds": float(ends.max() - ends.min()) / (trials - 1),
    }


def _time_store(scratch: Path, stored: int) -> dict[str, float]:
    tasks = [type(f"Noise{index}", (Noise,), {}) for index in range(_TASKS)]
    methods = [type(f"Echo{index}", (Echo,), {}) for index in range(_METHODS)]
    repeats = stored // (_TASKS * _METHODS)
    results = scratch / "stored"
    ledger, scores = Ledger(results), random.Random(0)
    for pairing in make_plan(Sweep(tasks, repeats=repeats), methods, {}, None, "auto").pairings:
        for trial in pairing.finals({}):
            measured = dict.fromkeys(["train_seconds", "epoch_seconds", "test_seconds"], 1.0)
            outcome = Outcome(
                "ok", machine={"device": "cpu"}, scores={"test_mse": 1 + scores.random()}
            )
            outcome.measurements = {**measured, "data_hash": f"{trial.data_seed:x}"}
            ledger.record(pairing, trial, outcome)
    began = time.perf_counter()
    benchbench.run(tasks, methods, repeats=repeats, results=results, quiet=True)
    planned = time.perf_counter()
    benchbench.leaderboard(results, out=scratch / "leaderboard")
    return {
        "stored_trials": len(ledger.rows),
        "plan_seconds": planned - began,
        "leaderboard_seconds": time.perf_counter() - planned,
    }
