"""The likeliest state given a prior and a first reading, by damped Gauss-Newton steps.

Linearising the sensors there makes the first update that of the iterated Kalman filter.
"""

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions.mixture import Gaussian
from benchbench.decisions.readings import GATE, judge
from benchbench.tracing import symbols as s
from benchbench.tracing.machine import Memory
from benchbench.tracing.recurrence import Named
from benchbench.tracing.symbols import Array
from benchbench_methods.physics import kalman
from benchbench_methods.physics.model import Model, chart_of, plain
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.thresholds import THRESHOLDS


class Locator:
    def __init__(self, physics: BoundPhysics, p: Parameters) -> None:
        self.physics = physics
        self.p = plain(p)._replace(wide_modes=p.wide_modes[:0])
        self.chart = chart_of(physics, self.p)
        self.shapes = {
            **dict.fromkeys(["locating", "tries", "least_cost", "step_share", "second_search"], ()),
            "target": (len(p.centre),),
        }
        """What a slot needs for the search. The best point so far is the filter's anchor."""

    def begin(self, slot: Memory, state: Named, row: Array) -> Named:
        """A near hypothesis takes a first reading for wild if it is far outside training's.

        One that `doubts_start` from the outset leaves out the whole row, of which any may be wild.
        """
        slot.locating, slot.tries, slot.second_search = 1.0 - state["located"][()], 0.0, 0.0
        if not self.p.gate:
            return {}
        alike = THRESHOLDS.first_reading_reach_alike
        reach = alike if self.p.starts_alike else THRESHOLDS.first_reading_reach
        far_out = s.less(reach, s.absolute(self._standard(row)))
        doubted = far_out * (1.0 - state["heard"]) * (slot.locating * (1.0 - slot.far))
        # Such a one cannot judge the next readings, so it yields if those are far out.
        blind = slot.locating * slot.far * s.largest(state["doubted_first"]) * s.largest(far_out)
        slot.log_weight = slot.log_weight + blind * THRESHOLDS.unlocated_log_weight
        whole = slot.doubts_start
        doubted = s.where(whole, s.present(row[: len(far_out)]), doubted)
        slot.doubts_start = s.largest(doubted)
        return self._doubt(slot, state, row, doubted, whole)

    def _standard(self, row: Array) -> Array:
        p, turns = self.p, np.array(self.physics.turns(self.physics.sensor_names))
        return s.nearest(row[: len(turns)] - p.reading_centre, turns) / p.reading_scale

    def _doubt(
        self, slot: Memory, state: Named, row: Array, doubted: Array, whole: Array = 0.0
    ) -> Named:
        """Leave these readings out, and weigh the hypothesis by their density as wild ones.

        In a `whole` row, each is instead either wild or like those of training.
        """
        rare = THRESHOLDS.wild_first_chance
        chance, prior = s.where(whole, rare, 1.0), s.where(whole, 0.0, np.log(rare))
        wild = [judge(z, 0.0, 1.0, chance, GATE.width**2, 0.0) for z in self._standard(row)]
        fits = s.array([verdict.log_density for verdict in wild])
        fits = fits + prior - np.log(self.p.reading_scale)
        fit = s.maximum(s.where(doubted, fits, 0.0).sum(), -1e3)
        slot.log_weight = slot.log_weight + float(self.p.tempering) * fit
        return {"doubted_first": s.maximum(state["doubted_first"], doubted)}

    def step(self, slot: Memory, state: Named, row: Array, prior: Gaussian) -> Named:
        """Try one more point. The anchor that is returned is the best so far."""
        # Not the mean itself, which may be a singular point such as a radar's own place.
        chart = self.chart
        prior = prior._replace(
            covariance=chart.into(prior.mean, chart.into(prior.mean, prior.covariance).T)
        )
        first = chart.plus(prior.mean, 1e-4 * s.sqrt(prior.covariance.diagonal()))
        best, target = (s.where(slot.tries, x, first) for x in (state["anchor"], slot.target))
        least = s.where(slot.tries, slot.least_cost, np.inf)
        share = s.where(slot.tries, slot.step_share, 1.0)

        origin = chart.coordinates(best, best)
        tried = chart.point(origin + (chart.coordinates(target, best) - origin) * share, best)
        model = Model(self.physics, self.p, state | {"anchor": tried, "located": s.array(0.0)}, row)
        regime = int(self.p.start_regimes.argmax()) if self.physics.regime_names else 0
        noise = s.sqrt(model.sensor_noise(regime, tried))
        misfit = model.residuals(model.sense(tried, regime)) / noise
        shift = chart.coordinates(tried, prior.mean) - chart.coordinates(prior.mean, prior.mean)
        cost = misfit @ misfit + (shift * shift / prior.covariance.diagonal()).sum()
        further = kalman.update(model, regime, prior).belief.mean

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
        found = {"anchor": s.where(better, tried, best)}
        if not self.p.gate:
            return found
        # If the readings contradict each other, search once more without the worst.
        sizes = s.absolute(misfit)
        again = (1.0 - slot.locating) * (1.0 - slot.second_search) * s.less(2.5, model.seen.sum())
        again = again * s.less(THRESHOLDS.max_first_residual, s.largest(sizes))
        slot.locating, slot.second_search = slot.locating + again, slot.second_search + again
        slot.tries = s.where(again, 0.0, slot.tries)
        worst = s.equal(sizes, s.largest(sizes)) * (1.0 - state["heard"])
        return found | self._doubt(slot, state, row, worst * again)
