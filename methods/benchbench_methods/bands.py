"""The 90% band of a Gaussian estimate."""

from statistics import NormalDist

HALF_WIDTH = NormalDist().inv_cdf(0.95)
"""In standard deviations."""
