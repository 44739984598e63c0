"""A stream's clock. It gives the stamps to `frame.admission`, and puts the verdicts in words."""

from functools import cache

import numpy as np

from benchbench.data.clock import Clock, in_unit
from benchbench.data.dates import DAY
from benchbench.data.order import wrap_periods
from benchbench.data.times import Times
from benchbench.errors import InputError, warn
from benchbench.frame.admission import Admission, Arrival, Status, admit
from benchbench.models.rows import Step
from benchbench.tracing.recurrence import Fields, Recurrence

ADMISSION = Fields(dict.fromkeys(Admission._fields, ()))
"""An admission of each series is kept as one array, `[series, 1, field]`."""
_NOTABLE = Admission._fields.index("lateness")
"""The fields before this one are 0 at an ordinary step."""
_CARRIED = slice(_NOTABLE, _NOTABLE + 2)
_LEAP, ELAPSED = (Admission._fields.index(name) for name in ("leap", "elapsed"))


@cache
def _traced(clock: Clock | None, longest: float, kind: str, inputs: int) -> Recurrence:
    """Clocks that differ only in `longest` are equal, so that is part of the key."""
    periods = list(wrap_periods(kind))
    return Recurrence(
        lambda _, row: ({}, admit(clock, periods, row[:inputs], Arrival(*row[inputs:]))._asdict()),
        {},
        inputs + len(Arrival._fields),
    )


def admission(
    clock: Clock | None, step: Step, last: Times | None, before: np.ndarray | None, steps: int
) -> np.ndarray:
    """Judge a step after `steps` others, the last of which had these stamps and admission."""
    (values, _, now), (count, inputs) = step, step.values.shape
    rows, per_unit = np.empty((count, 1, inputs + len(Arrival._fields))), 1.0
    rows[:, 0, :inputs] = values
    if now is None or last is None:
        rows[:, 0, inputs] = np.nan
    else:
        rows[:, 0, inputs] = moves = moved(last, now)
        per_unit = ticks_per_unit(clock, now, float(moves[0]))
    rows[..., inputs + 1 : inputs + 3] = 0.0 if before is None else before[..., _CARRIED]
    rows[..., inputs + 3 :] = now is not None, per_unit, steps
    traced = _traced(clock, clock and clock.longest, now.kind if now else "", inputs)
    return traced.advance(np.empty((count, 0)), rows)


def moved(last: Times, now: Times) -> np.ndarray:
    """Subtract in ticks, which keeps whole nanoseconds exact."""
    if now.kind != last.kind or now.per_unit != last.per_unit:
        raise InputError(
            f"the step's time, {now.column()[0]}, is not of the same kind as the last step's, "
            f"{last.column()[0]}. Correct the stamp, or start a new stream."
        )
    return now.ticks - last.ticks


def ticks_per_unit(clock: Clock | None, now: Times, move: float) -> float:
    """Count the ticks of such stamps in the unit of the model's clock."""
    unit = in_unit(now, abs(move) / now.per_unit, clock) if clock else now
    return unit.per_unit if unit.kind == now.kind else now.per_unit / DAY


def is_ordinary(admitted: np.ndarray) -> bool:
    """Whether the step is accepted and simply follows the last."""
    return not (
        np.count_nonzero(admitted[..., :_NOTABLE]) or np.count_nonzero(admitted[..., _LEAP])
    )


def absent_ticks(clock: Clock | None, found: Admission, last: Times, now: Times) -> int:
    """Refuse the step, or warn of what is odd about its time. `found` holds `[series]` arrays."""
    at = int(found.status.argmax())
    status, usual = found.status[at], clock.step if clock else 1.0
    if status == Status.NOT_FINITE:
        raise InputError("observations must be finite. Give a missing one as NaN or None.")
    if status == Status.NO_TIME:
        raise InputError("the model was fitted to uneven steps, so each needs its time=.")
    if status == Status.TIME_LEAPS:
        raise InputError(
            f"the step's time, {now.column()[at]}, leaps {found.elapsed[at] / usual:,.0f} steps of "
            f"{usual:g} past the last step's, {last.column()[at]}. The stream stays as it was. If "
            "the stamp is wrong, go on with the next step. If the log paused, start a new stream."
        )
    if status != Status.OK:
        raise InputError(
            f"the step's time, {now.column()[at]}, is not after the last step's, "
            f"{last.column()[at]}. If the clock restarted, start a new stream. If rows come late "
            "or share a stamp, give stream() a lateness."
        )
    if found.absent.min() != found.absent.max():
        raise InputError("the series lack different numbers of steps. Stream each on its own.")
    if period := found.period.max():
        how = wrap_periods(now.kind)[period]
        warn(f"the stream's clock wraps, as {how}. The time is counted on past the wrap.")
    if found.off_clock.any():
        warn(f"some steps are off the model's clock, which ticks every {usual:g}.")
    return int(found.absent[0])
