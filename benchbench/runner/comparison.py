"""A rerun beside its stored row: how far the scores moved, and what has changed since."""

import json
import math
from typing import Any

from benchbench.results.encoding import Row
from benchbench.results.suite import SUITE_VERSION
from benchbench.runner.audit import ERROR
from benchbench.runner.stored import Stored
from benchbench.trial.outcome import Outcome

_STRESSES = ("stress_late_start", "stress_outliers", "stress_gap")
SCORES = (
    *("test_mse", "validation_mse", "mean_variance", "coverage_90", "width_90", "log_likelihood"),
    *("forecast_mse_1", "forecast_mse_5", "regime_accuracy", "regime_brier", "quantile_loss"),
    *("regime_ami", "regime_commonest", *_STRESSES, *(f"{name}_coverage" for name in _STRESSES)),
)
CONFIRMED, MOVED = "confirmed", "moved"
_LARGEST_LOG_RATIO = math.log(1000)
"""What counts for a stored error of zero, and for a score that the rerun does not give."""


def _moved(stored: float, now: float | None) -> float:
    if now is None or not (math.isfinite(stored) and math.isfinite(now)):
        return 0.0 if str(stored) == str(now) else math.inf
    return 0.0 if now == stored else (now - stored) / abs(stored or now)


def compared(stored: Stored, outcome: Outcome, tolerance: float) -> dict[str, Any]:
    """Say how far a rerun's scores are from the stored ones, and what has changed since."""
    row: Row = stored.row
    ok = outcome.status == "ok"
    moves = {s: _moved(row[s], outcome.scores.get(s)) for s in SCORES if ok and row[s] is not None}
    most = max(moves, key=lambda score: abs(moves[score]), default=None)
    if not ok:
        verdict = f"{outcome.status}: {outcome.error}"
    elif row["data_hash"] not in (None, outcome.measurements["data_hash"]):
        verdict = "other data"
    else:
        verdict = CONFIRMED if most and abs(moves[most]) <= tolerance else MOVED
    return {
        **{column: row[column] for column in ("trial_id", "task", "method", "repeat")},
        "stored_test_mse": row["test_mse"],
        "test_mse": outcome.scores["test_mse"] if ok else math.nan,
        "test_mse_moved": moves.get("test_mse", math.nan),
        "moved_most": most,
        "largest_move": moves[most] if most else math.nan,
        "changed": ", ".join(_changes(stored, outcome)),
        "verdict": verdict,
    }


def log_ratios(row: Row, outcome: Outcome) -> dict[str, float]:
    """The log of each ranked score now over the stored one. The regimes' error is 1 - AMI."""
    ratios = {}
    for score in (ERROR, "quantile_loss", "regime_ami"):
        if (before := row[score]) is None:
            continue
        now = outcome.scores.get(score, math.nan)
        if score == "regime_ami":
            before, now = 1 - before, 1 - now
        if now == before:
            ratios[score] = 0.0
        elif before > 0 and math.isfinite(now):
            ratio = math.log(max(now / before, 1e-300))
            ratios[score] = max(-_LARGEST_LOG_RATIO, min(ratio, _LARGEST_LOG_RATIO))
        else:
            ratios[score] = _LARGEST_LOG_RATIO
    return ratios


def _changes(stored: Stored, outcome: Outcome) -> list[str]:
    """Name all that excuses a rerun from giving the same scores."""
    row, here = stored.row, outcome.machine | outcome.measurements

    def differ(*columns: str) -> bool:
        return any(row[column] != here.get(column, row[column]) for column in columns)

    then, now = (_versions(each.get("versions")) for each in (row, here))
    changes = {
        "method's code": row["method_fingerprint"] != stored.method_fingerprint,
        "task's code": row["task_fingerprint"] != stored.task.fingerprint,
        "suite": row["suite"] != SUITE_VERSION,
        "processor": differ("device_name", "processor_model"),
        "back end": differ("backend"),
        # A package that only one side has installed was not used by both.
        "versions": not then or any(then[name] != now[name] for name in then.keys() & now.keys()),
        "order of a GPU's sums": row["device"] == here.get("device") == "cuda",
    }
    return [what for what, changed in changes.items() if changed]


def _versions(text: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        return {}
