"""The thresholds with which any blend is weighed and calibrated."""

from typing import NamedTuple


class BlendLimits(NamedTuple):
    least_weight: float = 0.03
    """A member that has less for every state is not worth running."""
    least_gain: float = 0.05
    """A blend must lower the held-out error by this share, or its first member stays alone.
    A smaller gain may be chance, and is not worth running another member for."""
    least_coverage: float = 0.8
    """Nine new recordings in ten should have this share of their states in the 90% band."""
    most_allowance: float = 2.0
    """A band grows by at most this factor for that. One odd group would otherwise ruin it."""
    group_coverage: float = 0.8
    """The least that the worst group is covered. Where errors persist, a recording is covered or
    missed as a whole."""


LIMITS = BlendLimits()
