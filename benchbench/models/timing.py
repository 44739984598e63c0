"""A stream's clock. It gives the stamps to `frame.admission`, and puts the verdicts in words."""

import math
from functools import reduce
from typing import Any

from benchbench.data.clock import Clock, in_unit
from benchbench.data.dates import DAY
from benchbench.data.order import wrap_periods
from benchbench.errors import InputError, warn
from benchbench.frame.admission import Admission, Arrival, Status, admit, ticks_per_unit
from benchbench.models.rows import Stamps, as_times
from benchbench.tracing import symbols as s
from benchbench.tracing.in_place import InPlace
from benchbench.tracing.recurrence import Fields, Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench.trial.conversion import traced_once

CARRIED = ("lateness", "leap")
"""What one step's admission tells the next."""


class NotAfter(InputError):
    """A step's stamp is not after the last step's."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.problem = problem

    def __str__(self) -> str:
        return (
            f"{self.problem}. If the clock restarted, start a new stream. If rows come late or "
            "share a stamp, give stream() a lateness."
        )


def admission(clock: Clock | None, kind: str, inputs: int, series: int) -> InPlace:
    """Prepare to judge steps whose stamps are of this `Times.kind`.

    Besides the fields of `Admission`, it finds the `row` for `frame.intake`, and whether anything
    is `notable`. If not, the step is accepted, simply follows the last, and carries nothing.
    """
    return InPlace(*_traced(clock, kind, inputs), series, "notable")


@traced_once
def _traced(clock: Clock | None, kind: str, inputs: int) -> tuple[Recurrence, Fields]:
    fields = Fields({"readings": (inputs,), "time": (4,), **dict.fromkeys(CARRIED, ())})

    def step(_: Named, row: Array) -> tuple[Named, Named]:
        given = fields(row)
        (move, stamp, per_unit, steps), carried = given["time"], [given[n][()] for n in CARRIED]
        per_unit = s.where(s.present(per_unit), per_unit, ticks_per_unit(clock, stamp))
        arrival = Arrival(move, carried[0], carried[1], s.present(stamp), per_unit, steps)
        found = admit(clock, list(wrap_periods(kind)), given["readings"], arrival)
        notable = reduce(s.maximum, s.absolute(s.array([*found[:-1], *carried])))
        return {}, found._asdict() | {
            "row": [*given["readings"], found.elapsed],
            "notable": notable,
            "per_unit": per_unit,
        }

    return Recurrence(step, {}, fields.size), fields


def measure(clock: Clock | None, last: Stamps, now: Stamps) -> tuple[Any, Any, Any]:
    """Return the move in ticks, the stamp, and the ticks in the clock's unit. Any may be NaN.

    The unit of plain numbers is left to `frame.admission`. Whole nanoseconds subtract exactly.
    """
    if now is None:
        return math.nan, math.nan, math.nan
    plain = type(now) in (float, int) and type(last) in (float, int)
    if plain and (clock is None or clock.ticks_per_unit):  # or else these may be serial days
        return now - last, now, math.nan  # type: ignore[operator]
    times = as_times(now)
    if last is None:
        return math.nan, times.ticks, math.nan if times.kind == "number" else times.per_unit
    earlier = as_times(last)
    if times.kind != earlier.kind:
        raise InputError(
            f"the step's time, {times.column()[0]}, is not of the same kind as the last step's, "
            f"{earlier.column()[0]}. Correct the stamp, or start a new stream."
        )
    moves = times.ticks - earlier.ticks
    unit = in_unit(times, abs(float(moves[0])) / times.per_unit, clock) if clock else times
    if unit.kind != times.kind:
        return moves, times.ticks, times.per_unit / DAY
    return moves, times.ticks, math.nan if times.kind == "number" else unit.per_unit


def absent_ticks(clock: Clock | None, found: Admission, last: Stamps, now: Stamps) -> int:
    """Refuse the step, or warn of what is odd about its time. `found` holds `[series]` arrays."""
    at = int(found.status.argmax())
    status, usual = found.status[at], clock.step if clock else 1.0
    if status == Status.NOT_FINITE:
        raise InputError("observations must be finite. Give a missing one as NaN or None.")
    if status == Status.NO_TIME:
        raise InputError("the model was fitted to uneven steps, so each needs its time=.")
    if status != Status.OK:
        stamp, before = (as_times(each).column()[at] for each in (now, last))
        if status != Status.TIME_LEAPS:
            raise NotAfter(f"the step's time, {stamp}, is not after the last step's, {before}")
        raise InputError(
            f"the step's time, {stamp}, leaps {found.elapsed[at] / usual:,.0f} steps of {usual:g} "
            f"past the last step's, {before}. The stream stays as it was. If the stamp is wrong, "
            "go on with the next step. If the log paused, start a new stream."
        )
    if found.absent.min() != found.absent.max():
        raise InputError("the series lack different numbers of steps. Stream each on its own.")
    if period := found.period.max():
        how = wrap_periods(as_times(now).kind)[period]
        warn(f"the stream's clock wraps, as {how}. The time is counted on past the wrap.")
    if found.off_clock.any():
        warn(f"some steps are off the model's clock, which ticks every {usual:g}.")
    return int(found.absent[0])
