"""One step of a method's stream, from the row that the frame let in to the users' estimate."""

from typing import Any

import numpy as np
import torch
from torch import from_numpy

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.data.reading import Reading
from benchbench.frame.presentation import Presentation, finished, for_users
from benchbench.models.calling import on_cpu
from benchbench.tracing.in_place import InPlace
from benchbench.tracing.recurrence import Fields
from benchbench.trial import coding
from benchbench.trial.calls import coding_for, seen_by
from benchbench.trial.conversion import FORECAST, Text, conversion, is_place

_NO_PARTS = dict.fromkeys(Estimate.__dataclass_fields__)


class Stepper:
    """A method's stream, with the coding of its rows and the decoding of its estimates.

    A built-in stream has `step_arrays`, which takes and gives NumPy arrays. Operations on small
    tensors cost microseconds each, so tensors are then made only of the finished estimate.
    """

    def __init__(self, method: Method, context: Context, reading: Reading, width: int) -> None:
        self.context, self._coding = seen_by(method, context, width), coding_for(method, context)
        self.stream: Any = method.stream(self.context)
        self._reading, turning = reading, coding.Turning.of_observations(self._coding)
        self._turning = turning if any(turning) else None
        self._encoding: InPlace | None = None
        self._finishing: InPlace | None = None
        self.may_be_lost = True
        """False if no series was lost at the last step, which spares a look at the estimate."""

    def __call__(self, rows: np.ndarray, risk: np.ndarray) -> Estimate:
        """Take `[series, 1, column]` rows. A method gets float32, as it did in training."""
        rows = rows.astype(np.float32, "C")
        if self._turning:
            self._encoding = self._encoding or _prepared(
                coding.encoded, self._turning, {"row": rows}
            )
            self._encoding.given["row"][...] = rows
            self._encoding.run()
            rows = self._encoding.found["row"].astype(np.float32, "C")
        if not hasattr(self.stream, "step_arrays"):
            with torch.no_grad():
                estimate = self.stream.step(torch.from_numpy(rows[:, 0]).to(self.context.device))
                estimate = on_cpu(coding.decode(estimate, self._coding))
                return for_users(estimate, self._reading, torch.tensor(risk))
        parts = self.stream.step_arrays(rows)
        if risk.size:
            parts["risk"] = risk
        if self._finishing is None or self._finishing.given.keys() != parts.keys():
            self._prepare_finishing(parts)
        finishing: Any = self._finishing
        for name, part in parts.items():
            finishing.given[name][...] = part
        self.may_be_lost = finishing.run()
        found = finishing.found
        own: dict[str, Any] = {
            name: from_numpy(found[name].astype(kind, "C")) for name, kind in self._kinds
        }
        if self._horizons:
            own["forecasts"] = {horizon: own.pop(name) for horizon, name in self._horizons}
        estimate = object.__new__(Estimate)  # a frozen dataclass's own constructor is slow
        vars(estimate).update(_NO_PARTS, **own)
        return estimate

    def _prepare_finishing(self, parts: dict[str, np.ndarray]) -> None:
        """Trace the way from such parts to the users', and choose types as `for_users` does."""
        shown = Presentation.of(self._reading)
        self._finishing = _prepared(finished, (self._coding, shown), parts)
        wide = bool(shown.offsets) or ("hidden" in parts and parts["hidden"].dtype == np.float64)
        self._kinds = [
            (name, np.dtype("?" if name == "lost" else "f8" if wide and is_place(name) else "f4"))
            for name in self._finishing.found
        ]
        ahead = (name for name in parts if name.startswith(FORECAST))
        self._horizons = [(int(name.removeprefix(FORECAST)), name) for name in ahead]


def _prepared(text: Text, settings: Any, parts: dict[str, np.ndarray]) -> InPlace:
    shapes = {name: part.shape[2:] for name, part in parts.items()}
    series = len(next(iter(parts.values())))
    return InPlace(
        conversion(text, settings, shapes), Fields(shapes), series, "lost" * ("lost" in parts)
    )
