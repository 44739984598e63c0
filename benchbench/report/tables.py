"""The tables of one board."""

import json
import math
from collections import Counter
from itertools import combinations

import numpy as np

from benchbench.report import statistics, wording
from benchbench.report.boards import Board
from benchbench.report.document import Cell, Number, Table, text_of
from benchbench.report.entries import Entry, Timing
from benchbench.report.pairs import Pair
from benchbench.report.paper import PAPER
from benchbench.report.wording import DASH
from benchbench.results.averages import fold_of

_EXTRAS = {
    "mean_variance": "Variance",
    "coverage_90": "90% coverage",
    "width_90": "90% width",
    "log_likelihood": "Log-likelihood (self-reported)",
    "forecast_mse_1": "Forecast MSE, 1 step",
    "forecast_mse_5": "Forecast MSE, 5 steps",
    "regime_ami": "Regime AMI",
    "regime_accuracy": "Regime accuracy",
    "regime_commonest": "The commonest",
    "regime_brier": "Regime Brier score",
}
STRESSES = {"stress_late_start": "Late start", "stress_outliers": "Outliers", "stress_gap": "Gap"}
STRESS_COVERAGES = {
    f"{key}_coverage": f"Coverage: {head.lower()}" for key, head in STRESSES.items()
}
_SHARES = ("coverage_90", "regime_accuracy", "regime_commonest", *STRESS_COVERAGES)
_TROUBLES = {"timeout": "timed out"}
_NO_TIMING = Timing("", "", 0, None, None, None)


def results(board: Board) -> list[Table]:
    """The learned methods, and apart from them the oracles."""
    title = wording.remarked(board.title, [*filter(None, [board.labels.caveat])])
    parts = {
        f"{title}: learned methods": board.learned,
        f"{title}: oracles, which are told some of the truth and not ranked": board.oracles,
    }
    return [
        Table(caption, [_result(board, entry) for entry in entries], ("Chosen", "Timed on"))
        for caption, entries in parts.items()
        if entries
    ]


def short(board: Board) -> Table:
    """Only each method's place, error and time, with the oracles last."""
    heads = ("Rank", "Method", "Test MSE", "Train s", "Notes")
    rows = [_result(board, entry) | {"Method": name(entry)} for entry in board.entries]
    return Table(board.title, [{head: row[head] for head in heads} for row in rows])


def uncertainty(board: Board) -> list[Table]:
    """The methods that give a spread, ranked by its quantile loss."""
    board = board.uncertainty
    rows: list[dict[str, Cell]] = []
    for entry in board.entries:
        first = board.entries[0]
        pair = None if entry is first else board.comparisons.between(entry, first)
        rows.append(
            {
                "Rank": Number(str(entry.rank or DASH), entry.rank),
                "Method": name(entry),
                "Quantile loss": error(entry),
                "95% interval": _interval(board, entry),
                "Repeats": repeats(entry),
                "Holm p, against the first": (
                    Number(wording.probability(pair.p_holm), pair.p_holm) if pair else ""
                ),
            }
        )
    return [Table(f"{board.title}: uncertainty, ranked by quantile loss", rows)] if rows else []


def extras(board: Board) -> list[Table]:
    """The scores beyond the mean, if any method offers one."""
    entries = [entry for entry in board.entries if entry.scored]
    if not any(entry.offered(column) for entry in entries for column in _EXTRAS):
        return []
    rows: list[dict[str, Cell]] = [
        {"Method": name(entry), **{head: _extra(entry, key) for key, head in _EXTRAS.items()}}
        for entry in entries
    ]
    return [
        Table(
            f"{board.title}: bands, likelihood, forecasts and regimes", without_empty_columns(rows)
        )
    ]


def stress(board: Board) -> list[Table]:
    """How many times the error grows under each disturbance, and what the band then covers."""
    heads = STRESSES | STRESS_COVERAGES
    entries = [entry for entry in board.entries if any(map(entry.offered, STRESSES))]
    rows: list[dict[str, Cell]] = [
        {"Method": name(entry), **{head: _extra(entry, key) for key, head in heads.items()}}
        for entry in entries
    ]
    caption = f"{board.title}: error under stress, times the usual"
    return [Table(caption, without_empty_columns(rows))] if rows else []


def by_state(board: Board) -> list[Table]:
    """Each state's error, if there are several."""
    errors = {entry: _errors_by_state(entry) for entry in board.entries}
    count = max((found.shape[1] for found in errors.values() if len(found)), default=0)
    rows: list[dict[str, Cell]] = [
        {"Method": name(entry)}
        | {
            f"State {n}": Number(wording.score(mean), mean)
            for n, mean in enumerate(found.mean(0), 1)
        }
        for entry, found in errors.items()
        if count > 1 and found.shape[1:] == (count,)
    ]
    caption = f"{board.title}: each state's plain mean MSE, in its own unit"
    return [Table(caption, rows, detail=True)] if rows else []


def pairwise(board: Board, most: int) -> list[Table]:
    """Every pair among the first `most` entries."""
    entries = [entry for entry in board.entries if entry.scored]
    pairs = [board.comparisons.between(a, b) for a, b in combinations(entries[:most], 2)]
    scope = "every pair" if len(entries) <= most else f"pairs among the first {most} methods"
    any_winner = any(pair.winner for pair in pairs)
    rows: list[dict[str, Cell]] = [
        {"A": pair.a.label, "B": pair.b.label, **evidence(pair)}
        | {"Lower error": _lower(pair) if any_winner else ""}
        for pair in pairs
    ]
    return [Table(f"{board.title}: {scope}", rows, detail=True)] if rows else []


def timings(board: Board) -> list[Table]:
    rows: list[dict[str, Cell]] = [
        {
            "Method": entry.label,
            "Timed on": timing.machine,
            "Back end": timing.backend,
            "Repeats": Number(str(timing.repeats), timing.repeats),
            **times(timing),
        }
        for entry in board.entries
        for timing in entry.timings
    ]
    return [Table(f"{board.title}: times on each device", rows, detail=True)] if rows else []


def provenance(board: Board) -> Table:
    rows: list[dict[str, Cell]] = [
        {"Method": entry.label, **_origin(entry)} for entry in board.entries
    ]
    return Table(f"{board.title}: the code and settings behind each result", rows, detail=True)


def superseded(board: Board) -> Table:
    rows: list[dict[str, Cell]] = [
        {"Method": e.label, "Test MSE": error(e), "Repeats": repeats(e), **_origin(e)}
        for e in board.superseded
    ]
    return Table(f"{board.title}: results of earlier code, left out above", rows, detail=True)


def without_empty_columns(rows: list[dict[str, Cell]]) -> list[dict[str, Cell]]:
    filled = {head for row in rows for head, cell in row.items() if text_of(cell) != DASH}
    return [{head: cell for head, cell in row.items() if head in filled} for row in rows]


def name(entry: Entry) -> str:
    return wording.remarked(entry.label, entry.remarks)


def error(entry: Entry) -> Number:
    return Number(wording.spread(entry.mean, math.nan if entry.resplit else entry.sd), entry.mean)


def repeats(entry: Entry) -> Number:
    return Number(f"{len(entry.scored)}/{entry.planned}", len(entry.scored))


def printed_error(task: str, method: str) -> Number:
    mean, sd = PAPER.figure(task, method)
    return Number(wording.spread(mean, sd), mean)


def duration(value: float | None) -> Number:
    return Number(wording.seconds(value), value)


def times(timing: Timing) -> dict[str, Cell]:
    parts = {"Train s": timing.train, "Epoch s": timing.epoch, "Test s": timing.test}
    return {heading: duration(value) for heading, value in parts.items()}


def evidence(pair: Pair) -> dict[str, Cell]:
    mean, half, like = pair.mean_difference, pair.half_interval, pair.mean_b
    effect = DASH if math.isnan(pair.effect_size) else f"{pair.effect_size + 0.0:+.2f}"
    size: dict[str, Cell] = {
        "A − B": Number(wording.score(mean, like, 2 * half), mean),
        "95% interval": Number(wording.span(mean - half, mean + half, like), mean - half),
    }
    if pair.a.resplit:
        low, high = pair.ratio_interval
        span = DASH if math.isnan(low) else f"{wording.ratio(low)} to {wording.ratio(high)}"
        size = {
            "A ÷ B": Number(wording.ratio(pair.ratio), pair.ratio),
            "95% interval": Number(span, low),
        }
    return size | {
        "A lower in": Number(f"{pair.a_lower}/{pair.test_sets}", pair.a_lower),
        "Effect size": Number(effect, pair.effect_size),
        "Holm p": Number(wording.probability(pair.p_holm), pair.p_holm),
    }


def standing(entry: Entry) -> str:
    """Why the entry is not complete; nothing if it is."""
    if entry.invalid:
        return "invalid"
    kinds = Counter(_TROUBLES.get(row["status"], "failed") for row in entry.failures)
    remarks = [f"{count} {kind}" for kind, count in sorted(kinds.items())]
    return ", ".join(remarks if entry.complete else ["incomplete", *remarks])


def _result(board: Board, entry: Entry) -> dict[str, Cell]:
    row: dict[str, Cell] = {
        "Rank": "" if entry.oracle else Number(str(entry.rank or DASH), entry.rank),
        "Method": entry.label if entry.oracle else name(entry),
        "Test MSE": error(entry),
        "95% interval": _interval(board, entry),
        "Group": board.groups.get(entry, ""),
    }
    if board.resplit:
        row["Plain mean"] = Number(wording.score(entry.plain_mean), entry.plain_mean)
        row["Worst fold"] = Number(wording.score(entry.worst), entry.worst)
    if board.reference:
        ratio = board.ratio(entry)
        row[f"× {board.reference.label}"] = Number(wording.ratio(ratio), ratio)
    if PAPER.covers(board):
        row["Paper"] = printed_error(board.task, entry.method)
    timing = (entry.timings or [_NO_TIMING])[0]
    notes = [
        standing(entry),
        "provisional" if board.provisional(entry) else "",
    ]
    return row | {
        "Repeats": repeats(entry),
        **times(timing),
        "Timed on": timing.machine if len(board.machines) > 1 else "",
        "Chosen": _chosen(entry),
        "Notes": "; ".join(filter(None, notes)),
    }


def _errors_by_state(entry: Entry) -> np.ndarray:
    """`[fold, state]`."""
    rows = [row for row in entry.scored.values() if row["test_mse_by_state"]]
    errors = np.array([json.loads(row["test_mse_by_state"]) for row in rows], float)
    folds = np.array([fold_of(row) for row in rows])
    return statistics.fold_means(errors.T, folds).T if rows else errors


def _interval(board: Board, entry: Entry) -> Number:
    low, high = board.interval(entry)
    if low < entry.mean / 10:  # The score's own decimals might round this end to 0.
        return Number(f"{wording.score(low)} to {wording.score(high)}", low)
    return Number(wording.span(low, high, entry.mean), low)


def _chosen(entry: Entry) -> str:
    if entry.config and all(row["tuning"] == "defaults" for row in entry.rows):
        return "defaults"
    searched = any(row["tuning"] == "search" for row in entry.rows)
    keys = entry.searched if searched and entry.searched else entry.config
    return wording.settings({key: entry.config.get(key) for key in keys})


def _extra(entry: Entry, column: str) -> Number:
    values = entry.offered(column)
    if not values:
        return Number(DASH, None)
    mean = entry.average(column)
    plain = wording.ratio(mean) if column in STRESSES else wording.score(mean)
    plain = wording.decimal(mean).text if column == "regime_ami" else plain
    text = f"{mean:.1%}" if column in _SHARES else plain
    partial = len(values) < entry.planned
    return Number(f"{text} ({len(values)}/{entry.planned})" if partial else text, mean)


def _lower(pair: Pair) -> str:
    if math.isnan(pair.p_value):
        return "not tested"
    return pair.winner.label if pair.winner else "cannot be told apart"


def _origin(entry: Entry) -> dict[str, Cell]:
    def distinct(column: str) -> list[str]:
        return sorted({row[column] for row in entry.rows if row[column]})

    packages = {f"{p} {v}" for text in distinct("versions") for p, v in json.loads(text).items()}
    return {
        "Source": "published" if entry.published else "",
        "Method code": entry.code,
        "Task code": ", ".join(code[:12] for code in distinct("task_fingerprint")),
        "Commit": ", ".join(commit[:10] for commit in distinct("git_commit")),
        "Tuning": ", ".join(distinct("tuning")),
        "Hyperparameters": wording.settings(entry.config),
        "Packages": ", ".join(sorted(packages)),
    }
