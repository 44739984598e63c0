"""What the user has stated, as masks over the parameters that would otherwise be learned."""

from collections.abc import Sequence

import numpy as np

from benchbench import BoundPhysics
from benchbench_methods.physics.thresholds import THRESHOLDS


def noise(physics: BoundPhysics, names: Sequence[str]) -> np.ndarray:
    """`[regime, name]`: whether `[noise]` has it. With no named regimes there is one row."""
    regimes = physics.equations.regimes
    found = [[physics.column_of(n) in own.entries["noise"] for n in names] for own in regimes]
    return np.array(found, bool).reshape(len(regimes), len(names))


def noisy_names(physics: BoundPhysics) -> tuple[str, ...]:
    """All that can have a noise, in the order of `Parameters.restated`."""
    return *physics.state_names, *physics.sensor_names, *physics.input_names[:-1]


def sensors(physics: BoundPhysics) -> np.ndarray:
    """The sensors whose noise is stated in any regime. No other error is learned for them."""
    return np.asarray(noise(physics, physics.sensor_names).any(0))


def all_noise(physics: BoundPhysics) -> bool:
    return bool(noise(physics, (*physics.state_names, *physics.sensor_names)).all())


def regimes_change_sensors(physics: BoundPhysics) -> bool:
    return len({tuple(own.entries["sensors"].values()) for own in physics.equations.regimes}) > 1


def untold(physics: BoundPhysics) -> np.ndarray:
    """Find the states that reach no sensor, either directly or through other states."""
    equations = physics.equations
    if len(equations.sensors) < len(physics.sensor_names):  # A learned sensor may read any.
        return np.zeros(len(physics.state_names), bool)
    told = equations.reads(["sensors", "when"])
    while more := equations.reads(["next", "rates"], told) - told:
        told |= more
    return np.array([name not in told for name in physics.state_names])


def reckoning_sensors(physics: BoundPhysics) -> np.ndarray:
    """Find the sensors whose errors add up in an untold state, as a wheel's do in a position."""
    equations = physics.equations
    driving = equations.reads(["next", "rates"], np.array(physics.state_names)[untold(physics)])
    driving &= {*physics.state_names}
    return np.array(
        [bool(equations.reads(["sensors"], [n]) & driving) for n in physics.sensor_names]
    )


def start_deviations(physics: BoundPhysics) -> dict[int, float | None]:
    """Give each state that starts at its `[start]` a deviation, or None for the learned one.

    A rough number is only a first guess, unless no sensor could ever correct it.
    """
    equations, blind, found = physics.equations, untold(physics), dict[int, float | None]()
    for name in equations.regimes[0].entries["start"]:
        i = physics.state_names.index(name)
        if name in equations.start_sd:
            found[i] = equations.start_sd[name]
        elif name not in equations.start or (blind[i] and name not in physics.hidden_names):
            found[i] = None
        elif blind[i]:
            found[i] = THRESHOLDS.rough_start_share * (abs(equations.start[name]) or 1.0)
    return found


def limits(physics: BoundPhysics, scale: np.ndarray) -> np.ndarray:
    """`[2, unknown]`: the range of each one's entry in `Parameters.unknowns`.

    It stays just inside `min` and `max`, since an equation may well divide by 0 on them.
    """
    ends = np.array([(own.min, own.max) for own in physics.equations.priors.values()])
    low, high = np.arcsinh(ends.reshape(-1, 2).T / scale)
    margin = 1e-6 * np.minimum(high - low, 1.0)
    return np.array([low + margin, high - margin])
