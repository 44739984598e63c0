"""The filter of `auto_physics`.

The equations speak of the data's own units, so this blend is in those. `auto` gets its angles as
pairs and its states over their scales, as it would on its own.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from benchbench import Coding, Context, Estimate, Layout, Series, hold_last
from benchbench.decisions.mixture import Gaussian, by_precision, mixture
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.common.blending import Weights
from benchbench_methods.common.filter import Call, Composite, Filter, State, Summary, Transformed
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.traced import TracedFilter


class PhysicsBlend(NamedTuple):
    members: dict[str, FilterMethod]
    """The first uses physics, and gives the hidden states, the regimes and the likelihood."""
    weights: Weights
    stretch: np.ndarray
    refuge: np.ndarray
    """For each state, whether the first member takes over far outside training's range."""
    errors: dict[str, float]
    state_errors: np.ndarray | None = None
    """The held-out MSE of each state."""


def turns_of(layout: Layout, states: int) -> tuple[np.ndarray, np.ndarray]:
    """Each angle's full turn and the middle of its range. Any other state has 0 for both."""
    turns, centres = np.zeros((2, states))
    for angle in layout.state_angles:
        turns[angle.column], centres[angle.column] = angle.turn, angle.centre
    return turns, centres


def near(mean: Array, to: Array, layout: Layout) -> Array:
    """Move each angle by whole turns, and each quaternion by its sign, to lie beside `to`."""
    mean, to = mean.copy(), np.where(to == to, to, mean)  # A missing value moves nothing.
    for columns in map(list, layout.state_quaternions):
        opposed = s.less((mean * to)[..., columns].sum(-1, keepdims=True), 0.0)
        mean[..., columns] = mean[..., columns] * (1.0 - 2.0 * opposed)
    turns = turns_of(layout, mean.shape[-1])[0]
    return np.where(turns > 0, to + s.nearest(mean - to, turns), mean)


def encoded(context: Context, observed: int) -> Context:
    return replace(context, layout=Coding(context.layout).seen(observed), physics=None)


def held_inputs(series: Series, layout: Layout) -> Series:
    """`auto` takes no missing control, so each keeps its last value, as for any other method."""
    measured, inputs = layout.split(series.observations)
    filled = hold_last(inputs, inputs.new_zeros(()))
    return replace(series, observations=torch.cat([measured, filled], -1))


def hold(memory: Named, inputs: Array) -> tuple[Named, Named]:
    """The same for one row."""
    held = s.where(s.present(inputs), inputs, memory["held"])
    return {"held": held}, {"held": held}


def prepare(method: FilterMethod, context: Context) -> Filter:
    if method.uses_physics:
        return method.prepare(context)
    coding = Coding(context.layout)

    def decode(summary: Summary) -> Summary:
        found = coding.estimate(
            Estimate(torch.from_numpy(summary.mean), torch.from_numpy(summary.variance))
        )
        assert found.variance is not None
        own = Summary(found.mean.numpy(), found.variance.numpy())
        return own._replace(lost=summary.lost, diagnostics=summary.diagnostics)

    inner = method.prepare(replace(context, horizons=(), extras=True))
    return Transformed(inner, lambda y: coding.observations(torch.from_numpy(y)).numpy(), decode)


def decide(model: PhysicsBlend, layout: Layout, memory: Named, given: Array) -> tuple[Named, Named]:
    """Blend by covariance intersection. It is traced, for Python and for C.

    `given` holds the mean, the variance and `lost` of the equations' filter, then those of `auto`,
    and last whether `auto` is far from its training data.
    """
    states = len(model.stretch)
    (first, first_lost), (auto, auto_lost) = (
        (Gaussian(own[:states], own[states:-1]), own[-1]) for own in np.split(given[:-1], 2)
    )
    auto = auto._replace(mean=near(auto.mean, first.mean, layout))
    taken = s.where(model.refuge * 1.0, given[-1], 0.0)
    share, stretch = s.where(taken, 0.0, model.weights["auto"]), s.where(taken, 1.0, model.stretch)
    weights = by_precision([1.0 - share, share], [first.covariance, auto.covariance])
    mean, variance = mixture(weights, [first, auto])
    lost = s.largest(np.r_[first_lost * s.less(share, 1.0), auto_lost * s.less(0.0, share)])
    turns, centres = turns_of(layout, states)
    mean = centres + s.nearest(mean - centres, turns)
    return {}, {"mean": mean, "variance": variance * stretch * stretch, "lost": lost}


class BlendFilter(Composite):
    """Its parts are the two members, and the traced steps `hold` and `decide`."""

    def __init__(self, members: dict[str, Filter], model: PhysicsBlend, layout: Layout) -> None:
        step = Recurrence(partial(decide, model, layout), {}, 4 * len(model.stretch) + 3)
        self.members, self.decider = list(members), TracedFilter(step)
        self.holder = TracedFilter(Recurrence(hold, {"held": (layout.inputs,)}, layout.inputs))
        self.parts = members | {"hold": self.holder, "decide": self.decider}

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        measured = rows.shape[-1] - self.holder.recurrence.width
        filled = rows.copy()
        filled[..., measured:] = call("hold", rows[..., measured:]).diagnostics
        first, auto = call(self.members[0], rows), call(self.members[1], filled)
        given = [p for one in (first, auto) for p in (one.mean, one.variance, one.lost[..., None])]
        given.append(auto.diagnostics.far[..., None])
        decided = call("decide", np.concatenate(given, -1)).diagnostics
        mean, variance, lost = self.decider.recurrence.outputs(decided).values()
        # The correlations stay those of the physics, and the variances become the blend's.
        factors = np.ones(first.covariance.shape[:-1])
        factors[..., : mean.shape[-1]] = np.sqrt(variance / (first.variance + 1e-300))
        covariance = first.covariance * factors[..., None] * factors[..., None, :]
        return first._replace(mean=mean, variance=variance, covariance=covariance, lost=lost > 0)
