"""Whether a stream accepts a step, and how much time has passed since the last one."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import reduce
from typing import NamedTuple

from benchbench.data.clock import Clock
from benchbench.data.heuristics import READER
from benchbench.data.order import wraps
from benchbench.data.thresholds import FRAME
from benchbench.data.times import _EPOCH_SECONDS
from benchbench.tracing import symbols as s
from benchbench.tracing.symbols import Array


class Status(IntEnum):
    """The first five are the C's `bb_status`."""

    OK = 0
    NOT_FINITE = 1
    NO_TIME = 2
    TIME_NOT_AFTER = 3
    TIME_LEAPS = 4
    LAST_WAS_STRAY = 5
    """The last step's stamp was too far ahead. Take that step back, and ask again."""


class Arrival(NamedTuple):
    """What is known of a step's time. Ticks are those in which the stamps are written."""

    move: Array
    """In ticks since the last stamp. NaN if this step or the last has none."""
    lateness: Array
    leap: Array
    """These two are from the last step's `Admission`."""
    stamped: Array
    per_unit: Array
    """Ticks in the unit of the model's clock."""
    steps: Array
    """How many the stream has taken."""


class Admission(NamedTuple):
    status: Array
    absent: Array
    """The ticks of a regular clock that came between."""
    period: Array
    """At which the clock has just wrapped, or else 0."""
    off_clock: Array
    lateness: Array
    """By how many steps the stamp missed the tick that it was given, if it was off the clock."""
    leap: Array
    """The move, if it is so long that the next stamp may show it to be wrong, and otherwise 0.
    A stream's first stamp has an infinite one."""
    elapsed: Array


def ticks_per_unit(clock: Clock | None, stamp: Array) -> Array:
    """Count the ticks of numeric stamps in the clock's unit, as training settled it.

    Only where training's stamps were dates or seconds may later ones be epoch times in a finer
    unit, which show by their size.
    """
    settled, (earliest, latest) = clock and clock.ticks_per_unit, _EPOCH_SECONDS
    if clock and settled == 1 and clock.step >= FRAME.counter_step:
        return 1.0
    per_unit = settled or 1.0
    for each in (1e3, 1e6, 1e9):
        epoch = s.less(earliest * each, stamp) * s.less(stamp, latest * each)
        per_unit = s.where(epoch, each, per_unit)
    return per_unit


def admit(
    clock: Clock | None, periods: Sequence[float], readings: Array, arrival: Arrival
) -> Admission:
    """Judge a step by its `readings` and its time. Counters wrap at `periods`, in ticks."""
    usual, timed = clock.step if clock else 0.0, s.present(arrival.move)
    tick, period = usual * arrival.per_unit, 0.0
    for each in reversed(periods):
        period = s.where(wraps(each, arrival.move, tick), each, period)
    move = arrival.move + period
    elapsed = s.where(timed, move / arrival.per_unit, usual or 1.0)

    status = s.where(s.less(0.0, elapsed), 0.0, Status.TIME_NOT_AFTER)
    absent = off_clock = lateness = leap = 0.0
    if clock is not None:
        # After a stray stamp, the next one is nearer to the stamp before it, so it falls in the
        # first half of the gap that was bridged.
        between = s.less(0.0, arrival.leap + move) * (1.0 - s.less(-move, arrival.leap + move))
        first = s.equal(arrival.leap, math.inf)
        strayed = s.less(move, 0.0) * s.where(first, s.less(move, -READER.long_gap * tick), between)
        status = s.where(strayed, Status.LAST_WAS_STRAY, status)
        leap = s.where(s.less(FRAME.shortest_stray * usual, elapsed), move, 0.0)
        leap = s.where(arrival.stamped * s.equal(arrival.steps, 0.0), math.inf, leap)

        bridged = s.minimum(
            s.maximum(READER.dwarfing_ratio * arrival.steps, READER.always_bridged),
            FRAME.most_bridged,
        )
        most = s.maximum(
            bridged * usual, clock.longest * (1 if clock.regular else READER.dwarfing_ratio)
        )
        status = s.where(s.less(most, elapsed), Status.TIME_LEAPS, status)
        if clock.regular:
            absent, off_clock, lateness = _on_ticks(clock, elapsed, arrival.lateness)
        else:
            status = s.where(arrival.stamped, status, Status.NO_TIME)
    too_large = reduce(s.maximum, s.less(FRAME.largest, s.absolute(readings)))
    status = s.where(too_large, Status.NOT_FINITE, status)
    return Admission(status, absent, period, off_clock, lateness, leap, elapsed)


def _on_ticks(clock: Clock, elapsed: Array, lateness: Array) -> tuple[Array, Array, Array]:
    """Count the absent ticks. Stamps that are late and early in turn make up for each other."""

    def ticks(steps: Array) -> Array:
        nearest = s.maximum(s.floor(steps + 0.5), 1.0)
        return s.where(s.less(clock.slack / clock.step, steps), nearest, 1.0)

    steps = elapsed / clock.step
    # After a long gap, drift leaves no way to tell, and stamps that come in bursts are never off.
    judged = s.less(ticks(steps), READER.long_gap + 1) * (not clock.slack)
    off_clock = judged * s.less(READER.jitter, s.absolute(steps - ticks(steps)))
    owed = steps + off_clock * lateness
    lateness = off_clock * s.maximum(owed - ticks(owed), -FRAME.longest_burst)
    return ticks(owed) - 1.0, off_clock, lateness
