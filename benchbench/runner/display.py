"""What a run prints: the plan before, and the results after."""

import statistics
import sys
from dataclasses import dataclass
from typing import Any

from tabulate import tabulate

from benchbench.runner.cell import Cell, Rows, is_ok
from benchbench.runner.hyperparameters import as_json
from benchbench.runner.ledger import Ledger
from benchbench.runner.placement import Placement
from benchbench.runner.plan import Plan


@dataclass(frozen=True)
class Display:
    """Tables go to standard output, and failures to standard error."""

    quiet: bool

    def plan(self, plan: Plan, ledger: Ledger, repeats: dict[Cell, int] | None, total: int) -> None:
        """Show what is to run. `repeats` is None for a search alone."""
        sweep = plan.cells[0].sweep
        self._say(f"Plan: seed {sweep.seed}, results in {ledger.folder}{_label(plan)}\n")
        table = []
        for cell in plan.cells:
            points = sum(not is_ok(trial, ledger.rows) for trial in cell.search)
            search = f"{points} of {len(cell.search)}" if cell.search else "no search"
            finals = [] if repeats is None else [f"{repeats[cell]} of {cell.repeats}"]
            table.append([cell.task.name, cell.method.name, search, *finals])
        self._table(table, ["task", "method", "grid points to run", "repeats to run"])
        for reason in plan.skipped:
            self._say(f"Left out: {reason}")
        for cell in ledger.stale(plan.cells):
            self._say(f"Stale: {_name(cell)} has rows from other code or data. They are kept.")
        self._say(
            f"Trials to run: {total}."
            if total
            else "Nothing to run: every trial is already stored."
        )

    def placement(self, placement: Placement) -> None:
        where = f"with {placement.gpus:g} GPU each" if placement.gpus else "on the CPU"
        self._say(f"Running {placement.slots} at a time, {where}.")

    def results(self, plan: Plan, ledger: Ledger) -> None:
        """Show each cell's score, then the first failure of each cell that had any."""
        self._say(f"\nResults{_label(plan)}\n")
        table = [_summary(cell, ledger.rows) for cell in plan.cells]
        self._table(table, ["task", "method", "test MSE", "repeats ok", "hyperparameters"])
        self._say(f"Rank and test them with: benchbench leaderboard --results {ledger.folder}")
        for cell in plan.cells:
            for what, trials in ("grid points", cell.search), ("repeats", cell.finals(ledger.rows)):
                bad = [trial for trial in trials if not is_ok(trial, ledger.rows)]
                if bad and not self.quiet:
                    sequel = ", so no repeat was run" if cell.choice(ledger.rows) is None else ""
                    print(
                        f"\n{_name(cell)}: {len(bad)} of {len(trials)} {what} were not ok{sequel}. "
                        f"The first:\n  {ledger.explain(bad[0])}",
                        file=sys.stderr,
                    )

    def _table(self, rows: list[list[str]], headers: list[str]) -> None:
        self._say(tabulate(rows, headers[: len(rows[0])], disable_numparse=True) + "\n")

    def _say(self, text: str) -> None:
        if not self.quiet:
            print(text, flush=True)


def _summary(cell: Cell, rows: Rows) -> list[str]:
    scores = [rows[trial.id]["test_mse"] for trial in cell.finals(rows) if is_ok(trial, rows)]
    score = f"{statistics.fmean(scores):.4g}" if scores else "-"
    if len(scores) > 1:
        score += f" ± {statistics.stdev(scores):.2g}"
    method = cell.method.name + (" (oracle)" if cell.columns["oracle"] else "")
    return [cell.task.name, method, score, f"{len(scores)} of {cell.repeats}", _choice(cell, rows)]


def _choice(cell: Cell, rows: Rows) -> str:
    """Show what the search decided. The stored rows hold the whole configuration."""
    config: dict[str, Any] | None = cell.choice(rows)
    if config is None or not cell.search:
        return "-" if config is None else cell.tuning
    searched = [key for key in config if len({as_json({key: p[key]}) for p in cell.points}) > 1]
    return ", ".join(f"{key}={config[key]}" for key in searched)


def _name(cell: Cell) -> str:
    return f"{cell.method.name} on {cell.task.name}"


def _label(plan: Plan) -> str:
    quick = plan.cells[0].sweep.protocol.quick
    return " (quick run: not comparable with full results)" if quick else ""
