"""One step of a method's stream, from the row that the frame let in to the users' estimate."""

from typing import Any

import numpy as np
import torch

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.data.reading import Reading
from benchbench.frame.presentation import Presentation, finished, for_users
from benchbench.models.calling import on_cpu
from benchbench.trial import coding
from benchbench.trial.calls import coding_for, seen_by
from benchbench.trial.conversion import FORECAST, conversion, is_place


class Stepper:
    """A method's stream, with the coding of its rows and the decoding of its estimates.

    A built-in stream has `step_arrays`, which takes and gives NumPy arrays. Operations on small
    tensors cost microseconds each, so tensors are then made only of the finished estimate.
    """

    def __init__(self, method: Method, context: Context, reading: Reading, width: int) -> None:
        self.context, self._coding = seen_by(method, context, width), coding_for(method, context)
        self.stream: Any = method.stream(self.context)
        self._reading, turning = reading, coding.Turning.of_observations(self._coding)
        self._encoding = any(turning) and conversion(coding.encoded, turning, {"row": (width,)})
        self._finishing: _Finishing | None = None

    def __call__(self, rows: np.ndarray) -> Estimate:
        """Take `[series, column]` rows. A method gets float32, as it did in training."""
        rows = rows.astype(np.float32)
        if self._encoding:
            wide = self._encoding.advance(np.empty((len(rows), 0)), rows[:, None].astype(float))
            rows = wide[:, 0].astype(np.float32)
        if not hasattr(self.stream, "step_arrays"):
            with torch.no_grad():
                estimate = self.stream.step(torch.from_numpy(rows).to(self.context.device))
                return for_users(on_cpu(coding.decode(estimate, self._coding)), self._reading)
        parts = self.stream.step_arrays(rows)
        if self._finishing is None or self._finishing.names != list(parts):
            self._finishing = _Finishing(parts, self._coding, Presentation.of(self._reading))
        return self._finishing(parts)


class _Finishing:
    """Makes the users' estimate of parts with these names, in one traced program."""

    def __init__(self, parts: dict[str, np.ndarray], layout: Layout, shown: Presentation) -> None:
        self.names, shapes = list(parts), {name: part.shape[2:] for name, part in parts.items()}
        self.traced = conversion(finished, (layout, shown), shapes)
        wide = bool(shown.offsets) or ("hidden" in parts and parts["hidden"].dtype == np.float64)
        self.outputs = [
            (
                int(name.removeprefix(FORECAST)) if name.startswith(FORECAST) else name,
                (..., place),
                (len(parts["mean"]), 1, *shape),
                wide and is_place(name),
            )
            for name, (place, shape) in self.traced.outputs.places.items()
        ]

    def __call__(self, parts: dict[str, np.ndarray]) -> Estimate:
        count = len(parts["mean"])
        if count == 1:
            rows = np.concatenate(list(parts.values()), None, dtype=float).reshape(1, 1, -1)
        else:
            flat = [part.reshape(count, 1, -1) for part in parts.values()]
            rows = np.ascontiguousarray(np.concatenate(flat, 2, dtype=float))
        doubles = self.traced.advance(np.empty((count, 0)), rows)
        singles, own, ahead = doubles.astype(np.float32), {}, {}
        for key, place, shape, wide in self.outputs:
            part = (doubles if wide else singles)[place].reshape(shape)
            part = part != 0 if key == "lost" else part if count == 1 else part.copy()
            (ahead if type(key) is int else own)[key] = torch.from_numpy(part)
        return Estimate(**own, forecasts=ahead or None)
