"""The one way in which the framework calls a method."""

import random
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.series import Series
from benchbench.contracts.task import Task
from benchbench.data.reading import Reading
from benchbench.equations.binding import BoundPhysics
from benchbench.equations.equations import Physics
from benchbench.errors import InputError, unknown
from benchbench.trial import coding
from benchbench.trial.devices import CPU
from benchbench.trial.gaps import fill_gaps, fill_states

_NEEDS = ("switching", "regime_models", "filter")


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
    if task is not None:
        fields.setdefault("layout", task.data_layout)
    if method.needs:
        fields |= _truth(method, task, device)
    if not method.uses_physics:
        fields["physics"] = None
    elif fields.get("physics") is None:
        if task is None or (physics := task.physics()) is None:
            raise InputError(f"{_name(method)} {oracle_refusal(method)}")
        reading = getattr(task, "reading", None) or Reading(layout=task.data_layout)
        fields["physics"] = bind(physics, task.observation_names, task.state_names, reading)
    return Context(torch.device(device), seed, protocol, backend, **fields)


def bind(
    physics: Physics, observations: Sequence[str], states: Sequence[str], reading: Reading
) -> BoundPhysics:
    """Join `physics` to named columns. The names of `observations` end with the controls'."""
    layout, clock = reading.layout, reading.clock
    if not observations:
        raise InputError("a task that offers physics needs `observation_names` and `state_names`.")
    turns = {observations[angle.column]: angle.turn for angle in layout.observation_angles}
    turns |= {states[angle.column]: angle.turn for angle in layout.state_angles}
    offsets = dict(zip(observations, reading.observation_offsets, strict=False))
    return BoundPhysics(
        physics,
        observations,
        states,
        controls=layout.controls,
        elapsed=layout.elapsed,
        step=clock.step if clock else None,
        turns=turns,
        offsets=offsets | dict(zip(states, reading.state_offsets, strict=False)),
    )


def _name(method: Method | type[Method]) -> str:
    return (method if isinstance(method, type) else type(method)).__name__


def fastest_device(kind: type[Method], config: dict[str, Any], context: Context) -> str | None:
    """Ask a method where it runs best. One that cannot answer will show why in its trial."""
    try:
        answer = kind(**deepcopy(config)).fastest_device(context)
    except Exception:
        return None
    return answer if answer in ("cpu", "gpu") else None


def can_tell(task: Task, method: Method | type[Method]) -> bool:
    """Whether `task` has all that `method` needs. A true model serves in place of a filter."""
    if method.uses_physics and task.physics() is None:
        return False
    if not method.needs or task.true_model() is not None:
        return True
    return set(method.needs) == {"filter"} and task.true_filter() is not None


def oracle_refusal(method: Method | type[Method], task_name: str = "this task") -> str:
    """Say why a method cannot run on a task that lacks what it needs. Its name goes first."""
    if method.uses_physics and not method.needs:
        return (
            f"needs physics, which {task_name} does not offer. "
            "For a data file, give the equations with --physics FILE."
        )
    needs = " and ".join(need.replace("_", " ") for need in method.needs)
    return f"is an oracle: it needs the true {needs}, which {task_name} does not have."


def _truth(
    method: Method | type[Method], task: Task | None, device: torch.device | str
) -> dict[str, Any]:
    if task is None or not can_tell(task, method):
        raise InputError(f"{_name(method)} {oracle_refusal(method)}")
    parts: dict[str, Any] = {
        "true_filter": task.true_filter() if "filter" in method.needs else None
    }
    needs = _NEEDS if "filter" in method.needs and parts["true_filter"] is None else method.needs
    # Modules move and learn in place, and the task may draw its data from these very ones.
    model = deepcopy(task.true_model())
    if model is not None and "switching" in needs:
        parts["true_switching"] = model.switching.to(device)
    if model is not None and "regime_models" in needs:
        parts["true_regime_models"] = model.regime_models.to(device)
    return parts


def seed_globals(seed: int, device: torch.device = CPU) -> None:
    """Seed the global generators of Python, numpy, and torch on the CPU and on `device` alone."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        with torch.cuda.device(device):
            torch.cuda.manual_seed(seed)


def fit_method(method: Method, train: Series, validation: Series, context: Context) -> None:
    """Fit `method` on private copies of the data, with every generator freshly seeded."""
    layout = coding_for(method, context)

    def private(series: Series) -> Series:
        observations = present(method, series.observations, layout)
        states = coding.encode_states(series.states, layout)
        if not (method.accepts_missing_states or states.is_meta) and states.isnan().any():
            states = fill_states(states)
        return replace(series, observations=observations, states=states).to(context.device)

    seen = seen_by(method, context, train.observations.shape[-1])
    train, validation = private(train), private(validation)
    seed_globals(context.seed, context.device)
    with torch.enable_grad():
        method.fit(train, validation, seen)


def apply_method(
    method: Method, observations: Tensor, context: Context, smooth: bool = False
) -> Estimate:
    """Filter or smooth a private copy of `observations`. One call always makes the same draws."""
    layout = coding_for(method, context)
    seen = seen_by(method, context, observations.shape[-1])
    observations = present(method, observations, layout).to(context.device, copy=True)
    seed_globals(context.seed, context.device)
    # A filter that adapts as it goes can turn gradients back on with `torch.enable_grad`.
    with torch.no_grad():
        estimate = (method.smooth if smooth else method.filter)(observations, seen)
        return coding.decode(estimate, layout)


def coding_for(method: Method, context: Context) -> Layout:
    """A true model and physics speak of the task's own units, so the data stay as they are."""
    if {"regime_models", "filter"}.isdisjoint(method.needs) and not method.uses_physics:
        return context.layout
    return Layout(context.layout.controls, context.layout.elapsed)


def seen_by(method: Method, context: Context, observed: int) -> Context:
    """The context for `method`. With physics it keeps the task's angles and scales to handle."""
    if method.uses_physics:
        return replace(context)
    return replace(context, layout=coding.as_seen(coding_for(method, context), observed))


def present(method: Method, observations: Tensor, layout: Layout) -> Tensor:
    """Fill the gaps that `method` cannot take, and any among the inputs. Then encode."""
    if not observations.is_meta and observations.isnan().any():
        if not method.accepts_gaps:
            observations = fill_gaps(observations)
        elif layout.inputs and not method.accepts_missing_inputs:
            measured, inputs = layout.split(observations)
            observations = torch.cat([measured, fill_gaps(inputs)], -1)
    return coding.encode_observations(observations, layout)
