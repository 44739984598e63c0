"""The likeliest state given a prior and a first reading, by damped Gauss-Newton steps.

Linearising the sensors there makes the first update that of the iterated Kalman filter.
"""

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing import symbols as s
from benchbench.tracing.machine import Memory
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Locator:
    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        self.physics = physics
        self.p = p._replace(
            wide_modes=p.wide_modes[:0], drifting=p.drifting[:0], drift=p.drift[:, :0]
        )
        self.shapes = {
            **dict.fromkeys(["locating", "tries", "least_cost", "step_share"], ()),
            "target": (len(p.centre),),
        }
        """What a slot needs for the search. The best point so far is the filter's anchor."""

    def step(self, slot: Memory, state: Named, row: Array, prior: Gaussian) -> Array:
        """Try one more point, and return the best so far."""
        # Not the mean itself, which may be a singular point such as a radar's own place.
        first = prior.mean + 1e-4 * s.sqrt(prior.covariance.diagonal())
        best, target = (s.where(slot.tries, x, first) for x in (state["anchor"], slot.target))
        least = s.where(slot.tries, slot.least_cost, np.inf)
        share = s.where(slot.tries, slot.step_share, 1.0)

        tried = best + (target - best) * share
        model = Model(self.physics, self.p, state | {"anchor": tried, "located": s.array(0.0)}, row)
        misfit = model.residuals(model.sense(tried)) / np.exp(self.p.sensor_noise[0])
        shift = tried - prior.mean
        cost = misfit @ misfit + (shift * shift / prior.covariance.diagonal()).sum()
        further = kalman.update(model, 0, prior).belief.mean

        better = s.less(cost, least) * s.less(s.absolute(further.sum()), np.inf)
        slot.target, slot.least_cost = (
            s.where(better, further, target),
            s.where(better, cost, least),
        )
        slot.step_share = s.where(better, s.minimum(2.0 * share, 1.0), 0.25 * share)
        slot.tries = slot.tries + 1.0
        slot.locating = (
            (1.0 - s.less(s.absolute(least - cost), THRESHOLDS.least_locating_gain))
            * s.less(THRESHOLDS.least_locating_share, slot.step_share)
            * s.less(slot.tries, THRESHOLDS.most_locating_tries)
        )
        return s.where(better, tried, best)
