"""A method paired with a task: its search and its repeats."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any

from benchbench.contracts.grouped import GroupedTask
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import LimitedProtocol, Protocol
from benchbench.contracts.task import Task
from benchbench.registry import Plugin
from benchbench.results.purposes import Curve, curves_text
from benchbench.runner.sweep import Sweep
from benchbench.trial.calls import fastest_device, make_context
from benchbench.trial.hyperparameters import Config, as_json
from benchbench.trial.identity import Phase, Trial, with_physics

Rows = Mapping[str, dict[str, Any]]
"""Rows by trial id."""

FINALISTS, MORE_DRAWS = 3, 2
"""One training can flatter an unsteady point, so the best few are tried again on fresh data."""


@dataclass(frozen=True, eq=False)
class Pairing:
    """`points` are the configurations to choose from, and `tuning` says how they came about."""

    task: Plugin
    method: Plugin
    points: list[Config]
    tuning: str
    sweep: Sweep
    backend: str
    variant: Config = field(default_factory=dict)
    """The hyperparameters that the user took from the method's own choice."""
    curves: frozenset[Curve] = frozenset()
    search_sweep: Sweep | None = None
    """The sweep without a size that only the test has, so that all its values share a search."""
    remarks: Config = field(default_factory=dict)
    """What `--set` and `--vary` gave it, to show."""

    @property
    def repeats(self) -> int:
        return self.sweep.repeats_for(self.loaded[0])

    @cached_property
    def protocol(self) -> Protocol:
        return _protocol(self.sweep, self.loaded[0])

    @property
    def purposes(self) -> dict[str, Any]:
        """The columns that say what its repeats are run for."""
        return {"variant": as_json(self.variant), "curves": curves_text(self.curves)}

    @cached_property
    def loaded(self) -> tuple[Task, type[Method]]:
        return self.task.load(), self.method.load()

    @cached_property
    def method_fingerprint(self) -> str:
        task, method = self.loaded
        return with_physics(self.method.fingerprint, method, task)

    @cached_property
    def wish(self) -> str | None:
        """Where the method says that it runs fastest."""
        task, method = self.loaded
        context = make_context(method, task, seed=0, protocol=self.protocol, backend=self.backend)
        return fastest_device(method, self.points[0], context)

    @cached_property
    def search(self) -> list[Trial]:
        """One trial a grid point. A lone point needs no search."""
        points = self.points if len(self.points) > 1 else []
        protocol = _protocol(self.search_sweep or self.sweep, self.loaded[0])
        trials = (self.trial("search", index, point) for index, point in enumerate(points))
        return [replace(trial, protocol=protocol) for trial in trials]

    @property
    def finalists(self) -> int:
        """How many points are tried again. Fixed data has no fresh draws to give."""
        again = not (self.protocol.quick or self.loaded[0].resplits)
        return min(FINALISTS, len(self.search)) * again

    def redraws(self, rows: Rows) -> list[Trial]:
        """The further trials of the points that did best in their first. One alone needs none."""
        best = self._by_first_draw(rows)[: self.finalists]
        return [again for first in best for again in _again(first)] if len(best) > 1 else []

    def most_redraws(self, rows: Rows) -> int:
        """How many are still to run. While a first draw is, any point may yet be a finalist."""
        if all(is_ok(trial, rows) for trial in self.search):
            return sum(not is_ok(trial, rows) for trial in self.redraws(rows))
        return self.finalists * MORE_DRAWS

    def searched(self, rows: Rows) -> list[Trial]:
        """Every trial of the search, as far as `rows` decide them."""
        return [*self.search, *self.redraws(rows)]

    def choice(self, rows: Rows) -> Config | None:
        """Return the ok point with the least mean validation error, the earliest of equals.

        A finalist that failed in a further draw loses to any that failed in fewer.
        """
        if not self.search:
            return self.points[0]

        def merit(first: Trial) -> tuple[int, float, int]:
            draws = [first, *(_again(first) if self.finalists else [])]
            errors = [rows[trial.id]["validation_mse"] for trial in draws if is_ok(trial, rows)]
            return -len(errors), fmean(errors), first.repeat

        best = min(self._by_first_draw(rows)[: self.finalists or 1], key=merit, default=None)
        return None if best is None else best.config

    def finals(self, rows: Rows) -> list[Trial]:
        """The repeats of the chosen point, or none while there is no choice."""
        config = self.choice(rows)
        if config is None:
            return []
        return [self.trial("final", repeat, config) for repeat in range(self.repeats)]

    def _by_first_draw(self, rows: Rows) -> list[Trial]:
        finished = (trial for trial in self.search if is_ok(trial, rows))
        return sorted(finished, key=lambda trial: rows[trial.id]["validation_mse"])

    def trial(self, phase: Phase, repeat: int, config: Config) -> Trial:
        return Trial(
            task=self.task.name,
            method=self.method.name,
            phase=phase,
            repeat=repeat,
            config=config,
            protocol=self.protocol,
            seed=self.sweep.seed,
            task_fingerprint=self.task.fingerprint,
            method_fingerprint=self.method_fingerprint,
            backend=self.backend,
            tuning=self.tuning,
            planned_repeats=self.repeats,
            task_variant=self.task.parameters,
        )


def is_ok(trial: Trial, rows: Rows) -> bool:
    """Whether `trial` has a stored result. If not, it is missing, failed or stale, and runs."""
    return trial.id in rows and rows[trial.id]["status"] == "ok"


def _protocol(sweep: Sweep, task: Task) -> Protocol:
    protocol = sweep.protocol_for(task)
    if protocol.quick or not isinstance(task, GroupedTask):
        return protocol
    sizes = ("train_series", "validation_series", "test_series")
    limited = tuple(size for size in sizes if protocol.limits(size) or size in sweep.named)
    return LimitedProtocol(**asdict(protocol), limited=limited) if limited else protocol


def _again(first: Trial) -> list[Trial]:
    return [replace(first, draw=draw) for draw in range(1, MORE_DRAWS + 1)]
