"""Filtering one observation at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.data import limits
from benchbench.data.reading import Reading
from benchbench.data.times import Times
from benchbench.errors import InputError, warn
from benchbench.models.calling import each_part, on_cpu
from benchbench.models.description import Description
from benchbench.models.estimates import LOST, with_offsets
from benchbench.models.rows import Step, StepReader
from benchbench.trial import coding


class ModelStream:
    """A running filter. It keeps nothing of the past but the method's own state."""

    def __init__(self, method: Method, description: Description, context: Context) -> None:
        self._reading = reading = description.reading or Reading()
        width = len(description.input_names) + reading.layout.elapsed
        self._stream = method.stream(replace(context, layout=coding.as_seen(reading.layout, width)))
        self._reader, self._device = StepReader(description), context.device
        self._first_held = width - reading.layout.inputs if method.accepts_gaps else 0
        self._held: np.ndarray | None = None
        self._series: list[str] | None = None
        self._times: Times | None = None
        self._steps, self._lost = 0, False

    @torch.no_grad()
    def step(self, observation: Any, time: Any = None) -> Estimate:
        """Take the next observation, `[dimension]` or `[series, dimension]`, with NaN for a gap.

        A dict, a row or a frame is read by its labels, which may include the time. The estimate's
        parts are `[series, 1, ...]`. A step that is refused leaves the stream as it was.
        """
        step = self._reader.read(observation, time)
        order = self._order(step)
        if order is not None:
            step = Step(step.values[order], self._series, step.times and step.times[order])
        values, absent = self._on_clock(step)
        self._series, self._times = step.series or self._series, step.times
        for _ in range(absent):
            self._advance(np.full_like(values, np.nan))
        estimate = self._advance(values)
        self._tell_if_lost(estimate)
        return (
            estimate if order is None else each_part(estimate, lambda part: part[np.argsort(order)])
        )

    def _order(self, step: Step) -> list[int] | None:
        """Find the stream's series among the step's, if those come in another order."""
        if self._held is not None and len(step.values) != len(self._held):
            raise InputError(
                f"this stream has {len(self._held)} series, and the step has {len(step.values)}."
            )
        if step.series is not None and len(set(step.series)) < len(step.series):
            raise InputError("a step holds one row for each series. For several steps, use filter.")
        if step.series is None or self._series in (None, step.series):
            return None
        assert self._series is not None
        if strangers := sorted(set(step.series) - set(self._series)):
            raise InputError(
                f"this stream follows the series {', '.join(self._series[:5])}, and the step is "
                f"of {strangers[0]}. Start a stream for each series."
            )
        return [step.series.index(name) for name in self._series]

    def _on_clock(self, step: Step) -> tuple[np.ndarray, int]:
        """Add the elapsed time, or count the ticks that are absent before this step."""
        clock, now, last = self._reading.clock, step.times, self._times
        if clock is not None and not clock.regular and now is None:
            raise InputError("the model was fitted to uneven steps, so each needs its time=.")
        passed = np.full(len(step.values), clock.step if clock else 1.0)
        if now is not None and last is not None:
            passed = (now.ticks - last.ticks) / now.per_unit
            if passed.min() <= 0:
                raise InputError(
                    f"the step's time, {now.column()[passed.argmin()]}, is not after the last "
                    f"step's, {last.column()[passed.argmin()]}."
                )
        if clock is None:
            return step.values, 0
        if not clock.regular:
            return np.column_stack([step.values, passed]), 0
        ticks = clock.ticks(passed)
        if ticks.min() != ticks.max():
            raise InputError("the series lack different numbers of steps. Stream each on its own.")
        if not clock.on_time(passed).all():
            warn(f"some steps are off the model's clock, which ticks every {clock.step:g}.")
        limits.check_limit(
            "the gap before this step",
            int(ticks[0]) * step.values.size,
            limits.MAX_VALUES,
            "values",
            "Start a new stream.",
        )
        return step.values, int(ticks[0]) - 1

    def _advance(self, values: np.ndarray) -> Estimate:
        values, layout = self._reading.centred(values), self._reading.layout
        self._held = np.where(np.isnan(values), 0 if self._held is None else self._held, values)
        values[:, self._first_held :] = self._held[:, self._first_held :]
        given = coding.encode_observations(torch.from_numpy(values), layout).to(self._device)
        self._steps += 1
        return with_offsets(on_cpu(coding.decode(self._stream.step(given), layout)), self._reading)

    def _tell_if_lost(self, estimate: Estimate) -> None:
        lost = estimate.lost is not None and bool(estimate.lost.any())
        if lost and not self._lost and estimate.lost is not None:
            row = int(estimate.lost[:, 0].int().argmax())
            name = self._series[row] if self._series else row
            warn(f"series {name}, step {self._steps - 1}: {LOST}")
        self._lost = lost
