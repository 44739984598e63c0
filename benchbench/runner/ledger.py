"""A run's view of its results folder: the rows by trial id, and the logs beside them."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from benchbench.results import purposes
from benchbench.results.schema import SCHEMA
from benchbench.results.store import Store
from benchbench.runner.pairing import Pairing, is_ok
from benchbench.trial.identity import Trial
from benchbench.trial.outcome import Outcome
from benchbench.trial.row import build_row


class Ledger:
    """Knows what is stored, and stores each trial as it ends."""

    def __init__(self, folder: str | os.PathLike[str], rescore: bool = False) -> None:
        """With `rescore`, a repeat that lacks a score which it would now get is not done."""
        self.store = Store(folder)
        self.folder: Path = self.store.folder
        self.store.check_writable()
        stored = pa.Table.from_pandas(self.store.read()).to_pylist()
        self.rows: dict[str, dict[str, Any]] = {row["trial_id"]: row for row in stored}
        self.lacking = [row for row in self.rows.values() if rescore and lacks_a_score(row)]
        for row in self.lacking:
            del self.rows[row["trial_id"]]

    def record(self, pairing: Pairing, trial: Trial, outcome: Outcome) -> None:
        """Store the row, and what the trial printed or raised."""
        row = build_row(trial, *pairing.loaded, outcome)
        if trial.phase == "final":
            row |= purposes.joined([pairing.purposes, *filter(None, [self.rows.get(trial.id)])])
        self.store.write(row)
        self.rows[trial.id] = row
        log = self._log(trial)
        with suppress(OSError):  # a lost log is no reason to end a campaign
            log.unlink(missing_ok=True)
            if outcome.log:
                log.parent.mkdir(exist_ok=True)
                log.write_text(outcome.log, encoding="utf-8", errors="replace")

    def adopt(self, pairings: list[Pairing]) -> None:
        """Note in each repeat that was stored for another purpose that it serves this one too."""
        for pairing in pairings:
            for trial in pairing.finals(self.rows):
                row = {key: self.rows[trial.id].get(key) for key in SCHEMA.names}
                new = row | purposes.joined([row, pairing.purposes])
                if purposes.variant_of(new) != purposes.variant_of(row):
                    new["tuning"] = pairing.tuning
                elif new["curves"] == row["curves"]:
                    continue
                self.store.write(new)
                self.rows[trial.id] = new

    def unscored(self, pairings: list[Pairing]) -> int:
        """Count the stored repeats that `rescore` would run again."""
        trials = {trial.id: trial for pairing in pairings for trial in pairing.finals(self.rows)}
        return sum(is_ok(t, self.rows) and lacks_a_score(self.rows[t.id]) for t in trials.values())

    def explain(self, trial: Trial) -> str:
        """Say why `trial` is not ok, and where to read more."""
        row, log = self.rows[trial.id], self._log(trial)
        more = ""
        if log.exists():
            more = f"\n  {'traceback' if row['status'] == 'failed' else 'output'}: {log}"
        return f"{row['status']}: {row['error']}{more}"

    def stale(self, pairings: list[Pairing]) -> list[Pairing]:
        """Find the pairings whose stored rows all come from other versions of the code or data."""
        versions: dict[tuple[str, str], set[tuple[str, str]]] = {}
        for row in self.rows.values():
            version = row["task_fingerprint"], row["method_fingerprint"]
            versions.setdefault((row["task"], row["method"]), set()).add(version)
        return [
            pairing
            for pairing in pairings
            if (stored := versions.get((pairing.task.name, pairing.method.name)))
            and (pairing.task.fingerprint, pairing.method_fingerprint) not in stored
        ]

    def frame(self, trials: list[Trial]) -> pd.DataFrame:
        """Return the rows of `trials`, with the store's columns and types."""
        rows = {trial.id: self.rows[trial.id] for trial in trials}
        return pa.Table.from_pylist(list(rows.values()), SCHEMA).to_pandas()

    def _log(self, trial: Trial) -> Path:
        return self.folder / "logs" / f"{trial.id}.txt"


def lacks_a_score(row: dict[str, Any]) -> bool:
    """Whether a row predates a ranked score: suite 2 added the quantile loss, and 3 the AMI."""
    companions = {"quantile_loss": "coverage_90", "regime_ami": "regime_accuracy"}
    return any(row.get(new) is None and row.get(old) is not None for new, old in companions.items())
