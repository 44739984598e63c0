"""One step of a method's stream, from the row that the frame let in to the users' estimate."""

from typing import Any

import numpy as np
import torch

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.data.reading import Reading
from benchbench.frame.presentation import Presentation, finished, for_users
from benchbench.models.calling import on_cpu
from benchbench.models.deferred import Parts
from benchbench.tracing.in_place import InPlace
from benchbench.tracing.recurrence import Fields
from benchbench.trial import coding
from benchbench.trial.calls import coding_for, seen_by
from benchbench.trial.conversion import Text, conversion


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
        self._places: np.ndarray | None = None
        """Where a stream that has `step_flat` puts each entry of the finishing's row."""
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
        finishing: Any = self._finishing
        if self._places is not None and self.stream.series:
            flat = self.stream.step_flat(rows)
            finishing.row[..., : len(self._places)] = flat.take(self._places, 2)
        elif hasattr(self.stream, "step_arrays"):
            parts = self.stream.step_arrays(rows)
            finishing = finishing or self._prepare_finishing(parts, risk)
            for name, part in parts.items():
                finishing.given[name][...] = part
        else:
            with torch.no_grad():
                estimate = self.stream.step(torch.from_numpy(rows[:, 0]).to(self.context.device))
                estimate = on_cpu(coding.decode(estimate, self._coding))
                return for_users(estimate, self._reading, torch.tensor(risk))
        finishing.given["risk"][...] = risk
        self.may_be_lost = finishing.run()
        return self._parts.estimate(finishing.outputs.copy())

    def _prepare_finishing(self, parts: dict[str, np.ndarray], risk: np.ndarray) -> InPlace:
        """Trace the way from such parts to the users', and choose types as `for_users` does."""
        shown = Presentation.of(self._reading)
        self._finishing = _prepared(finished, (self._coding, shown), parts | {"risk": risk})
        if places := self.stream.places():
            self._places = np.concatenate([places[name].ravel() for name in parts])
        wide = bool(shown.offsets) or ("hidden" in parts and parts["hidden"].dtype == np.float64)
        self._parts = Parts(self._finishing.fields, wide)
        return self._finishing


def _prepared(text: Text, settings: Any, parts: dict[str, np.ndarray]) -> InPlace:
    shapes = {name: part.shape[2:] for name, part in parts.items()}
    series = len(next(iter(parts.values())))
    return InPlace(
        conversion(text, settings, shapes), Fields(shapes), series, "lost" * ("lost" in parts)
    )
