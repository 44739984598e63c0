"""The thresholds of the networks while they filter. The exported C gets them from here."""

from typing import NamedTuple


class NetworkLimits(NamedTuple):
    input_limit: float = 1e4
    """In standard deviations. Past it, an outlier would only overflow the first layer."""
    most_departure: float = 4.0
    """How far the carried estimate may lie from the network's own, in the states' deviations.
    Fitted dynamics can be unstable."""


LIMITS = NetworkLimits()
