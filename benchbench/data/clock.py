"""From time stamps to steps: gaps in a regular clock, or the time that passes on another."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from benchbench.data import limits
from benchbench.data.dates import DAY, NANOSECONDS, from_serial
from benchbench.data.heuristics import READER
from benchbench.data.recordings import Recordings
from benchbench.data.times import EVEN_ADVICE, Times, are_serial
from benchbench.errors import InputError, warn


@dataclass(frozen=True)
class Clock:
    step: float
    """The time between ticks, or on an irregular clock, the median time between stamps."""
    regular: bool
    slack: float = 0.0
    """Where even samples are stamped in bursts: the longest time that is still one step."""
    longest: float = field(default=0.0, compare=False)
    """The longest time between stamps in training."""
    ticks_per_unit: float | None = field(default=None, compare=False)
    """What training's numeric stamps were divided by: 1, or for epoch times their ticks a second.

    Later stamps are taken alike, whatever their size. It is None if training had dates."""

    def settled(self, times: Times) -> Times:
        """Take numeric stamps in training's unit, whatever their size suggests."""
        if times.kind != "number" or self.ticks_per_unit in (None, times.per_unit):
            return times
        return replace(times, per_unit=self.ticks_per_unit or 1.0)

    def ticks(self, steps: np.ndarray) -> np.ndarray:
        """Count the ticks from each stamp to the next."""
        return np.where(steps <= self.slack, 1, np.maximum(np.rint(steps / self.step), 1))

    def on_time(self, steps: np.ndarray) -> np.ndarray:
        """Say which stamps fall on a tick. After a long gap, drift leaves no way to tell."""
        ticks = self.ticks(steps)
        near = np.abs(steps / self.step - ticks) <= READER.jitter
        return near | (ticks > READER.long_gap) | (self.slack > 0)


def find_clock(recordings: Recordings) -> Clock | None:
    """Find the clock that the stamps keep. None if there are no two stamps."""
    steps = _all_steps(recordings)
    if not len(steps):
        return None
    units = {t.per_unit if t.kind == "number" else None for t in recordings.times.values()}
    unit = units.pop() if len(units) == 1 else None
    return replace(_fit_clock(recordings, steps), ticks_per_unit=unit)


def _fit_clock(recordings: Recordings, steps: np.ndarray) -> Clock:
    guesses, longest = np.quantile(steps, [0.5, 0.05], method="lower"), float(steps.max())
    found = Clock(float(f"{guesses[0]:.9g}"), False, longest=longest)
    if _have_own_ticks(recordings) and np.quantile(steps, 0.9) > 1.1 * steps.min():
        return found
    for guess in guesses:
        single = np.abs(steps / guess - 1) < 0.5
        clock = Clock(float(f"{steps[single].mean():.9g}"), True, longest=longest)
        ticks = clock.ticks(steps)
        # Where long gaps are the rule, as between bursts of readings, the steps are uneven.
        sparse = (
            ticks.clip(max=np.quantile(ticks, READER.on_time_share, method="lower")).mean()
            > READER.dwarfing_ratio
        )
        if clock.on_time(steps).mean() >= READER.on_time_share and not sparse:
            found = clock
            break
    mostly_single = found.regular and (found.ticks(steps) == 1).mean() > 0.7
    if not mostly_single and (even := _even_samples(recordings, steps)):
        return Clock(even[0], True, even[1], longest)
    return found


def _have_own_ticks(recordings: Recordings) -> bool:
    """Whether some sensor mostly reports at times at which the most frequent one does not.

    A fine grid may fit such stamps by chance, but most of its steps would be empty, and the next
    log would have its sensors at other offsets.
    """
    read = ~np.isnan(recordings.stacked()[:, : recordings.first_state])
    counts = read.sum(0)
    alone = read[~read[:, counts.argmax()]].sum(0)
    return bool(((alone > 0.7 * counts) & (alone > READER.long_gap)).any())


def _even_samples(recordings: Recordings, steps: np.ndarray) -> tuple[float, float] | None:
    """Detect samples that were taken evenly but stamped early or late. Return the step and slack.

    The sum of n independent steps would spread sqrt(n) times as far as one step does, whereas
    errors of stamping cancel. The values must also move no more over long steps than over short
    ones.
    """
    slack = 1.2 * float(np.quantile(steps, 0.98, method="lower"))
    # The step from one series to the next is infinite, and so counts as a gap.
    names = sorted(recordings.times)
    steps = np.concatenate([np.r_[np.inf, recordings.times[name].steps()] for name in names])[1:]
    usual = steps <= slack
    spans = pd.Series(steps).where(usual).rolling(READER.even_span).sum().dropna().to_numpy()
    if len(spans) < READER.even_span or spans.std() > 2 * steps[usual].std():
        return None
    moves = pd.DataFrame(np.abs(np.diff(recordings.stacked(), axis=0)))
    long = steps > steps[usual].mean()
    over_long, over_short = moves[usual & long], moves[usual & ~long]
    compared = (over_long.count() > 3) & (over_short.count() > 3)
    error = np.hypot(over_long.sem(ddof=0), over_short.sem(ddof=0))
    if not compared.any() or (over_long.mean() - over_short.mean() > 3 * error)[compared].any():
        return None
    return float(f"{spans.mean() / READER.even_span:.9g}"), slack


def in_model_unit(recordings: Recordings, clock: Clock) -> Recordings:
    """Take new stamps in the unit of the model's own, unless their steps show another."""
    steps = _all_steps(recordings)
    if not len(steps):
        return recordings
    step, times = float(np.median(steps)), recordings.times
    # A model that has no unit of its own may have been fitted to plain numbers.
    usual = replace(clock, ticks_per_unit=clock.ticks_per_unit or 1.0)
    alike = replace(recordings, times={name: usual.settled(each) for name, each in times.items()})
    step_alike = float(np.median(_all_steps(alike)))
    if abs(np.log(step_alike / clock.step)) < abs(np.log(step / clock.step)):
        step, times = step_alike, alike.times
    return replace(recordings, times={n: in_unit(t, step, clock) for n, t in times.items()})


def in_unit(times: Times, step: float, clock: Clock) -> Times:
    """Convert serial days to dates or the reverse, if a `step` of the stamps then fits `clock`."""
    ratio = step / clock.step
    if times.kind == "number" and 0.2 < ratio * DAY < 20 and are_serial(times.ticks):
        return Times(from_serial(times.ticks), NANOSECONDS, "date")
    if times.kind in ("date", "utc") and 0.9 < ratio / DAY < 1.1:
        return replace(times, per_unit=times.per_unit * DAY)
    return times


def require_clock(recordings: Recordings, clock: Clock) -> Clock:
    """Refuse new data that does not keep a model's clock. Return the clock to put them on."""
    steps, where = _all_steps(recordings), recordings.where
    if not clock.regular:
        if len(recordings.times) < len(recordings.series):
            raise InputError(
                f"{where} has no time column, and the model was fitted to uneven steps. "
                "Name it with --time-column, or in Python give time=."
            )
        if len(steps) > READER.long_gap and not 0.05 < np.median(steps) / clock.step < 20:
            warn(
                f"{where}: steps are about {np.median(steps):g} apart, and the "
                f"model's were {clock.step:g}. Check the unit of the time column."
            )
        return clock
    own = find_clock(recordings)
    if own is None:
        return clock
    same_rate = abs(own.step / clock.step - 1) < 0.1
    if same_rate and own.regular and (own.slack or clock.slack):
        return replace(clock, slack=own.slack)
    if own.regular and not own.slack and len(steps) > READER.long_gap:
        clock = replace(clock, slack=0.0)
    # Taking the rows as even steps helps only where they come at the model's rate on the whole.
    mean = steps[steps <= READER.long_gap * max(clock.step, own.step)].mean()
    advice = "Check the unit of the time column, or fit a model to data of this rate."
    if abs(mean / clock.step - 1) < 0.1:
        advice = f"The rate is right on average. {EVEN_ADVICE}"
    elif (
        clock.slack
        and len(steps) >= READER.even_span
        and abs(mean / clock.step - 1) > READER.jitter
    ):
        clock = replace(clock, slack=0.0)
    if (~clock.on_time(steps)).sum() > max(1.0, (1 - READER.on_time_share) * len(steps)):
        name, times = next(
            (n, t) for n, t in recordings.times.items() if not clock.on_time(t.steps()).all()
        )
        at = int(clock.on_time(times.steps()).argmin())
        raise InputError(
            f"{_place(recordings, name, at + 1)} comes {times.steps()[at]:g} after the last, and "
            f"the model was fitted to steps of {clock.step:g}. {advice}"
        )
    if len(steps) > READER.long_gap and clock.ticks(steps).min() > 1:
        warn(
            f"{where}: {recordings.time_name} never moves by less than {steps.min():g}, and the "
            f"model's step is {clock.step:g}. The steps between count as missing, which is right "
            "if the log is slower. For closer estimates, log at the model's rate. If the log is "
            "no slower, check the unit of its time column."
        )
    return clock


def _place(recordings: Recordings, name: str, step: int) -> str:
    stamp = recordings.times[name][[step]].column()[0]
    where = recordings.place(name, step) if recordings.origins else recordings.where
    return f"{where}: in series {name!r}, {recordings.time_name} {stamp}"


def _check_gaps(recordings: Recordings, clock: Clock) -> None:
    """Refuse gaps that would dwarf a series, and warn of a lone stamp far from all the others."""
    for name, times in recordings.times.items():
        ticks = times.steps() / clock.step
        if ticks.max(initial=0) <= READER.pause:
            continue
        at, rows = int(ticks.argmax()), len(times.ticks)
        lone = min(at + 1, rows - at - 1) <= 2
        bridged = ticks[ticks > READER.pause].sum() if clock.regular else ticks[at]
        dwarfs = bridged > max(
            READER.always_bridged, rows if lone else READER.dwarfing_ratio * rows
        )
        early = at + 1 < rows - at - 1 and lone
        problem = (
            f"{_place(recordings, name, at + (not early))} is {ticks[at]:,.0f} steps of "
            f"{clock.step:g} {'before the next' if early else 'after the last'}"
        )
        advice = (
            "Check the unit of the time column."
            if np.median(ticks) > READER.pause and rows > 3
            else "If the stamp is wrong, correct it or remove its row. If the log paused, start a "
            "new series there, in the series column or in a file of its own."
        )
        if dwarfs and clock.regular:
            raise InputError(f"{problem}, so gaps would dwarf the series' {rows:,} rows. {advice}")
        if dwarfs or (lone and clock.regular):
            warn(f"{problem}. {advice}")


def on_clock(recordings: Recordings, clock: Clock | None) -> Recordings:
    """Add a missing step for each absent tick, or put the elapsed time after the controls."""
    if clock is None or not recordings.times:
        return recordings
    _check_gaps(recordings, clock)
    if not clock.regular:
        at = recordings.first_state
        timed = {
            name: np.insert(values, at, np.r_[clock.step, recordings.times[name].steps()], axis=1)
            for name, values in recordings.series.items()
        }
        return replace(recordings, series=timed)
    ticks = {name: clock.ticks(times.steps()) for name, times in recordings.times.items()}
    longest = max(ticks, key=lambda name: ticks[name].max(initial=0))
    limits.check_limit(
        recordings.where,
        int(sum(each.sum() + 1 for each in ticks.values())) * len(recordings.names),
        limits.MAX_VALUES,
        "values, with a step for each absent tick of its clock,",
        f"The longest gap is {ticks[longest].max(initial=0):,.0f} steps, in series {longest!r}. "
        "Start a new series after it.",
    )
    series, stamps = dict(recordings.series), dict(recordings.times)
    for name, counts in ticks.items():
        if (counts > 1).any():
            series[name], stamps[name] = _spread(series[name], stamps[name], counts.astype(int))
    return replace(recordings, series=series, times=stamps)


def _spread(values: np.ndarray, times: Times, counts: np.ndarray) -> tuple[np.ndarray, Times]:
    """Put each row `counts` ticks after the last, with blank rows and even stamps between."""
    places = np.r_[0, counts.cumsum()]
    spread = np.full((places[-1] + 1, values.shape[1]), np.nan)
    spread[places] = values
    owner = np.arange(len(counts)).repeat(counts)
    passed = np.diff(times.ticks)[owner] * ((np.arange(places[-1]) - places[owner]) / counts[owner])
    if times.ticks.dtype.kind == "i":
        passed = np.rint(passed).astype(np.int64)
    return spread, replace(times, ticks=np.r_[times.ticks[owner] + passed, times.ticks[-1:]])


def _all_steps(recordings: Recordings) -> np.ndarray:
    return np.concatenate(
        [[], *(recordings.times[name].steps() for name in sorted(recordings.times))]
    )
