"""Searching for a method's hyperparameters, then training it once to keep."""

import os
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import torch
from tqdm import tqdm

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.folds import FEWEST_GROUPS
from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import QUICK, Protocol
from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Task
from benchbench.data.clock import Clock
from benchbench.data.options import DataOptions
from benchbench.data.reading import Reading
from benchbench.data.task import METHODS_WITH_PHYSICS, DataTask, refuse_unused_options
from benchbench.data.tolerances import measure_tolerances
from benchbench.errors import InputError, RunError, warn, whole
from benchbench.files import PathName, check_output, method_file
from benchbench.models.calling import guarded
from benchbench.models.description import Description, column_names, registered
from benchbench.models.held_out import compare
from benchbench.models.model import Model
from benchbench.models.regimes import describe_regimes
from benchbench.registry import Plugin, resolve_method
from benchbench.runner.campaign import choose_config, with_regime_flags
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
from benchbench.trial.settings import as_in_a_worker

SECONDS_A_LINE = 10.0
"""Between lines of progress, where there is no terminal for a bar."""
LEAST_CHECKED_STEPS, CHECKED_VALUES = 16, 3000
"""Of each series in the check of causality, whose dozen passes would outlast a wide log's fit."""


def fit(
    task: Any,
    method: Any = None,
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
    regimes: int | None = None,
    regime_column: str | None = None,
    **search_options: Any,
) -> Model:
    """Search the grid as `run` does, train the best point, and save it to `out` if given.

    `task` is a name, a data file, a frame, a pair of arrays (observations, states) or a `Task`.
    `method` is a name, `file.py:Class` or a class: by default `auto`, or `auto_physics` if `data`
    has physics. The other arguments are those of `run`, with search, results, workers, address,
    timeout and quiet in `search_options`.
    """
    overrides, data = with_regime_flags(overrides, data, regimes, regime_column)
    options = data or DataOptions()
    if method is None:
        method = "auto" if options.physics is None else "auto_physics"
    files = [task, *options.files] if isinstance(task, str | PathLike) else options.files
    inputs = [*files, *map(method_file, (task, method))]
    if out is not None:
        check_output(out, inputs)
    if plot is not None:
        from benchbench.models.plots.canvas import check_picture

        check_picture(plot, [*inputs, out])
    method_plugin, task_plugin = resolve_method(method), find_task(task, data)
    kind = method_plugin.load()
    if regimes is not None and not hasattr(kind, "regimes"):
        advice = " Name them in the physics file, or fit rlkf." * kind.uses_physics
        raise InputError(f"{method_plugin.name} has no number of regimes to set.{advice}")
    refuse_unused_options(data, [task_plugin.load()])
    _check_suits(method_plugin.name, kind, task_plugin.name, task_plugin.load())
    task_plugin = with_data(task_plugin)
    source = task_plugin.load()
    if isinstance(source, DataTask) and len(source.groups) < FEWEST_GROUPS:
        search_options["search"] = False  # a search compares errors, which need true states

    overrides = {
        key: checked(kind, method_plugin.name, key, value) for key, value in overrides.items()
    }
    seed = whole("--seed", seed, least=0)
    protocol = Sweep().with_protocol(quick, protocol).protocol_for(source)
    with guarded(f"drawing the data of {task_plugin.name}"):
        train, validation = _draw(source, kind, derive_seed(seed, "fit", "data"), protocol)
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
    quiet = search_options.get("quiet", False)
    taught, told = (train.series, validation.series), context
    if names := getattr(source, "label_names", ()):
        taught = (
            replace(taught[0], labels=train.regimes),
            replace(taught[1], labels=validation.regimes),
        )
        told = replace(context, label_names=names)
    fitted, estimate = _train(method_plugin, config, *taught, told, quiet)
    scored = validation.series.known.any()
    error = mse(estimate, validation.series, context.layout) if scored else None
    description = replace(description, config=config, validation_mse=error)
    description = _with_hidden_names(description, fitted, validation.series, context)
    description = _with_regime_names(description, fitted, validation.series, context)
    with guarded(f"reading the held-out errors of {description.method}"):
        rows = compare(fitted, description, context, (train.series, validation.series), estimate)
    model = Model(fitted, replace(description, held_out=rows), context, (source, validation))
    if fitted.finds_regimes:
        with guarded(f"describing the regimes of {description.method}"):
            report = describe_regimes(model, Series.join([train.series, validation.series]))
        model = replace(model, description=replace(model.description, regime_report=report))
    if out is not None:
        model.save(out)
    if plot is not None:
        from benchbench.models.plots.picture import plot_model

        plot_model(model, plot)
    return model


def _check_suits(name: str, kind: type[Method], task_name: str, task: Task) -> None:
    if not can_tell(task, kind):
        raise InputError(f"{name} {oracle_refusal(kind, task_name)}")
    if kind.needs:
        raise InputError(
            f"{name} is an oracle: it filters with the task's true model, which is code that a "
            "model file cannot hold. Fit a learned method, or score this one with `benchbench run`."
        )
    if isinstance(task, DataTask) and task.label_names and not kind.finds_regimes:
        raise InputError(
            f"{name} cannot learn from the labels of --regime-column. Fit auto, which can, or "
            "leave the flag out. `benchbench run` scores any method against labels."
        )
    if kind.uses_physics or not isinstance(task, DataTask) or task.physics() is None:
        return
    unused = f"{name} does not use the equations"
    if len(task.groups) < FEWEST_GROUPS:
        raise InputError(
            f"{unused}, and {task_name} has too few true states to learn without them. "
            + METHODS_WITH_PHYSICS
        )
    warn(f"{unused}, so --physics only names the columns. {METHODS_WITH_PHYSICS}")


def _with_hidden_names(
    description: Description, method: Method, series: Series, context: Context
) -> Description:
    """Name the hidden states, if the method estimates them."""
    if context.physics is None or not (names := context.physics.hidden_names):
        return description
    with guarded(f"filtering with {description.method}", context.device):
        hidden = apply_method(method, series.observations[:1, :2], context).hidden
    if hidden is None and description.state_names:
        return description
    if hidden is None or hidden.shape[2:] != (len(names),):
        raise RunError(f"{description.method} must give {', '.join(names)} in Estimate.hidden.")
    return replace(description, state_names=description.state_names + names, hidden_names=names)


def _with_regime_names(
    description: Description, method: Method, series: Series, context: Context
) -> Description:
    with guarded(f"naming the regimes of {description.method}", context.device):
        if not (names := tuple(map(str, method.regime_names()))):
            return description
        found = apply_method(method, series.observations[:1, :2], context).regime_probabilities
    count = 0 if found is None else found.shape[-1]
    if not len(set(names)) == len(names) == count:
        raise RunError(
            f"{description.method} gives the probabilities of {count} regimes, so `regime_names` "
            f"must give as many different names, and not {names}."
        )
    return replace(description, regime_names=names)


def _draw(task: Task, kind: type[Method], seed: int, protocol: Protocol) -> tuple[Sample, Sample]:
    if isinstance(task, DataTask) and kind.uses_physics:
        return task.hold_out_all(seed, protocol)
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
    else:
        series = list(train.observations.double().numpy())
        reading = replace(reading, tolerances=measure_tolerances(series, layout, 0, trusted=True))
        if layout.elapsed:
            step = train.observations[..., -1].nanmedian().item()
            reading = replace(reading, clock=Clock(step, False))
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
        physics=context.physics.equations.text if context.physics else None,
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
    plugin: Plugin, config: dict[str, Any], train: Series, validation: Series, context: Context,
    quiet: bool,
) -> tuple[Method, Estimate]:  # fmt: skip
    """Return the fitted method and its estimate of the validation series."""
    shown = "{l_bar}{bar}| {elapsed}"
    bar = tqdm(desc=f"Training {plugin.name}", total=1, bar_format=shown, disable=None, leave=False)
    last_line = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last_line
        bar.total = total
        bar.update(done - bar.n)
        if bar.disable and not quiet and time.monotonic() > last_line + SECONDS_A_LINE:
            print(
                f"Training {plugin.name}: {done / max(total, 1):.0%}", file=sys.stderr, flush=True
            )
            last_line = time.monotonic()

    with guarded(f"fitting {plugin.name}", context.device), as_in_a_worker(), bar:
        if "OMP_NUM_THREADS" not in os.environ:
            torch.set_num_threads(1)  # more gain little on small networks, and lose much if shared
        seed_globals(context.seed, context.device)  # it may draw its weights as it is built
        method: Method = plugin.load()(**config)
        fit_method(method, train, validation, replace(context, report=report))
        scoring = replace(context, validating=True, extras=False)
        estimate = apply_method(method, validation.observations, scoring)
        validate(estimate, validation)
        steps = max(LEAST_CHECKED_STEPS, CHECKED_VALUES // validation.observations.shape[-1])
        if peeking := check_causality(method, validation.observations[:, :steps], scoring):
            raise RunError(f"{plugin.name} is not a filter: {peeking}")
        return method, estimate
