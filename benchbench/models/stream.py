"""Filtering one observation at a time."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchbench import migrations
from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.method import Method, Stream
from benchbench.contracts.state import Packer, Unpacker
from benchbench.data.failures import failure
from benchbench.data.times import Times
from benchbench.errors import InputError, warn
from benchbench.files import PathName, check_output, write_output
from benchbench.frame.admission import Admission, Status
from benchbench.frame.intake import intake
from benchbench.models import container, timing
from benchbench.models.calling import each_part, guarded
from benchbench.models.description import Description, contents
from benchbench.models.estimates import lost_at
from benchbench.models.late import Snapshot, Window
from benchbench.models.rows import Stamps, Step, StepReader, as_times, from_plain, to_plain
from benchbench.models.stepping import Stepper
from benchbench.tracing.in_place import InPlace
from benchbench.tracing.recurrence import Fields


@dataclass
class Progress:
    """All that a stream remembers, besides what its traced programs and its method do."""

    steps: int = 0
    series: list[str] | None = None
    times: Stamps = None
    lost: list[int] = field(default_factory=list)
    """The series that were lost at the last step."""
    earlier: Snapshot | None = None
    """The stream before its last step, if the next stamp may show that step's to be wrong."""


class ModelStream:
    """A running filter. It can be saved, copied and pickled, and each copy goes its own way."""

    def __init__(
        self, method: Method, description: Description, context: Context,
        identity: str | None = None, lateness: float | None = None,
    ) -> None:  # fmt: skip
        self._method, self._description, self._identity = method, description, identity
        self._reading = reading = description.reading
        self._context = replace(context, layout=reading.layout)
        self._width = len(description.input_names) + reading.layout.elapsed
        self._reader = StepReader(description)
        self._begin(1)
        self._stepper = Stepper(method, self._context, reading, self._width)
        self._progress, self._took_back = Progress(), False
        self._window = None
        if lateness is not None:
            self._window = Window(lateness, reading, description.input_names)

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
            snapshot = self._snapshot()
            snapshot["progress"]["window"] = self._window and self._window.saved()
            document = {
                "model": self._model_identity(),
                "backend": self._context.backend,
                "device": self._context.device.type,
                **{name: packer.pack_all(part) for name, part in snapshot.items()},
            }
        write_output(path, container.encode(document, packer.tensors, container.STREAM))

    def resumed(self, path: PathName) -> "ModelStream":
        """Make a stream of the same model that goes on from a saved one, on its back end.

        It has this stream's lateness, or else the saved one's.
        """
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
            window = own.pop("window")
            other._restore({"progress": own, "state": state}, version)
            if self._window or window:
                seconds = self._window.seconds if self._window else window["seconds"]
                other._window = Window(seconds, self._reading, self._description.input_names)
                if window:
                    other._window.resume(window)
        return other

    def _model_identity(self) -> str:
        if self._identity is None:
            self._identity = container.identify(*contents(self._method, self._description))
        return self._identity

    def _snapshot(self) -> Snapshot:
        """Its arrays may be the stream's own."""
        own = vars(self._progress) | {"generator": self._stepper.context.generator.get_state()}
        own["times"] = to_plain(self._progress.times)
        own["clock"] = own["intake"] = None
        if own["steps"]:
            own["clock"] = {name: self._admission.given[name][:, 0] for name in timing.CARRIED}
            own["intake"] = {name: part[:, 0] for name, part in self._intake.state.items()}
        return {"progress": own, "state": self._stream.get_state()}

    def _restore(self, snapshot: Snapshot, version: int | None = None) -> None:
        own, context = dict(snapshot["progress"]), self._stepper.context
        if not own["steps"]:  # a plug-in's stream may have gained attributes since
            self._stepper.stream = self._method.stream(context)
        self._stream.set_state(snapshot["state"], replace(context, stored_format=version))
        context.generator.set_state(own.pop("generator").cpu())
        clock, kept, times = own.pop("clock"), own.pop("intake"), own.pop("times")
        self._progress = Progress(**own, times=from_plain(times))
        if not own["steps"]:
            self._begin(self._series)
        else:
            if len(kept["held"]) != self._series:
                self._begin(len(kept["held"]))
            for views, parts in ((self._admission.given, clock), (self._intake.state, kept)):
                for name, part in parts.items():
                    views[name][:, 0] = part

    def _copied(self) -> Snapshot:
        return deepcopy(self._snapshot())

    def _return_to(self, snapshot: Snapshot) -> None:
        self._restore(deepcopy(snapshot))

    def _last_move(self) -> tuple[float, float, bool]:
        """Give the last step's elapsed time and unit, and whether it took back the one before."""
        found = self._admission.found
        return float(found["elapsed"][0, 0]), float(found["per_unit"][0, 0]), self._took_back

    def _begin(self, series: int) -> None:
        """Set up the traced programs of the frame, with nothing remembered."""
        names, method = self._description.input_names, self._method
        traced = intake(self._reading, names, method.accepts_gaps, method.accepts_missing_inputs)
        self._intake = InPlace(traced, Fields({"row": (len(names) + 1,)}), series, "newly_failed")
        self._admission = timing.admission(self._reading.clock, "number", len(names), series)
        self._series, self._kind = series, "number"

    def _expect(self, kind: str) -> None:
        """Prepare for another kind of stamps, and keep what is remembered."""
        old, inputs = self._admission, len(self._description.input_names)
        self._admission = timing.admission(self._reading.clock, kind, inputs, self._series)
        self._kind = kind
        for name in timing.CARRIED:
            self._admission.given[name][...] = old.given[name]

    def step(self, observation: Any, time: Any = None) -> Estimate:
        """Take the next observation, `[dimension]` or `[series, dimension]`, with NaN for a gap.

        A dict, a row or a frame is read by its labels, which may include the time. The estimate's
        parts are `[series, 1, ...]`. A step that is refused leaves the stream as it was. With a
        lateness, the estimate is that of the latest stamp so far.
        """
        step = self._reader.read(observation, time)
        if (order := self._order(step)) is not None:
            times = None if step.times is None else as_times(step.times)[order]
            step = Step(step.values[order], self._progress.series, times)
        self._took_back = False
        estimate = self._take(step) if self._window is None else self._window.take(self, step)
        return estimate if order is None else each_part(estimate, lambda p: p[np.argsort(order)])

    def _take(self, step: Step) -> Estimate:
        (values, series, times), progress = step, self._progress
        kind = times.kind if type(times) is Times else "number"
        if len(values) != self._series:
            self._begin(len(values))
        if kind != self._kind:
            self._expect(kind)
        admission, absent, earlier = self._admission, 0, None
        time: Any = *timing.measure(self._reading.clock, progress.times, times), progress.steps
        admission.given["readings"][:, 0] = values
        if type(time[1]) is np.ndarray:
            time = np.column_stack(np.broadcast_arrays(*time))[:, None]
        admission.given["time"][...] = time
        if admission.run():
            found = Admission._make(admission.found[name][:, 0] for name in Admission._fields)
            if progress.earlier and (found.status == Status.LAST_WAS_STRAY).all():
                return self._take_back(progress.earlier, step)
            absent = timing.absent_ticks(self._reading.clock, found, progress.times, times)
            progress.earlier = None
            earlier = self._copied() if found.leap.any() else None
            for name in timing.CARRIED:
                admission.given[name][...] = admission.found[name]
        progress.series = series or progress.series
        progress.times, progress.earlier = times, earlier
        for _ in range(absent):
            self._advance(np.nan)
        estimate = self._advance(admission.found["row"])
        if (self._stepper.may_be_lost or progress.lost) and estimate.lost is not None:
            self._tell_if_lost(estimate.lost.tolist())
        return estimate

    def _take_back(self, earlier: Snapshot, step: Step) -> Estimate:
        """Go on as if the last step had never come."""
        stray = as_times(self._progress.times)
        self._restore(earlier)
        self._took_back = True
        warn(
            f"the last step's time, {stray.column()[0]}, was too far ahead. That step is left out."
        )
        return self._take(step)

    def _order(self, step: Step) -> list[int] | None:
        """Find the stream's series among the step's, if those come in another order."""
        followed = self._progress.series
        if self._progress.steps and len(step.values) != self._series:
            raise InputError(
                f"this stream has {self._series} series, and the step has {len(step.values)}."
            )
        if step.series is None or step.series == followed:
            return None
        if len(set(step.series)) < len(step.series):
            raise InputError("a step holds one row for each series. For several steps, use filter.")
        if followed is None:
            return None
        if strangers := sorted(set(step.series) - set(followed)):
            raise InputError(
                f"this stream follows the series {', '.join(followed[:5])}, and the step is "
                f"of {strangers[0]}. Start a stream for each series."
            )
        return [step.series.index(name) for name in followed]

    def _advance(self, rows: np.ndarray | float) -> Estimate:
        given, found = self._intake.given, self._intake.found
        given["row"][...] = rows
        if self._intake.run():
            self._tell_of_failures(found["newly_failed"][:, 0], given["row"][:, 0])
        self._progress.steps += 1
        return self._stepper(found["row"][..., : self._width], found["risk"])

    def _tell_of_failures(self, newly_failed: np.ndarray, rows: np.ndarray) -> None:
        """Warn of each sensor as it fails, in the first series where it does."""
        progress = self._progress
        for column in np.flatnonzero(newly_failed.any(0)):
            row, name = newly_failed[:, column].argmax(), self._description.input_names[column]
            series = progress.series[row] if progress.series else str(row)
            problem = failure(name, rows[row, column], series, progress.steps)
            warn(f"{problem}, so such readings are treated as missing.")

    def _tell_if_lost(self, marks: list[list[bool]]) -> None:
        """Warn of each series as it becomes lost."""
        progress = self._progress
        before, progress.lost = progress.lost, [row for row, own in enumerate(marks) if own[0]]
        if progress.lost and (fresh := sorted(set(progress.lost) - set(before))):
            names = progress.series or range(len(marks))
            warn(lost_at({str(names[row]): progress.steps - 1 for row in fresh}))
