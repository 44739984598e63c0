"""The parameters of `c/filter.c`: how a model reads its inputs and gives its states."""

import math
from typing import Any, Protocol

from benchbench.contracts.context import Context
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.data.clock import Clock
from benchbench.data.order import wrap_periods
from benchbench.data.reading import Reading
from benchbench.export.coding import SUMMARY
from benchbench.export.source import Part, Struct
from benchbench.export.stored import Stored
from benchbench.export.traced import Traced
from benchbench.frame.admission import Arrival, admit, ticks_per_unit
from benchbench.frame.intake import intake
from benchbench.frame.presentation import Presentation, finished
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench.trial.conversion import conversion


class Fitted(Protocol):
    """What is needed here of a `Model`."""

    @property
    def method(self) -> Method: ...
    @property
    def description(self) -> Any: ...
    @property
    def context(self) -> Context: ...
    @property
    def reading(self) -> Reading: ...
    def stream(self) -> Any: ...


def frame(model: Fitted, reading: Stored, method: Part) -> Struct:
    # These say how to read a file's text, or were turned into the layout.
    reading.pass_over("units time_unit time_kind time_of_day words")
    reading["options"].pass_over(
        "series_column observation_columns state_columns window decimal encoding group_column "
        "time_column control_columns angle_columns missing scale_states date_order "
        "quaternion_columns bounds"
    )
    # The traced functions read these, as a stream's do.
    reading.pass_over("clock tolerances observation_offsets state_offsets")
    reading["layout"].pass_over(
        "controls elapsed observation_angles state_angles state_scales state_bounds "
        "soft_bounds observation_quaternions state_quaternions"
    )
    names, states = model.description.input_names, len(model.description.state_names)
    shown = Layout(), Presentation.of(model.reading)
    shapes = dict.fromkeys(SUMMARY, (states,)) | {"risk": (1 + states,)}
    presenting = conversion(finished, shown, shapes)
    return Struct(
        "Frame",
        method=method,
        admit=Traced(_admission(model.reading.clock, len(names)), "status absent leap elapsed"),
        intake=Traced(
            intake(
                model.reading, names, model.method.accepts_gaps, model.method.accepts_missing_inputs
            ),
            "row failed risk",
        ),
        present=Traced(presenting, "mean lower upper"),
    )


def _admission(clock: Clock | None, inputs: int) -> Recurrence:
    """The C's stamps are plain numbers, so the state can hold the last one."""

    def step(before: Named, row: Array) -> tuple[Named, Named]:
        time = row[inputs] if clock else math.nan
        stamped, per_unit = s.present(time), ticks_per_unit(clock, time)
        stamped_before, last, lateness, leap = before["clock"]
        move = s.where(stamped_before, time - last, math.nan)
        arrival = Arrival(move, lateness, leap, stamped, per_unit, row[inputs + 1])
        found = admit(clock, list(wrap_periods("number")), s.array([*row[:inputs], time]), arrival)
        return {"clock": [stamped, time, found.lateness, found.leap]}, found._asdict()

    return Recurrence(step, {"clock": (4,)}, inputs + 2)
