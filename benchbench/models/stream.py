"""Filtering one observation at a time."""

from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchbench import migrations
from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method, Stream
from benchbench.contracts.state import Packer, Unpacker
from benchbench.data.failures import failure
from benchbench.data.reading import Reading
from benchbench.data.times import Times
from benchbench.errors import InputError, warn
from benchbench.files import PathName, check_output, write_output
from benchbench.frame.admission import Admission, Status
from benchbench.frame.intake import intake
from benchbench.models import container, timing
from benchbench.models.calling import each_part, guarded
from benchbench.models.description import Description, contents
from benchbench.models.estimates import lost_at
from benchbench.models.rows import Step, StepReader
from benchbench.models.stepping import Stepper

Snapshot = dict[str, Any]
"""All that a stream remembers, as plain values: the frame's `progress` and the method's `state`."""


@dataclass
class Progress:
    """All that a stream remembers, besides its method's state. Every field is saved."""

    steps: int = 0
    series: list[str] | None = None
    times: Times | None = None
    clock: Any = None
    """The last step's `timing.admission`."""
    intake: Any = None
    """`[series, entry]`: the state of `frame.intake`."""
    lost: list[int] = field(default_factory=list)
    """The series that were lost at the last step."""
    earlier: Snapshot | None = None
    """The stream before its last step, if the next stamp may show that step's to be wrong."""


class ModelStream:
    """A running filter. It can be saved, copied and pickled, and each copy goes its own way."""

    def __init__(
        self, method: Method, description: Description, context: Context,
        identity: str | None = None,
    ) -> None:  # fmt: skip
        self._method, self._description, self._identity = method, description, identity
        self._reading = reading = description.reading or Reading()
        self._context = replace(context, layout=reading.layout)
        self._width = len(description.input_names) + reading.layout.elapsed
        self._reader = StepReader(description)
        self._intake = intake(reading, description.input_names, method.accepts_gaps)
        self._newly_failed = ..., self._intake.outputs.places["newly_failed"][0]
        self._stepper = Stepper(method, self._context, reading, self._width)
        self._progress = Progress()

    @property
    def _stream(self) -> Stream:
        return self._stepper.stream

    def __copy__(self) -> "ModelStream":
        return deepcopy(self)

    def save(self, path: PathName) -> None:
        """Write all that the stream remembers, for `model.stream(resume=path)` to go on from."""
        if container.holds_a_model(check_output(path)):
            raise InputError(f"{path} is a model, which a stream would replace. Use another name.")
        packer = Packer(type(self._stream))
        with guarded(f"saving a stream of {self._description.method}"):
            document = {
                "model": self._model_identity(),
                "backend": self._context.backend,
                "device": self._context.device.type,
                **{name: packer.pack_all(part) for name, part in self._snapshot().items()},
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
            unpacker = Unpacker(type(other._stream), tensors, context.device)
            own, state = (unpacker.unpack_all(document[name]) for name in ("progress", "state"))
            own = migrations.stream_progress(own, version, self._description)
            other._restore({"progress": own, "state": state}, version)
        return other

    def _model_identity(self) -> str:
        if self._identity is None:
            self._identity = container.identify(*contents(self._method, self._description))
        return self._identity

    def _snapshot(self) -> Snapshot:
        """Its arrays may be the stream's own."""
        progress = self._progress
        own = vars(progress) | {
            "times": progress.times and asdict(progress.times),
            "generator": self._stepper.context.generator.get_state(),
        }
        if progress.intake is not None:
            own["clock"] = timing.ADMISSION(progress.clock[:, 0])
            own["intake"] = self._intake.state(progress.intake)
        return {"progress": own, "state": self._stream.get_state()}

    def _restore(self, snapshot: Snapshot, version: int | None = None) -> None:
        own, context = dict(snapshot["progress"]), self._stepper.context
        if not own["steps"]:  # a plug-in's stream may have gained attributes since
            self._stepper.stream = self._method.stream(context)
        self._stream.set_state(snapshot["state"], replace(context, stored_format=version))
        context.generator.set_state(own.pop("generator").cpu())
        own["times"] = own["times"] and Times(**own["times"])
        if own["intake"] is not None:
            count = len(own["intake"]["held"])
            own["clock"] = timing.ADMISSION.flat(own["clock"], count)[:, None]
            own["intake"] = self._intake.state.flat(own["intake"], count)
        self._progress = Progress(**own)

    def step(self, observation: Any, time: Any = None) -> Estimate:
        """Take the next observation, `[dimension]` or `[series, dimension]`, with NaN for a gap.

        A dict, a row or a frame is read by its labels, which may include the time. The estimate's
        parts are `[series, 1, ...]`. A step that is refused leaves the stream as it was.
        """
        step = self._reader.read(observation, time)
        if (order := self._order(step)) is None:
            return self._take(step)
        step = Step(step.values[order], self._progress.series, step.times and step.times[order])
        return each_part(self._take(step), lambda part: part[np.argsort(order)])

    def _take(self, step: Step) -> Estimate:
        progress, clock, absent, earlier = self._progress, self._reading.clock, 0, None
        admitted = timing.admission(clock, step, progress.times, progress.clock, progress.steps)
        if not timing.is_ordinary(admitted):
            found = Admission(*admitted[:, 0].T)
            if progress.earlier and (found.status == Status.LAST_WAS_STRAY).all():
                return self._take_back(progress.earlier, step)
            absent = timing.absent_ticks(clock, found, progress.times, step.times)
            if found.leap.any():
                progress.earlier = None
                earlier = deepcopy(self._snapshot())
        if progress.intake is None:
            progress.intake = np.zeros((len(step.values), self._intake.state.size))
        progress.series, progress.times = step.series or progress.series, step.times
        progress.clock, progress.earlier = admitted, earlier
        rows = np.concatenate([step.values[:, None], admitted[..., timing.ELAPSED :]], 2)
        for _ in range(absent):
            self._advance(np.full_like(rows, np.nan))
        estimate = self._advance(rows)
        self._tell_if_lost(estimate)
        return estimate

    def _take_back(self, earlier: Snapshot, step: Step) -> Estimate:
        """Go on as if the last step had never come."""
        stray = self._progress.times
        assert stray is not None
        self._restore(earlier)
        warn(
            f"the last step's time, {stray.column()[0]}, was too far ahead. That step is left out."
        )
        return self._take(step)

    def _order(self, step: Step) -> list[int] | None:
        """Find the stream's series among the step's, if those come in another order."""
        held, followed = self._progress.intake, self._progress.series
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

    def _advance(self, rows: np.ndarray) -> Estimate:
        taken = self._intake.advance(self._progress.intake, rows)
        if np.count_nonzero(taken[self._newly_failed]):
            self._tell_of_failures(taken[self._newly_failed][:, 0], rows[:, 0])
        self._progress.steps += 1
        return self._stepper(taken[:, 0, : self._width])

    def _tell_of_failures(self, newly_failed: np.ndarray, rows: np.ndarray) -> None:
        """Warn of each sensor as it fails, in the first series where it does."""
        progress = self._progress
        for column in np.flatnonzero(newly_failed.any(0)):
            row, name = newly_failed[:, column].argmax(), self._description.input_names[column]
            series = progress.series[row] if progress.series else str(row)
            problem = failure(name, rows[row, column], series, progress.steps)
            warn(f"{problem}, so such readings are treated as missing.")

    def _tell_if_lost(self, estimate: Estimate) -> None:
        """Warn of each series as it becomes lost."""
        progress = self._progress
        if estimate.lost is None:
            return
        marks = estimate.lost.tolist()
        before, progress.lost = progress.lost, [row for row, own in enumerate(marks) if own[0]]
        if progress.lost and (fresh := sorted(set(progress.lost) - set(before))):
            names = progress.series or range(len(marks))
            warn(lost_at({str(names[row]): progress.steps - 1 for row in fresh}))
