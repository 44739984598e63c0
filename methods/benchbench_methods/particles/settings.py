"""What both back ends need to know of a filter, beside its model."""

from dataclasses import dataclass

from benchbench_methods.particles.schemes import Scheme


@dataclass(frozen=True)
class Settings:
    """One pass of a filter over some series."""

    scheme: Scheme
    particles: int
    seed: int
    extras: bool = False
    horizons: tuple[int, ...] = ()
