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
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import rotations
from benchbench_methods.physics.data import Data, held
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Held(NamedTuple):
    """What a filter remembers of one input."""

    value: Array
    stale: Array
    """The time since that value, in usual steps."""
    doubted: Array
    """How many values in a row have been taken for wild."""
    restless: Array
    """The running mean of its squared changes, over that of training, less 1. So it starts at 0."""


def take(
    p: Parameters, column: int, turn: float, before: Held, given: Array, steps: Array, paused: Array
) -> tuple[Held, Array]:
    """Judge an input's value, in a row that lasts `steps`. Also return the variance that it adds.

    While the log is `paused`, the value is used, but nobody saw what the input really did.
    """
    (linear, quadratic), limit = p.input_wander[:, column], p.input_jumps[column]
    if limit == np.inf:
        return before._replace(value=s.where(s.present(given), given, before.value)), 0.0
    centre = np.r_[p.reading_centre, p.input_centre][column]
    scale, blanks = np.r_[p.reading_scale, p.input_scale][column], p.input_blanks[column]
    changes = s.array([given - before.value, given - centre, before.value - centre])
    jump, now, then = s.absolute(s.nearest(changes, np.full(3, turn)))
    waited = before.stale + steps
    intervals = s.maximum(waited / (blanks + 1.0), 1.0)
    wild, restless = _judged(p, column, before.restless, jump, intervals, now / scale)
    # A jump back towards the values of training is never doubted, nor one that keeps being logged.
    wild = wild * s.less(then, now) * s.less(before.doubted, THRESHOLDS.most_doubted_inputs)
    believed = s.present(given) * (1.0 - wild)
    known = believed * (1.0 - paused)
    after = Held(
        s.where(believed, given, before.value),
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
    gate, calm, mean, peak = p.input_volatility[:, column]
    limit = p.input_jumps[column] * intervals
    if gate == np.inf:
        return s.less(limit, jump), restless
    # A log that has become more restless than training ever was is judged on its own scale.
    zoom = s.sqrt(1.0 + s.maximum(restless - peak, 0.0))
    score = _score(jump / (intervals * (calm + mean) ** 0.5), distance, restless)
    wild = s.maximum(s.less(zoom * limit, jump), s.less(zoom * gate, score))
    change = s.minimum(jump, zoom * limit)
    latest = (calm + change * change / intervals) / (calm + mean) - 1.0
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
    found = np.array(
        [
            _changes(column, data.real, turn)
            for column, turn in zip(np.moveaxis(data.rows, 2, 0), turns, strict=True)
        ]
    ).T
    # The time step is never doubted, nor a column that only says how far to believe another.
    equations = physics.equations
    telling = equations.reads(["noise", "when"]) - equations.reads(["next", "rates", "sensors"])
    found[2, len(p.reading_centre) :][np.isin(physics.input_names, ["dt", *telling])] = np.inf
    rates = rotations.structure(physics).rates[len(p.centre) :]
    jumps = found[2, len(p.reading_centre) : -1]
    jumps[rates > 0] = np.maximum(jumps[rates > 0], THRESHOLDS.least_wild_rate / rates[rates > 0])
    found[4, len(p.reading_centre) : -1][rates > 0] = np.inf
    return p._replace(
        input_wander=found[:2],
        input_jumps=found[2],
        input_blanks=found[3],
        input_volatility=found[4:],
    )


def are_sound(p: Parameters, data: Data, turns: np.ndarray) -> bool:
    """Whether no input of `data` is blank or clearly wild, so that training need not judge them."""
    first = len(p.reading_centre)
    values = data.rows[..., first:-1]
    jumps = np.abs(s.nearest(np.diff(values, axis=1), turns[first:-1]))
    paused = (data.rows[..., -1] >= p.longest_step).any()
    return not (
        np.isnan(values[data.real]).any() or (jumps > 2 * p.input_jumps[first:-1]).any() or paused
    )


def _changes(values: np.ndarray, real: np.ndarray, turn: float) -> tuple[float, ...]:
    """Give one column's entries of the four arrays that `measured` sets, in their order."""

    def changes(of: np.ndarray, lag: int) -> np.ndarray:
        found = s.nearest((of[:, lag:] - of[:, :-lag])[real[:, lag:], None], np.array([turn]))
        return np.abs(found[np.isfinite(found)])

    filled = held(values[..., None])[..., 0]
    # A median of three has no lone spikes. Pulses that are routine show in the usual change.
    raw, calm = changes(filled, 1), median_filter(filled, (1, 3), mode="mirror")
    if not raw.any():
        return 0.0, 0.0, np.inf, 0.0, np.inf, 0.0, 0.0, 0.0
    lasting, usual = changes(calm, 1).max(initial=0.0), np.median(raw[raw > 0])
    margin, largest = THRESHOLDS.max_jump_over_largest, raw.max()
    if np.median(raw) == 0:  # A command may step from any of its levels to any other.
        lasting = max(lasting, np.nanmax(calm) - np.nanmin(calm))
    spikes = np.abs(filled - calm) > margin * lasting
    if lasting and spikes.sum() < THRESHOLDS.fewest_routine_pulses:
        largest = changes(np.where(spikes, calm, filled), 1).max()
    limit = max(margin * lasting, min(margin * largest, THRESHOLDS.max_jump_over_usual * usual))
    filled, lag = np.where(np.abs(filled - calm) > limit, calm, filled), 8
    near, far = (np.sum((own := changes(filled, n)) ** 2) / max(len(own), 1) for n in (1, lag))
    quadratic = np.clip((far / lag - near) / (lag - 1), 0.0, near)
    series, steps = np.nonzero(~np.isnan(values))
    gaps = np.diff(steps)[np.diff(series) == 0]
    given = np.where(real & ~np.isnan(values), [filled, calm], np.nan)
    volatility = _volatility(given, usual * usual, turn)
    return near - quadratic, quadratic, limit, np.quantile(gaps, 0.95) - 1, *volatility


def _volatility(values: np.ndarray, calm: float, turn: float) -> tuple[float, ...]:
    """Open the gate for the lasting jumps of training, such as the ignition of a rocket.

    `values` are `[2, series, time]`: the column, and the same without its lone spikes.
    """
    if turn:  # No value of an angle is far from those of training.
        return np.inf, 0.0, 0.0, 0.0
    each = [own[:, ~np.isnan(own[0])] for own in values.swapaxes(0, 1)]
    mean = np.mean(np.concatenate([np.diff(own[0]) for own in each]) ** 2)
    centre, scale, rate = np.nanmean(values[0]), np.nanstd(values[0]), THRESHOLDS.volatility_rate
    scores, peak = [], 0.0
    for own in (own for own in each if own.shape[1] > 1):
        jumps, lasting = np.abs(np.diff(own))
        restless = lfilter([0, rate], [1, rate - 1], (calm + jumps**2) / (calm + mean) - 1)
        distances = np.abs(own[1, 1:] - centre) / scale
        scores.extend(_score(lasting / (calm + mean) ** 0.5, distances, restless))
        peak = max(peak, restless.max())
    # A jump of up to twice the gate is believed one row later, which costs little if it is rare.
    routine, largest = np.quantile(scores, [1 - THRESHOLDS.rare_jump_share, 1])
    opens = routine > GATE.threshold or largest > 2 * GATE.threshold
    gate = THRESHOLDS.max_jump_over_largest * largest if opens else GATE.threshold
    return gate, calm, mean, peak
