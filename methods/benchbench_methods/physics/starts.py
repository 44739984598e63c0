"""The hypotheses of the first state."""

import math

import numpy as np
from scipy.special import logsumexp

from benchbench import BoundPhysics
from benchbench.tracing import quaternions
from benchbench.tracing import symbols as s
from benchbench_methods.physics import rotations
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Starts:
    """Gaussians whose sum is the prior. Where `spreads` is 0, the learned prior stands.

    The near ones are like the starts of training, with an angle that may be anything cut into
    arcs. The far ones allow for any place and heading.
    """

    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        n, turns = len(p.centre), np.array(physics.turns(physics.state_names))
        # A rotation's heading is cut into arcs as an angle is, in the place of its z.
        headless = rotations.structure(physics).headless
        headings = [q[3] for q, own in zip(p.rotations, headless, strict=False) if not own]
        turns[headings], p = (
            math.tau,
            p._replace(scale=np.where(np.isin(range(n), headings), 2.0, p.scale)),
        )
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
        # One more has the learned prior, and leaves out the first readings in case they are wild.
        self.far, self.means = np.r_[self.far, True], np.r_[self.means, [p.centre]]
        self.spreads = np.r_[self.spreads, np.zeros((1, n))]
        self.log_weights = np.r_[self.log_weights, math.log(THRESHOLDS.wild_first_chance)]
        self.doubting = np.arange(len(self.far)) == len(self.far) - 1
        for q in p.rotations:
            half = (self.means[:, q[3]] - p.centre[q[3]]) / 2 * (q[3] in headings)
            turn = np.cos(half), 0.0, 0.0, np.sin(half)
            self.means[:, q] = np.transpose(quaternions.product(turn, p.centre[q]))
            self.spreads[:, q] = np.where(self.spreads[:, q[3]], self.spreads[:, q[3]], 1.0)[
                :, None
            ]
        if len(p.swaying) == len(physics.sensor_names) and not angles.any():
            # An accelerometer alone gives the tilt directly, and no reading could weigh a choice.
            self.far, self.log_weights = np.ones(1, bool), np.zeros(1)
            self.means, self.spreads, self.doubting = self.means[:1], self.spreads[:1], ~self.far


def _lattice(count: int, dimensions: int, offset: float = 0.0) -> np.ndarray:
    """Points that fill the unit cube: evenly on the first axis, and by irrational steps after."""
    steps = np.r_[1 / count, (np.sqrt(4 * np.arange(1, dimensions) ** 2 + 1) - 1) ** 1.5]
    return (np.arange(count)[:, None] + offset) * steps[:dimensions] % 1
