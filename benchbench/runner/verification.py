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
from benchbench.results.store import Folders
from benchbench.runner.audit import Audit, Finding, Rerun
from benchbench.runner.comparison import CONFIRMED, MOVED, compared, log_ratios
from benchbench.runner.plan import plugins_for
from benchbench.runner.progress import ProgressBar
from benchbench.runner.stored import Stored, stored_repeats
from benchbench.trial.identity import Trial
from benchbench.trial.outcome import Outcome

FLATTERED = "flattered"
FEWEST_TRIALS = 3

Line = dict[str, Any]


def verify(
    results: Folders = "results",
    task: Any = None,
    method: Any = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    tolerance: float = 0.01,
    workers: int | None = None,
    gpus_per_trial: float | None = None,
    address: str | None = None,
    timeout: float | None = None,
    data: DataOptions | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Rerun some stored repeats, and return a line for each with its `verdict`.

    At first `trials` are drawn, by default one of each method and at least three. They are random
    unless `seed` is given. `task` and `method` narrow the choice, and say where to find any that
    are not installed. A repeat is `confirmed` if its data are the same and no score moved by more
    than the share `tolerance`. Where the code, packages or processor changed, scores may move:
    more repeats are then rerun, and are `confirmed` unless a test finds them `flattered`. No row is
    stored or changed.
    """
    execution = Execution(workers, gpus_per_trial, address, timeout)
    trials = None if trials is None else whole("--trials", trials, least=1)
    seed = (
        random.SystemRandom().randrange(10**6) if seed is None else whole("--seed", seed, least=0)
    )
    if not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"--tolerance is {tolerance!r}. It needs a share below 1, such as 0.05.")
    repeats = _spread(stored_repeats(results, task, method, data), random.Random(seed))
    pairings = [(each.row["method"], each.row["task"]) for each in repeats]
    trials = trials or max(FEWEST_TRIALS, len({name for name, _ in pairings}))
    audit = Audit(pairings, min(trials, len(repeats)), tolerance)
    wanted = {index: repeats[index].trial() for index in range(audit.drawn)}
    if not quiet:
        print(f"Rerunning {len(wanted)} of {len(repeats)} repeats, drawn with --seed {seed}.")

    lines: dict[int, Line] = {}
    done: dict[int, Rerun | None] = {}
    findings: list[Finding] = []
    while wanted:
        outcomes = _rerun([repeats[i] for i in wanted], list(wanted.values()), execution, quiet)
        for index, outcome in zip(wanted, outcomes, strict=True):
            lines[index] = compared(repeats[index], outcome, tolerance)
            done[index] = _for_the_audit(repeats[index], outcome, lines[index])
        findings = audit.findings(done)
        wanted = {i: repeats[i].trial() for finding in findings for i in finding.wanted}
        if wanted and not quiet:
            print(f"Scores moved, as they may here. Rerunning {len(wanted)} more to test them.")
    findings = [finding for finding in findings if finding.reruns]
    judged = [_judged(lines[i], [f for f in findings if i in f.reruns]) for i in sorted(lines)]
    if not quiet:
        print(_report(judged, findings, tolerance))
    return pd.DataFrame(judged)


def _rerun(
    chosen: list[Stored], trials: list[Trial], execution: Execution, quiet: bool
) -> list[Outcome]:
    outcomes: dict[int, Outcome] = {}
    bar = ProgressBar(len(chosen), quiet, inline=execution.workers == 0)
    with open_session(execution) as session, bar:
        session.plugins = plugins_for(chosen)
        by_wish = session.start().wished
        wishes = ["cpu" if by_wish and each.row["device"] == "cpu" else None for each in chosen]
        for news in session.run(trials, wishes):
            outcomes[news.index] = news.outcome
            bar.finish(trials[news.index], news.outcome)
    return [outcomes[index] for index in range(len(chosen))]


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


def _for_the_audit(stored: Stored, outcome: Outcome, line: Line) -> Rerun | None:
    """A rerun with nothing changed must be equal, and one that failed or had other data is out."""
    if line["changed"] and line["verdict"] in (CONFIRMED, MOVED):
        return Rerun(log_ratios(stored.row, outcome), line["verdict"] == MOVED)
    return None


def _judged(line: Line, findings: list[Finding]) -> Line:
    """Give a line the verdict of the tests that it was part of, if any."""
    if not findings:
        return line | {"judged_by": "equality", "largest_lie": math.nan}
    verdict = FLATTERED if any(finding.flattered for finding in findings) else CONFIRMED
    return line | {"verdict": verdict, "judged_by": "test", "largest_lie": findings[0].largest_lie}


def _report(lines: list[Line], findings: list[Finding], tolerance: float) -> str:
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
    confirmed = [line for line in lines if line["verdict"] == CONFIRMED]
    equal = sum(abs(line["largest_move"]) <= tolerance for line in confirmed)
    said = [
        f"{len(confirmed)} of {len(lines)} confirmed, {equal} of them equal to within "
        f"{100 * tolerance:g}%."
    ]
    if any(line["verdict"] == MOVED for line in lines):
        said.append("With the same code, packages and processor, no score should have moved.")
    if findings:
        said.append(
            "Other code, packages or processors round differently, and training magnifies that. "
            "So those rows were tested for scores that are better than chance allows."
        )
    said += map(_conclusion, findings)
    return f"\n{tabulate(table, 'keys', disable_numparse=True)}\n\n" + "\n".join(said)


def _conclusion(finding: Finding) -> str:
    subject = finding.method + (f" on {finding.task}" if finding.task else "")
    reruns = f"{len(finding.reruns)} rerun" + "s" * (len(finding.reruns) != 1)
    text = f"{subject}: over {reruns}, the error is {finding.ratio:.2f} times the stored one."
    if finding.flattered:
        return f"{text} The stored {finding.flattered} is better than chance allows."
    if math.isnan(finding.largest_lie):
        return f"{text} That passes, but one rerun cannot say how large a lie would have."
    if finding.largest_lie <= 1:
        return f"{text} That passes, and rules out any lie in their favour, at 95% confidence."
    return (
        f"{text} That passes. So could a lie that divides the true error by up to "
        f"{finding.largest_lie:.2f}, at 95% confidence."
    )
