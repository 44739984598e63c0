"""Observations as people have them in Python."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench.data.columns import Request, find_columns
from benchbench.data.options import DataOptions
from benchbench.errors import InputError


def as_series(observations: Any, names: tuple[str, ...]) -> Tensor:
    """Make `[series, time, dimension]` from that, one series, or a data frame of one series."""
    if hasattr(observations, "columns"):
        request = Request(DataOptions(observation_columns=names), states=False)
        columns = find_columns(list(map(str, observations.columns)), request, "the data frame")
        if columns.series is not None and observations.iloc[:, columns.series].nunique() > 1:
            raise InputError("the data frame holds several series. Filter one at a time.")
        observations = observations.iloc[:, columns.numbers].to_numpy(na_value=np.nan)
    values = _as_tensor(observations)
    shaped = values[:, None] if values.dim() == 1 and len(names) == 1 else values
    shaped = shaped[None] if shaped.dim() == 2 else shaped
    if shaped.dim() != 3 or shaped.shape[-1] != len(names) or not shaped.numel():
        raise _wrong_shape(values, names, f"[time, {len(names)}] or [series, time, {len(names)}]")
    return shaped


def as_step(observation: Any, names: tuple[str, ...]) -> Tensor:
    """Make `[series, dimension]` from that or from one series' observation. None is a gap."""
    values = _as_tensor([None] * len(names) if observation is None else observation)
    shaped = torch.atleast_2d(values)
    if shaped.dim() != 2 or shaped.shape[-1] != len(names) or not shaped.numel():
        raise _wrong_shape(values, names, f"[{len(names)}] or [series, {len(names)}]")
    return shaped


def _as_tensor(values: Any) -> Tensor:
    try:
        if isinstance(values, Tensor):
            tensor = values.detach().to("cpu", torch.float32, copy=True)
        else:
            tensor = torch.from_numpy(np.ma.filled(np.ma.array(values, float), np.nan).copy())
    except (TypeError, ValueError) as error:
        raise InputError(f"observations must be a rectangular array of numbers: {error}") from None
    if tensor.float().isinf().any():
        raise InputError("observations must be finite. Give a missing one as NaN or None.")
    return tensor.float()


def _wrong_shape(values: Tensor, names: tuple[str, ...], expected: str) -> InputError:
    return InputError(
        f"the observations have shape {list(values.shape)}. "
        f"The model needs {expected}, in the order {', '.join(names)}."
    )
