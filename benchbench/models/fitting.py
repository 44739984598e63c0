"""Searching for a method's hyperparameters, then training it once to keep."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import torch
from tqdm import tqdm

from benchbench.contracts.context import Context
from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import QUICK, Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Task
from benchbench.data.clock import Clock
from benchbench.data.options import DataOptions
from benchbench.data.reading import Reading
from benchbench.data.task import DataTask, refuse_unused_options
from benchbench.errors import InputError, RunError, whole
from benchbench.files import PathName, check_output, method_file
from benchbench.models.calling import guarded
from benchbench.models.description import Description, column_names, registered
from benchbench.models.model import Model
from benchbench.registry import Plugin, resolve_method
from benchbench.runner import choose_config
from benchbench.runner.sweep import Sweep
from benchbench.runner.tasks import find_task, with_data
from benchbench.seeds import derive_seed
from benchbench.trial.calls import (
    apply_method,
    can_tell,
    fastest_device,
    fit_method,
    make_context,
    oracle_refusal,
    seed_globals,
)
from benchbench.trial.causality import check_causality
from benchbench.trial.devices import usable_gpus
from benchbench.trial.hyperparameters import checked, names
from benchbench.trial.scores import mse, validate


def fit(
    task: Any,
    method: Any = "auto",
    out: PathName | None = None,
    *,
    plot: PathName | None = None,
    quick: bool = False,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    protocol: Protocol | None = None,
    backend: str = "auto",
    gpus_per_trial: float | None = None,
    data: DataOptions | None = None,
    **search_options: Any,
) -> Model:
    """Search the grid as `run` does, train the best point, and save it to `out` if given.

    `task` is a name, a data file, a frame, a pair of arrays (observations, states) or a `Task`.
    `method` is a name, `file.py:Class` or a class. The
    other arguments are those of `run`, with search, results, workers, address, timeout and
    quiet in `search_options`.
    """
    inputs = [task if isinstance(task, str | PathLike) else None, *map(method_file, (task, method))]
    if out is not None:
        check_output(out, inputs)
    if plot is not None:
        from benchbench.models.plots.canvas import check_picture

        check_picture(plot, [*inputs, out])
    method_plugin, task_plugin = resolve_method(method), find_task(task, data)
    kind = method_plugin.load()
    if kind.needs:
        raise InputError(
            _why_no_oracle(method_plugin.name, kind, task_plugin.name, task_plugin.load())
        )
    task_plugin = with_data(task_plugin)
    source = task_plugin.load()
    refuse_unused_options(data, [source])

    overrides = {
        key: checked(kind, method_plugin.name, key, value)
        for key, value in (overrides or {}).items()
    }
    seed = whole("--seed", seed, least=0)
    protocol = Sweep().with_protocol(quick, protocol).protocol_for(source)
    with guarded(f"drawing the data of {task_plugin.name}"):
        train, validation = _draw(source, derive_seed(seed, "fit", "data"), protocol)
    context = make_context(
        kind, source, seed=derive_seed(seed, "fit", "method"), protocol=protocol, backend=backend
    )
    with guarded(f"building {method_plugin.name}"):
        on_cpu = gpus_per_trial is None and fastest_device(kind, overrides, context) == "cpu"
    if not (on_cpu or gpus_per_trial == 0 or backend == "fused") and (gpus := usable_gpus()[0]):
        context = replace(context, device=torch.device("cuda", gpus[0]))
    description = _describe(method_plugin, task_plugin.name, source, train.series, context)
    if out is not None:
        _rehearse_saving(
            kind, replace(description, config=overrides), context, source, train.series
        )

    config = choose_config(
        task_plugin,
        method_plugin,
        overrides=overrides,
        protocol=protocol,
        seed=seed,
        backend=backend,
        gpus_per_trial=gpus_per_trial,
        **search_options,
    )
    fitted, error = _train(method_plugin, config, train.series, validation.series, context)
    description = replace(description, config=config, validation_mse=error)
    model = Model(fitted, description, context, (source, validation))
    if out is not None:
        model.save(out)
    if plot is not None:
        from benchbench.models.plots.picture import plot_model

        plot_model(model, plot)
    return model


def _why_no_oracle(name: str, kind: type[Method], task_name: str, task: Task) -> str:
    if not can_tell(task, kind):
        return f"{name} {oracle_refusal(kind, task_name)}"
    return (
        f"{name} is an oracle: it filters with the task's true model, which is code that a model "
        "file cannot hold. Fit a learned method, or score this one with `benchbench run`."
    )


def _draw(task: Task, seed: int, protocol: Protocol) -> tuple[Sample, Sample]:
    if isinstance(task, GroupedTask):
        return task.hold_out(seed, protocol)
    return task.draw("train", seed, protocol), task.draw("validation", seed, protocol)


def _describe(
    method: Plugin, task_name: str, task: Task, train: Series, context: Context
) -> Description:
    kind, layout = method.load(), task.data_layout
    inputs, states = column_names(task, train)
    measured = len(inputs) - layout.controls
    reading = Reading(DataOptions(control_columns=inputs[measured:]), layout=layout)
    if isinstance(task, DataTask):
        reading = task.reading
    elif layout.elapsed:
        reading = replace(
            reading, clock=Clock(train.observations[..., -1].nanmedian().item(), False)
        )
    # A class in a script may bear the name of an installed method, and is not that method.
    installed = bool(registered(method.name)) and resolve_method(method.name).load() is kind
    return Description(
        method=method.name,
        method_class=kind.__name__,
        method_fingerprint=method.fingerprint,
        installed=installed,
        config={},
        task=task_name,
        observation_names=inputs[:measured],
        state_names=states,
        series_column=reading.options.series_column,
        reading=reading,
        protocol=context.protocol,
        seed=context.seed,
    )


def _rehearse_saving(
    kind: type[Method], description: Description, context: Context, task: Task, train: Series
) -> None:
    """Train on a scrap of the data and try to save that, so as not to find out hours later."""
    if kind.get_state is not Method.get_state:
        return
    lengths = None if train.lengths is None else train.lengths[:8].clamp(max=20)
    scrap = Series(train.observations[:8, :20], train.states[:8, :20], lengths)
    config = description.config | kind.quick | ({"epochs": 1} if "epochs" in names(kind) else {})
    context = replace(context, protocol=replace(QUICK, batch_size=len(scrap)))
    try:
        with guarded("the rehearsal", context.device):
            method = kind(**config)
            fit_method(method, scrap, scrap, context)
        model = Model(method, replace(description, config=config), context, (task, Sample(scrap)))
        model.filter_padded(scrap.observations)
    except (InputError, RunError):
        return  # so little data may be the cause, and real training will tell
    model.encode()


def _train(
    plugin: Plugin, config: dict[str, Any], train: Series, validation: Series, context: Context
) -> tuple[Method, float]:
    """Return the fitted method and its validation MSE."""
    bar = tqdm(desc=f"Training {plugin.name}", unit="epoch", disable=None, leave=False)

    def report(epoch: int, epochs: int) -> None:
        bar.total = epochs
        bar.update(epoch - bar.n)

    with guarded(f"fitting {plugin.name}", context.device), bar:
        seed_globals(context.seed, context.device)  # it may draw its weights as it is built
        method: Method = plugin.load()(**config)
        fit_method(method, train, validation, replace(context, report=report))
        scoring = replace(context, validating=True, extras=False)
        estimate = apply_method(method, validation.observations, scoring)
        validate(estimate, validation)
        if peeking := check_causality(method, validation.observations, scoring):
            raise RunError(f"{plugin.name} is not a filter: {peeking}")
        return method, mse(estimate, validation, context.layout)
