"""The contract of a task, tested on tiny draws."""

from dataclasses import replace
from itertools import combinations

import torch
from torch import Tensor

from benchbench.checks.findings import Breach, CheckReport
from benchbench.checks.toy import TINY
from benchbench.contracts.model import SwitchingModel
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Split, Task
from benchbench.registry import Plugin
from benchbench.trial.calls import seed_globals

_SPLITS: tuple[Split, ...] = ("train", "validation", "test")


def check_task(plugin: Plugin, report: CheckReport) -> None:
    """Add a task's findings to `report`."""
    task: Task = plugin.load()
    if not report.attempt(
        "draws three splits with the right shapes and finite values",
        lambda: _draws(task, TINY),
        "return Sample(Series(observations, states)) of float32 CPU tensors shaped "
        "[series, time, dimension]. NaN marks a value that is missing.",
    ):
        report.skip_the_rest()
        return
    report.attempt(
        "the same seed gives the same data",
        lambda: _repeats_itself(task),
        "pass `generator` to every random draw, and keep nothing from one draw to the next.",
    )
    report.attempt(
        "splits and seeds give different data",
        lambda: _varies(task),
        "draw from `generator`, or in `draw` use both the seed and the split.",
    )
    report.attempt(
        "other lengths and numbers of series",
        lambda: _draws(task, replace(TINY, train_series=3, test_series=1, steps=60)),
        "make `count` series of `steps` steps. For fixed data, override `draw`.",
    )
    report.attempt(
        "has a version, and any true model suits its data",
        lambda: _describes_itself(task),
        "set `version` to text, and return from `true_model` a SwitchingModel of the data's "
        "dimensions, or None.",
    )


def _draws(task: Task, protocol: Protocol) -> None:
    dimensions = set()
    for split in _SPLITS:
        sample = task.draw(split, 1, protocol)
        _require_well_formed(sample)
        count, steps, size = sample.series.states.shape
        dimensions.add((size, sample.series.observations.shape[2]))
        wanted = getattr(protocol, f"{split}_series"), protocol.steps
        if type(task).draw is Task.draw and (count, steps) != wanted:
            raise Breach(
                f"asked for {wanted[0]} series of {wanted[1]} steps, it made {count} of {steps}."
            )
    if len(dimensions) > 1:
        raise Breach("the splits differ in their dimensions.")


def _require_well_formed(sample: object) -> None:
    if not isinstance(sample, Sample) or not isinstance(sample.series, Series):
        raise Breach(f"it returned {type(sample).__name__}, not a Sample that holds a Series.")
    series, regimes = sample.series, sample.regimes
    for name, values in [("observations", series.observations), ("states", series.states)]:
        if not isinstance(values, Tensor):
            raise Breach(f"{name} are {type(values).__name__}, not a torch tensor.")
        if values.dtype != torch.float32 or values.ndim != 3 or not values.numel():
            raise Breach(f"{name} are {values.dtype} with shape {list(values.shape)}.")
        if values.device.type != "cpu" or values.requires_grad:
            raise Breach(f"{name} must be on the CPU and need no gradient.")
    count, steps, _ = series.states.shape
    if series.observations.shape[:2] != (count, steps):
        raise Breach("observations and states differ in their numbers of series or steps.")
    if not series.known.any() or series.states.isinf().any() or series.observations.isinf().any():
        raise Breach("every state is NaN, or a state or an observation is infinite.")
    if (lengths := series.lengths) is not None and not (
        _whole_numbers(lengths, (count,)) and lengths.min() >= 1 and lengths.max() <= steps
    ):
        raise Breach(f"lengths must hold one integer from 1 to {steps} for each series.")
    if regimes is not None and not _whole_numbers(regimes, (count, steps)):
        raise Breach("regimes must be a tensor of integers shaped [series, time].")


def _whole_numbers(values: object, shape: tuple[int, ...]) -> bool:
    return isinstance(values, Tensor) and values.shape == shape and not values.is_floating_point()


def _repeats_itself(task: Task) -> None:
    draws = []
    for global_seed in (1, 2):
        seed_globals(global_seed)
        draws.append(_rows(task.draw("train", 1, TINY)))
    if draws[0] != draws[1]:
        raise Breach("two draws with one seed differ.")


def _varies(task: Task) -> None:
    rows = {split: _rows(task.draw(split, 1, TINY)) for split in _SPLITS}
    for one, other in combinations(_SPLITS, 2):
        if set(rows[one]) & set(rows[other]):
            raise Breach(f"the {one} and {other} splits share a series.")
    if all(_rows(task.draw("train", seed, TINY)) == rows["train"] for seed in range(2, 10)):
        raise Breach("every seed gives the same training data, so repeats would be copies.")


def _rows(sample: Sample) -> list[bytes]:
    both = torch.cat([sample.series.observations, sample.series.states], -1)
    return [series.numpy().tobytes() for series in both]


def _describes_itself(task: Task) -> None:
    if not isinstance(task.version, str):
        raise Breach(f"version is {task.version!r}, which is not text.")
    if (model := task.true_model()) is None:
        return
    if not isinstance(model, SwitchingModel):
        raise Breach(f"true_model returned {type(model).__name__}.")
    own = task.draw("test", 1, TINY).series
    simulated = model.simulate(2, 3, torch.Generator().manual_seed(1)).series
    for name in ("observations", "states"):
        theirs, ours = (getattr(series, name).shape[2] for series in (simulated, own))
        if theirs != ours:
            raise Breach(f"the true model's {name} have {theirs} dimensions, the data's {ours}.")
