"""Judges the members of `auto_physics` on held-out series, and decides their blend."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from benchbench import Context, DataWarning, Series
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.auto.method import Auto
from benchbench_methods.auto.physics_filter import PhysicsBlend, held_inputs, near, prepare
from benchbench_methods.auto.selection import splits
from benchbench_methods.common.blending import Fold, blend, by_precision
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.limits import LIMITS as BLEND_LIMITS
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.physics.uncutting import in_order, uncut, was_cut, with_lead_in

MOST_JUDGED_STEPS = 30_000
STRETCHES = 4
"""How many groups the held-out steps of a log that was cut count as."""


@contextmanager
def dropping(name: str, members: dict[str, FilterMethod]) -> Iterator[None]:
    """Take a member out of `members` if the block fails, with a warning."""
    try:
        yield
    except Exception as error:
        del members[name]
        if not any(method.uses_physics for method in members.values()):
            raise  # with no filter of the equations there would be no hidden states
        message = f"auto_physics goes on without {name}, which failed: {error}"
        warnings.warn(message, DataWarning, stacklevel=1)


@torch.no_grad()
@np.errstate(all="ignore")
def estimates(method: FilterMethod, series: Series, steps: Tensor, context: Context) -> Summary:
    """Filter the series, and keep some of their steps. Every step must be finite."""
    series = series if method.uses_physics else held_inputs(series, context.layout)
    summary = prepare(method, context).run(series.observations.numpy())._replace(diagnostics=None)
    if not all(np.isfinite(part[series.mask.numpy()]).all() for part in summary[:2]):
        raise FloatingPointError("its estimates are not finite")
    return Summary._make(part if part is None else part[steps.numpy()] for part in summary)


def _judge(
    members: dict[str, FilterMethod],
    names: list[str],
    number: int,
    pair: tuple[Series, Series],
    context: Context,
) -> Fold:
    """Filter the held-out series of a fold. Of `auto`, only the models that did not see them do."""
    train, some = pair[0], pair[1].thinned(MOST_JUDGED_STEPS)
    cut = bool(some.known.any()) and was_cut(train, some)
    whole = uncut(in_order(some) if cut else some)
    scored, layout, each = whole.known.any(-1), context.layout, {}
    states = whole.states[scored].double().numpy()
    for name in names:
        method = members[name]
        # `auto` gets no lead-in, since it may know those rows' states by heart.
        series = with_lead_in(some, train) if cut and method.uses_physics else whole
        method = method.of_fold(number) if isinstance(method, Auto) else method
        with dropping(name, members):
            mean, variance = estimates(method, series, series.known.any(-1), context)[:2]
            each[name] = Summary(near(mean, states, layout), variance)
    groups = (torch.arange(len(whole)) if whole.groups is None else whole.groups).numpy()
    groups = groups[scored.numpy().nonzero()[0]]
    if cut:
        groups = np.arange(len(groups)) * STRETCHES // len(groups)
    return Fold(states, groups, each, 1 / np.array(layout.state_scales or np.ones(states.shape[1])))


def choose(
    members: dict[str, FilterMethod], train: Series, validation: Series, context: Context
) -> PhysicsBlend:
    auto, cut = members.get("auto"), was_cut(train, validation)
    count = auto.trained_folds if isinstance(auto, Auto) and not cut else 1
    pairs = islice(splits(train, validation, getattr(auto, "folds", 1)), count)
    fold = _judge(members, list(members), 0, next(pairs), context)
    ones = np.ones(train.states.shape[-1])
    errors = fold.errors()
    first = min((name for name in members if members[name].uses_physics), key=errors.__getitem__)
    own = fold.state_errors(fold.summaries[first])
    alone = PhysicsBlend(
        {first: members[first]}, {first: ones}, ones, ones > 0, errors, own.filled(np.nan)
    )
    if "auto" not in members:
        return alone
    folds = [fold]
    for number, pair in enumerate(pairs, 1):
        folds.append(_judge(members, [first, "auto"], number, pair, context))
        if len(folds[-1].summaries) < 2:
            return choose(members, train, validation, context)
    close = (
        own <= LIMITS.max_refuge_error_ratio * fold.state_errors(fold.summaries["auto"])
    ).filled(True)
    whole, gain = Fold.join(folds), BLEND_LIMITS.least_gain
    if cut:  # Such stretches flatter `auto`, which may have learned the one course of the log.
        gain += (LIMITS.alike_steps / len(fold.states)) ** 0.5
    share = whole.intersection(first, "auto")["auto"]
    # With no equation for any sensor, the filter holds no further from training than `auto` does.
    refuge = close & bool(context.physics and context.physics.equations.sensors)
    if cut:  # The next log will take another course, so positions are left to the equations.
        cyclic = members[first].parameters.model.parameters.cyclic[: len(share)]
        share = np.where(refuge & cyclic, 0.0, share)
    weights = {first: 1 - share, "auto": share}

    def blended(of: Fold) -> Summary:
        return blend(of.summaries, by_precision(of.summaries, weights))

    # The validation groups are few, and the rest trained the physics, so it must win on both.
    wins = (each.error(blended(each)) > (1 - gain) * each.errors()[first] for each in (fold, whole))
    if close.all() and all(wins):
        return alone
    errors["the blend"] = fold.error(blended(fold))
    kept, stretch = {name: members[name] for name in weights}, whole.stretch(blended(whole))
    state_errors = fold.state_errors(blended(fold)).filled(np.nan)
    return PhysicsBlend(kept, weights, stretch, refuge, errors, state_errors)
