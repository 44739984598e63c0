"""Series as the rows of a regression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MOST_LAGGED_OBSERVATIONS = 48
"""With many observations, fewer of their lags are kept. The states keep all of theirs."""


def history_entries(observed: int, size: int, lags: int) -> np.ndarray:
    """List the lag and the column of z for each entry of the history w, as `[2, w]`."""
    most = max(1, MOST_LAGGED_OBSERVATIONS // max(observed, 1))
    pairs = [(lag, c) for lag in range(1, lags + 1) for c in range(size)]
    return np.array([(lag, c) for lag, c in pairs if c >= observed or lag <= most]).T


def carry_map(entries: np.ndarray, size: int) -> np.ndarray:
    """For each entry of the next step's w, find its place in this step's (z, w)."""
    places = {(0, column): column for column in range(size)}
    places |= {(lag, c): size + index for index, (lag, c) in enumerate(entries.T.tolist())}
    return np.array([places[lag - 1, column] for lag, column in entries.T.tolist()])


@dataclass
class RegressionTable:
    """The real steps of all series, one after another."""

    z: np.ndarray  # [step, z], with a guess wherever a value is missing
    missing: np.ndarray  # shaped like z
    ages: np.ndarray  # each step's number in its series
    inputs: np.ndarray  # [step, inputs]. The first is the constant 1
    gains: np.ndarray  # [step, gain]
    entries: np.ndarray
    spreads: np.ndarray  # what each column of z was divided by

    @cached_property
    def sources(self) -> np.ndarray:
        """`[step, w]`: the step that each entry comes from. A series starts as if at rest."""
        lags = np.minimum(self.entries[0], self.ages[:, None])
        return np.arange(len(self.z))[:, None] - lags

    @cached_property
    def whole(self) -> np.ndarray:
        """The steps that have their whole history within their series, if there are enough."""
        whole = self.ages >= self.entries[0].max()
        return whole if whole.mean() > 0.3 else self.ages >= min(1, self.ages.max())

    @cached_property
    def complete(self) -> np.ndarray:
        """The steps of `whole` at which neither z nor w has a missing value."""
        lacking = self.missing.any(1) | self.missing[self.sources, self.entries[1]].any(1)
        return self.whole & ~lacking

    def features(self) -> np.ndarray:
        """`[step, gain × (w + inputs)]`."""
        plain = np.hstack([self.z[self.sources, self.entries[1]], self.inputs])
        return (self.gains[:, :, None] * plain[:, None]).reshape(len(plain), -1)
