"""Hypotheses of the first state, and where the first reading puts each of them."""

import math

import numpy as np
from scipy.special import logsumexp

from benchbench import BoundPhysics
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.model import Model, context_shapes
from benchbench_methods.physics.parameters import Parameters

HEADINGS, FAR_HEADINGS, SCATTERED = 16, 12, 6
FAR_WEIGHT = 0.01
ANYWHERE, WIDER = 300.0, 3.0
"""How many times its spread in training a far hypothesis allows a cyclic state, and any other."""
NARROW_ANGLE = 0.06
"""In turns. One Gaussian can stand for an angle that is known so well."""
ITERATIONS = 30


class Starts:
    """Gaussians whose sum is the prior. Where `spreads` is 0, the learned prior stands.

    The near ones are like the starts of training, with an angle that may be anything cut into
    arcs. The far ones allow for any place and heading.
    """

    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        n, turns = len(p.centre), np.array(physics.turns(physics.state_names))
        angles, free = turns > 0, (turns > 0) & (p.scale > NARROW_ANGLE * turns)
        near, around = HEADINGS if free.any() else 1, FAR_HEADINGS if angles.any() else 1
        self.far = np.arange(near + around + SCATTERED) >= near
        self.means = np.tile(p.centre, (len(self.far), 1))
        # The cap keeps the first update of the covariance within the precision of a float64.
        anywhere = np.maximum(np.minimum(ANYWHERE * p.scale, 1e6 * p.step_scale), WIDER * p.scale)
        self.spreads = self.far[:, None] * np.where(p.cyclic, anywhere, 0.0)
        for some, which in ((slice(near), free), (slice(near, near + around), angles)):
            count, dimensions = len(self.far[some]), max(which.sum(), 1)
            self.means[some, which] += turns[which] * _lattice(count, which.sum())
            self.spreads[some, which] = turns[which] * min(0.6 / count ** (1 / dimensions), 0.15)
        # A sensor such as a lone range has many solutions, and each start finds one.
        self.means[-SCATTERED:] += 4 * p.scale * (_lattice(SCATTERED, n, 0.5) - 0.5)
        self.spreads[-SCATTERED:] = np.where(angles, 0.1 * turns, WIDER * p.scale)
        self.spreads[-1] = np.where(p.cyclic & ~angles, anywhere, self.spreads[-1])
        arcs = s.nearest(self.means[:near] - p.centre, turns) / p.scale
        weights = np.log(0.1 + np.exp(-0.5 * (arcs * arcs).sum(1)))
        far = np.full(self.far.sum(), math.log(FAR_WEIGHT / self.far.sum()))
        far[-SCATTERED:] -= 2.0
        self.log_weights = np.r_[weights - logsumexp(weights) + math.log1p(-FAR_WEIGHT), far]


def _lattice(count: int, dimensions: int, offset: float = 0.0) -> np.ndarray:
    """Points that fill the unit cube: evenly on the first axis, and by irrational steps after."""
    steps = np.r_[1 / count, (np.sqrt(4 * np.arange(1, dimensions) ** 2 + 1) - 1) ** 1.5]
    return (np.arange(count)[:, None] + offset) * steps[:dimensions] % 1


class Locator:
    """The likeliest state given a prior and one row, by damped Gauss-Newton steps.

    Linearising the sensors there makes the first update that of the iterated Kalman filter.
    """

    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        n, width = len(p.centre), len(p.reading_centre) + len(p.input_centre)
        plain = p._replace(
            wide_modes=p.wide_modes[:0], drifting=p.drifting[:0], drift=p.drift[:, :0]
        )
        self.turns = np.array(physics.turns(physics.state_names))

        def step(state: Named, row: Array) -> tuple[Named, Named]:
            model = Model(physics, plain, state, row[:width])
            prior = kalman.Gaussian(row[width : width + n], s.unpacked(row[width + n :], n))
            point = model.anchored(prior.mean)
            misfit = model.residuals(model.sense(point)) / np.exp(p.sensor_noise[0])
            shift = point - prior.mean
            cost = misfit @ misfit + (shift * shift / prior.covariance.diagonal()).sum()
            return {}, {"cost": cost, "next": kalman.update(model, 0, prior).belief.mean}

        self.recurrence = Recurrence(step, context_shapes(physics, p), width + n + n * (n + 1) // 2)

    def __call__(self, context: np.ndarray, row: np.ndarray, prior: Named) -> np.ndarray:
        mean, covariance = prior["mean"][:, 0], prior["covariance"][:, 0]
        rows, context = np.hstack([row, mean, covariance])[:, None], context.copy()
        spread = np.sqrt(s.unpacked(covariance, mean.shape[1]).diagonal(0, 1, 2))
        # Not the mean itself, which may be a singular point such as a radar's own place.
        best = mean + 1e-4 * spread
        target, least, share = best.copy(), np.full(len(best), np.inf), np.ones(len(best))
        open_ = np.arange(len(best))
        for _ in range(ITERATIONS):
            tried = best[open_] + share[open_, None] * (target - best)[open_]
            self.recurrence.state(context)["anchor"][open_] = tried
            found = self.recurrence.run(context[open_], rows[open_])[1]
            gain = least[open_] - found["cost"][:, 0]
            better = (gain > 0) & np.isfinite(found["next"][:, 0]).all(1)
            moved = open_[better]
            best[moved], target[moved] = tried[better], found["next"][better, 0]
            least[moved] = found["cost"][better, 0]
            share[open_] = np.where(better, np.minimum(2 * share[open_], 1), share[open_] / 4)
            open_ = open_[~(np.abs(gain) < 1e-3) & (share[open_] > 1e-4)]
            if not len(open_):
                break
        return best
