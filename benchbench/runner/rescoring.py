"""`--rescore` after the code has changed: rerun a method's repeats, and not its search."""

from dataclasses import replace

from benchbench.results.encoding import Row
from benchbench.results.purposes import variant_of
from benchbench.runner.ledger import Ledger
from benchbench.runner.pairing import Pairing, is_ok
from benchbench.runner.plan import Plan
from benchbench.runner.stored import Stored
from benchbench.trial.hyperparameters import as_json


def with_stored_choices(plan: Plan, ledger: Ledger) -> Plan:
    """Where stored repeats lack a score, keep the hyperparameters that their search chose."""
    pairings, notes = [], list(plan.notes)
    for pairing in plan.pairings:
        # Repeats of the present code count too, so that the same command resumes and then rests.
        current = (pairing.task.fingerprint, pairing.method_fingerprint)
        rescored = [
            row
            for row in ledger.rows.values()
            if (row["task_fingerprint"], row["method_fingerprint"]) == current
        ]
        chosen = [row for row in [*ledger.lacking, *rescored] if _chosen_for(row, pairing)]
        if chosen and not all(is_ok(trial, ledger.rows) for trial in pairing.search):
            row = max(chosen, key=lambda row: row["finished_at"] or 0)
            config = Stored(row, pairing.task, pairing.method).trial().config
            pairing = replace(pairing, points=[config])
            notes.append(
                f"{row['method']} on {row['task']} keeps the choice of its earlier search."
            )
        pairings.append(pairing)
    return replace(plan, pairings=pairings, notes=notes)


def _chosen_for(row: Row, pairing: Pairing) -> bool:
    """Whether `row` is a repeat of this pairing, with what a search chose."""
    names = pairing.task.name, pairing.method.name, "final", "search", pairing.sweep.seed
    return (
        (row["task"], row["method"], row["phase"], row["tuning"], row["seed"]) == names
        and row["protocol"] == pairing.trial("final", 0, {}).protocol_text
        and (row["task_variant"] or "{}") == as_json(pairing.task.parameters)
        and as_json(variant_of(row) or {}) == as_json(pairing.variant)
    )
