"""The method `auto`."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchbench import Context, Estimate, Method, Series, Stream
from benchbench_methods.auto.blending import blend
from benchbench_methods.auto.copies import distinct_columns
from benchbench_methods.auto.members import Committee, LinearFilters, Networks, Particles
from benchbench_methods.auto.selection import PARTICLE_FILTER, Decision, Selection, sentry_of
from benchbench_methods.auto.watch import Watch
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.em.method import RLPFEM
from benchbench_methods.gaussian.method import IMM, Kalman
from benchbench_methods.gaussian.units import Units, to_tensor
from benchbench_methods.learned import check_ranges
from benchbench_methods.networks.ensemble import DeepEnsemble

LOST_VARIANCE = 2.0
"""Bands that were calibrated where training went are at least this much too narrow elsewhere."""
NEAR, COLLAPSED = 0.02, 0.1
"""Stand in for the square of `Verdict.beyond` at the range's edge, and if likelihood collapses."""


@dataclass
class Auto(Method):
    """A blend of the methods that suit the data, with calibrated bands. It has no grid."""

    time_budget: float = 0.0
    """Roughly the most seconds to train for, or 0 for no limit. A limit that binds makes the
    result depend on the machine's speed."""
    folds: int = 4
    effort: float = 1.0
    """Multiplies the length of each member's training."""

    quick = {"folds": 2, "effort": 0.1}
    accepts_gaps = accepts_missing_states = learns_from_validation = True
    backends = ("blend",)

    def __post_init__(self) -> None:
        check_ranges(self, may_be_zero=("time_budget",))

    def fastest_device(self, context: Context) -> str | None:
        return "cpu"

    def _candidates(self, units: Units) -> dict[str, Committee]:
        def scaled(usual: int) -> int:
            return math.ceil(self.effort * usual)

        # A regime costs the cube of the number of columns.
        regimes = 16 if len(units.centre) <= 12 else 8 if len(units.centre) <= 40 else 2
        imm = IMM(regimes=regimes, iterations=scaled(IMM.iterations))
        particles = RLPFEM(rounds=scaled(RLPFEM.rounds), epochs=scaled(RLPFEM.epochs))
        return {
            "kalman": LinearFilters(Kalman(drift=True), units),
            "imm": LinearFilters(imm, units),
            "imm_drift": LinearFilters(replace(imm, regimes=min(regimes, 4), drift=True), units),
            "deep_ensemble": Networks(DeepEnsemble(updates=scaled(DeepEnsemble.updates))),
            PARTICLE_FILTER: Particles(particles),
        }

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        self.columns = distinct_columns(train.to("cpu"), context.layout)
        train, validation = (
            replace(s, observations=s.observations[..., self.columns]).to("cpu")
            for s in (train, validation)
        )
        members = self._candidates(Units.measure(train, context.layout))
        selection = Selection(members, _on_cpu(context), self.time_budget or math.inf)
        self.decision = selection.run(train, validation, self.folds)
        used = {
            *self.decision.weights,
            *self.decision.fallback,
            "imm" if "imm" in members else "kalman",
        }
        self.members = {name: member for name, member in members.items() if name in used}

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        return _Running(self, context, stepping=False).extend(observations)

    def stream(self, context: Context) -> Stream:
        return _Running(self, context, stepping=True)

    def fit_report(self) -> str:
        weights, _, fallback, _, _, _, errors, notes, coverage = self.decision
        lines = [f"{'member':15}{'weight':>6}  {'held-out MSE':>12}"]
        for name in dict.fromkeys([*errors, *notes]):
            if name != "blend":
                weight = f"{weights[name].mean():.0%}" if name in weights else "-"
                error = f"{errors[name]:.4g}" if name in errors else "-"
                note = notes.get(name, "takes over outside the training range" * (name in fallback))
                lines.append(f"{name:15}{weight:>6}  {error:>12}  {note}".rstrip())
        lines.append(f"{'the blend':15}{'':6}  {errors['blend']:12.4g}")
        if coverage:
            lines.append(
                f"Expect the 90% bands to cover about {np.mean(coverage):.0%} of the states: "
                f"{min(coverage):.0%} to {max(coverage):.0%} on parts of the held-out groups."
            )
        return "\n".join(lines)

    def get_state(self) -> dict[str, Any]:
        return {
            "units": sentry_of(self.members).units._asdict(),
            "columns": self.columns,
            "decision": self.decision._asdict(),
            "members": {name: member.get_state() for name, member in self.members.items()},
        }

    def set_state(self, state: dict[str, Any], context: Context) -> None:
        self.decision, candidates = (
            Decision(**state["decision"]),
            self._candidates(Units(**state["units"])),
        )
        self.columns = state["columns"]
        self.members = {name: candidates[name] for name in state["members"]}
        for name, member in self.members.items():
            member.set_state(state["members"][name], _on_cpu(context))


class _Running(Stream):
    def __init__(self, method: Auto, context: Context, stepping: bool) -> None:
        self.decision, context = method.decision, _on_cpu(context)
        self.columns = method.columns
        self.horizons = tuple(context.horizons) if context.extras else None
        errors = self.decision.errors
        # Regimes, likelihood and forecasts come from the better of its two kinds of filter.
        self.detailed = PARTICLE_FILTER in self.decision.weights and errors[
            PARTICLE_FILTER
        ] < errors.get("imm", math.inf)
        ahead = 0 if self.detailed else max(self.horizons or [0])
        self.watch = Watch(sentry_of(method.members), stepping, ahead)
        wanted = {*self.decision.weights, *self.decision.fallback}
        context = context if self.detailed else replace(context, horizons=())
        self.listeners = {
            n: m.listener(context, stepping) for n, m in method.members.items() if n in wanted
        }

    def extend(self, observations: Tensor) -> Estimate:
        decision, verdict = self.decision, self.watch(observations.cpu().numpy()[..., self.columns])
        opinions = {name: listen(verdict.readings) for name, listen in self.listeners.items()}
        mean, variance, _ = blend(opinions, decision.weights)
        variance = variance * decision.stretch
        collapsed = (verdict.strain > decision.strain_limit) & ~verdict.blind
        doubt = np.maximum(verdict.straying, collapsed)[..., None]
        if doubt.any():
            # Outside the range, the blend errs by about the distance from it. A linear filter's
            # misfit grows with the distance from the centre, so one that fits badly is no refuge.
            risk = verdict.beyond**2 + np.where(collapsed, COLLAPSED, NEAR)
            share = doubt * (risk[..., None] / decision.misfit - 1).clip(0, 1)
            safe = blend(opinions, decision.fallback)
            widening = np.where(collapsed, verdict.strain, LOST_VARIANCE)[..., None]
            apart = (safe.mean - mean) ** 2
            own = (1 + doubt * (widening - 1)) * variance + doubt * apart
            variance = (
                1 - share
            ) * own + share * widening * safe.variance * decision.fallback_stretch
            mean = mean + share * (safe.mean - mean)
        if self.horizons is None:
            return Estimate(to_tensor(mean))
        details = opinions[PARTICLE_FILTER].details if self.detailed else None
        details = details or self.watch.sentry.units.estimate(
            verdict.report, verdict.readings.arrays[0], self.horizons
        )
        reach = HALF_WIDTH * np.sqrt(variance)
        parts = to_tensor(np.array([mean, variance, mean - reach, mean + reach])).unbind()
        lost = torch.from_numpy((doubt[..., 0] >= 1) | verdict.blind)
        return replace(
            details, mean=parts[0], variance=parts[1], lower=parts[2], upper=parts[3], lost=lost
        )

    def step(self, observation: Tensor) -> Estimate:
        return self.extend(observation[:, None])


def _on_cpu(context: Context) -> Context:
    return replace(context, device=torch.device("cpu"))
