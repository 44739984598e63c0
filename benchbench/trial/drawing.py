"""The data of one trial."""

from typing import Any

from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.series import Sample
from benchbench.contracts.task import Split, Task
from benchbench.seeds import derive_seed
from benchbench.trial.calls import seed_globals
from benchbench.trial.identity import Trial


def draw(task: Task, split: Split, trial: Trial) -> Sample:
    """Make one split, and refuse it if no method could use it."""
    seed_globals(derive_seed(trial.data_seed, split))  # for a task that ignores its generator
    if isinstance(task, GroupedTask):
        repeat = trial.repeat if trial.phase == "final" else None
        sample = task.gather(task.division(trial.seed, repeat), split, trial.protocol)
    else:
        sample = task.draw(split, trial.data_seed, trial.protocol)
    if not isinstance(sample, Sample):
        raise TypeError(f"the task returned {type(sample).__name__}, not a Sample.")
    observations, states = sample.series.observations.shape, sample.series.states.shape
    if len(observations) != 3 or len(states) != 3 or observations[:2] != states[:2]:
        raise ValueError(
            f"the task's observations are {list(observations)} and its states {list(states)}. "
            "Both must be [series, time, dimension]."
        )
    if sample.series.states.isinf().any() or not sample.series.known.any():
        raise ValueError(f"the task's {split} states are all NaN, or hold infinity.")
    return sample


def describe_fold(task: Task, trial: Trial) -> dict[str, Any]:
    """Say which test set a repeat has, if the repeats take turns among a few."""
    if not isinstance(task, GroupedTask) or trial.phase != "final":
        return {}
    held_out = "stretches" if task.groups_are_stretches else "groups"
    return {"fold": task.division(trial.seed, trial.repeat).fold, "held_out": held_out}
