"""What a board shows, in words."""

import json
import math
from collections import Counter

from benchbench.report import statistics, tables, ties
from benchbench.report.boards import Board
from benchbench.report.entries import Entry
from benchbench.report.pairs import Pair, shared_scores
from benchbench.report.wording import (
    counted,
    listed,
    probability,
    ratio,
    score,
    seconds,
    settings,
    the_oracle,
)
from benchbench.results.encoding import Row

QUICK_WARNING = "Quick results: small data and short training. They only show that a method runs."


def leader(board: Board) -> Entry | None:
    """The first learned method, unless failures put its mean in doubt."""
    return next((entry for entry in board.learned if entry.scored and not entry.failures), None)


def headline(board: Board) -> str:
    """Which method to use, how sure that is and what it costs."""
    best = leader(board)
    if best is None:
        return "No learned method has a result without failures."
    if best.rank:
        how = f" provisionally, on {counted(best.planned, 'repeat')}" * board.provisional(best)
        text = f"{tables.name(best)} ranks first{how}, with a test MSE of {score(best.mean)}"
    else:
        text = f"No method is complete. So far {best.label} leads, with {score(best.mean)}"
    if board.labels.caveat:
        text += f" ({board.labels.caveat})"
    if board.reference and not math.isnan(board.ratio(best)):
        text += f", {ratio(board.ratio(best))} times that of {the_oracle(board.reference.label)}"
    timing = best.timings[0]
    costs = {"train": timing.train, "filter the test set": timing.test}
    known = [f"{seconds(cost)} s to {job}" for job, cost in costs.items() if cost is not None]
    price = f" It takes {listed(known)} on {timing.machine}." if known else ""
    return f"{text}. {certainty(board, best)}{price}"


def certainty(board: Board, best: Entry) -> str:
    """How `best` stands against the other learned methods."""
    rivals = [entry for entry in board.learned if entry.scored and entry is not best]
    pairs = [board.comparisons.between(best, rival) for rival in rivals]
    if not pairs:
        return "There is no other learned method to compare it with."
    if all(pair.winner is best for pair in pairs):
        weakest = probability(max(pair.p_holm for pair in pairs))
        return f"It beats every other learned method (Holm p ≤ {weakest})."
    if too_few(board):
        lack = "is too little data" if board.folds else "are too few repeats"
        return f"There {lack} to tell whether it is better than the others."
    tested = [pair for pair in pairs if not math.isnan(pair.p_value)]
    kinds = {
        "It cannot be told apart from {}.": [pair for pair in tested if pair.winner is None],
        "On the repeats they share, it loses to {}.": [p for p in tested if p.winner is p.b],
        "It could not be tested against {}.": [p for p in pairs if math.isnan(p.p_value)],
    }
    return " ".join(
        sentence.format(listed([pair.b.label for pair in found]))
        for sentence, found in kinds.items()
        if found
    )


def too_few(board: Board) -> str:
    """Say so if no pair has enough repeats to pass, whatever its scores."""
    pairs = [pair for pair in board.comparisons.all if pair.pairs]
    if not pairs:
        return ""
    if 0 < board.folds < statistics.FEWEST_FOLDS:
        return (
            f"There is too little data to test: {counted(board.folds, 'fold')} so far, where "
            f"a test needs {statistics.FEWEST_FOLDS}. "
            "That takes as many repeats, and 5 groups of data."
        )
    most, needed = max(pair.pairs for pair in pairs), _needed(board, len(pairs))
    if most >= needed or any(pair.winner for pair in pairs):
        return ""
    return (
        f"There are too few repeats for any test to pass: with {counted(len(pairs), 'pair')} of "
        f"methods it takes at least {needed}, and no pair shares more than {most}."
    )


def tests(board: Board) -> list[str]:
    """Which test was used, and who cannot be told apart."""
    if not board.comparisons.all:
        return []
    test = "the two-sided Wilcoxon signed-rank test"
    if board.folds:
        test = (
            f"a t-test of log errors over the {counted(board.folds, 'fold')} of held-out groups, "
            "with Nadeau and Bengio's correction for training sets that overlap"
        )
    elif board.resplit:
        test = (
            "Nadeau and Bengio's corrected t-test of log errors, since every repeat splits the "
            "same data afresh. The intervals are widened to match. On windows or a few series, "
            "this test passes more often than its level says"
        )
    family = "all pairs"
    if _newcomers(board):
        family = "the published methods' pairs, and each other method's as a family of its own"
    method = f"Pairs are matched by repeat and compared by {test}. Holm's correction covers"
    said = [f"{method} {family}, at the 5% level.", too_few(board) or _alike(board)]
    short = [e.label for e in board.entries if 0 < len(e.scored) < _needed(board, 1)]
    if short and not too_few(board):
        said.append(f"There are too few repeats of {listed(short)} for a test to pass.")
    return [sentence for sentence in [*said, _friedman(board)] if sentence]


def troubles(board: Board) -> list[str]:
    """Why an entry has no rank."""
    said = []
    for entry in (entry for entry in board.entries if not entry.complete):
        if entry.invalid:
            reason = _reason([row for row in entry.rows if row["status"] == "invalid"])
            said.append(f"{entry.label} is invalid, so it is unranked and not scored: {reason}")
            continue
        text = f"{entry.label} has {len(entry.scored)} of {counted(entry.planned, 'repeat')}"
        text += f" ({tables.standing(entry)}) and is unranked."
        if entry.failures and entry.scored:
            text += " Its mean and its tests leave out the failures, and so may flatter it."
        said.append(f"{text} First error: {_reason(entry.failures)}" if entry.failures else text)
    return said


def caveats(board: Board) -> list[str]:
    """What was left out, and what should not be compared."""
    said = troubles(board)
    if len({entry.planned for entry in board.entries if entry.rank}) > 1:
        said.append(
            "The methods ran different numbers of repeats. One with fewer is never ranked above "
            "one that has the lower error on the repeats they share."
        )
    if clashes := [pair for pair in board.comparisons.all if pair.mismatched]:
        counts = [f"{_versus(pair)} ({counted(pair.mismatched, 'repeat')})" for pair in clashes]
        said.append(f"Repeats whose data hashes differ are not paired: {listed(counts)}.")
    if board.superseded:
        methods = sorted({entry.method for entry in board.superseded})
        said.append(
            f"Results of earlier code are left out for {listed(methods)}, and listed below."
        )
    if board.doubled:
        said.append(f"{counted(board.doubled, 'row')} left out: the same repeat was run again.")
    if len(board.machines) > 1:
        said.append("Times come from several devices. Compare only those from the same one.")
    return said


def meaning(board: Board) -> list[str]:
    """How the score differs from a plain mean, if it does."""
    said = []
    if board.resplit:
        said.append(
            "Test MSE is the geometric mean over folds. Each fold counts once, with the mean of "
            "its repeats."
        )
        if any(0 in entry.fold_scores for entry in board.entries):
            zero = score(board.entries[0].zero)
            said.append(f"An error of 0 counts as {zero}, a hundredth of the least other.")
    return said


def setting(board: Board) -> str:
    """The seed and sizes of a board."""
    sizes = {key: value for key, value in board.protocol.items() if key != "quick"}
    if board.resplit:  # The data has sizes of its own.
        limited = sizes.pop("limited", ())
        own = [k for k in sizes if k == "steps" or (k.endswith("_series") and k not in limited)]
        sizes = {key: value for key, value in sizes.items() if key not in own}
    return f"Seed {board.seed}; {settings(sizes) or 'no sizes recorded'}."


def unfinished_search(rows: list[Row]) -> str:
    quick = "quick " if json.loads(rows[0]["protocol"]).get("quick") else ""
    statuses = sorted(Counter(row["status"] for row in rows).items())
    text = (
        f"{rows[0]['method']} has no repeats on {rows[0]['task']} after its {quick}search "
        f"(grid points: {', '.join(f'{count} {status}' for status, count in statuses)})."
    )
    failed = [row for row in rows if row["status"] != "ok"]
    return f"{text} First error: {_reason(failed)}" if failed else text


def _newcomers(board: Board) -> bool:
    return board.published and any(entry.scored and not entry.published for entry in board.entries)


def _needed(board: Board, tests: int) -> int:
    if board.folds:
        return statistics.FEWEST_FOLDS
    return 2 if board.resplit else statistics.repeats_needed(tests)


def _versus(pair: Pair) -> str:
    return f"{pair.a.label} against {pair.b.label}"


def _alike(board: Board) -> str:
    tested = [pair for pair in board.comparisons.all if not math.isnan(pair.p_value)]
    if not board.groups:
        return "No pair can be told apart." if tested else "No pair could be tested."
    all_differ = all(pair.winner for pair in tested)
    return "Every tested pair differs significantly." if all_differ else ties.LEGEND


def _friedman(board: Board) -> str:
    entries = [entry for entry in board.learned if entry.scored and not entry.failures]
    if len(entries) < 3:
        return "A Friedman test needs three learned methods without failures."
    if board.resplit:
        return "There is no Friedman test, since it needs independent repeats."
    scores = shared_scores(entries)
    if scores.shape[1] < 2:
        return "The learned methods share too few repeats for a Friedman test."
    statistic, p_value = statistics.friedman(scores)
    outcome = "They differ" if p_value < statistics.ALPHA else "It finds no difference"
    rough = ", though with so few repeats this p-value is rough" if scores.shape[1] <= 10 else ""
    return (
        f"Friedman test of {len(entries)} learned methods on {scores.shape[1]} shared repeats: "
        f"χ² = {statistic:.1f}, p = {probability(p_value)}. {outcome}{rough}."
    )


def _reason(rows: list[Row], most: int = 200) -> str:
    line = ((rows[0]["error"] or "").strip() or "no reason was recorded.").splitlines()[0]
    return line if len(line) <= most else f"{line[:most]}..."
