"""The thresholds of `kalman` and `imm`. The exported C gets those that it needs from here."""

from typing import NamedTuple


class LinearLimits(NamedTuple):
    # While filtering.
    patience: float = 3.0
    """After so many wild readings in a row, the filter is taken to be wrong, and not the sensor.
    Outliers seldom come three at a time."""
    long_patience: float = 26.0
    """The same for readings far from any in training, which a fresh start would not explain."""
    settling_steps: float = 4.0
    """Until it has run so long, a filter knows too little to have the long patience."""
    most_widening: float = 100.0
    """In an outage, the filter starts again at this many times a state's variance at a fresh
    start. A learned regime can be unstable, and then grows for as long as nothing holds it."""
    least_probability: float = 1e-100
    """No regime's probability falls below this, so that each can come back."""
    largest_reading: float = 1e12
    """In standard deviations. It keeps the squares of wild readings finite."""
    largest_control: float = 1e6
    """No gate stops a control. Beyond this, regimes part so far that rounding hides the noise."""
    shortest_step: float = 0.02
    """As a share of the usual time step. It is added to both terms of the ratio of two steps."""
    largest_step_ratio: float = 10.0
    """A velocity that was measured over a very short step says little about a long one."""

    # While learning.
    range_margin: float = 0.25
    """A reading is far from training beyond this share of the range that training saw."""
    drift_lag: int = 10
    drift_correlation: float = 0.7
    """A reading drifts if, its noise apart, it is still this like what it was `drift_lag` steps
    ago. A series may then start anywhere."""
    least_drift_correlation: float = 0.25
    """With its noise counted in, it must be this alike, or the estimate is too uncertain."""
    prior_powers: tuple[float, ...] = (0.03, 0.1)
    """The strengths that are tried for each regime's pull towards its usual states."""
    least_gain: float = 0.01
    """A change must lower the validation error by this share, or it may be chance."""
    least_complete_share: float = 0.6
    """With a smaller share of complete steps, missing values are drawn instead of left out."""
    free_start: float = 100.0
    """With `drift`, a series may start this many standard deviations along a trend."""
    most_drawn_readings: int = 8
    """Missing readings in a typical step. Drawing them costs the cube of that."""
    slowest_return: float = 0.02
    """What returns by less than this share a step is taken never to return."""

    # While smoothing.
    most_smoothing_departure: float = 4.0
    """In the filter's deviations. The later belief mixes all regimes, so it can lie where one
    regime's covariance is nearly singular. That regime would then multiply the distance."""


LIMITS = LinearLimits()
