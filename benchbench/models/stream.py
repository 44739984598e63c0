"""Filtering one observation at a time."""

from typing import Any

import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.errors import InputError
from benchbench.models.calling import on_cpu
from benchbench.models.inputs import as_step
from benchbench.trial.gaps import fill_gaps


class ModelStream:
    """A running filter. It keeps nothing of the past but the method's own state."""

    def __init__(self, method: Method, names: tuple[str, ...], context: Context) -> None:
        self._stream = method.stream(context)
        self._names, self._device, self._accepts_gaps = names, context.device, method.accepts_gaps
        self._last: Tensor | None = None

    @torch.no_grad()
    def step(self, observation: Any) -> Estimate:
        """Take the next observation, `[dimension]` or `[series, dimension]`, with NaN for a gap.

        The estimate's parts are `[series, 1, ...]`.
        """
        values = as_step(observation, self._names)
        last = values if self._last is None else self._last
        if len(values) != len(last):
            raise InputError(f"this stream has {len(last)} series, and the step has {len(values)}.")
        self._last = fill_gaps(torch.stack([last, values], 1))[:, 1]
        given = values if self._accepts_gaps else self._last.clone()
        return on_cpu(self._stream.step(given.to(self._device)))
