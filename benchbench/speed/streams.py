"""Times a fitted model's stream as a user calls it, and another library's filter beside it."""

import runpy
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchbench.data.options import DataOptions
from benchbench.errors import DataWarning, InputError, unknown
from benchbench.files import PathName
from benchbench.models.inputs import read_steps
from benchbench.models.loading import load_model
from benchbench.models.model import Model
from benchbench.registry.plugin import blamed_on
from benchbench.runner.sweep import Sweep
from benchbench.runner.tasks import find_task, is_data
from benchbench.speed.timing import SEED
from benchbench.trial.settings import as_in_a_worker, reset_torch

_PASSES, _MOST_ROWS = 5, 2000

Row = tuple[Any, ...]
"""The arguments of one step: the values, and on an uneven clock the time."""
Start = Callable[[], Callable[..., object]]
"""Starts a filter for a new series, and returns its step."""


def time_streams(path: PathName, task: str | None, beside: str | None = None) -> dict[str, float]:
    """Return the microseconds of CPU time that each filter takes for a row of `task`.

    `task` is a data file or a task's name. `beside` is `FILE.py:NAME`, which names a `Start`.
    """
    if task is None:
        raise InputError("--model needs --task, with a log or a task whose rows it can filter.")
    model = load_model(path)
    names = model.description.input_names
    as_lists = [_rows(values, len(names)) for values in _series(model, task)]
    as_dicts = [
        [(dict(zip(names, values, strict=True)), *stamp) for values, *stamp in rows]
        for rows in as_lists
    ]
    filters: dict[str, tuple[Start, list[list[Row]]]] = {
        f"{model.description.method}, given lists": (partial(_means_of, model), as_lists),
        f"{model.description.method}, given dicts": (partial(_means_of, model), as_dicts),
    }
    seconds: dict[str, list[float]] = {}
    with as_in_a_worker(), warnings.catch_warnings(action="ignore", category=DataWarning):
        reset_torch()
        if beside is not None:
            with blamed_on("method", beside):
                filters[beside] = _load(beside), as_dicts
                _time_pass(*filters[beside])  # so that its faults are reported as its own
        # The filters take turns, so that a busy moment slows them alike. The first pass compiles.
        for _ in range(1 + _PASSES):
            for name, (start, series) in filters.items():
                seconds.setdefault(name, []).append(_time_pass(start, series))
    return {name: 1e6 * statistics.median(passes[1:]) for name, passes in seconds.items()}


def _means_of(model: Model) -> Callable[..., object]:
    """An estimate makes its tensors when they are read, so reading the mean is timed too."""
    step = model.stream().step
    return lambda *row: step(*row).mean


def _series(model: Model, task: str) -> list[np.ndarray]:
    """Take the first series of a file or of a task's validation data, up to `_MOST_ROWS` rows."""
    if is_data(task):
        series = list(read_steps(model.description, task, DataOptions()).series.values())
    else:
        source = find_task(task).load()
        drawn = source.draw("validation", SEED, Sweep().protocol_for(source)).series
        pairs = zip(drawn.observations.double(), drawn.mask, strict=True)
        series = [values[real].numpy() for values, real in pairs]
        if series[0].shape[1] != len(model.description.input_names) + model.reading.layout.elapsed:
            raise InputError(f"the model was fitted to other columns than those of {task}.")
    starts = np.cumsum([0, *map(len, series[:-1])])
    return [s[: _MOST_ROWS - at] for s, at in zip(series, starts, strict=True) if at < _MOST_ROWS]


def _rows(values: np.ndarray, width: int) -> list[Row]:
    """On an uneven clock, one more column holds the time that has passed since the last row."""
    stamps = np.nancumsum(values[:, width:], 0).tolist()
    return [(row, *stamp) for row, stamp in zip(values[:, :width].tolist(), stamps, strict=True)]


def _load(spec: str) -> Start:
    file, _, name = spec.rpartition(":")
    if not Path(file).is_file():
        raise InputError(f"--beside is {spec!r}. It needs FILE.py:NAME, of a file that exists.")
    found = runpy.run_path(file)
    if name not in found:
        raise unknown(f"filter in {file}", name, found)
    return found[name]


def _time_pass(start: Start, series: list[list[Row]]) -> float:
    """Return the mean seconds of a step. Starting a filter does not count."""
    seconds = 0.0
    for rows in series:
        step, began = start(), time.process_time()
        for row in rows:
            step(*row)
        seconds += time.process_time() - began
    return seconds / sum(map(len, series))
