"""How far to believe a reading.

A reading is either sound or faulty. Each hypothesis has a likelihood, and Bayes' rule gives the
probability of the fault, which is called the doubt. A sound reading is Gaussian about what the
filter expects. A wild one follows a wider Student density, so that no reading, however far off,
moves an estimate much.
"""

import math
from typing import NamedTuple

from benchbench.tracing import symbols as s
from benchbench.tracing.kernels import scalar
from benchbench.tracing.symbols import Array


class Gate(NamedTuple):
    """The hypothesis of a wild reading, for a filter that has not learned one."""

    threshold: float = 5.0
    """In standard deviations. A reading so far off is as likely to be wild as sound. Gaussian
    noise goes that far once in two million readings."""
    width: float = 10.0
    """How many times wider a wild reading is. It then has a hundredth of the usual weight."""


GATE = Gate()
_STUDENT = 3 / 8 * math.sqrt(math.tau)
"""The peak of Student's density with 4 degrees of freedom, over the Gaussian's."""
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)


class Verdict(NamedTuple):
    """What to make of one innovation v, whose variance is S if the reading is sound."""

    doubt: Array
    """The probability that the reading is wild."""
    log_density: Array
    precision: Array
    """Minus the slope of the log density, over v. For a Gaussian it is 1/S."""
    curvature: Array
    """Minus the second derivative of the log density. For a Gaussian it is 1/S too."""


@scalar
def weigh(chance: Array, if_sound: Array, if_faulty: Array) -> tuple[Array, Array]:
    """Return the doubt and the likelihood of a reading, whose fault has the prior `chance`."""
    faulty = chance * if_faulty
    likelihood = (1.0 - chance) * if_sound + faulty
    return faulty / likelihood, likelihood


@scalar
def judge(
    innovation: Array, foreseen: Array, noise: Array, chance: Array, wild_noise: Array,
    spared: Array,
) -> Verdict:  # fmt: skip
    """Weigh a reading that is wild with the prior probability `chance`.

    `foreseen` is the variance of what the filter expects, and the two noises are variances. A
    `spared` reading counts in the wild mode as a Gaussian one would. That suits a first reading,
    since the system may simply be far from where it was in training.
    """
    narrow, broad = 1.0 / (foreseen + noise), 1.0 / (foreseen + wild_noise)
    squared = innovation * innovation
    tail = 1.0 / (1.0 + 0.25 * (squared * broad))
    if_sound = s.sqrt(narrow) * s.exp(-0.5 * (squared * narrow))
    doubt, likelihood = weigh(chance, if_sound, _STUDENT * s.sqrt(broad * tail) * (tail * tail))
    # Student's weight, 5 / (4 + v²/S), divides the noise of the wild mode.
    gap = narrow - 1.0 / (foreseen + wild_noise * s.where(spared, 1.0, 0.8 / tail))
    precision = narrow - doubt * gap
    curvature = precision - doubt * (1.0 - doubt) * squared * (gap * gap)
    return Verdict(doubt, s.log(likelihood) - _LOG_ROOT_TAU, precision, curvature)


def _gate_chance() -> float:
    """Find the prior with which the doubt is a half at the gate's threshold."""
    even = float(judge(GATE.threshold, 0.0, 1.0, 0.5, GATE.width**2, 0.0).doubt)
    return 1.0 - even


_GATE_CHANCE = _gate_chance()


@scalar
def gated(innovation: Array, foreseen: Array, noise: Array) -> Verdict:
    """Judge a reading by `GATE`."""
    wild_noise = GATE.width**2 * (foreseen + noise) - foreseen
    return judge(innovation, foreseen, noise, _GATE_CHANCE, wild_noise, 0.0)


def trusted(innovation: Array, foreseen: Array, noise: Array) -> Verdict:
    """Take a reading to be sound, as the textbook Kalman filter does."""
    precision = 1.0 / (foreseen + noise)
    log_density = 0.5 * (s.log(precision) - innovation * innovation * precision) - _LOG_ROOT_TAU
    return Verdict(0.0, log_density, precision, precision)
