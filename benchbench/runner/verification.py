"""The Python call behind `benchbench verify`: rerun a few stored repeats, and compare."""

import math
import random
from collections.abc import Iterable
from itertools import chain, zip_longest
from numbers import Real
from typing import Any

import pandas as pd
from tabulate import tabulate

from benchbench.cluster import Execution, open_session
from benchbench.data.options import DataOptions
from benchbench.errors import InputError, whole
from benchbench.results.encoding import Row
from benchbench.results.store import Folders
from benchbench.runner.plan import plugins_for
from benchbench.runner.progress import ProgressBar
from benchbench.runner.stored import Stored, stored_repeats
from benchbench.trial.outcome import Outcome

SCORES = (
    *("test_mse", "validation_mse", "mean_variance", "coverage_90", "width_90", "log_likelihood"),
    *("forecast_mse_1", "forecast_mse_5", "regime_accuracy", "regime_brier", "quantile_loss"),
    *("stress_late_start", "stress_outliers", "stress_gap"),
)
CONFIRMED = "confirmed"


def verify(
    results: Folders = "results",
    task: Any = None,
    method: Any = None,
    *,
    trials: int = 3,
    seed: int | None = None,
    tolerance: float = 0.01,
    workers: int | None = None,
    gpus_per_trial: float | None = None,
    address: str | None = None,
    timeout: float | None = None,
    data: DataOptions | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Rerun `trials` stored repeats, and return a line for each with its `verdict`.

    They are drawn at random unless `seed` is given. `task` and `method` narrow the choice, and say
    where to find any that are not installed. A repeat is `confirmed` if its data are the same and
    no score moved by more than the share `tolerance`. No row is stored or changed.
    """
    execution = Execution(workers, gpus_per_trial, address, timeout)
    trials = whole("--trials", trials, least=1)
    seed = (
        random.SystemRandom().randrange(10**6) if seed is None else whole("--seed", seed, least=0)
    )
    if not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"--tolerance is {tolerance!r}. It needs a share below 1, such as 0.05.")
    repeats = stored_repeats(results, task, method, data)
    chosen = _spread(repeats, random.Random(seed))[:trials]
    rerun = [each.trial() for each in chosen]
    if not quiet:
        print(f"Rerunning {len(chosen)} of {len(repeats)} repeats, drawn with --seed {seed}.")

    outcomes: dict[int, Outcome] = {}
    bar = ProgressBar(len(chosen), quiet, inline=workers == 0)
    with open_session(execution) as session, bar:
        session.plugins = plugins_for(chosen)
        by_wish = session.start().wished
        wishes = ["cpu" if by_wish and each.row["device"] == "cpu" else None for each in chosen]
        for news in session.run(rerun, wishes):
            outcomes[news.index] = news.outcome
            bar.finish(rerun[news.index], news.outcome)
    lines = [compared(each, outcomes[index], tolerance) for index, each in enumerate(chosen)]
    if not quiet:
        print(_report(lines, tolerance))
    return pd.DataFrame(lines)


def _spread(repeats: list[Stored], chance: random.Random) -> list[Stored]:
    """Shuffle so that each method comes once before any comes again, and so do its tasks."""

    def in_turns(some: list[Stored], columns: Iterable[str]) -> list[Stored]:
        column, *rest = columns
        groups: dict[str, list[Stored]] = {}
        for each in some:
            groups.setdefault(each.row[column], []).append(each)
        parts = [in_turns(group, rest) if rest else group for group in groups.values()]
        return [each for each in chain.from_iterable(zip_longest(*parts)) if each is not None]

    return in_turns(chance.sample(repeats, len(repeats)), ["method", "task"])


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
        verdict = CONFIRMED if most and abs(moves[most]) <= tolerance else "moved"
    here = outcome.machine | outcome.measurements
    changes = {
        "method's code": row["method_fingerprint"] != stored.method_fingerprint,
        "task's code": row["task_fingerprint"] != stored.task.fingerprint,
        "processor": row["device_name"] != here.get("device_name", row["device_name"]),
        "back end": row["backend"] != here.get("backend", row["backend"]),
        "versions": row["versions"] != here.get("versions", row["versions"]),
    }
    return {
        **{column: row[column] for column in ("trial_id", "task", "method", "repeat")},
        "stored_test_mse": row["test_mse"],
        "test_mse": outcome.scores["test_mse"] if ok else math.nan,
        "test_mse_moved": moves.get("test_mse", math.nan),
        "moved_most": most,
        "largest_move": moves[most] if most else math.nan,
        "changed": ", ".join(what for what, changed in changes.items() if changed),
        "verdict": verdict,
    }


def _report(lines: list[dict[str, Any]], tolerance: float) -> str:
    def share(move: float) -> str:
        return "-" if math.isnan(move) else "gone" if math.isinf(move) else f"{move:+.2%}"

    table = [
        {
            **{column: line[column] for column in ("task", "method", "repeat")},
            "stored test MSE": f"{line['stored_test_mse']:.6g}",
            "now": "-" if math.isnan(line["test_mse"]) else f"{line['test_mse']:.6g}",
            "moved": share(line["test_mse_moved"]),
            "largest move": f"{line['moved_most']} {share(line['largest_move'])}"
            if abs(line["largest_move"]) > 0
            else "-",
            "changed since": line["changed"] or "-",
            "verdict": line["verdict"],
        }
        for line in lines
    ]
    doubted = [line for line in lines if line["verdict"] != CONFIRMED]
    said = f"{len(lines) - len(doubted)} of {len(lines)} confirmed to within {100 * tolerance:g}%."
    if any(line["changed"] and line["verdict"] == "moved" for line in doubted):
        said += (
            " Other code, processors and versions round differently, and training can magnify "
            "that: compare a move with the spread over repeats on the leaderboard."
        )
    return f"\n{tabulate(table, 'keys', disable_numparse=True)}\n\n{said}"
