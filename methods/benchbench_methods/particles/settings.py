"""What both back ends need to know of a filter, beside its model."""

from dataclasses import dataclass

# How a generation of particles is chosen from the last. See `schemes.py`.
UNIFORM, TARGET, AVERAGING, INTERACTING = range(4)

REFRESH_PROBABILITY = 0.2
"""How often model averaging redraws all regimes."""
RESERVE_DIVISOR = 5
"""Model averaging gives each of K regimes at least N / (5 K) particles."""
FORECAST_PATHS = 256
"""How many simulated paths a forecast averages. They add 0.4% to its squared error."""
LOWER_LEVEL, UPPER_LEVEL = 0.05, 0.95
LEAST_ODDS = 1e-6
"""Added to every regime's learned odds, so that no log-probability is infinite."""
RESIDUAL_LIMIT = 1e15
"""In standard deviations. The square of a larger residual would overflow float32."""
TINY = 1e-37
"""Stands in for a probability of zero under a logarithm."""


@dataclass(frozen=True)
class Settings:
    """One pass of a filter over some series."""

    scheme: int
    particles: int
    seed: int
    alpha: float = 1.0
    """How much the marginal filter's soft resampling follows the weights."""
    extras: bool = False
    horizons: tuple[int, ...] = ()
