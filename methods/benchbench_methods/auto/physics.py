"""The method `auto_physics`: a filter of the equations, blended with `auto` where that helps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from benchbench import Coding, Context, Series
from benchbench_methods.auto.members import load_member
from benchbench_methods.auto.method import Auto
from benchbench_methods.auto.physics_filter import (
    BlendFilter,
    PhysicsBlend,
    encoded,
    held_inputs,
    prepare,
)
from benchbench_methods.auto.physics_selection import choose, dropping
from benchbench_methods.common.filter import Filter
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.physics.methods import EKF, RLKF


@dataclass
class AutoPhysics(FilterMethod[PhysicsBlend]):
    """`ekf`, `rlkf` and `auto`, blended as held-out groups suggest. It has no grid."""

    time_budget: float = 0.0
    """Roughly the most seconds for `auto` to train, or 0 for no limit."""
    folds: int = 4
    effort: float = 1.0
    """Multiplies the length of each member's training."""

    quick = {"folds": 2, "effort": 0.1}
    uses_physics = accepts_missing_states = learns_from_validation = cpu_only = smooths = True
    accepts_missing_inputs = True
    may_be_zero = ("time_budget",)
    backends = ("blend",)

    def measure(self, train: Series) -> None:
        return None

    def learn_model(
        self, train: Series, validation: Series, scaling: Any, context: Context
    ) -> PhysicsBlend:
        # With no true states, `rlkf` starts from `ekf`'s filter, and adds only what helps.
        members: dict[str, FilterMethod] = {"rlkf": RLKF(self.effort)}
        supervised = bool(train.known.any() and validation.known.any())
        # `auto` would learn a heading by heart where no sensor tells it, and seem to do better.
        rotations = context.physics.rotations if context.physics else ()
        supervised &= all(min(q) >= train.states.shape[-1] for q in rotations)
        if supervised:
            auto = Auto(self.time_budget, self.folds, self.effort)
            auto.finds_regimes = False  # They are those of the equations' filter.
            members = {"ekf": EKF(self.effort), **members, "auto": auto}
        quiet, names = replace(context, report=lambda *_: None), list(members)
        for number, name in enumerate(names, 1):
            with dropping(name, members):
                _fit(members[name], train, validation, quiet)
            context.report(number, len(names))
        if supervised:
            return choose(members, train, validation, quiet)
        ones = np.ones(train.states.shape[-1])
        return PhysicsBlend(members, {"rlkf": ones}, ones, ones > 0, {})

    def load_model(self, arrays: Any, context: Context) -> PhysicsBlend:
        each, kinds = arrays["members"].items(), (EKF, RLKF, Auto)
        members = {name: load_member(kinds, context, **one) for name, one in each}
        return PhysicsBlend(**arrays | {"members": members})

    def make_filter(self, context: Context) -> Filter:
        model = self.parameters.model
        filters = {name: prepare(method, context) for name, method in model.members.items()}
        if len(filters) == 1:
            return next(iter(filters.values()))
        return BlendFilter(filters, model, context.layout)

    def held_out_errors(self) -> torch.Tensor | None:
        errors = self.parameters.model.state_errors
        return None if errors is None else torch.from_numpy(errors)

    def regime_names(self) -> tuple[str, ...]:
        return next(iter(self.parameters.model.members.values())).regime_names()

    def fit_report(self) -> str:
        members, weights, _, refuge, errors, _ = self.parameters.model
        name, first = next(iter(members.items()))
        lines = [f"{'member':15}{'weight':>6}  {'held-out MSE':>12}"] if errors else []
        for each, error in errors.items():
            weight = f"{weights[each].mean():.0%}" if each in weights else "-"
            lines.append(f"{each:15}{weight:>6}  {error:12.4g}")
        if not refuge.all():
            lines.append(
                "For some states the equations do far worse than auto, or cover no sensor, so "
                "they will not take over far from the training data."
            )
        return "\n".join([*lines, f"What {name} found:", first.fit_report()])


def _fit(method: FilterMethod, train: Series, validation: Series, context: Context) -> None:
    if not method.uses_physics:
        layout = context.layout
        coding, context = Coding(layout), encoded(context, train.observations.shape[-1])
        train, validation = (coding.series(held_inputs(s, layout)) for s in (train, validation))
    method.fit(train, validation, context)
