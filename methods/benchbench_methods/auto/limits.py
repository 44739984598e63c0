"""The thresholds of `auto` and `auto_physics`.

Errors are squared, and are shares of a state's variance.
"""

from typing import NamedTuple


class AutoLimits(NamedTuple):
    # While filtering.
    patience: float = 2.0
    """So many rows of wild readings make `auto` lost. One alone is an ordinary outlier."""
    recovered_surprise: float = 6.0
    """Once lost, it stays so until the surprise is half the usual limit. The mark would otherwise
    flicker, and warn again each time."""
    outside_variance: float = 2.0
    """Errors outside the range of training have up to this many times their variance inside it."""
    variance_cap: float = 4.0
    """Times the error that the estimate would have if the state were anywhere in training's
    spread. In a long gap, a linear filter with unstable regimes grows far beyond that."""
    most_smoothing_departure: float = 8.0
    """How many of the filter's deviations a smoother may move an estimate. Only the filter is
    guarded against data unlike training's."""
    forecast_rate: float = 0.02
    """Forecasts are held against the last fifty steps, which is enough for a slope."""
    forecast_prior_steps: float = 8.0
    """The weight of that slope's prior, which gives it a standard deviation of about a third."""
    least_move_share: float = 0.01
    """No series counts as calmer than this share of the usual, so that a rest cannot decide alone
    whether forecasts are cautious."""

    # While sensors are missing.
    usual_gap_level: float = 0.99
    """A gap is ordinary up to this quantile of training's. The usual bands allow for those."""
    gap_memory: float = 10.0
    """In steps. It tells a short gap from a long one, and lets a member recover afterwards."""
    spare_weight: float = 0.2
    """The weight from which a member starts in a gap, if it has none on whole rows."""
    gap_penalty: float = 1e-3
    """The ridge on the terms of a gap. It keeps those of a sensor that was seldom blanked small."""

    # Choosing the members.
    max_error_ratio: float = 1.5
    """A member with this many times the best error, and no weight, is trained no further."""
    least_useful_weight: float = 0.1
    """A member with more weight than this is kept, however large its own error."""
    leading_weight: float = 0.8
    """Once a slow member has this weight, training the others on more folds would change little."""
    least_known_share: float = 0.95
    """`rlpf_em` interpolates missing states, which misleads it unless nearly all are known."""
    most_particle_width: int = 40
    """Readings plus four times the states. A wider system needs too many particles."""
    surprise_margin: float = 1.3
    """`auto` is lost only beyond this many times the largest surprise of any held-out series."""
    most_surprise_limit: float = 30.0
    """But the limit stays below the most that a surprise can be, or it would never be reached."""

    # Finding readings that copy another.
    copy_unexplained_share: float = 1e-4
    """A column is a copy if another explains all but this share of its steps."""
    copy_fewest_steps: int = 20
    """Two columns that moved together less often than this may have done so by chance."""
    copy_wild_step: float = 5.0
    """A step of this many times a column's large ones is left out. It would outweigh the rest."""

    # Finding and following the sensors that read a state directly.
    direct_gain_tolerance: float = 0.05
    """Such a sensor has a gain this near to 1, or as near as its noise lets us tell."""
    direct_fewest_readings: int = 30
    """With fewer, the gain cannot be told."""
    direct_persistent_noise: float = 0.02
    """Errors that persist and are larger than this suggest that it reads another quantity."""
    direct_likelihood_weight: float = 0.1
    """Beside the log of the error, which alone would leave the variance within a gap undecided."""
    least_stray_limit: float = 4.0
    """The blend may stray by two of that filter's deviations, unless it knows little more."""
    close_distance: float = 1 / 3
    """The limit falls in proportion for a blend whose mean squared distance in training is below
    this. That blend knows little more than the sensor's filter, so overruling it costs little."""

    # Blending with the filter of the equations.
    max_refuge_error_ratio: float = 4.0
    """Physics with at most this many times `auto`'s error takes over far from training's data."""
    alike_steps: int = 10
    """About how many steps in a row have alike errors."""


LIMITS = AutoLimits()
