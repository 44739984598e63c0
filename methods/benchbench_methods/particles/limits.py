"""The thresholds of the particle filters. Both back ends and the exported C get them from here."""

from typing import NamedTuple


class ParticleLimits(NamedTuple):
    refresh_probability: float = 0.2
    """How often model averaging redraws all regimes, as in the paper."""
    reserve_divisor: int = 5
    """Model averaging gives each of K regimes at least N / (5 K) particles, as in the paper."""
    forecast_paths: int = 256
    """How many simulated paths a forecast averages. They add 0.4% to its squared error."""
    lower_level: float = 0.05
    upper_level: float = 0.95
    """The quantiles at the two ends of the 90% band."""
    least_odds: float = 1e-6
    """It is added to every regime's learned odds, so that no log-probability is infinite."""
    least_scale: float = 1e-3
    """Of any noise, in standardised units. With less, one particle would get all the weight."""
    residual_limit: float = 1e15
    """In standard deviations. The square of a larger residual would overflow float32."""
    largest_input: float = 1e12
    """Of a control, in standard deviations. Its effect must stay within a float32."""
    tiny: float = 1e-37
    """It stands in for a probability of zero under a logarithm."""

    # These apply only with `Recovery`.
    fresh_every: int = 8
    """One in this many of a regime's particles is drawn afresh at each step."""
    farthest: float = 100.0
    """A particle with a standardised state beyond this goes back to a visited one. A regime's
    linear term can be unstable, and with no readings to hold it, it grows until it overflows."""
    faint: float = 3e-3
    """No weight ever vanishes, so a particle below this share of the mean weight is dropped."""


LIMITS = ParticleLimits()
