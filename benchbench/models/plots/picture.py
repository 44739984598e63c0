"""The picture of a fitted model."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import torch

from benchbench.contracts.series import Sample, Series
from benchbench.contracts.task import Task
from benchbench.data.options import DataOptions
from benchbench.data.reading import Reading
from benchbench.data.task import DataTask
from benchbench.errors import InputError
from benchbench.files import PathName
from benchbench.frame.presentation import for_users
from benchbench.models.calling import guarded
from benchbench.models.estimates import estimate_columns
from benchbench.models.loading import load_model
from benchbench.models.model import Model
from benchbench.models.plots.canvas import canvas, check_picture, label
from benchbench.models.plots.regimes import RegimePanels
from benchbench.models.plots.series import MOST_STEPS, draw_series, series_height
from benchbench.models.plots.usage import Usage, match_labels
from benchbench.runner.tasks import find_task, is_data
from benchbench.seeds import derive_seed
from benchbench.trial.gaps import fill_states

_MOST_SERIES = 200


def plot_model(
    model: Model | PathName, path: PathName, task: Any = None, data: DataOptions | None = None
) -> None:
    """Draw the regimes' curves, their switching and one series, to a PNG, SVG or PDF file.

    A model file holds no data, so a loaded model needs the `task` or data file to draw it over.
    A method with no `fitted_model` gets the series alone.
    """
    check_picture(path, [name for name in (model, task) if isinstance(name, str | PathLike)])
    if not isinstance(model, Model):
        model = load_model(model)
    source, sample = _example(model, task, data)
    description, series = model.description, sample.series
    with guarded(f"drawing the regimes of {description.method}"):
        panels = _regime_panels(model, source, sample)

    index = int(series.mask.sum(1).argmax())
    length = int(series.mask[index].sum())
    estimate = for_users(
        model.filter_padded(series.observations[index, None, :length]), model.reading
    )
    parts = estimate_columns(estimate, description.state_names, description.regime_names)
    columns = {name: values[0] for name, values in parts.items()}
    true_regimes = None
    if panels and panels.truth and sample.regimes is not None:
        labels = sample.regimes[index, :length].tolist()
        true_regimes = np.array([panels.partners.get(regime, np.nan) for regime in labels])
    elif sample.regimes is not None and (named := getattr(source, "label_names", ())):
        places = {name: at for at, name in enumerate(description.regime_names)}
        own = np.array([*(places.get(name, np.nan) for name in named), np.nan])
        true_regimes = own[sample.regimes[index, :length]]

    heights = [panels.height()] if panels else []
    heights.append(series_height(columns, description.state_names))
    with canvas(path, 13, 0.4 + sum(heights)) as figure:
        title = f"{label(description.method, 50)} fitted to {label(description.task, 50)}"
        figure.suptitle(title, fontweight="bold", fontsize=12)
        areas = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        if panels:
            panels.draw(areas[0])
        states = series.states[index, :length].numpy() + np.array(model.reading.state_offsets or 0)
        draw_series(areas[-1], "One series", columns, description.state_names, states, true_regimes)


def _example(model: Model, task: Any, data: DataOptions | None) -> tuple[Task, Sample]:
    description = model.description
    if task is not None:
        physics = model.context.physics and model.context.physics.equations
        usual = replace(model.reading.options, physics=physics) if is_data(task) else None
        source, seed = find_task(task, data or usual).load(), derive_seed(description.seed)
        if isinstance(source, DataTask) and source.unscored:
            sample = source.hold_out_all(seed, description.protocol)[1]
        else:
            sample = source.draw("validation", seed, description.protocol)
    elif model.origin is not None:
        source, sample = model.origin
    else:
        raise InputError("a model file holds no data to draw over. Give plot_model a task too.")
    series = sample.series[:_MOST_SERIES]
    found = series.observations.shape[-1], series.states.shape[-1]
    needed = (
        len(description.input_names) + model.reading.layout.elapsed,
        len(description.true_names),
    )
    if found != needed:
        raise InputError(
            f"the task has {found[0]} observations and {found[1]} states a step, "
            f"and the model has {needed[0]} and {needed[1]}."
        )
    regimes = None if sample.regimes is None else sample.regimes[:_MOST_SERIES, :MOST_STEPS]
    observations, states = series.observations[:, :MOST_STEPS], series.states[:, :MOST_STEPS]
    theirs, ours = getattr(source, "reading", Reading()), model.reading
    observations = _moved(observations, theirs.observation_offsets, ours.observation_offsets)
    states = _moved(states, theirs.state_offsets, ours.state_offsets)
    return source, Sample(Series(observations, states, series.lengths), regimes)


def _moved(values: torch.Tensor, old: tuple[float, ...], new: tuple[float, ...]) -> torch.Tensor:
    """Restate values that had the offsets `old` taken out, for the offsets `new`."""
    return values + torch.tensor(np.subtract(old or 0.0, new or 0.0)).float()


def _regime_panels(model: Model, task: Task, sample: Sample) -> RegimePanels | None:
    with torch.no_grad():
        fitted, true_model = model.method.fitted_model(), task.true_model()
    layout = model.context.layout
    recoded = layout.observation_angles or layout.state_angles or set(layout.state_scales) - {1}
    if fitted is None or layout.inputs or recoded:  # its curves would be of other quantities
        return None
    sample = replace(
        sample, series=replace(sample.series, states=fill_states(sample.series.states))
    )
    learned = Usage.decode(fitted, sample.series.to(model.context.device))
    if true_model is None:
        return RegimePanels(model.description, learned, None, {})
    truth = Usage.decode(true_model, sample.series, sample.regimes)
    return RegimePanels(model.description, learned, truth, match_labels(truth, learned))
