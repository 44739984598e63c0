"""Trains the members fold by fold, drops the hopeless ones, and decides the blend."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from benchbench import Context, Series
from benchbench_methods.auto import blending
from benchbench_methods.auto.blending import Weights
from benchbench_methods.auto.members import Committee, LinearFilters, Opinion, Particles
from benchbench_methods.auto.watch import LEAST_LIMIT, Watch
from benchbench_methods.bands import HALF_WIDTH
from benchbench_methods.gaussian.method import IMM

HOPELESS = 1.5
"""A member with this many times the best error, and no weight, is trained no further."""
SCOUTED_STEPS, MOST_JUDGED_STEPS = 8000, 30_000
ENOUGH_KNOWN, LEADING = 0.95, 0.8
PARTICLE_FILTER = "rlpf_em"


class Decision(NamedTuple):
    weights: Weights
    stretch: np.ndarray
    fallback: Weights
    """The weights of the members that extrapolate, for when the others cannot be trusted."""
    fallback_stretch: np.ndarray
    misfit: np.ndarray
    """How much worse they are than the blend, as a share of each state's variance."""
    strain_limit: float
    errors: dict[str, float]
    """The held-out MSE of each member that was tried, and of the blend."""
    notes: dict[str, str]
    coverage: list[float]
    """Of each fold, under bands that were calibrated on the others."""


class Fold(NamedTuple):
    """What the members said of the real steps of series that they had not seen."""

    states: np.ndarray
    groups: np.ndarray
    opinions: dict[str, Opinion]

    def errors(self, opinion: Opinion) -> np.ma.MaskedArray:
        return np.ma.masked_invalid((opinion.mean - self.states) ** 2).mean(0)

    def error(self, opinion: Opinion) -> float:
        return float(np.ma.filled(self.errors(opinion).mean(), np.inf))

    def weights(self, names: list[str]) -> Weights:
        means = {name: self.opinions[name].mean for name in names}
        return blending.weigh(means, self.states, self.groups)

    @staticmethod
    def join(folds: "list[Fold]") -> "Fold":
        """Join the members that answered in every fold."""
        names = [name for name in folds[0].opinions if all(name in f.opinions for f in folds)]
        opinions = {
            name: Opinion(
                np.concatenate([f.opinions[name].mean for f in folds]),
                np.concatenate([f.opinions[name].variance for f in folds]),
            )
            for name in names
        }
        return Fold(
            np.concatenate([f.states for f in folds]),
            np.concatenate([f.groups for f in folds]),
            opinions,
        )


def splits(train: Series, validation: Series, count: int) -> Iterator[tuple[Series, Series]]:
    """Yield the given split, then up to `count` - 1 others that each hold out training groups."""
    own = [s.groups if s.groups is not None else torch.arange(len(s)) for s in (train, validation)]
    numbers = own[0].unique(return_inverse=True)[1]
    groups = torch.cat([numbers, own[1] + numbers.max() + 1])
    whole = replace(Series.join([train, validation]), groups=groups)
    parts = min(count - 1, int(numbers.max()) + 1)
    folds = torch.cat([1 + numbers % max(parts, 1), torch.zeros_like(own[1])])
    for fold in range(1 + parts):
        yield whole[folds != fold], whole[folds == fold]


class Selection:
    """`members` must start with the linear filters. Those that are dropped are removed from it."""

    def __init__(self, members: dict[str, Committee], context: Context, budget: float) -> None:
        self.members, self.context, self.deadline = members, context, time.monotonic() + budget
        self.notes: dict[str, str] = {}
        self.errors: dict[str, float] = {}
        self.strain = 0.0

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def sentry(self) -> IMM:
        return sentry_of(self.members)

    def run(self, train: Series, validation: Series, count: int) -> Decision:
        pairs = list(splits(train, validation, count))
        began, first = time.monotonic(), self._first_fold(*pairs[0], len(pairs))
        folds, cost = [first], min(time.monotonic() - began, self.linear_seconds * 3)
        self.context.report(1, len(pairs))
        further = [name for name in self._promising(first) if name != PARTICLE_FILTER]
        # The particle filter has one model, so more folds would help only the members it outweighs.
        leads = (
            first.weights(list(first.opinions)).get(PARTICLE_FILTER, np.zeros(1)).min() > LEADING
        )
        for number, (others, held_out) in enumerate([] if leads else pairs[1:], 1):
            if self.left < cost:
                break
            context = replace(
                self.context, seed=hash((self.context.seed, number)) % 2**63, report=lambda *_: None
            )
            for name in further:
                self.members[name].add(others, held_out, context, self.left / (len(pairs) - number))
            folds.append(self._judge(held_out, further))
            self.context.report(number + 1, len(pairs))
        return self._decide(folds, further)

    def _first_fold(self, train: Series, held_out: Series, folds: int) -> Fold:
        context, began = replace(self.context, report=lambda *_: None), time.monotonic()
        self.linear_seconds = 0.0
        for name, member in list(self.members.items()):
            if name != "kalman" and self.left <= 0:
                self._drop(name, "not tried: the time ran out")
            elif name == "imm_drift" and not self.members["kalman"].models[0].trends:  # type: ignore[attr-defined]
                del self.members[name]
            elif name != PARTICLE_FILTER:
                member.add(train, held_out, replace(context), self.left / min(folds, 2))
                if isinstance(member, LinearFilters):
                    self.linear_seconds = time.monotonic() - began
        fold = self._judge(held_out, [name for name in self.members if name != PARTICLE_FILTER])
        if PARTICLE_FILTER in self.members:
            if objection := self._scout(train, held_out, fold, context):
                self._drop(PARTICLE_FILTER, objection)
            else:
                self.members[PARTICLE_FILTER].add(train, held_out, replace(context), math.inf)
                fold.opinions.update(self._judge(held_out, [PARTICLE_FILTER]).opinions)
        self.errors |= {name: fold.error(opinion) for name, opinion in fold.opinions.items()}
        return fold

    def _scout(self, train: Series, held_out: Series, fold: Fold, context: Context) -> str | None:
        """Fit a small particle filter to a little data. Say why not to fit the real one."""
        member, began = self.members[PARTICLE_FILTER], time.monotonic()
        assert isinstance(member, Particles)
        if train.known[train.mask].float().mean() < ENOUGH_KNOWN:
            return "not tried: it needs nearly every state"
        if (
            train.observations.shape[-1] + 4 * train.states.shape[-1] > 40
            or self.left < 3 * self.linear_seconds
        ):
            return "not tried: it would take too long"
        # It keeps all its regimes: with none to spare, EM can stick, and condemn the real one.
        scout, some = (
            Particles(replace(member.method, hidden=8, rounds=2, epochs=1)),
            held_out.thinned(SCOUTED_STEPS // 2),
        )
        scout.add(train.thinned(SCOUTED_STEPS), some, replace(context), math.inf)
        seen = self._judge(some, list(fold.opinions), {"scout": scout})
        errors = {name: seen.error(opinion) for name, opinion in seen.opinions.items()}
        if (ratio := errors["scout"] / (min(errors.values()) + 1e-300)) > HOPELESS:
            return f"dropped early: a small one had {ratio:.1f} times the best error"
        return "not tried: the time ran out" if self.left < 8 * (time.monotonic() - began) else None

    def _judge(
        self, held_out: Series, names: list[str], guests: dict[str, Committee] | None = None
    ) -> Fold:
        """Ask the newest model of each member about series that it did not train on."""
        some = held_out.thinned(MOST_JUDGED_STEPS)
        verdict, real = Watch(self.sentry, False)(some.observations.numpy()), some.mask.numpy()
        self.strain = max(self.strain, float(verdict.strain[real].max()))
        protocol = self.context.protocol
        modest = replace(
            protocol, test_particles=min(protocol.test_particles, 4 * protocol.particles)
        )
        context, opinions = replace(self.context, protocol=modest, extras=True, horizons=()), {}
        for name, member in ({name: self.members[name] for name in names} | (guests or {})).items():
            mean, variance, _ = member.listener(context, False, last=True)(verdict.readings)
            opinions[name] = Opinion(mean[real], variance[real])
        assert some.groups is not None
        return Fold(
            some.states.numpy()[real].astype(float),
            some.groups.numpy()[real.nonzero()[0]],
            opinions,
        )

    def _promising(self, fold: Fold) -> list[str]:
        """Keep the members that are near the best, add to the blend, or extrapolate."""
        best, weights = min(self.errors.values()), fold.weights(list(fold.opinions))
        kept = []
        for name, error in self.errors.items():
            useful = name in weights and weights[name].mean() > 0.1
            if useful or error <= HOPELESS * best or self.members[name].extrapolates:
                kept.append(name)
            else:
                self.notes[name] = "dropped early"
        return kept

    def _drop(self, name: str, why: str) -> None:
        del self.members[name]
        self.notes[name] = why

    def _decide(self, folds: list[Fold], further: list[str]) -> Decision:
        whole = Fold.join(folds)
        weights = whole.weights(further)
        fallback = whole.weights([name for name in further if self.members[name].extrapolates])
        safe = blending.blend(whole.opinions, fallback)
        fallback_stretch, safe_errors = blending.stretch(safe, whole.states), whole.errors(safe)
        if PARTICLE_FILTER in self.members and PARTICLE_FILTER not in self.notes:
            # It saw the other folds, so only the first can weigh it against the rest.
            first = folds[0]
            first.opinions["rest"] = blending.blend(first.opinions, weights)
            outer = first.weights(["rest", PARTICLE_FILTER])
            rest = outer.pop("rest", 0.0)
            weights = blending.trimmed(
                {name: rest * weight for name, weight in weights.items()} | outer
            )
            if PARTICLE_FILTER in weights and weights[PARTICLE_FILTER].mean() > 0.5:
                folds, whole = [first], first
        # A particle filter with a small weight is left out of the figures of the later folds.
        judged = blending.trimmed({n: w + 1e-9 for n, w in weights.items() if n in whole.opinions})
        blended = blending.blend(whole.opinions, judged)
        errors = self.errors | {
            name: whole.error(o) for name, o in whole.opinions.items() if name != "rest"
        }
        units = self.sentry.units
        misfit = (safe_errors - whole.errors(blended)) / units.spread[units.states] ** 2
        return Decision(
            weights,
            blending.stretch(blended, whole.states),
            fallback,
            fallback_stretch,
            np.ma.filled(misfit, 0.0).clip(min=1e-12),
            max(LEAST_LIMIT, 1.3 * self.strain),
            errors | {"blend": whole.error(blended)},
            self.notes,
            _coverage(blended, whole),
        )


def sentry_of(members: dict[str, Committee]) -> IMM:
    """Choose the linear filter that screens the readings."""
    member = next(members[name] for name in ("imm", "kalman") if name in members)
    assert isinstance(member, LinearFilters)
    return member.models[0]


def _coverage(blended: Opinion, fold: Fold) -> list[float]:
    """Calibrate on three quarters of the groups and count on the rest, four times over."""
    parts, shares = np.unique(fold.groups, return_inverse=True)[1] % 4, []
    for part in np.unique(parts):
        own = parts == part
        others = ~own if (~own).any() else own
        factor = blending.stretch(
            Opinion(blended.mean[others], blended.variance[others]), fold.states[others]
        )
        slack = HALF_WIDTH * np.sqrt(factor * blended.variance) - np.abs(blended.mean - fold.states)
        if (known := ~np.isnan(slack[own])).any():
            shares.append(float((slack[own][known] >= 0).mean()))
    return shares
