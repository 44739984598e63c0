"""Fit, time, score and check one method on one draw of a task."""

import statistics
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import torch

from benchbench.contracts.context import Context
from benchbench.contracts.method import Method
from benchbench.contracts.series import Sample
from benchbench.contracts.task import Split, Task
from benchbench.seeds import derive_seed
from benchbench.trial import scores
from benchbench.trial.calls import apply_method, fit_method, make_context, seed_globals
from benchbench.trial.causality import check_causality
from benchbench.trial.data_hash import data_hash
from benchbench.trial.failures import anonymous
from benchbench.trial.identity import Trial
from benchbench.trial.outcome import Outcome


def measure(
    trial: Trial,
    task: Task,
    method_class: type[Method],
    device: torch.device,
    outcome: Outcome,
    advance: Callable[[float], None],
) -> None:
    """Run `trial`, and fill in `outcome`."""

    def now() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        return time.perf_counter()

    def report(epoch: int, epochs: int) -> None:
        epoch_ends.append(now())
        advance(min(1.0, float(epoch) / max(1.0, float(epochs))))

    def score(sample: Sample, context: Context) -> tuple[float, float]:
        began = now()
        estimate = apply_method(method, sample.series.observations, context)
        seconds = now() - began
        scores.validate(estimate, sample.series)
        return scores.mse(estimate, sample.series), seconds

    measured = outcome.measurements
    epoch_ends: list[float] = []
    # All data are drawn before the method exists, since it may change torch's global settings.
    train, validation = _draw(task, "train", trial), _draw(task, "validation", trial)
    test = _draw(task, "test", trial) if trial.phase == "final" else None
    measured["data_hash"] = data_hash([part.series for part in (train, validation, test) if part])
    measured["train_size"] = len(train.series)
    measured["test_size"] = None if test is None else len(test.series)

    seed_globals(trial.method_seed)  # a method may draw its starting weights as it is built
    method = method_class(**deepcopy(trial.config))
    context = make_context(
        method,
        task,
        seed=trial.method_seed,
        protocol=trial.protocol,
        device=device,
        backend=trial.backend,
    )
    began = now()
    fit_method(method, train.series, validation.series, replace(context, report=report))
    measured["train_seconds"] = now() - began
    measured["backend"] = str(method.backend(context))
    if gaps := [later - earlier for earlier, later in pairwise(epoch_ends)]:
        measured["epoch_seconds"] = statistics.median(gaps)

    sample, scored = validation, replace(context, validating=True, extras=False)
    outcome.scores["validation_mse"] = score(sample, scored)[0]
    if test is not None:
        sample, scored = test, replace(context, extras=False)
        outcome.scores["test_mse"], measured["test_seconds"] = score(sample, scored)
        estimate = apply_method(method, sample.series.observations, context)
        scores.validate(estimate, sample.series)
        outcome.scores |= scores.extra_scores(estimate, sample)

    peeking = check_causality(method, sample.series.observations, scored)
    outcome.status, outcome.error = ("invalid", anonymous(peeking)) if peeking else ("ok", None)


def _draw(task: Task, split: Split, trial: Trial) -> Sample:
    seed_globals(derive_seed(trial.data_seed, split))  # for a task that ignores its generator
    sample = task.draw(split, trial.data_seed, trial.protocol)
    if not isinstance(sample, Sample):
        raise TypeError(f"the task returned {type(sample).__name__}, not a Sample.")
    observations, states = sample.series.observations.shape, sample.series.states.shape
    if len(observations) != 3 or len(states) != 3 or observations[:2] != states[:2]:
        raise ValueError(
            f"the task's observations are {list(observations)} and its states {list(states)}. "
            "Both must be [series, time, dimension]."
        )
    if not sample.series.states.isfinite().all():
        raise ValueError(f"the task's {split} states hold NaN or infinity.")
    return sample
