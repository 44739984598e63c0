"""Filtering one observation at a time."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench import migrations
from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method
from benchbench.contracts.quaternions import continuous
from benchbench.contracts.state import Packer, Unpacker
from benchbench.data import failures
from benchbench.data.reading import Reading
from benchbench.data.times import Times
from benchbench.errors import InputError, warn
from benchbench.files import PathName, check_output, write_output
from benchbench.models import container
from benchbench.models.calling import each_part, guarded, on_cpu
from benchbench.models.description import Description, contents
from benchbench.models.estimates import for_users, lost_at
from benchbench.models.rows import Step, StepReader
from benchbench.models.timing import Passed, time_passed
from benchbench.trial import coding
from benchbench.trial.calls import coding_for, seen_by
from benchbench.trial.gaps import fill_gaps


@dataclass
class Progress:
    """All that a stream remembers, besides its method's state. Every field is saved."""

    steps: int = 0
    series: list[str] | None = None
    times: Times | None = None
    held: Tensor | None = None
    """Each series' last value in each column."""
    lost: list[int] = field(default_factory=list)
    """The series that were lost at the last step."""
    lateness: float = 0.0
    """See `Passed.lateness`."""
    sensors: np.ndarray | None = None
    """`[series, sensor, 3]`: each sensor's `failures.Memory`."""
    failed: list[int] = field(default_factory=list)
    """The sensors whose failure has been told, until they are trusted again."""


class ModelStream:
    """A running filter. It can be saved, copied and pickled, and each copy goes its own way."""

    def __init__(
        self, method: Method, description: Description, context: Context,
        identity: str | None = None,
    ) -> None:  # fmt: skip
        self._method, self._description, self._identity = method, description, identity
        self._reading = reading = description.reading or Reading()
        width = len(description.input_names) + reading.layout.elapsed
        context = replace(context, layout=reading.layout)
        self._context, self._coding = seen_by(method, context, width), coding_for(method, context)
        self._stream, self._reader = method.stream(self._context), StepReader(description)
        self._first_held = width - reading.layout.inputs if method.accepts_gaps else 0
        self._progress = Progress()

    def __copy__(self) -> "ModelStream":
        return deepcopy(self)

    def save(self, path: PathName) -> None:
        """Write all that the stream remembers, for `model.stream(resume=path)` to go on from."""
        if container.holds_a_model(check_output(path)):
            raise InputError(f"{path} is a model, which a stream would replace. Use another name.")
        packer, context = Packer(type(self._stream)), self._context
        own = asdict(self._progress) | {"generator": context.generator.get_state()}
        with guarded(f"saving a stream of {self._description.method}"):
            document = {
                "model": self._model_identity(),
                "backend": context.backend,
                "device": context.device.type,
                "progress": packer.pack_all(own),
                "state": packer.pack_all(self._stream.get_state()),
            }
        write_output(path, container.encode(document, packer.tensors, container.STREAM))

    def resumed(self, path: PathName) -> "ModelStream":
        """Make a stream of the same model that goes on from a saved one, on its back end."""
        document, tensors, version = container.read(Path(path), container.STREAM)
        if document["model"] != self._model_identity():
            raise InputError(
                f"{path} was saved by a stream of another model. Load the model that saved it, "
                "or start a new stream."
            )
        if document["device"] != self._context.device.type:
            raise InputError(f"{path} was saved on {document['device']}. Load the model there.")
        context = replace(self._context, backend=document["backend"])
        other = ModelStream(self._method, self._description, context, self._identity)
        with guarded(f"resuming {path}"):
            kind = type(other._stream)
            own = Unpacker(kind, tensors, torch.device("cpu")).unpack_all(document["progress"])
            state = Unpacker(kind, tensors, context.device).unpack_all(document["state"])
            other._stream.set_state(state, replace(other._context, stored_format=version))
            own = migrations.stream_progress(own, version, self._description)
            other._context.generator.set_state(own.pop("generator"))
            own["times"] = own["times"] and Times(**own["times"])
            other._progress = Progress(**own)
        return other

    def _model_identity(self) -> str:
        if self._identity is None:
            self._identity = container.identify(*contents(self._method, self._description))
        return self._identity

    @torch.no_grad()
    def step(self, observation: Any, time: Any = None) -> Estimate:
        """Take the next observation, `[dimension]` or `[series, dimension]`, with NaN for a gap.

        A dict, a row or a frame is read by its labels, which may include the time. The estimate's
        parts are `[series, 1, ...]`. A step that is refused leaves the stream as it was.
        """
        step, progress = self._reader.read(observation, time), self._progress
        order = self._order(step)
        if order is not None:
            step = Step(step.values[order], progress.series, step.times and step.times[order])
        values, passed = self._on_clock(step)
        progress.series, progress.times = step.series or progress.series, step.times
        progress.lateness = passed.lateness
        for _ in range(passed.absent):
            self._advance(np.full_like(values, np.nan))
        if quaternions := self._reading.layout.observation_quaternions:
            values = continuous(torch.from_numpy(values)[:, None], quaternions, progress.held)[
                :, 0
            ].numpy()
        estimate = self._advance(self._without_failures(values))
        self._tell_if_lost(estimate)
        return (
            estimate if order is None else each_part(estimate, lambda part: part[np.argsort(order)])
        )

    def _order(self, step: Step) -> list[int] | None:
        """Find the stream's series among the step's, if those come in another order."""
        held, followed = self._progress.held, self._progress.series
        if held is not None and len(step.values) != len(held):
            raise InputError(
                f"this stream has {len(held)} series, and the step has {len(step.values)}."
            )
        if step.series is not None and len(set(step.series)) < len(step.series):
            raise InputError("a step holds one row for each series. For several steps, use filter.")
        if step.series is None or followed is None or followed == step.series:
            return None
        if strangers := sorted(set(step.series) - set(followed)):
            raise InputError(
                f"this stream follows the series {', '.join(followed[:5])}, and the step is "
                f"of {strangers[0]}. Start a stream for each series."
            )
        return [step.series.index(name) for name in followed]

    def _on_clock(self, step: Step) -> tuple[np.ndarray, Passed]:
        """Measure the time since the last step, and on an uneven clock add it to the values."""
        clock, progress = self._reading.clock, self._progress
        uneven = clock is not None and not clock.regular
        if uneven and step.times is None:
            raise InputError("the model was fitted to uneven steps, so each needs its time=.")
        if step.times is None or progress.times is None:
            passed = Passed(np.full(len(step.values), clock.step if clock else 1.0))
        else:
            passed = time_passed(
                clock, progress.times, step.times, progress.steps, progress.lateness
            )
        return np.column_stack([step.values, passed.time]) if uneven else step.values, passed

    def _without_failures(self, values: np.ndarray) -> np.ndarray:
        """Blank the readings that are held or failed, and warn of each sensor as it fails."""
        progress, tolerances = self._progress, self._reading.tolerances
        if not tolerances:
            return values
        if progress.sensors is None:
            progress.sensors = np.tile(failures.Memory(), (len(values), len(tolerances), 1))
        verdicts = failures.judge_row(tolerances, progress.sensors, values)
        progress.failed = [
            at for at in progress.failed if failures.in_doubt(progress.sensors[:, at])
        ]
        if verdicts.max() < failures.HELD:
            return values
        for row, at in np.argwhere(verdicts == failures.FAILED).tolist():
            if at not in progress.failed:
                progress.failed.append(at)
                name, series = self._description.input_names[at], progress.series
                place = series[row] if series else str(row), progress.steps
                problem = failures.failure(name, values[row, at], *place)
                warn(f"{problem}, so such readings are treated as missing.")
        return failures.blanked(values, verdicts)

    def _advance(self, values: np.ndarray) -> Estimate:
        progress, first = self._progress, self._first_held
        rows = torch.from_numpy(self._reading.centred(values))[:, None]
        progress.held, progress.steps = fill_gaps(rows, progress.held), progress.steps + 1
        if first < rows.shape[2]:
            rows[..., first:] = progress.held[..., first:]
        given = coding.encode_observations(rows[:, 0], self._coding).to(self._context.device)
        estimate = coding.decode(self._stream.step(given), self._coding)
        return for_users(on_cpu(estimate), self._reading)

    def _tell_if_lost(self, estimate: Estimate) -> None:
        """Warn of each series as it becomes lost."""
        progress = self._progress
        if estimate.lost is None:
            return
        before, progress.lost = progress.lost, estimate.lost[:, 0].nonzero()[:, 0].tolist()
        names = progress.series or range(len(estimate.lost))
        if fresh := sorted(set(progress.lost) - set(before)):
            warn(lost_at({str(names[row]): progress.steps - 1 for row in fresh}))
