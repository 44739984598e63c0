"""Numbers that both back ends use."""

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

FRESH_EVERY = 8
"""With recovery, one in this many of a regime's particles is drawn afresh at each step."""
FARTHEST = 100.0
"""With recovery, a particle with a standardised state beyond this goes back to a visited one.

A regime's linear term can be unstable. With no readings to hold it, it grows until it overflows.
"""
FAINT = 3e-3
"""With recovery no weight vanishes, so a particle below this share of the mean is dropped."""
