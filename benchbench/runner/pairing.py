"""A method paired with a task: its search and its repeats."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.task import Task
from benchbench.registry import Plugin
from benchbench.runner.sweep import Sweep
from benchbench.trial.calls import fastest_device, make_context
from benchbench.trial.hyperparameters import Config
from benchbench.trial.identity import Phase, Trial

Rows = Mapping[str, dict[str, Any]]
"""Rows by trial id."""


@dataclass(frozen=True, eq=False)
class Pairing:
    """`points` are the configurations to choose from, and `tuning` says how they came about."""

    task: Plugin
    method: Plugin
    points: list[Config]
    tuning: str
    sweep: Sweep
    backend: str

    @property
    def repeats(self) -> int:
        return self.sweep.repeats_for(self.loaded[0])

    @cached_property
    def protocol(self) -> Protocol:
        return self.sweep.protocol_for(self.loaded[0])

    @cached_property
    def loaded(self) -> tuple[Task, type[Method]]:
        return self.task.load(), self.method.load()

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
        return [self._trial("search", index, point) for index, point in enumerate(points)]

    def choice(self, rows: Rows) -> Config | None:
        """Return the ok point with the least validation error, the earliest of equals."""
        if not self.search:
            return self.points[0]
        finished = [trial for trial in self.search if is_ok(trial, rows)]
        best = min(finished, key=lambda trial: rows[trial.id]["validation_mse"], default=None)
        return None if best is None else best.config

    def finals(self, rows: Rows) -> list[Trial]:
        """The repeats of the chosen point, or none while there is no choice."""
        config = self.choice(rows)
        if config is None:
            return []
        return [self._trial("final", repeat, config) for repeat in range(self.repeats)]

    def _trial(self, phase: Phase, repeat: int, config: Config) -> Trial:
        return Trial(
            task=self.task.name,
            method=self.method.name,
            phase=phase,
            repeat=repeat,
            config=config,
            protocol=self.protocol,
            seed=self.sweep.seed,
            task_fingerprint=self.task.fingerprint,
            method_fingerprint=self.method.fingerprint,
            backend=self.backend,
            tuning=self.tuning,
            planned_repeats=self.repeats,
        )


def is_ok(trial: Trial, rows: Rows) -> bool:
    """Whether `trial` has a stored result. If not, it is missing, failed or stale, and runs."""
    return trial.id in rows and rows[trial.id]["status"] == "ok"
