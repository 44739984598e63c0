"""How the blend changes while sensors are missing.

Weights and bands that were chosen on whole rows are wrong once a sensor drops out, since each
member suffers in its own way. So their logs get linear terms in what is missing, and for how long.
`gaps_fitting.py` learns those on held-out series that it has damaged.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from benchbench.decisions.mixture import Gaussian, mixture
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.common.blending import Weights


class GapTerms(NamedTuple):
    """They multiply the features of `staleness`, so with nothing overdue they change nothing."""

    members: list[str]
    log_weights: Array
    """`[feature, member, state]`."""
    log_variance: Array
    """`[feature, state]`."""
    precision_power: Array
    """`[state]`: how much more a member counts for where it is surer."""
    reference_power: Array
    """`[state]`: how far the variance follows a linear filter's, which grows as a gap goes on."""


def shapes(usual_gaps: np.ndarray) -> Shapes:
    return {"gap_ages": usual_gaps.shape, "gap_shares": usual_gaps.shape}


def staleness(usual_gaps: np.ndarray, memory: Named, used: Array) -> tuple[Named, Array]:
    """Return the next memory, and the features of one step. Each lies between 0 and 1.

    Every sensor is a channel, and so is the whole row. A channel is overdue once it has been
    missing for longer than its usual gap. The features are whether each is overdue, the share of
    the recent steps in which it was, and first of all the largest of those.
    """
    ages = s.where(np.r_[used, s.largest(used)], 0.0, memory["gap_ages"] + 1.0)
    overdue = s.less(usual_gaps, ages)
    shares = memory["gap_shares"] + (overdue - memory["gap_shares"]) / LIMITS.gap_memory
    features = np.r_[overdue, shares]
    return {"gap_ages": ages, "gap_shares": shares}, np.r_[s.largest(features), features]


def features_of(usual_gaps: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Run `staleness` over `[series, time, reading]`."""

    def step(memory: Named, row: Array) -> tuple[Named, Named]:
        after, features = staleness(usual_gaps, memory, row)
        return after, {"features": features}

    recurrence = Recurrence(step, shapes(usual_gaps), used.shape[2])
    return recurrence.run_flat(np.zeros((len(used), recurrence.state.size)), used)[1]


def blend_with_gaps(
    terms: GapTerms, features: Array, weights: Weights, stretch: Array,
    members: Mapping[str, Gaussian], reference: Array, maths: Any = s,
) -> Gaussian:  # fmt: skip
    """Blend the members. `reference` is a linear filter's variance.

    `maths` has `exp` and `log` for the kind of array: symbols, NumPy's or torch's.
    """
    stale, each = features[..., :1], {}
    for m, name in enumerate(terms.members):
        sureness = -terms.precision_power * maths.log(members[name].covariance + 1e-30)
        # A member with no weight on whole rows may be the one that holds in a gap.
        usual = weights.get(name, 0.0) + LIMITS.spare_weight * stale
        each[name] = usual * maths.exp(features @ terms.log_weights[:, m] + stale * sureness)
    each |= {name: (1.0 - stale) * weight for name, weight in weights.items() if name not in each}
    total = sum(each.values()) + 1e-300
    mean, variance = mixture([w / total for w in each.values()], [members[name] for name in each])
    variance = variance * stretch**2
    pull = terms.reference_power * maths.log((reference + 1e-30) / (variance + 1e-30))
    return Gaussian(mean, variance * maths.exp(features @ terms.log_variance + stale * pull))
