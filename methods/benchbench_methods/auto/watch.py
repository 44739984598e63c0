"""Noticing when the readings are unlike those of training.

The test for being lost is applied twice: to the innovations of a linear filter, which is called
the monitor, and to how far each reading lies from the range that training saw.
"""

from typing import NamedTuple

import numpy as np

from benchbench.decisions.lost import LOST, capped, is_lost, rate_for, surprised
from benchbench.decisions.readings import GATE
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.gaussian.limits import LIMITS as LINEAR_LIMITS
from benchbench_methods.gaussian.model import Gate

RATE = rate_for(LIMITS.patience)


class Screened(NamedTuple):
    """What the monitor made of each reading of one row."""

    innovations: Array
    """In standard deviations, and NaN for a reading that is missing."""
    used: Array


class Consistency(NamedTuple):
    surprise: Array
    coasting: Array
    """Whether the monitor rejected at least half of the readings of the last row that had any."""
    started: Array
    """Whether there has been a row of which it used more."""


class Novelty(NamedTuple):
    """How far the readings lie outside the range of training."""

    surprises: Array
    outside: Array
    """0 within that range, and 1 from well outside it."""
    excess: Array
    """The share of a reading's distance from the middle of that range that lies outside it."""


def consistency(memory: Named, screened: Screened) -> Consistency:
    """Pool the sensors, since none of them belongs to one state alone."""
    seen = s.present(screened.innovations)
    count, squares = seen.sum(), s.array([capped(size * size) for size in screened.innovations])
    pooled = s.where(seen, squares, 0.0).sum() / s.maximum(count, 1.0)
    before = Consistency._make(memory[name][()] for name in Consistency._fields)
    coasting = s.less(2.0 * screened.used.sum(), count + 0.5)
    started = s.maximum(before.started, 1.0 - coasting)
    after = Consistency(surprised(before.surprise, pooled, RATE), coasting, started)
    return Consistency._make(s.where(count, *pair) for pair in zip(after, before, strict=True))


def novelty(
    surprises: Array, readings: Array, believed: Array, gate: Gate, started: Array
) -> Novelty:
    """A reading counts as an innovation whose square reaches the limit at the gate's bounds.

    One that drifts is taken to be outside at once. Any other must stay there for a while. So must
    that of a sensor which leapt about in training, since it may be in a burst of wild readings.
    """
    margin = (gate.high - gate.low) / (2 + 1 / LINEAR_LIMITS.range_margin)
    distances = s.absolute(readings - (gate.low + gate.high) / 2)
    beyond = s.where(believed, distances - ((gate.high - gate.low) / 2 - margin), -np.inf)
    squares = s.maximum(LOST.limit / 2 * (1.0 + beyond / (margin + 1e-300)), 0.0)
    usual = np.where(gate.drifts, 1.0, RATE)
    wary = np.maximum(
        usual * (GATE.threshold / gate.thresholds) ** 2, rate_for(LINEAR_LIMITS.long_patience)
    )
    rates = s.where(started * s.less(surprises, squares), wary, usual)
    each = zip(surprises, squares, rates, strict=True)
    surprises = s.where(believed, s.array([surprised(*own) for own in each]), surprises)
    outside = s.minimum(s.maximum(2.0 * s.largest(surprises) / LOST.limit - 1.0, 0.0), 1.0)
    excess = s.largest(s.where(believed, beyond / (distances + 2 / 3 * margin + 1e-300), 0.0))
    return Novelty(surprises, outside, s.maximum(excess, 0.0))


def is_far(found: Novelty) -> Array:
    return is_lost(s.largest(found.surprises))


def largest_surprise(innovations: np.ndarray, used: np.ndarray, real: np.ndarray) -> float:
    """Run the test over the monitor's `[series, time, reading]` outputs."""

    def step(memory: Named, row: Array) -> tuple[Named, Named]:
        found = consistency(memory, Screened(*np.split(row, 2)))
        return found._asdict(), {"surprise": found.surprise}

    rows = np.concatenate([innovations, used], -1)
    test = Recurrence(step, dict.fromkeys(Consistency._fields, ()), rows.shape[2])
    return float(test.run(np.zeros((len(rows), test.state.size)), rows)[1]["surprise"][real].max())
