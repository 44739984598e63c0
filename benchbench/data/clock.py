"""From time stamps to steps: gaps in a regular clock, or the time that passes on another."""

from dataclasses import dataclass, replace

import numpy as np

from benchbench.data import limits
from benchbench.data.recordings import Recordings
from benchbench.data.times import Times
from benchbench.errors import InputError, warn

JITTER = 0.25
"""How far from a tick a stamp of a regular clock may be, as a share of its step."""
ON_TIME = 0.98
"""The share of the stamps that must be that near."""
_LONG_GAP = 10
_EVEN_ADVICE = "Give --time-column none to take the rows as even steps."


@dataclass(frozen=True)
class Clock:
    step: float
    """The time between ticks, or on an irregular clock, the median time between stamps."""
    regular: bool

    def ticks(self, steps: np.ndarray) -> np.ndarray:
        """Count the ticks from each stamp to the next."""
        return np.maximum(np.rint(steps / self.step), 1)

    def on_time(self, steps: np.ndarray) -> np.ndarray:
        """Say which stamps fall on a tick. After a long gap, drift leaves no way to tell."""
        ticks = self.ticks(steps)
        return (np.abs(steps / self.step - ticks) <= JITTER) | (ticks > _LONG_GAP)


def find_clock(recordings: Recordings) -> Clock | None:
    """Find the clock that the stamps keep. None if there are no two stamps."""
    steps = _all_steps(recordings)
    if not len(steps):
        return None
    guesses = np.quantile(steps, [0.5, 0.05], method="lower")
    for guess in guesses:
        single = np.abs(steps / guess - 1) < 0.5
        clock = Clock(float(f"{steps[single].mean():.9g}"), True)
        if clock.on_time(steps).mean() >= ON_TIME:
            return clock
    return Clock(float(f"{guesses[0]:.9g}"), False)


def require_clock(recordings: Recordings, clock: Clock) -> None:
    """Refuse new data that does not keep a model's clock."""
    steps, where = _all_steps(recordings), recordings.where
    if not clock.regular:
        if len(recordings.times) < len(recordings.series):
            raise InputError(
                f"{where} has no time column, and the model was fitted to uneven steps. "
                "Name it with --time-column, or in Python give time=."
            )
        if len(steps) > _LONG_GAP and not 0.05 < np.median(steps) / clock.step < 20:
            warn(
                f"{where}: steps are about {np.median(steps):g} apart, and the "
                f"model's were {clock.step:g}. Check the unit of the time column."
            )
    elif len(steps) and (~clock.on_time(steps)).sum() > max(1.0, (1 - ON_TIME) * len(steps)):
        name, times = next(
            (n, t) for n, t in recordings.times.items() if not clock.on_time(t.steps()).all()
        )
        at = int(clock.on_time(times.steps()).argmin())
        raise InputError(
            f"{where}: in series {name!r}, {recordings.time_name} {times.column()[at + 1]} comes "
            f"{times.steps()[at]:g} after the last, and the model was fitted to steps of "
            f"{clock.step:g}. Fit a model to data of this rate. {_EVEN_ADVICE}"
        )
    elif len(steps) > _LONG_GAP and clock.ticks(steps).min() > 1:
        warn(
            f"{where}: {recordings.time_name} never moves by less than {steps.min():g}, and the "
            f"model's step is {clock.step:g}, so most steps count as missing. {_EVEN_ADVICE}"
        )


def on_clock(recordings: Recordings, clock: Clock | None) -> Recordings:
    """Add a missing step for each absent tick, or put the elapsed time after the controls."""
    if clock is None or not recordings.times:
        return recordings
    if not clock.regular:
        at = len(recordings.observation_names + recordings.control_names)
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
        f"Start a new series after it. {_EVEN_ADVICE}",
    )
    series, stamps = dict(recordings.series), dict(recordings.times)
    for name, counts in ticks.items():
        if (counts > 1).any():
            series[name], stamps[name] = _spread(series[name], stamps[name], counts.astype(int))
    return replace(recordings, series=series, times=stamps)


def _spread(values: np.ndarray, times: Times, counts: np.ndarray) -> tuple[np.ndarray, Times]:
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
