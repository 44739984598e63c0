"""What a run prints: the plan before, and the results after."""

import statistics
import sys
from dataclasses import dataclass
from typing import Any

from tabulate import tabulate

from benchbench.cluster import Placement
from benchbench.results.averages import stand_in_for_zero, task_score
from benchbench.runner.ledger import Ledger
from benchbench.runner.pairing import Pairing, Rows, is_ok
from benchbench.runner.plan import Plan
from benchbench.trial.hyperparameters import as_json


@dataclass(frozen=True)
class Display:
    """Tables go to standard output, and failures to standard error."""

    quiet: bool

    def plan(
        self, plan: Plan, ledger: Ledger, repeats: dict[Pairing, int] | None, total: int
    ) -> None:
        """Show what is to run. `repeats` is None for a search alone."""
        sweep = plan.pairings[0].sweep
        self._say(f"Plan: seed {sweep.seed}, results in {ledger.folder}{_label(plan)}\n")
        table, searches = [], set[str]()
        for pairing in plan.pairings:
            points = sum(not is_ok(trial, ledger.rows) for trial in pairing.search)
            search = f"{points} of {len(pairing.search)}" if pairing.search else "no search"
            if redraws := pairing.most_redraws(ledger.rows):
                search += f", then {redraws} draws of the best"
            if ids := {trial.id for trial in pairing.search}:
                search = "shared with one above" if ids <= searches else search
                searches |= ids
            finals = [] if repeats is None else [f"{repeats[pairing]} of {pairing.repeats}"]
            table.append([pairing.task.name, _method(pairing), search, *finals])
        self._table(table, ["task", "method", "grid points to run", "repeats to run"])
        for reason in plan.skipped:
            self._say(f"Left out: {reason}")
        for note in plan.notes:
            self._say(f"Note: {note}")
        for name in dict.fromkeys(map(_name, ledger.stale(plan.pairings))):
            self._say(f"Stale: {name} has rows from other code or data. They are kept.")
        if repeats is not None and (unscored := ledger.unscored(plan.pairings)):
            self._say(f"Stored repeats that lack a newer score: {unscored}. --rescore reruns them.")
        self._say(
            f"Trials to run: {total}."
            if total
            else "Nothing to run: every trial is already stored."
        )

    def placement(self, placement: Placement, plan: Plan, inline: bool = False) -> None:
        """Show where the methods run."""

        def where(wish: str | None) -> str:
            request = placement.request(wish)
            place = f"with {request.gpus:g} GPU each" if request.gpus else "on the CPU"
            return f"{request.slots} at a time, {place}" + ", and on spare cores" * (wish == "gpu")

        if inline:
            self._say("Running one at a time, in this process.")
            return
        if not placement.wished:
            self._say(f"Running {where(None)}.")
            return
        for wish in ("cpu", "gpu", None):
            if names := dict.fromkeys(p.method.name for p in plan.pairings if p.wish == wish):
                self._say(f"Running up to {where(wish)}: {', '.join(names)}.")

    def results(self, plan: Plan, ledger: Ledger) -> None:
        """Show each pairing's score, then the first failure of each that had any."""
        self._say(f"\nResults{_label(plan)}\n")
        table = [_summary(pairing, ledger.rows) for pairing in plan.pairings]
        self._table(table, ["task", "method", "test MSE", "repeats ok", "hyperparameters"])
        self._say(f"Rank and test them with: benchbench leaderboard --results {ledger.folder}")
        for pairing in plan.pairings:
            for what, trials in (
                ("grid points", pairing.search),
                ("further draws", pairing.redraws(ledger.rows)),
                ("repeats", pairing.finals(ledger.rows)),
            ):
                bad = [trial for trial in trials if not is_ok(trial, ledger.rows)]
                if bad and not self.quiet:
                    sequel = ", so no repeat was run" if pairing.choice(ledger.rows) is None else ""
                    print(
                        f"\n{_name(pairing)}: {len(bad)} of {len(trials)} {what} were not ok"
                        f"{sequel}. The first:\n  {ledger.explain(bad[0])}",
                        file=sys.stderr,
                    )

    def _table(self, rows: list[list[str]], headers: list[str]) -> None:
        self._say(tabulate(rows, headers[: len(rows[0])], disable_numparse=True) + "\n")

    def _say(self, text: str) -> None:
        if not self.quiet:
            print(text, flush=True)


def _summary(pairing: Pairing, rows: Rows) -> list[str]:
    done = [rows[trial.id] for trial in pairing.finals(rows) if is_ok(trial, rows)]
    scores = [row["test_mse"] for row in done]
    score = f"{task_score(done, 'test_mse', stand_in_for_zero(scores)):.4g}" if done else "-"
    if len(scores) > 1 and pairing.loaded[0].resplits:
        score += " (geometric mean)"
    elif len(scores) > 1:
        score += f" ± {statistics.stdev(scores):.2g}"
    method = _method(pairing)
    if pairing.method.load().needs and pairing.method.name != "oracle":
        method += " (oracle)"
    return [
        pairing.task.name,
        method,
        score,
        f"{len(scores)} of {pairing.repeats}",
        _choice(pairing, rows),
    ]


def _choice(pairing: Pairing, rows: Rows) -> str:
    """Show what the search decided. The stored rows hold the whole configuration."""
    config: dict[str, Any] | None = pairing.choice(rows)
    if config is None or not pairing.search:
        tuning = "as searched before" if pairing.tuning == "search" else pairing.tuning
        return "-" if config is None else tuning
    searched = [key for key in config if len({as_json({key: p[key]}) for p in pairing.points}) > 1]
    return ", ".join(f"{key}={config[key]}" for key in searched)


def _method(pairing: Pairing) -> str:
    given = {k: pairing.points[0].get(k, v) for k, v in (pairing.remarks | pairing.variant).items()}
    remarks = ", ".join(f"{key}={value}" for key, value in given.items())
    return f"{pairing.method.name} ({remarks})" if remarks else pairing.method.name


def _name(pairing: Pairing) -> str:
    return f"{_method(pairing)} on {pairing.task.name}"


def _label(plan: Plan) -> str:
    quick = plan.pairings[0].sweep.protocol.quick
    return " (quick run: not comparable with full results)" if quick else ""
