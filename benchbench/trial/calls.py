"""The one way in which the framework calls a method."""

import random
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Series
from benchbench.contracts.task import Task
from benchbench.errors import InputError, unknown
from benchbench.trial.gaps import fill_gaps

_NEEDS = ("switching", "regime_models")


def make_context(
    method: Method | type[Method],
    task: Task | None,
    *,
    seed: int,
    protocol: Protocol,
    device: torch.device | str = "cpu",
    backend: str = "auto",
    **fields: Any,
) -> Context:
    """Build a context that holds the parts of the true model that `method` needs, and no others.

    `fields` are further fields of `Context`, such as `validating`, `extras` and `report`.
    """
    for need in method.needs:
        if need not in _NEEDS:
            raise unknown("part of a true model", need, _NEEDS, "Mend the method's `needs`.")
    if method.needs:
        model = None if task is None else task.true_model()
        if model is None:
            name = (method if isinstance(method, type) else type(method)).__name__
            raise InputError(f"{name} {oracle_refusal(method)}")
        # Modules move and learn in place, and the task may draw its data from these very ones.
        model = deepcopy(model)
        if "switching" in method.needs:
            fields["true_switching"] = model.switching.to(device)
        if "regime_models" in method.needs:
            fields["true_regime_models"] = model.regime_models.to(device)
    return Context(torch.device(device), seed, protocol, backend, **fields)


def oracle_refusal(method: Method | type[Method], task_name: str = "this task") -> str:
    """Say why an oracle cannot run on a task with no true model. The method's name goes first."""
    needs = " and ".join(need.replace("_", " ") for need in method.needs)
    return f"is an oracle: it needs the true {needs}, which {task_name} does not have."


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python, numpy and torch."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.manual_seed(seed)


def fit_method(method: Method, train: Series, validation: Series, context: Context) -> None:
    """Fit `method` on private copies of the data, with every generator freshly seeded."""

    def private(series: Series) -> Series:
        observations = _without_gaps(method, series.observations)
        return replace(series, observations=observations).to(context.device)

    train, validation = private(train), private(validation)
    seed_globals(context.seed)
    with torch.enable_grad():
        method.fit(train, validation, replace(context))


def apply_method(method: Method, observations: Tensor, context: Context) -> Estimate:
    """Filter a private copy of `observations`. The same call always makes the same draws."""
    observations = _without_gaps(method, observations).to(context.device, copy=True)
    seed_globals(context.seed)
    # A filter that adapts as it goes can turn gradients back on with `torch.enable_grad`.
    with torch.no_grad():
        return method.filter(observations, replace(context))


def _without_gaps(method: Method, observations: Tensor) -> Tensor:
    if method.accepts_gaps or observations.is_meta or not observations.isnan().any():
        return observations
    return fill_gaps(observations)
