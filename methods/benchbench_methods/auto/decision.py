"""What `auto` makes of its members' estimates at one step. It is traced, for Python and for C."""

from typing import NamedTuple

import numpy as np

from benchbench.decisions.lost import LOST, is_lost
from benchbench.decisions.mixture import Gaussian, mixture
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Shapes
from benchbench.tracing.symbols import Array
from benchbench_methods.auto import direct, gaps
from benchbench_methods.auto.direct import DirectSensor
from benchbench_methods.auto.gaps import GapTerms
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.auto.watch import (
    Consistency,
    Novelty,
    Screened,
    consistency,
    is_far,
    novelty,
)
from benchbench_methods.common.blending import Weights
from benchbench_methods.gaussian.model import Gate


class Decision(NamedTuple):
    """What the held-out groups showed."""

    weights: Weights
    stretch: np.ndarray
    """The factor on each state's deviation that calibrates the blend's band."""
    fallback: Weights
    """The weights of the members that extrapolate, for when the others cannot be trusted."""
    fallback_stretch: np.ndarray
    misfit: np.ndarray
    """How much worse they are than the blend, as a share of each state's variance."""
    surprise_limit: float
    gate: str | None
    """The member whose first model is the monitor, which screens the readings for all."""
    details: str | None
    """The member that gives regimes, likelihood and forecasts, if it is not that one."""
    errors: dict[str, float]
    """The blend's held-out MSE, and for each member that, times its ratio on the same steps."""
    notes: dict[str, str]
    coverage: list[float]
    """What the bands may cover of a new recording, from the least to the most."""
    state_errors: np.ndarray | None
    """The blend's held-out MSE for each standardised state."""
    variance_cap: float
    forecast_shares: np.ndarray
    """See `forecasts.py`."""
    usual_gaps: np.ndarray
    """See `gaps.py`."""
    gap_terms: GapTerms | None = None

    @property
    def members(self) -> list[str]:
        """Those whose estimates count."""
        in_gaps = self.gap_terms.members if self.gap_terms else []
        return list(dict.fromkeys([*self.weights, *self.fallback, *in_gaps]))


class Rules(NamedTuple):
    decision: Decision
    sensors: list[DirectSensor]
    gate: Gate
    """The monitor's. With no monitor, it has no readings."""

    def shapes(self) -> Shapes:
        """What is remembered from one step to the next."""
        own = {
            f"trend_{name}": (len(self.sensors), *shape) for name, shape in direct.SHAPES.items()
        }
        own |= {"novelty": self.gate.low.shape, **gaps.shapes(self.decision.usual_gaps)}
        return dict.fromkeys([*Consistency._fields, "surprising"], ()) | own


class Alarm(NamedTuple):
    lost: Array
    inconsistent: Array
    """Whether the members are using readings that they did not at all expect."""
    surprise: Array
    novelty: Novelty


def decide(
    rules: Rules, memory: Named, row: Array, screened: Screened,
    estimates: dict[str, list[Gaussian]],
) -> tuple[Named, Named]:  # fmt: skip
    """Return the next memory, and the outputs. `estimates` are those of each member's models."""
    decision, sensors = rules.decision, rules.sensors
    own = [{n: memory[f"trend_{n}"][i, ...] for n in direct.SHAPES} for i in range(len(sensors))]
    trends = [direct.track(sensor, each, row) for sensor, each in zip(sensors, own, strict=True)]
    after, alarm = _watch(rules, memory, row, screened, trends)

    members = {name: committee(models) for name, models in estimates.items()}
    fallback = calibrated(members, decision.fallback, decision.fallback_stretch)
    usual = decision.weights, decision.stretch
    if decision.gap_terms is None:
        blend = calibrated(members, *usual)
    else:
        ages, features = gaps.staleness(decision.usual_gaps, memory, screened.used)
        blend = gaps.blend_with_gaps(
            decision.gap_terms, features, *usual, members, fallback.covariance
        )
        after |= ages
    mean, variance = hand_over(blend, fallback, alarm, decision.misfit)
    variance = s.minimum(variance, decision.variance_cap * _anywhere(mean, row, screened))

    followed = s.array(np.zeros(len(mean)))
    for sensor, trend, before in zip(sensors, trends, own, strict=True):
        at = sensor.state
        distance = direct.distance(sensor, before["distance"][()], trend.level, mean[at])
        trend.memory["distance"] = distance
        followed[at] = share = direct.share_of(sensor, trend.memory, is_far(alarm.novelty))
        blended = Gaussian(mean[at], variance[at])
        mean[at], variance[at] = _either(share, blended, trend.level)
    after |= {f"trend_{name}": [each.memory[name] for each in trends] for name in direct.SHAPES}
    return after, {
        "mean": mean,
        "variance": variance,
        "lost": alarm.lost,
        "far": is_far(alarm.novelty),
        "unlike": s.maximum(alarm.lost, s.less(0.0, alarm.novelty.outside)),
        "forecast_trust": (1.0 - followed) * (1.0 - alarm.lost),
    }


def _watch(
    rules: Rules, memory: Named, row: Array, screened: Screened, trends: list[direct.Trend]
) -> tuple[Named, Alarm]:
    count = len(screened.used)
    if not count:
        return {}, Alarm(0.0, 0.0, 0.0, Novelty(s.array([0.0]), 0.0, 0.0))
    # The filter of a direct sensor believes it at any distance, where the monitor may not.
    believed, drifts = screened.used.copy(), rules.gate.drifts.copy()
    for sensor, trend in zip(rules.sensors, trends, strict=True):
        believed[sensor.column] = s.maximum(believed[sensor.column], trend.believed)
        drifts[sensor.column] = True
    found, gate = consistency(memory, screened), rules.gate._replace(drifts=drifts)
    new = novelty(memory["novelty"], row[:count], believed, gate, memory["started"][()])
    # Training may have shown that sound readings can be very surprising, but not rejected ones.
    limit = s.where(found.coasting, LOST.limit, rules.decision.surprise_limit)
    limit = s.where(memory["surprising"][()], LIMITS.recovered_surprise, limit)
    surprising = is_lost(found.surprise, limit)
    # If the first readings are rejected, there is no past to coast on.
    blind = found.coasting * (1.0 - found.started)
    lost = s.largest([surprising, is_far(new), blind])
    alarm = Alarm(lost, surprising * (1.0 - found.coasting), found.surprise, new)
    return found._asdict() | {"novelty": new.surprises, "surprising": surprising}, alarm


def committee(models: list[Gaussian]) -> Gaussian:
    """Average one member's models.

    Each model's variance is that of its own errors, and averaging takes the spread between the
    models out of those. But far from the training data, the spread itself is the larger.
    """
    shares = [1 / len(models)] * len(models)
    mean, apart = mixture(shares, [Gaussian(each.mean, 0.0 * each.covariance) for each in models])
    own = sum(each.covariance for each in models) / len(models)
    return Gaussian(mean, s.maximum(own - apart, apart))


def calibrated(members: dict[str, Gaussian], weights: Weights, stretch: np.ndarray) -> Gaussian:
    mean, variance = mixture(list(weights.values()), [members[name] for name in weights])
    return Gaussian(mean, variance * stretch**2)


def hand_over(blend: Gaussian, fallback: Gaussian, alarm: Alarm, misfit: np.ndarray) -> Gaussian:
    """Average the blend and the fallback by the probability that the fallback errs less.

    All errors here are squared, and are shares of a state's variance. With probability `outside`,
    the series has left the range of training. The blend then stays at the edge of what it knows,
    and so adds the error `risk`, which is the square of the readings' excess. The fallback adds
    `misfit` inside the range, and outside it that times a factor f, which is taken to be uniform
    between 1 and `outside_variance`. So it errs less with probability P(f misfit < risk).

    The variance averages three cases in the same way: the series is like training's; it is not,
    and the blend is off by about its distance from the fallback; and the fallback is right.
    """
    _, outside, excess = alarm.novelty
    risk = excess * excess
    better = (risk * s.array(1 / misfit) - 1.0) / (LIMITS.outside_variance - 1)
    share = outside * s.minimum(s.maximum(better, 0.0), 1.0)
    # Innovations that are too large measure by how much the variances are too small. They give the
    # fallback no share, since a linear filter follows wild readings further than the blend does.
    unlike = s.maximum(outside, alarm.inconsistent)
    factor = s.where(alarm.inconsistent, alarm.surprise, LIMITS.outside_variance)
    apart = fallback.mean - blend.mean
    own = (1.0 - unlike) * blend.covariance + unlike * (factor * blend.covariance + apart * apart)
    cases = Gaussian(blend.mean, own), Gaussian(fallback.mean, factor * fallback.covariance)
    return Gaussian(*s.where(unlike, s.array(_either(share, *cases)), s.array(blend)))


def _either(share: Array, first: Gaussian, second: Gaussian) -> Gaussian:
    """Give the second estimate this share. With none, it may be anything, even infinite."""
    mixed = mixture([1.0 - share, share], [first, second])
    return Gaussian._make(s.where(share, *pair) for pair in zip(mixed, first, strict=True))


def _anywhere(mean: Array, row: Array, screened: Screened) -> Array:
    """The error if the state were anywhere in training's spread, or as far out as a reading."""
    counted = np.r_[screened.used, s.present(row[len(screened.used) :])]
    return 1.0 + mean * mean + s.largest(s.where(counted, row * row, 0.0))
