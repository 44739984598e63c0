"""What a replay keeps of its trial, as tables."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from benchbench.contracts.estimate import Estimate
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Sample
from benchbench.contracts.task import Task
from benchbench.data.reading import Reading
from benchbench.errors import warn
from benchbench.frame.presentation import for_users
from benchbench.models.calling import each_part
from benchbench.models.description import column_names
from benchbench.models.estimates import estimate_columns, state_columns
from benchbench.trial.calls import make_context
from benchbench.trial.scores import scaled_mse
from benchbench.trial.watching import Watcher

PROGRESS = ("done", "total", "seconds")
"""The learning curve's first columns. The method's own figures follow."""


class Recorder(Watcher):
    """Keeps each report of the method, and its estimate of the test set."""

    def __init__(self, listen: Callable[[Watcher], None]) -> None:
        super().__init__(listen)
        self.reports: list[dict[str, float]] = []
        self.test: tuple[Sample, Estimate] | None = None
        self._began = time.perf_counter()

    def report(self, done: int, total: int, figures: Mapping[str, Any]) -> None:
        seconds = time.perf_counter() - self._began - self.compile_seconds
        line = dict(zip(PROGRESS, (done, total, seconds), strict=True))
        for name, value in figures.items():
            try:
                number = float(value.detach() if isinstance(value, torch.Tensor) else value)
            except (TypeError, ValueError, RuntimeError):
                warn(f"the figure {name!r} of context.report is not one number, and is left out.")
            else:
                line[f"own_{name}" if name in PROGRESS else name] = number
        self.reports.append(line)

    def tested(self, test: Sample, estimate: Estimate) -> None:
        # A method may use its output's memory again.
        self.test = test, each_part(estimate, lambda part: part.detach().to("cpu", copy=True))

    def learning_curve(self) -> pd.DataFrame:
        return pd.DataFrame(self.reports, columns=None if self.reports else list(PROGRESS))


def predictions(task: Task, method: type[Method], test: Sample, estimate: Estimate) -> pd.DataFrame:
    """One row a step, with the columns of `filter` and the true states, in the data's own units."""
    series, reading = test.series, getattr(task, "reading", None) or Reading()
    names, mask = column_names(task, series)[1], series.mask.numpy()
    physics = make_context(method, task, seed=0, protocol=Protocol()).physics
    every = (*names, *physics.hidden_names) if physics and estimate.hidden is not None else names
    columns = estimate_columns(for_users(estimate, reading), every)
    truth = series.states.numpy()
    truth = truth + reading.state_offsets if reading.state_offsets else truth
    columns |= {f"{name}_true": truth[..., i] for i, name in enumerate(state_columns(names))}
    if test.regimes is not None:
        columns["true_regime"] = test.regimes.numpy() + 1
    which, step = np.nonzero(mask)
    places = {"series_id": which, "step": step}
    if series.groups is not None:
        places["group"] = series.groups.numpy()[which]
    return pd.DataFrame(places | {name: values[mask] for name, values in columns.items()})


def series_errors(test: Sample, estimate: Estimate, layout: Layout) -> np.ndarray:
    """Each series' own test MSE. It is NaN where no state was measured."""
    parts = zip(estimate.mean, test.series.states, test.series.mask, strict=True)
    return np.array([scaled_mse(m[None], x[None], real[None], layout) for m, x, real in parts])
