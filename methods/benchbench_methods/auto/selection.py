"""Trains the members fold by fold, drops the hopeless ones, and decides the blend."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from benchbench import Context, DataWarning, RunError, Series, interpolate_gaps
from benchbench.decisions.lost import LOST
from benchbench_methods.auto.decision import Decision
from benchbench_methods.auto.filter import without_rejected
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.auto.members import Candidate, Members
from benchbench_methods.auto.watch import largest_surprise
from benchbench_methods.common.blending import Fold, Weights, blend, trimmed
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.method import FilterMethod, Parameters
from benchbench_methods.common.scaling import Scaling

PILOT_STEPS, MOST_JUDGED_STEPS = 8000, 30_000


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
    """Works on standardised series. `run` leaves the fitted methods in `members`."""

    def __init__(
        self, candidates: dict[str, Candidate], scaling: Scaling, context: Context, budget: float
    ) -> None:
        self.candidates, self.scaling, self.context = candidates, scaling, context
        self.deadline = time.monotonic() + budget
        self.members: Members = {}
        self.held_out: list[Series] = []
        """The folds on which the blend was judged."""
        self.rehearsed: list[str] = []
        """The members that have a model for each of those, and may count in a gap."""
        self.notes: dict[str, str] = {}
        self.failed: set[str] = set()
        self.surprise = self.linear_seconds = 0.0
        self.fold = self.stages = self.done = 0

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def gate(self) -> str | None:
        return next((name for name in reversed(self.members) if self.candidates[name].gates), None)

    @contextmanager
    def _attempt(self, name: str) -> Iterator[None]:
        """Drop a member that fails, for as long as another may yet succeed."""
        try:
            yield
        except Exception as error:
            self.failed.add(name)
            self.members.pop(name, None)
            if not (self.members or self.candidates.keys() - {name, *self.notes}):
                raise
            self.notes[name] = note = f"failed: {type(error).__name__}: {error}".splitlines()[0]
            warnings.warn(f"auto goes on without {name}, which {note}", DataWarning, stacklevel=1)

    def run(self, train: Series, validation: Series, count: int) -> Decision:
        pairs = list(splits(train, validation, count))
        self.held_out = [held_out for _, held_out in pairs]
        self.stages = len(pairs) + self.context.smoothing
        began, first = time.monotonic(), self._first_fold(*pairs[0], len(pairs))
        folds, cost = [first], min(time.monotonic() - began, self.linear_seconds * 3)
        self._report(1.0, **first.errors())
        weights = first.weights(list(first.summaries))
        self._drop_hopeless(first, weights)
        # A slow member has one model, so more folds would help only the members it outweighs.
        leads = any(
            weights[name].min() > LIMITS.leading_weight
            for name in self._kept(True)
            if name in weights
        )
        for number, (others, held_out) in enumerate([] if leads else pairs[1:], 1):
            if self.left < cost:
                break
            self.fold, seed = number, hash((self.context.seed, number)) % 2**63
            for name in self._kept(slow=False):
                seconds = self.left / (len(pairs) - number)
                with self._attempt(name):
                    self.members[name].append(self._fit(name, others, held_out, seed, seconds))
            folds.append(self._judge(held_out, {n: self.members[n][-1] for n in self._kept(False)}))
            self._report(1.0, **folds[-1].errors())
        if further := self._kept(slow=False):
            return self._decide(folds, further, self._kept(slow=True))
        return self._decide([first], list(self.members), [])

    def _report(self, share: float, **figures: float) -> None:
        """Say that this share of the present fold is done."""
        if (done := int(100 * (self.fold + share))) > self.done:
            self.done = done
            self.context.report(done, 100 * self.stages, **figures)

    def _kept(self, slow: bool) -> list[str]:
        names = (name for name in self.members if name not in self.notes)
        return [name for name in names if bool(self.candidates[name].pilot) == slow]

    def _fit(
        self, name: str, train: Series, held_out: Series, seed: int, seconds: float,
        pilot: FilterMethod | None = None,
    ) -> FilterMethod:  # fmt: skip
        def report(done: int, total: int) -> None:
            own = 0.0 if pilot else done / total
            self._report(0.99 * (list(self.candidates).index(name) + own) / len(self.candidates))

        method = replace(pilot or self.candidates[name].method)  # type: ignore[type-var]
        parts = [train, held_out]
        if not method.accepts_missing_states:
            parts = [replace(part, states=interpolate_gaps(part.states)) for part in parts]
        method.time_limit = seconds
        context = replace(self.context, seed=seed, report=report)
        model = method.learn_model(parts[0], parts[1], self.scaling, context)
        method.parameters = Parameters(None, model)
        return method

    def _first_fold(self, train: Series, held_out: Series, folds: int) -> Fold:
        began = time.monotonic()
        for name, candidate in self.candidates.items():
            with self._attempt(name):
                if objection := self._objection(name, train, held_out):
                    self.notes[name] = objection
                    continue
                seed, seconds = self.context.seed, self.left / min(folds, 2)
                self.members[name] = [self._fit(name, train, held_out, seed, seconds)]
            if candidate.gates or candidate.extrapolates:
                self.linear_seconds = time.monotonic() - began
        if not self.members:
            raise RunError(f"no member of auto could be fitted: {self.notes}")
        return self._judge(held_out, {name: own[0] for name, own in self.members.items()})

    def _objection(self, name: str, train: Series, held_out: Series) -> str | None:
        """Say why not to fit a candidate. A slow one's pilot is first fitted to a little data."""
        candidate, began = self.candidates[name], time.monotonic()
        if self.members and self.left <= 0:
            return "not tried: the time ran out"
        if objection := candidate.objection(train, self.members):
            return f"not tried: {objection}"
        if not (candidate.pilot and self.members):
            return None
        if self.left < 3 * self.linear_seconds:
            return "not tried: it would take too long"
        little, some = train.thinned(PILOT_STEPS), held_out.thinned(PILOT_STEPS // 2)
        pilot = self._fit(name, little, some, self.context.seed, math.inf, candidate.pilot)
        errors = self._judge(
            some, {n: own[0] for n, own in self.members.items()} | {name: pilot}
        ).errors()
        if name not in errors:
            return self.notes[name]
        if (ratio := errors[name] / (min(errors.values()) + 1e-300)) > LIMITS.max_error_ratio:
            return f"dropped early: a small one had {ratio:.1f} times the best error"
        return "not tried: the time ran out" if self.left < 8 * (time.monotonic() - began) else None

    @torch.no_grad()
    def _judge(self, held_out: Series, methods: dict[str, FilterMethod]) -> Fold:
        """Filter series that none of these methods trained on."""
        some, sizes = held_out.thinned(MOST_JUDGED_STEPS), self.context.protocol
        sizes = replace(sizes, test_particles=min(sizes.test_particles, 4 * sizes.particles))
        context = replace(self.context, protocol=sizes, extras=True, horizons=(), quantiles=False)
        real = some.mask.numpy()
        rows = self._screened(some.observations.numpy(), real, context)
        summaries = {}
        for name in (name for name in methods if name not in self.failed):
            with self._attempt(name):
                parts = [part[real] for part in methods[name].prepare(context).run(rows)[:2]]
                if not np.isfinite(parts).all():
                    raise FloatingPointError("its estimates are not finite")
                summaries[name] = Summary(*parts)
        assert some.groups is not None
        spreads = (self.scaling.states.spread * self.scaling.states.varies).numpy()
        owners = some.groups.numpy()[real.nonzero()[0]]
        return Fold(some.states.numpy()[real], owners, summaries, spreads)

    def _screened(self, rows: np.ndarray, real: np.ndarray, context: Context) -> np.ndarray:
        """Blank the readings that the monitor rejects, and note how surprised it gets."""
        while (name := self.gate) is not None:
            with self._attempt(name):
                screened = self.members[name][0].prepare(context).run(rows)
                surprise = largest_surprise(screened.diagnostics, screened.used, real)
                self.surprise = max(self.surprise, surprise)
                return without_rejected(rows, screened)
        return rows

    def _drop_hopeless(self, fold: Fold, weights: Weights) -> None:
        """Keep the members that are near the best, add to the blend, or extrapolate."""
        errors = fold.errors()
        for name, error in errors.items():
            useful = name in weights and weights[name].mean() > LIMITS.least_useful_weight
            near = error <= LIMITS.max_error_ratio * min(errors.values())
            if not (useful or near or self.candidates[name].extrapolates):
                self.notes[name] = "dropped early"

    def _decide(self, folds: list[Fold], further: list[str], slow: list[str]) -> Decision:
        first, whole = folds[0], Fold.join(folds)
        weights = whole.weights(further)
        fallback = whole.weights([n for n in further if self.candidates[n].extrapolates] or further)
        safe = blend(whole.summaries, fallback)
        fallback_stretch, safe_errors = whole.stretch(safe), whole.state_errors(safe)
        if slow:
            # They saw the other folds, so only the first can weigh them against the rest.
            rest = {"rest": blend(first.summaries, weights)}
            outer = first._replace(summaries=first.summaries | rest).weights(["rest", *slow])
            share = outer.pop("rest", 0.0)
            weights = trimmed({name: share * weight for name, weight in weights.items()} | outer)
            # Where they lead for any state, the other folds say little of the blend's band for it.
            if np.max(sum(weights[name] for name in slow if name in weights)) > 0.5:
                whole = first
        # A slow member with a small weight is left out of the figures of the later folds.
        judged = trimmed({n: w + 1e-9 for n, w in weights.items() if n in whole.summaries})
        blended = blend(whole.summaries, judged)
        ratio = whole.error(blended) / (first.error(blend(first.summaries, judged)) + 1e-300)
        errors = {name: ratio * error for name, error in first.errors().items()} | whole.errors()
        detailed = [name for name in (self.gate, *(n for n in slow if n in weights)) if name]
        details = min(detailed, key=lambda name: errors[name], default=None)
        # The first member that extrapolates is the plainest, and holds best when sensors drop out.
        plain = [name for name in further if self.candidates[name].extrapolates][:1]
        self.rehearsed = [name for name in whole.summaries if name in (*weights, *fallback, *plain)]
        self.held_out = self.held_out[: 1 if whole is first else len(folds)]
        return Decision(
            weights,
            whole.stretch(blended),
            fallback,
            fallback_stretch,
            (safe_errors - whole.state_errors(blended)).filled(0.0).clip(min=1e-12),
            min(
                max(LOST.limit, LIMITS.surprise_margin * self.surprise), LIMITS.most_surprise_limit
            ),
            self.gate,
            None if details == self.gate else details,
            errors | {"blend": whole.error(blended)},
            self.notes,
            whole.coverage(blended),
            whole.state_errors(blended).filled(np.nan),
            LIMITS.variance_cap,
            forecast_shares=np.zeros((3, 1, whole.states.shape[1])),
            usual_gaps=np.zeros(0),
        )
