"""The hypotheses of the first state."""

import math

import numpy as np
from scipy.special import logsumexp

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Starts:
    """Gaussians whose sum is the prior. Where `spreads` is 0, the learned prior stands.

    The near ones are like the starts of training, with an angle that may be anything cut into
    arcs. The far ones allow for any place and heading.
    """

    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        n, turns = len(p.centre), np.array(physics.turns(physics.state_names))
        angles, free = turns > 0, (turns > 0) & (p.scale > THRESHOLDS.narrow_angle * turns)
        near = THRESHOLDS.near_headings if free.any() else 1
        around = THRESHOLDS.far_headings if angles.any() else 1
        scattered, wider = THRESHOLDS.scattered_starts, THRESHOLDS.far_spread * p.scale
        self.far = np.arange(near + around + scattered) >= near
        self.means = np.tile(p.centre, (len(self.far), 1))
        # The cap keeps the first update of the covariance within the precision of a float64.
        anywhere = np.maximum(
            np.minimum(THRESHOLDS.far_cyclic_spread * p.scale, 1e6 * p.step_scale), wider
        )
        self.spreads = self.far[:, None] * np.where(p.cyclic, anywhere, 0.0)
        for some, which in ((slice(near), free), (slice(near, near + around), angles)):
            count, dimensions = len(self.far[some]), max(which.sum(), 1)
            self.means[some, which] += turns[which] * _lattice(count, which.sum())
            self.spreads[some, which] = turns[which] * min(0.6 / count ** (1 / dimensions), 0.15)
        # A sensor such as a lone range has many solutions, and each start finds one.
        self.means[-scattered:] += 4 * p.scale * (_lattice(scattered, n, 0.5) - 0.5)
        self.spreads[-scattered:] = np.where(angles, 0.1 * turns, wider)
        self.spreads[-1] = np.where(p.cyclic & ~angles, anywhere, self.spreads[-1])
        arcs = s.nearest(self.means[:near] - p.centre, turns) / p.scale
        weights = np.log(0.1 + np.exp(-0.5 * (arcs * arcs).sum(1)))
        far = np.full(self.far.sum(), math.log(THRESHOLDS.far_weight / self.far.sum()))
        far[-scattered:] -= 2.0
        self.log_weights = np.r_[
            weights - logsumexp(weights) + math.log1p(-THRESHOLDS.far_weight), far
        ]


def _lattice(count: int, dimensions: int, offset: float = 0.0) -> np.ndarray:
    """Points that fill the unit cube: evenly on the first axis, and by irrational steps after."""
    steps = np.r_[1 / count, (np.sqrt(4 * np.arange(1, dimensions) ** 2 + 1) - 1) ** 1.5]
    return (np.arange(count)[:, None] + offset) * steps[:dimensions] % 1
