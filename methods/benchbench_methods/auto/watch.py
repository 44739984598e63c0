"""Screens each reading, and notices when the observations are unlike those of training."""

from typing import NamedTuple

import numpy as np

from benchbench_methods.auto.members import Readings
from benchbench_methods.gaussian.layout import Report
from benchbench_methods.gaussian.method import IMM, LinearRun
from benchbench_methods.kernels import Repeated, compiled

FADE = 0.25
"""The weight of the newest step in the running averages."""
WORST_SURPRISE = 6.0
"""One reading counts for at most this many deviations, so a lone outlier raises no alarm."""
LEAST_LIMIT = 12.0
REFUSED_IN_A_ROW = 3


class Verdict(NamedTuple):
    readings: Readings
    report: Report
    strain: np.ndarray
    """`[series, time]`: the running mean of the squared surprises. It is near 1 if all is well."""
    straying: np.ndarray
    """0 within the range that training saw, and 1 from well outside it."""
    blind: np.ndarray
    """Whether several readings in a row were not believed."""
    beyond: np.ndarray
    """The share of a believed reading's distance from the centre that lies outside that range."""


@compiled
def _follow(
    y: np.ndarray, report: Report, low: np.ndarray, high: np.ndarray, drifts: np.ndarray,
    memory: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Write the strain, the straying, the refusals in a row and `beyond`, which starts at 0."""
    for s in range(len(y)):
        for t in range(y.shape[1]):
            squares, seen, refused, drifted, outside, furthest = 0.0, 0, 0, 0.0, 0.0, 0.0
            for o in range(y.shape[2]):
                if np.isnan(y[s, t, o]):
                    continue
                seen += 1
                squares += min(report.surprise[s, t, o], WORST_SURPRISE) ** 2
                refused += report.refused[s, t, o]
                # A sixth of the screen's range at each end is the margin beyond the data.
                past = 1 + 6 * max(low[o] - y[s, t, o], y[s, t, o] - high[o]) / (high[o] - low[o])
                furthest = max(furthest, past)
                if not report.refused[s, t, o]:
                    drifted = max(drifted, min(past, 1.0) * drifts[o])
                    outside = max(outside, min(past, 1.0))
                    beyond = past * (high[o] - low[o]) / 6 / (1 + abs(y[s, t, o]))
                    out[3, s, t] = max(out[3, s, t], beyond)
            if seen:
                memory[s, 0] += FADE * (squares / seen - memory[s, 0])
                memory[s, 1] += FADE * (outside - memory[s, 1])
                if memory[s, 2] < 0:  # if the first reading is wild, there is no past to coast on
                    memory[s, 2] = REFUSED_IN_A_ROW if furthest > 1 else 0
                memory[s, 2] = memory[s, 2] + 1 if 2 * refused >= seen else 0
            # What drifts is believed to be outside at once. Anything else must stay there.
            out[0, s, t], out[2, s, t] = memory[s, 0], memory[s, 2]
            out[1, s, t] = max(drifted, min(max(3 * memory[s, 1] - 1, 0.0), 1.0))


class Watch:
    """Follows series with a linear filter. If `stepping`, each call goes on from the last."""

    def __init__(self, sentry: IMM, stepping: bool, ahead: int = 0) -> None:
        self.sentry, self.run = sentry, LinearRun(sentry, stepping, ahead)
        self.last: np.ndarray | None = None
        self.follow = Repeated(_follow)

    def __call__(self, observations: np.ndarray) -> Verdict:
        y, inputs, gains = self.sentry.units.arrays(observations, self.last)
        report, screen = self.run((y, inputs, gains)), self.sentry.screen
        if self.last is None:
            self.memory = np.tile([1.0, 0.0, -1.0], (len(y), 1))
        self.last, out = observations[:, -1:].copy(), np.zeros((4, *y.shape[:2]))
        self.follow(y, report, screen.low, screen.high, screen.drifts, self.memory, out)
        if report.refused.any():
            observations, y = observations.copy(), np.where(report.refused, np.nan, y)
            observations[..., : y.shape[2]][report.refused] = np.nan
        readings = Readings(observations, (y, inputs, gains))
        return Verdict(readings, report, out[0], out[1], out[2] >= REFUSED_IN_A_ROW, out[3])
