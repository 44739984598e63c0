"""Filtering or smoothing a file of observations into a file of estimates."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchbench.contracts.method import Method
from benchbench.data.options import DataOptions
from benchbench.data.recordings import Recordings
from benchbench.files import PathName, check_output, method_file, write_output
from benchbench.models.estimates import estimate_columns, to_csv, warn_where_lost, warn_where_pinned
from benchbench.models.inputs import read_steps
from benchbench.models.loading import load_model
from benchbench.models.model import Model

_SERIES_AT_ONCE = 500
_STEPS_AT_ONCE = 100_000


def filter_file(
    model: Model | PathName,
    observations: Any,
    out: PathName | None = None,
    *,
    plot: PathName | None = None,
    method: str | type[Method] | None = None,
    data: DataOptions | None = None,
    smooth: bool = False,
) -> pd.DataFrame:
    """Filter a file, a folder, frames or arrays. Return one row a step, and write them to `out`.

    With `smooth`, each step is estimated from its whole series.
    """
    path = observations if isinstance(observations, str | os.PathLike) else None
    data = data or DataOptions()
    inputs = [path, *data.files, None if isinstance(model, Model) else model, method_file(method)]
    if out is not None:
        check_output(out, inputs)
    if plot is not None:
        from benchbench.models.plots.canvas import check_picture

        check_picture(plot, [*inputs, out])
    if not isinstance(model, Model):
        model = load_model(model, method)
    recordings = read_steps(model.description, observations, data, hindsight=smooth)

    brief = replace(model, context=replace(model.context, quantiles=False))  # no column has them
    estimates = dict(_estimate_all(brief, recordings, smooth))
    ordered = [estimates[name] for name in recordings.series]
    lengths = [len(values) for values in recordings.series.values()]
    table = pd.DataFrame(
        {
            "series_id": np.repeat(np.array(list(recordings.series), object), lengths),
            "step": np.concatenate([np.arange(length) for length in lengths]),
            **{name: np.concatenate([part[name] for part in ordered]) for name in ordered[0]},
        }
    )
    if recordings.times:
        _add_times(table, recordings)
    if "lost" in ordered[0]:
        warn_where_lost({name: estimates[name]["lost"] for name in recordings.series})
    warn_where_pinned(dict(table), model.description)
    if out is not None:
        is_parquet = Path(out).suffix.lower() == ".parquet"
        write_output(out, table.to_parquet(index=False) if is_parquet else to_csv(table))
    if plot is not None:
        from benchbench.models.plots.series import plot_estimates

        plot_estimates(table, model.description, plot)
    return table


def _add_times(table: pd.DataFrame, recordings: Recordings) -> None:
    times, name = list(recordings.times.values()), str(recordings.time_name)
    if len({(each.kind, each.per_unit) for each in times}) == 1:
        times = [replace(times[0], ticks=np.concatenate([each.ticks for each in times]))]
    column = pd.concat([each.column() for each in times], ignore_index=True)
    table.insert(2, f"{name}_stamp" if name in table else name, column)


def _estimate_all(model: Model, recordings: Recordings, smooth: bool) -> Iterator[tuple[str, dict]]:
    apply = model.smooth_series if smooth else model.filter_series
    for names in _batches({name: len(values) for name, values in recordings.series.items()}):
        estimate = apply(recordings, names)
        columns = estimate_columns(estimate, model.description.state_names, model.regime_names)
        for index, name in enumerate(names):
            length = len(recordings.series[name])
            yield name, {column: values[index, :length] for column, values in columns.items()}


def _batches(lengths: dict[str, int]) -> Iterator[list[str]]:
    """Group series of like length, in an order that the file's rows do not decide."""
    batch: list[str] = []
    for name in sorted(lengths, key=lambda name: (lengths[name], name)):
        full = len(batch) >= min(_SERIES_AT_ONCE, _STEPS_AT_ONCE / lengths[name])
        if batch and (full or lengths[name] > 2 * lengths[batch[0]]):
            yield batch
            batch = []
        batch.append(name)
    yield batch
