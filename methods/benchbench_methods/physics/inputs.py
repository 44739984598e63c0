"""An input is a measurement too: it may be blank or wild, and is then known less well.

Its last believed value stands in for it. The error of that grows as the input's changes did in
training, and enters the filter as noise on the input, so that the next readings are believed.

Calm and restless stretches alternate, as in a GARCH model, so an input's recent changes say how
large the next may be. Otherwise one violent recording in training would excuse every spike.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from benchbench import BoundPhysics
from benchbench.decisions.readings import GATE
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import rotations
from benchbench_methods.physics.data import Data, held
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Held(NamedTuple):
    """What a filter remembers of one input."""

    held: Array
    """The last value that was believed."""
    stale: Array
    """The time since that value, in usual steps."""
    doubted: Array
    """How many values in a row have been taken for wild."""
    restless: Array
    """The running mean of its squared changes, over that of training, less 1. So it starts at 0."""


class Volatility(NamedTuple):
    """How an input's changes varied in training."""

    gate: float = np.inf
    """The largest `_score` that is believed."""
    floor: float = 0.0
    """The square of the median change. It is added to each square, since a rest says little."""
    mean: float = 0.0
    """The mean squared change."""
    peak: float = 0.0
    """The largest `Held.restless`."""

    def in_usual_changes(self, jump: Array) -> Array:
        return jump / (self.floor + self.mean) ** 0.5

    def excess(self, square: Array) -> Array:
        """What `Held.restless` averages."""
        return (self.floor + square) / (self.floor + self.mean) - 1.0


class Changes(NamedTuple):
    """One column's entries in the arrays `input_*` of `Parameters`."""

    wander: tuple[float, float] = (0.0, 0.0)
    jumps: float = np.inf
    blanks: float = 0.0
    volatility: Volatility = Volatility()


def take(
    p: Parameters, column: int, turn: float, before: Held, given: Array, steps: Array, paused: Array
) -> tuple[Held, Array]:
    """Judge an input's value, in a row that lasts `steps`. Also return the variance that it adds.

    While the log is `paused`, the value is used, but nobody saw what the input really did.
    """
    (linear, quadratic), limit = p.input_wander[:, column], p.input_jumps[column]
    if limit == np.inf:
        return before._replace(held=s.where(s.present(given), given, before.held)), 0.0
    centre = np.r_[p.reading_centre, p.input_centre][column]
    scale, blanks = np.r_[p.reading_scale, p.input_scale][column], p.input_blanks[column]
    changes = s.array([given - before.held, given - centre, before.held - centre])
    jump, now, then = s.absolute(s.nearest(changes, np.full(3, turn)))
    waited = before.stale + steps
    intervals = s.maximum(waited / (blanks + 1.0), 1.0)
    wild, restless = _judged(p, column, before.restless, jump, intervals, now / scale)
    # A jump back towards the values of training is never doubted, nor one that keeps being logged.
    wild = wild * s.less(then, now) * s.less(before.doubted, THRESHOLDS.most_doubted_inputs)
    believed = s.present(given) * (1.0 - wild)
    known = believed * (1.0 - paused)
    after = Held(
        s.where(believed, given, before.held),
        s.where(known, 0.0, waited),
        s.where(believed, 0.0, before.doubted + wild),
        s.where(believed, restless, before.restless),
    )
    # Training has already allowed for the blanks that are usual in it.
    late = s.maximum(s.where(known, before.stale, waited) - blanks, 0.0)
    # An error that lasts for n steps moves a state as far as white noise of n times its variance.
    lasting = s.minimum(late, THRESHOLDS.input_error_steps) / s.maximum(steps, 1.0)
    # A calm says little of a longer blank, so only a single missing value gains by it.
    activity = 1.0 + s.maximum(before.restless, s.less(1.0, late) - 1.0)
    wandered = s.minimum(activity * (linear + quadratic * late) * late, 2.0 * scale**2)
    # Once the input is back, its jump shows how wrong the value that stood in for it was.
    missed = 0.5 * (jump * lasting) * (jump * lasting)
    return after, s.where(known, missed, wandered * s.maximum(lasting, s.less(0.0, late)))


def _judged(
    p: Parameters, column: int, restless: Array, jump: Array, intervals: Array, distance: Array
) -> tuple[Array, Array]:
    """Say whether a jump is too large, and what `restless` becomes if the value is believed.

    `distance` is that of the value from the centre of training, in its deviations.
    """
    usual, limit = Volatility(*p.input_volatility[:, column]), p.input_jumps[column] * intervals
    if usual.gate == np.inf:
        return s.less(limit, jump), restless
    # A log that has become more restless than training ever was is judged on its own scale.
    zoom = s.sqrt(1.0 + s.maximum(restless - usual.peak, 0.0))
    score = _score(usual.in_usual_changes(jump / intervals), distance, restless)
    wild = s.maximum(s.less(zoom * limit, jump), s.less(zoom * usual.gate, score))
    change = s.minimum(jump, zoom * limit)
    latest = usual.excess(change * change / intervals)
    return wild, restless + THRESHOLDS.volatility_rate * (latest - restless)


def _score(jump: Array, distance: Array, restless: Array) -> Array:
    """How unusual a value is, in deviations. `jump` is over the usual change of training.

    It is unusual if it jumped far more than the input has lately. A restless input seldom becomes
    as much more so, so a smaller jump is unusual too if it leads far from training's values.
    """
    recent = s.sqrt(1.0 + restless)
    sudden = jump / (THRESHOLDS.volatility_margin * recent)
    return s.maximum(sudden, s.minimum(jump / s.sqrt(recent), distance))


def measured(physics: BoundPhysics, p: Parameters, data: Data, turns: np.ndarray) -> Parameters:
    """Measure how each column of the rows changes. A sensor's may serve as a covariate."""
    m, columns = len(p.reading_centre), np.moveaxis(data.rows, 2, 0)
    found = [_changes(own, data.real, turn) for own, turn in zip(columns, turns, strict=True)]
    wander, jumps, blanks, volatility = (np.array(part).T for part in zip(*found, strict=True))
    # The time step is never doubted, nor a column that only says how far to believe another.
    equations = physics.equations
    telling = equations.reads(["noise", "when"]) - equations.reads(["next", "rates", "sensors"])
    jumps[m:][np.isin(physics.input_names, ["dt", *telling])] = np.inf
    rates = rotations.structure(physics).rates[len(p.centre) :]
    gyroscopes = m + np.flatnonzero(rates > 0)
    jumps[gyroscopes] = np.maximum(jumps[gyroscopes], THRESHOLDS.least_wild_rate / rates[rates > 0])
    volatility[:, gyroscopes] = np.array(Volatility())[:, None]
    return p._replace(
        input_wander=wander, input_jumps=jumps, input_blanks=blanks, input_volatility=volatility
    )


def are_sound(p: Parameters, data: Data, turns: np.ndarray) -> bool:
    """Whether no input of `data` is blank or clearly wild, so that training need not judge them."""
    columns = range(len(p.reading_centre), data.rows.shape[2] - 1)
    paused = (data.rows[..., -1] >= p.longest_step).any()
    if paused or np.isnan(data.rows[data.real][:, columns]).any():
        return False
    usual = Volatility(*p.input_volatility)
    wider = np.array(usual._replace(gate=2 * usual.gate))
    lenient = p._replace(input_jumps=2 * p.input_jumps, input_volatility=wider)

    def is_sound(column: int) -> bool:
        def step(state: Named, row: Array) -> tuple[Named, Named]:
            before = Held(*(state[name][()] for name in Held._fields))
            steps = row[1] / p.input_centre[-1]
            after = take(lenient, column, turns[column], before, row[0], steps, 0.0)[0]
            return after._asdict(), {"doubted": after.doubted}

        values = data.rows[..., [column, -1]]
        gate = Recurrence(step, dict.fromkeys(Held._fields, ()), 2)
        first = gate.state.flat({"held": values[:, 0, 0]}, len(values))
        return not gate.run(first, values)[1]["doubted"][data.real].any()

    return all(map(is_sound, columns))


def _changes(values: np.ndarray, real: np.ndarray, turn: float) -> Changes:
    def changes(of: np.ndarray, lag: int) -> np.ndarray:
        found = s.nearest((of[:, lag:] - of[:, :-lag])[real[:, lag:], None], np.array([turn]))
        return np.abs(found[np.isfinite(found)])

    filled = held(values[..., None])[..., 0]
    # A median of three has no lone spikes. Pulses that are routine show in the usual change.
    raw, smooth = changes(filled, 1), median_filter(filled, (1, 3), mode="mirror")
    if not raw.any():
        return Changes()
    lasting, usual = changes(smooth, 1).max(initial=0.0), np.median(raw[raw > 0])
    margin, largest = THRESHOLDS.max_jump_over_largest, raw.max()
    if np.median(raw) == 0:  # A command may step from any of its levels to any other.
        lasting = max(lasting, np.nanmax(smooth) - np.nanmin(smooth))
    spikes = np.abs(filled - smooth) > margin * lasting
    if lasting and spikes.sum() < THRESHOLDS.fewest_routine_pulses:
        largest = changes(np.where(spikes, smooth, filled), 1).max()
    limit = max(margin * lasting, min(margin * largest, THRESHOLDS.max_jump_over_usual * usual))
    filled, lag = np.where(np.abs(filled - smooth) > limit, smooth, filled), 8
    near, far = (np.sum((own := changes(filled, n)) ** 2) / max(len(own), 1) for n in (1, lag))
    quadratic = np.clip((far / lag - near) / (lag - 1), 0.0, near)
    series, steps = np.nonzero(~np.isnan(values))
    gaps = np.diff(steps)[np.diff(series) == 0]
    given = np.where(real & ~np.isnan(values), [filled, smooth], np.nan)
    volatility = _volatility(given, usual * usual, turn)
    return Changes((near - quadratic, quadratic), limit, np.quantile(gaps, 0.95) - 1, volatility)


def _volatility(values: np.ndarray, floor: float, turn: float) -> Volatility:
    """Open the gate for the lasting jumps of training, such as the ignition of a rocket.

    `values` are `[2, series, time]`: the column, and the same without its lone spikes.
    """
    if turn:  # No value of an angle is far from those of training.
        return Volatility()
    each = [own[:, ~np.isnan(own[0])] for own in values.swapaxes(0, 1)]
    mean = np.mean(np.concatenate([np.diff(own[0]) for own in each]) ** 2)
    usual = Volatility(floor=floor, mean=mean)
    centre, scale, rate = np.nanmean(values[0]), np.nanstd(values[0]), THRESHOLDS.volatility_rate
    scores, peak = [], 0.0
    for own in (own for own in each if own.shape[1] > 1):
        jumps, lasting = np.abs(np.diff(own))
        restless = lfilter([0, rate], [1, rate - 1], usual.excess(jumps**2))
        distances = np.abs(own[1, 1:] - centre) / scale
        scores.extend(_score(usual.in_usual_changes(lasting), distances, restless))
        peak = max(peak, restless.max())
    # A jump of up to twice the gate is believed one row later, which costs little if it is rare.
    routine, largest = np.quantile(scores, [1 - THRESHOLDS.rare_jump_share, 1])
    opens = routine > GATE.threshold or largest > 2 * GATE.threshold
    gate = THRESHOLDS.max_jump_over_largest * largest if opens else GATE.threshold
    return usual._replace(gate=gate, peak=peak)
