"""Noticing a sensor that has frozen, saturated or dropped to zero, from the readings so far.

All three show as a suspect reading: one that equals the last, or is exactly 0. Bayes' rule weighs
three explanations of a run of those.

| Hypothesis | Its likelihood of a suspect reading | What the other sensors should say |
| --- | --- | --- |
| The sensor repeats by chance | As measured in training | The same as the reading |
| The quantity is at rest | 1 | The same as the reading |
| The sensor has failed | 1 | Anything near its last new value |

The first two make up the sound reading of `decisions.readings.weigh`. A suspect reading that is
more likely faulty than sound is treated as missing. One that is used may still be a fault that the
other sensors cannot yet show, so the bands allow for that. `tolerances.py` measures the parameters.

A sensor that fails at the highest or lowest value of its series is taken to be saturated. Its
readings are then censored, and not missing at random as a filter assumes, so the bands widen too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchbench.data.recordings import Recordings
from benchbench.data.thresholds import FRAME
from benchbench.decisions.readings import weigh
from benchbench.errors import warn
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array


class Witness(NamedTuple):
    """A regression that tells from other sensors what a sensor should read."""

    columns: tuple[int, ...]
    presence: tuple[float, ...]
    """The share of training's rows in which each of them had a reading."""
    weights: tuple[float, ...]
    """Of each column's running mean and of its last value less that mean, and then of 1."""
    error: float
    relative: bool
    """Whether it predicts the reading less its running mean, as a rate can, or else that mean."""
    sharp: bool
    """Whether it gives the level to within a usual move of the sensor."""
    exposure: tuple[float, ...] = ()
    """What each state's variance gains from a unit of variance in a reading that is at rest."""


class Tolerance(NamedTuple):
    """What training showed of one sensor."""

    repeat: float
    """The chance that a sound reading equals the last one."""
    low: float
    high: float
    leap: float
    """Chance does not take the sensor to exactly 0 from further than this."""
    noisy: bool = False
    """Whether its readings would change even if the quantity were at rest."""
    rests_at: float = 0.0
    """A value besides 0 at which even a noisy sensor may stay."""
    zeros_fail: bool = False
    """Whether exactly 0 is how this sensor says that it has no signal."""
    holds: bool = False
    """Whether a slow sensor's last value is written again until the next."""
    witness: Witness | None = None

    @property
    def relapse(self) -> float:
        """A slow sensor repeats all the time, so each of its runs is judged on its own."""
        return 0.0 if self.holds else FRAME.relapse

    def may_rest(self, reading: Array) -> Array:
        """Whether a rest at this value is usual, even for a noisy sensor."""
        zero = s.equal(reading, 0.0)
        return s.where(zero, float(not self.zeros_fail), s.equal(reading, self.rests_at))

    @staticmethod
    def from_json(parts: list[Any] | None) -> "Tolerance | None":
        if parts is None:
            return None
        *own, witness = parts
        witness = witness and Witness._make(tuple(p) if isinstance(p, list) else p for p in witness)
        return Tolerance._make([*own, witness])


Tolerances = Sequence[Tolerance | None]
"""One for each measured column. A column with None is not judged."""

MEMORY = (
    "seen",
    "last",
    "fresh",
    "at_rest",
    "doubt",
    "told",
    "missed",
    "value",
    "mean",
    "presence",
    "highest",
    "lowest",
    "saturated",
)
"""What `watch` remembers of each sensor, all of which start at 0.

`last` is the last reading, and `fresh` the last that was not suspect. `at_rest` is the probability
of rest if the sensor is sound, and `doubt` that of a fault. `missed` is the running mean of the
witness's errors on fresh readings. `value`, `mean` and `presence` are the last reading that was
believed, the running mean of those, and the running share of rows with one. `saturated` is 1 while
the sensor fails at its `highest` or `lowest` reading, and fades afterwards.
"""


def watch(tolerances: Tolerances, before: Named, readings: Array) -> tuple[Named, Named]:
    """Judge one row. Give its `usable` readings, those that `failed`, and those `newly_failed`.

    Also give the `risk`. Its first entry is the share by which saturation raises every variance,
    and the others are the variances that readings at rest add to the states.
    """
    state = {name: before[name].copy() for name in MEMORY}
    judged = {at: each for at, each in enumerate(tolerances) if each}
    columns, present = range(len(readings)), s.present(readings)
    repeated = before["seen"] * s.equal(readings, before["last"])
    suspect = s.maximum(repeated, s.equal(readings, 0.0))
    held = repeated * np.array([float(at in judged and judged[at].holds) for at in columns])
    with_reading = _remember(before, readings, present)
    so_far = present * (1.0 - s.maximum(held, suspect * s.less(0.5, before["doubt"])))
    others = _remember(before, readings, so_far)

    failed, risk = s.array(np.zeros(len(readings))), s.array(np.zeros(exposed_states(tolerances)))
    for at, tolerance in judged.items():
        own, reading = {name: before[name][at] for name in MEMORY}, readings[at]
        own["fresh"] = s.where(own["seen"], own["fresh"], (tolerance.low + tolerance.high) / 2)
        agreement, missed, unconfirmed = _testimony(
            tolerance, own, reading, with_reading["mean"][at], others
        )
        at_rest, doubt = _weigh_suspect(tolerance, own, reading, agreement)
        # A new value opens the question again: the next run may be a fault, if the last was a rest.
        resting = own["at_rest"] * (1.0 - own["doubt"])
        doubted = s.maximum(own["doubt"], FRAME.fault / FRAME.rest * resting)
        after = {
            "seen": 1.0,
            "last": reading,
            "highest": s.where(own["seen"], s.maximum(own["highest"], reading), reading),
            "lowest": s.where(own["seen"], s.minimum(own["lowest"], reading), reading),
            "fresh": s.where(suspect[at], own["fresh"], reading),
            "missed": s.where(suspect[at], own["missed"], missed),
            "at_rest": s.where(suspect[at], at_rest, tolerance.relapse * resting),
            "doubt": s.where(suspect[at], doubt, tolerance.relapse * doubted),
        }
        for name, value in after.items():
            state[name][at] = s.where(present[at], value, own[name])
        failed[at] = suspect[at] * s.less(0.5, doubt)
        at_end = s.maximum(*(s.equal(reading, after[end]) for end in ("highest", "lowest")))
        fading = (1.0 - FRAME.saturation_fading) * own["saturated"]
        # A 0 that is reached by a leap is a lost signal, which says nothing of the quantity.
        pinned = failed[at] * at_end * s.less(s.absolute(reading - own["fresh"]), tolerance.leap)
        state["saturated"][at] = s.where(pinned, 1.0, s.where(s.less(0.01, fading), fading, 0.0))
        if tolerance.witness and tolerance.witness.exposure:
            used = s.where(suspect[at] * (1.0 - failed[at]), at_rest * unconfirmed, 0.0)
            risk = risk + s.array(tolerance.witness.exposure) * used
        lasting = own["told"] * s.less(FRAME.cleared, state["doubt"][at])
        state["told"][at] = s.maximum(failed[at], lasting)

    left_out = s.maximum(failed, held)
    witnessed = {at: each.witness for at, each in judged.items() if each.witness}
    needed = sorted({*witnessed, *(at for each in witnessed.values() for at in each.columns)})
    for name, values in _remember(before, readings, present * (1.0 - left_out)).items():
        state[name][needed] = values[needed]
    usable, newly = s.where(left_out, np.nan, readings), s.less(before["told"], failed)
    risk = np.r_[FRAME.censoring * s.largest(np.r_[0.0, state["saturated"]]), risk]
    return state, {"usable": usable, "failed": failed, "newly_failed": newly, "risk": risk}


def exposed_states(tolerances: Tolerances) -> int:
    """How many states have their own `risk`. None do, unless training had truth and a witness."""
    return max((len(t.witness.exposure) for t in tolerances if t and t.witness), default=0)


def _remember(before: Named, readings: Array, believed: Array) -> Named:
    """Move the running means on by one row, of which only the `believed` readings count."""
    presence = before["presence"] + FRAME.rate * (believed - before["presence"])
    mean = before["mean"] + FRAME.rate / presence * (readings - before["mean"])
    return {
        "value": s.where(believed, readings, before["value"]),
        "mean": s.where(believed, mean, before["mean"]),
        "presence": presence,
    }


def _weigh_suspect(
    tolerance: Tolerance, own: Named, reading: Array, agreement: Array
) -> tuple[Array, Array]:
    """Return the probability of rest if the sensor is sound, and the probability of a fault."""
    zero, quiet = s.equal(reading, 0.0), not (tolerance.noisy or tolerance.holds)
    usual = s.maximum(tolerance.may_rest(reading), quiet * (1.0 - zero))
    stops = s.where(usual, s.where(zero, FRAME.rest_at_zero, FRAME.rest), FRAME.rest_despite_noise)
    # A fault or a rest lets a share of new values through, and so repeats with the other share.
    by_chance = min(tolerance.repeat / (1.0 - tolerance.relapse), 1.0)
    by_chance = s.where(zero * s.less(tolerance.leap, s.absolute(own["fresh"])), 0.0, by_chance)
    at_rest, if_sound = weigh(s.minimum(own["at_rest"] + stops, 1.0), by_chance, 1.0)
    doubt, _ = weigh(own["doubt"] + FRAME.fault, if_sound * agreement, 1.0)
    return at_rest, s.minimum(doubt, FRAME.most_doubt)


def _testimony(
    tolerance: Tolerance, own: Named, reading: Array, mean: Array, others: Named
) -> tuple[Array, Array, Array]:
    """Say how much likelier the other sensors are if a suspect reading is sound than if it is not.

    `mean` is the sensor's running mean with that reading in it. Also return the next `missed`,
    and the squared error that the reading has if it is faulty.
    """
    if (witness := tolerance.witness) is None:
        return 1.0, 0.0, 0.0
    columns, fresh = list(witness.columns), own["fresh"]
    means = others["mean"][columns]
    told = s.array([*means, *(others["value"][columns] - means), 1.0]) @ np.array(witness.weights)
    level, expected = (reading, mean + told) if witness.relative else (mean, told)

    def variance(at: Array, leap: Array = 0.0) -> Array:
        """The witness errs more at a level outside training's range, and after a leap."""
        beyond = s.maximum(s.maximum(tolerance.low - at, at - tolerance.high), leap)
        usual = s.maximum(witness.error**2, own["missed"] * own["missed"])
        return usual + FRAME.extrapolation**2 * (beyond * beyond)

    narrow = variance(level, s.minimum(s.absolute(reading - fresh), s.absolute(level - fresh)))
    broad = FRAME.wander**2 * variance(fresh)
    miss, drift = expected - level, s.absolute(expected - fresh)
    repeated = s.equal(reading, own["last"])
    # As a run begins, the witness still lags behind the last fresh reading, as the mean does.
    drift = s.where(repeated, drift, s.minimum(drift, s.absolute(expected - own["mean"])))
    # The log of a Gaussian density over that of Student's with 4 degrees of freedom.
    evidence = 0.5 * (s.log(broad / narrow) - miss * miss / narrow)
    evidence = evidence + 2.5 * s.log(1.0 + 0.25 / broad * (drift * drift))
    weight = s.where(repeated, FRAME.independence, 1.0)
    if witness.relative:  # that the quantity has stopped does not show where it stopped
        weight = s.where(s.less(0.5, own["doubt"]), 0.0, weight)
    if tolerance.noisy and not witness.sharp:  # it cannot outweigh that the noise has stopped
        evidence = s.where(tolerance.may_rest(reading), evidence, s.minimum(evidence, 0.0))
    shares = others["presence"][columns] / np.array(witness.presence)
    informed = s.less(FRAME.least_presence, shares).prod()
    agreement = s.where(informed * weight, s.exp(s.clip(weight * evidence, 20.0)), 1.0)
    # Just after suspect readings, an error may be theirs and not the witness's.
    learns = informed * s.less(own["at_rest"] + own["doubt"], FRAME.fault)
    missed = own["missed"] + s.where(learns, FRAME.rate * (miss - own["missed"]), 0.0)
    unconfirmed = (FRAME.wander * witness.error) ** 2 + s.where(informed, miss * miss, 0.0)
    return agreement, missed, unconfirmed


class Verdicts(NamedTuple):
    """Of one series."""

    left_out: np.ndarray
    """`[time, sensor]`, as the next is."""
    failed: np.ndarray
    risk: np.ndarray
    """`[time, 1 + state]`."""


def judge_series(tolerances: Tolerances, series: Iterable[np.ndarray]) -> list[Verdicts]:
    """Run `watch` over each `[time, column]` array."""
    count, verdicts, monitor = len(tolerances), [], None
    judged = [at for at, each in enumerate(tolerances) if each]
    for values in series:
        left_out, failed = np.zeros((2, len(values), count), bool)
        risk = np.zeros((len(values), 1 + exposed_states(tolerances)))
        if any(_has_suspects(values[:, at]) for at in judged):
            monitor = monitor or Recurrence(
                lambda state, row: watch(tolerances, state, row),
                dict.fromkeys(MEMORY, (count,)),
                count,
            )
            found = monitor.run(np.zeros((1, monitor.state.size)), values[None, :, :count])[1]
            left_out = np.isnan(found["usable"][0]) & ~np.isnan(values[:, :count])
            failed, risk = found["failed"][0] > 0, found["risk"][0]
        verdicts.append(Verdicts(left_out, failed, risk))
    return verdicts


def _has_suspects(readings: np.ndarray) -> bool:
    readings = readings[~np.isnan(readings)]
    return not (readings.all() and np.diff(readings).all())


def failure(name: str, value: float, series: str, step: int) -> str:
    """Say that a sensor has failed, and where first."""
    how = "drops to 0" if value == 0 else f"sticks at {value:.10g}"
    cause = "lost its signal" if value == 0 else "frozen, saturated or begun to repeat a held value"
    return f"{name} {how} in series {series}, step {step}. It seems to have {cause}"


def screen(tolerances: Tolerances, recordings: Recordings, hindsight: bool = False) -> Recordings:
    """Blank the held and failed readings of whole series, and warn of each sensor that fails.

    With `hindsight`, as a smoother has, a run that fails is blanked from its first repeat.
    """
    series, names, where = recordings.series, recordings.names, recordings.where
    verdicts = dict(zip(series, judge_series(tolerances, series.values()), strict=True))
    for column, sensor in zip(range(len(tolerances)), names, strict=False):
        failed = {name: own.failed[:, column] for name, own in verdicts.items()}
        if struck := [name for name, steps in failed.items() if steps.any()]:
            step, count = int(failed[struck[0]].argmax()), sum(f.sum() for f in failed.values())
            warn(
                f"{where}: {failure(sensor, series[struck[0]][step, column], struck[0], step)}, so "
                f"{count:,} of its readings, in {len(struck):,} series, are treated as missing."
            )
    screened = {name: values.copy() for name, values in series.items()}
    for name, own in verdicts.items():
        screened[name][:, : len(tolerances)][own.left_out] = np.nan
        for column in np.flatnonzero(own.failed.any(0) & hindsight).tolist():
            (rows,) = np.nonzero(~np.isnan(series[name][:, column]))
            repeats = np.diff(series[name][rows, column], prepend=np.nan) == 0
            runs = np.cumsum(~repeats)
            failing = np.isin(runs, runs[own.failed[rows, column]])
            screened[name][rows[repeats & failing], column] = np.nan
    return replace(recordings, series=screened, risks={n: v.risk for n, v in verdicts.items()})
