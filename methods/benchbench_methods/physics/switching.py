"""How named regimes follow each other, as a Markov chain in continuous time.

Each move that `then` allows has a rate, whose log is linear in the states and inputs. A regime
whose `when` fails is not entered, and is left at once.
"""

from functools import partial

import numpy as np

from benchbench import BoundPhysics
from benchbench.decisions.mixture import Gaussian
from benchbench.tracing import symbols as s
from benchbench.tracing.symbols import Array
from benchbench_methods.physics.model import Model
from benchbench_methods.physics.thresholds import THRESHOLDS

_NEVER = 1e-100
"""The chance of what cannot happen, which keeps every regime's belief defined."""


def allowed(physics: BoundPhysics) -> np.ndarray:
    """`[regime, next regime]`."""
    regimes = physics.equations.regimes
    return np.array([[other.name in own.then for other in regimes] for own in regimes])


def first_chances(model: Model, prior: Gaussian) -> Array:
    """Of each regime in a series' first row. In the middle of a series, any may hold."""
    p, midway = model.p, s.largest(model.state["midway"])
    weights = s.where(midway, 1.0, s.exp(p.start_regimes)) * possible(model, prior) + _NEVER
    return weights * (1.0 / weights.sum())


def chances(model: Model, regime: int, belief: Gaussian) -> Array:
    """Of each regime in this row, after `regime` and its `belief` in the last."""
    p, physics = model.p, model.physics
    ways, lasts = 1.0 * allowed(physics)[regime], physics.equations.regimes[regime].lasts
    features = model.motion_features(belief.mean)[1:]
    logs = s.minimum(p.transitions[regime] + p.switching[regime] @ features, 10.0)
    rates = ways * (s.exp(logs) + THRESHOLDS.least_switching_rate)
    holds, found = possible(model, belief), s.array(np.zeros(len(ways)))
    if ways.any():
        total = rates.sum() if lasts is None else float(p.input_centre[-1]) / lasts
        found = rates * holds * ((1.0 - s.exp(-total * model.steps)) / rates.sum())
    # Where none of its successors is possible either, any regime may follow once it clearly fails.
    stranded = 1e-6 * s.less(holds[regime], THRESHOLDS.least_possible)
    exits = (ways + stranded * (np.arange(len(ways)) != regime)) * holds
    forced = (1.0 - found.sum()) * (1.0 - holds[regime])
    found = found + exits * (forced / (exits.sum() + 1e-12))
    found[regime] = s.maximum(1.0 - found.sum(), 0.0)
    return found + _NEVER


def possible(model: Model, belief: Gaussian) -> Array:
    """The probability that each regime's `when` holds, with each comparison linearised."""
    equations, found = model.physics.equations, []
    for k in range(len(equations.regimes)):
        margins, slopes = model.chart.linearise(partial(_margins, model, k), belief.mean)
        each = []
        for margin, slope in zip(margins, slopes, strict=True):
            variance = slope @ belief.covariance @ slope
            # The logistic function of 1.7 z is within 0.01 of the Gaussian's distribution function.
            soft = s.sigmoid(1.7 * margin / s.sqrt(s.maximum(variance, 1e-60)))
            each.append(s.where(s.less(1e-60, variance), soft, s.less(0.0, margin)))
        found.append(equations.holds(model.named(belief.mean), k, each))
    return s.array(found)


def _margins(model: Model, regime: int, x: Array) -> Array:
    return model.physics.equations.margins(model.named(x), regime)
