"""Measuring on training data how each sensor behaves. `failures.py` applies the result."""

import math
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchbench.contracts.layout import Layout
from benchbench.data.failures import Tolerance, Witness, judge_series, screen
from benchbench.data.recordings import Recordings
from benchbench.data.thresholds import FRAME
from benchbench.errors import warn

_MOST_ROWS, _MOST_COLUMNS = 5_000, 60
"""Of a regression, which keeps the cost of a long or wide log down."""


class Sensor(NamedTuple):
    """One column's readings without its gaps, with the series one after another."""

    column: int
    values: np.ndarray
    rows: np.ndarray
    """Each reading's place among all rows."""
    moves: np.ndarray
    """From the last reading. NaN at the first of a series."""

    @property
    def fresh(self) -> np.ndarray:
        return (self.moves != 0) & (self.values != 0)

    @property
    def resolution(self) -> float:
        levels = np.unique(self.values)
        return float(np.quantile(np.diff(levels), 0.1)) if len(levels) > 1 else 0.0


class Training:
    """The rows of all series: the inputs, perhaps the elapsed time, and then the true states."""

    def __init__(self, series: Sequence[np.ndarray], states: int) -> None:
        self.values, self.states = np.concatenate(series), states
        self.owners = np.repeat(np.arange(len(series)), list(map(len, series)))

    def sensor(self, column: int) -> Sensor:
        rows = np.flatnonzero(~np.isnan(self.values[:, column]))
        values, starts = self.values[rows, column], np.diff(self.owners[rows], prepend=-1) > 0
        return Sensor(column, values, rows, np.where(starts, np.nan, np.diff(values, prepend=0)))

    def expected(
        self, sensor: Sensor, trusted: np.ndarray, by_inputs: bool = True
    ) -> np.ndarray | None:
        """Regress the `trusted` readings on the true states, their rates and the other inputs."""
        first, rows = self.values.shape[1] - self.states, sensor.rows
        others = [c for c in range(first) if by_inputs and c != sensor.column][-_MOST_COLUMNS:]
        known, starts = self.values[:, first:][:, -_MOST_COLUMNS:], np.isnan(sensor.moves)
        rates = np.where(starts[:, None], np.nan, known[rows] - known[rows - 1])
        terms = np.hstack([self.values[:, others][rows], known[rows], rates])
        terms = terms[:, np.isnan(terms).mean(0) < 0.2]
        usable = _thinned(trusted & ~np.isnan(terms).any(1))
        if not 0 < terms.shape[1] < len(usable) / 10 - 1:
            return None
        weights = _least_squares(terms[usable], sensor.values[usable])
        expected = terms @ weights[:-1] + weights[-1]
        left = (expected - sensor.values)[usable].var()
        return expected if left < FRAME.unexplained * sensor.values[usable].var() else None

    def stands_still(self, rows: np.ndarray) -> bool:
        """Whether every true state moves far less in these rows than it usually does."""
        if not self.states:
            return False
        moves = pd.DataFrame(self.values[:, -self.states :]).groupby(self.owners).diff().abs()
        return bool((moves.iloc[rows].median() <= 0.05 * moves.mean()).all())

    def contradicts(self, sensor: Sensor, doubted: np.ndarray) -> bool | None:
        """Whether that regression shows the `doubted` readings to be wrong, if it can tell."""
        trusted = ~doubted & sensor.fresh
        if (expected := self.expected(sensor, trusted)) is None:
            return None
        errors = np.abs(expected - sensor.values)
        if np.isnan(errors[doubted]).all():
            return None
        # The regression has not seen a level far from the trusted readings.
        low, high = sensor.values[trusted].min(), sensor.values[trusted].max()
        outside = np.maximum(low - sensor.values, sensor.values - high).clip(0)
        errors -= FRAME.extrapolation * outside
        return bool(np.nanmean(errors[doubted]) > 2 * np.nanmean(errors[trusted]))


class RunningMeans:
    """What `failures.watch` would remember of each column at each row of screened series."""

    def __init__(self, series: Sequence[np.ndarray]) -> None:
        frames = [pd.DataFrame(values) for values in series]
        self.mean = np.concatenate([each.ewm(alpha=FRAME.rate).mean() for each in frames])
        self.last = np.concatenate([each.ffill() for each in frames])
        self.usual = 1 - np.isnan(np.concatenate(series)).mean(0)
        decay = [1 - (1 - FRAME.rate) ** np.arange(1, len(each) + 1)[:, None] for each in frames]
        shares = np.concatenate([each.notna().ewm(alpha=FRAME.rate).mean() for each in frames])
        self.informed = shares * np.concatenate(decay) > FRAME.least_presence * self.usual

    def terms(self, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        mean, last = self.mean[rows[:, None], columns], self.last[rows[:, None], columns]
        return np.hstack([mean, last - mean])


def without_failures(
    training: Recordings, layout: Layout
) -> tuple[Recordings, tuple[Tolerance | None, ...]]:
    """Measure the tolerances, and blank the training readings that are held or failed."""
    names, series = training.observation_names, training.series
    ordered = [series[name] for name in sorted(series)]
    tolerances = measure_tolerances(ordered, layout, len(training.state_names))
    for name, each in zip(names, tolerances, strict=True):
        if each and each.holds:
            warn(
                f"{training.where}: {name} repeats its last value until it has a new one, as a "
                "slow sensor does. The repeats are treated as missing, here and when the model "
                "filters. If it is a setting that is known exactly, name it with --control-columns."
            )
    return screen(tolerances, training), tolerances


def measure_tolerances(
    series: Sequence[np.ndarray], layout: Layout, states: int, trusted: bool = False
) -> tuple[Tolerance | None, ...]:
    """Measure the sensors of `[time, column]` arrays, whose last columns are so many `states`.

    If the data are `trusted`, all that they show is honest, so that none of them would be blanked.
    """
    training = Training(series, states)
    count = training.values.shape[1] - states - layout.inputs
    sensors = [training.sensor(column) for column in range(count)]
    tolerances = [_measure(sensor, training, trusted) for sensor in sensors]

    verdicts = zip(series, judge_series(tolerances, series), strict=True)
    screened = [np.where(own.left_out, np.nan, values[:, :count]) for values, own in verdicts]
    means, steps = RunningMeans(screened), np.array([each.resolution for each in sensors])
    turning = {angle.column for angle in layout.observation_angles}
    turning |= {column for each in layout.observation_quaternions for column in each}
    for at, tolerance in enumerate(tolerances):
        if not tolerance or tolerance.holds or at in turning:
            continue
        if witness := _witness(sensors[at], means, steps, turning):
            exposure = _exposure(sensors[at], witness, means, training)
            tolerances[at] = tolerance._replace(witness=witness._replace(exposure=exposure))

    # A tolerance that rejects honest training readings is loosened until it does not.
    looser: dict[int, Iterator[Tolerance]] = {}
    unsettled = set(range(count))
    while unsettled:
        failed = np.concatenate([each.failed for each in judge_series(tolerances, series)])
        for at in sorted(unsettled):
            sensor, tolerance = sensors[at], tolerances[at]
            own = failed[sensor.rows, at]
            if not (tolerance and own.any()) or (
                not trusted and _truly_failed(sensor, own, training, tolerance)
            ):
                unsettled.remove(at)
            else:
                looser.setdefault(at, _loosened(tolerance, sensor.values[own]))
                tolerances[at] = next(looser[at], None)
    return tuple(tolerances)


def _measure(sensor: Sensor, training: Training, trusted: bool) -> Tolerance | None:
    """Measure all but the witness."""
    values, moves, levels = sensor.values, sensor.moves, np.unique(sensor.values)
    sizes = np.abs(moves[sensor.fresh & (values != moves) & ~np.isnan(moves)])
    if min(len(levels), len(sizes)) < FRAME.fewest_values:
        return None
    resolution, usual = sensor.resolution, np.median(sizes)
    leap = max(2 * np.quantile(sizes, 0.999), 8 * usual)
    beginnings = np.flatnonzero(moves != 0)
    lengths = np.diff(beginnings, append=len(values))
    # Counting runs, and not their readings, keeps a failure in training from passing for chance.
    runs = values[beginnings[lengths > 1]]
    share = (~np.isin(runs, [0, levels[0], levels[-1]])).sum() / len(beginnings)
    repeat = share + 2 * math.sqrt(share / len(beginnings)) + 3 / len(beginnings)  # an upper limit
    ends = values[sensor.fresh].min(), values[sensor.fresh].max()
    tolerance = Tolerance(float(min(repeat, 1)), float(ends[0]), float(ends[1]), float(leap))
    if not trusted and usual > 4.5 * resolution and _holds(sensor, beginnings, lengths, training):
        # With this chance, a run fails at about three times the length of the longest usual one.
        longest = 3 * float(np.quantile(lengths, 0.99)) + 3
        tolerance = tolerance._replace(repeat=FRAME.fault ** (1 / longest), holds=True)
    else:
        tolerance = tolerance._replace(noisy=_is_noisy(sensor, training, resolution))
    leaps = (values == 0) & (np.abs(moves) > leap)
    zeros_fail = not trusted and leaps.any() and training.contradicts(sensor, values == 0)
    return tolerance._replace(zeros_fail=bool(zeros_fail))


def _is_noisy(sensor: Sensor, training: Training, resolution: float) -> bool:
    """Whether the readings show white noise beyond doubt, or the true states confirm it."""
    least = float(FRAME.noisy_steps * resolution)
    moves = np.where(sensor.fresh & (sensor.values != sensor.moves), sensor.moves, np.nan)
    if _white_noise(moves) > least:
        return True
    if _white_noise(moves, caution=0) <= least:
        return False
    if (expected := training.expected(sensor, sensor.fresh, by_inputs=False)) is None:
        return _white_noise(moves, caution=0.4) > least
    return _white_noise(moves - np.diff(expected, prepend=0)) > least


def _white_noise(moves: np.ndarray, caution: float = 1.0) -> float:
    """Estimate the standard deviation of the white noise in readings, from their moves.

    White noise of variance v makes neighbouring moves opposed, with the covariance -v. A smooth
    signal hides that, but not from second differences, where the covariance is v lower than minus
    half their variance. In a random walk, both are 0. `caution` takes off three standard
    errors, and what a signal that reverts to its mean would give.
    """
    variance = 0.0
    for differences, share in ((moves, 0.1 * caution), (np.diff(moves), 0.5 + 0.03 * caution)):
        if (~np.isnan(np.diff(differences))).sum() >= FRAME.fewest_values:
            reach = np.nanquantile(np.abs(differences), 0.98)  # wild readings do not count
            own = differences.clip(-reach, reach)
            excess = pd.Series(-own[1:] * own[:-1] - share * (own[1:] ** 2 + own[:-1] ** 2) / 2)
            variance = max(variance, excess.mean() - 3 * caution * excess.sem())
    return math.sqrt(variance)


def _holds(sensor: Sensor, beginnings: np.ndarray, lengths: np.ndarray, training: Training) -> bool:
    """Whether most values are written several times, as a slow sensor's are in a fast log.

    A set point also stays for long, but its next jump does not make up for what it missed.
    """
    typical, fresh = np.median(lengths), sensor.moves != 0
    commonest = np.sort(np.unique(sensor.values[~fresh], return_counts=True)[1])[-2:].sum()
    if (lengths > 1).mean() < 0.25 or commonest > 0.3 * (~fresh).sum():
        return False
    if np.quantile(lengths, 0.9) <= FRAME.short_hold:
        return True
    if not training.states:
        return bool((np.abs(lengths - typical) <= 1 + 0.1 * typical).mean() > 0.7)
    if (expected := training.expected(sensor, fresh)) is None:
        return False
    ends = beginnings[1:]
    missed, jumps = expected[ends - 1] - expected[beginnings[:-1]], sensor.moves[ends]
    products = (missed * jumps)[~np.isnan(missed * jumps)]
    return bool(products.sum() > 3 * np.linalg.norm(products))


def _witness(
    sensor: Sensor, means: RunningMeans, resolutions: np.ndarray, turning: Container[int]
) -> Witness | None:
    """Regress the sensor's level, or else its change, on the few columns that tell most of it."""
    nearest = np.argsort(np.abs(np.arange(len(means.usual)) - sensor.column), kind="stable")
    others = [c for c in nearest[1:_MOST_COLUMNS].tolist() if c not in turning and means.usual[c]]
    kept = _thinned(sensor.fresh & means.informed[sensor.rows, sensor.column])
    rows, values = sensor.rows[kept], sensor.values[kept]
    if not others or len(rows) < 20 * FRAME.witness_columns:
        return None
    own = means.mean[rows, sensor.column]
    for relative, target in ((False, own), (True, values - own)):
        columns = _choose_columns(means.terms(rows, others), target, others)
        informed = means.informed[np.ix_(rows, columns)].all(1)
        if not columns or informed.sum() < 20 * len(columns):
            continue
        terms, known = means.terms(rows[informed], columns), target[informed]
        errors = _held_out_errors(terms, known)
        variance = np.square(errors).mean()
        most, lag = FRAME.unexplained, len(known) // 15
        # Sensors that share nothing but a trend explain none of each other's changes.
        changes = [(each[lag:] - each[:-lag]).var() for each in (errors, known)]
        if variance < most * known.var() and changes[0] < most * changes[1]:
            usual, weights = means.usual[columns].tolist(), _least_squares(terms, known).tolist()
            # An error that lasts would count against a long rest at every step, so it gets room.
            # At rest, rounding is such an error too.
            rounding = np.r_[resolutions[columns] * weights[: len(columns)], sensor.resolution]
            lasting = pd.Series(errors).rolling(50, min_periods=10).mean().pow(2).mean()
            lasting += rounding @ rounding / 12
            error = math.sqrt(variance + 3 * lasting + 1e-4 * known.var())
            sharp = not relative and bool(error < np.nanmedian(np.abs(sensor.moves[sensor.fresh])))
            return Witness(tuple(columns), tuple(usual), tuple(weights), error, relative, sharp)
    return None


def _exposure(
    sensor: Sensor, witness: Witness, means: RunningMeans, training: Training
) -> tuple[float, ...]:
    """Multiply each state's squared slope on the sensor by the share of rests that may be faults.

    Only a new rest may be one, since those of training were honest.
    """
    lengths = np.diff(np.flatnonzero(sensor.moves != 0), append=len(sensor.values))
    share = 1 / (1 + (lengths > FRAME.short_hold).sum())
    terms, slopes = means.last[:, [sensor.column, *witness.columns]], []
    for state in training.values.T[training.values.shape[1] - training.states :]:
        rows = _thinned(np.isfinite(state + terms.sum(1)))
        enough = len(rows) >= FRAME.fewest_values
        slopes.append(_least_squares(terms[rows], state[rows])[0] if enough else 0.0)
    return tuple((share * np.square(slopes)).tolist())


def _held_out_errors(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Predict each half of the rows from the other, so that the errors are honest."""
    first, errors = np.arange(len(target)) < len(target) / 2, np.empty(len(target))
    for half in (first, ~first):
        weights = _least_squares(terms[~half], target[~half])
        errors[half] = terms[half] @ weights[:-1] + weights[-1] - target[half]
    return errors


def _choose_columns(terms: np.ndarray, target: np.ndarray, columns: list[int]) -> list[int]:
    """Choose by orthogonal matching pursuit, while a column takes a tenth off the squared error."""
    terms = pd.DataFrame(terms).pipe(lambda t: (t - t.mean()) / t.std()).fillna(0).to_numpy()
    chosen, left = list[int](), target - target.mean()
    for _ in range(FRAME.witness_columns):
        best = int(np.square(left @ terms).reshape(2, -1).sum(0).argmax())
        own = terms[:, [at + half for at in (*chosen, best) for half in (0, len(columns))]]
        weights = _least_squares(own, target)
        errors = target - own @ weights[:-1] - weights[-1]
        if not errors.var() < 0.9 * left.var():
            break
        chosen, left = [*chosen, best], errors
    return [columns[at] for at in chosen]


def _thinned(usable: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(usable)
    return places[:: len(places) // _MOST_ROWS + 1]


def _least_squares(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return each term's weight, and then the intercept."""
    centre, spread = terms.mean(0), np.where(np.ptp(terms, axis=0) > 0, terms.std(0), np.inf)
    weights = np.linalg.lstsq((terms - centre) / spread, target - target.mean(), 1e-8)[0] / spread
    return np.r_[weights, target.mean() - centre @ weights]


def _truly_failed(
    sensor: Sensor, failed: np.ndarray, training: Training, tolerance: Tolerance
) -> bool:
    """Whether training's other columns and true states bear out the readings that fail.

    Where they cannot tell, only a noisy sensor that stands still within its range, while the true
    states move, has failed.
    """
    if (contradicted := training.contradicts(sensor, failed)) is not None:
        return contradicted
    values, edge = sensor.values, 0.02 * np.ptp(sensor.values)
    within = (values > values.min() + edge) & (values < values.max() - edge)
    inside = (within & (values != 0))[failed].mean() > 0.5
    return bool(tolerance.noisy and inside and not training.stands_still(sensor.rows[failed]))


def _loosened(tolerance: Tolerance, honest: np.ndarray) -> Iterator[Tolerance]:
    """Give ever looser tolerances for a sensor whose `honest` readings were taken for failures."""
    levels, counts = np.unique(honest, return_counts=True)
    yield (tolerance := tolerance._replace(rests_at=float(levels[counts.argmax()])))
    if tolerance.holds:
        yield (tolerance := tolerance._replace(repeat=1.0))
    if witness := tolerance.witness:
        yield (tolerance := tolerance._replace(witness=witness._replace(error=2 * witness.error)))
    yield (tolerance := tolerance._replace(noisy=False, zeros_fail=False))
    if witness:
        yield tolerance._replace(witness=witness._replace(error=4 * witness.error))
        yield tolerance._replace(witness=None)
