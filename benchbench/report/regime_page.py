"""The page of the ranking of regimes."""

import math
from collections.abc import Callable

from benchbench.report import findings, tables, ties, wording
from benchbench.report.boards import Board
from benchbench.report.document import Block, Cell, Number, Paragraph, Table, bullets
from benchbench.report.regimes import AMI, RegimeRanking, RegimeStanding
from benchbench.report.statistics import ALPHA
from benchbench.report.wording import DASH, counted, decimal, listed, percent
from benchbench.results.suite import ALL_BASELINES, PAPERS_METHOD, REGIMES_LEFT_OUT

_ABOUT = (
    "At each step a method names its likeliest regime, from the readings so far. It is told "
    "neither the true regimes nor their number. The score is the adjusted mutual information (AMI) "
    "between its names and the true ones: 1 if they agree, and 0 for chance, for a constant guess "
    "or for splitting at random. The ranking is by the mean over tasks."
)
_ACCURACY = (
    "Accuracy matches a method's regimes one to one with the true ones, in the way that suits it "
    "best. It rewards a constant guess, so read it beside the share of the commonest regime."
)


def blocks(ranking: RegimeRanking) -> list[Block]:
    """There is no page unless some task has true regimes."""
    if not ranking.labelled:
        return []
    page = [Paragraph(_ABOUT), *standings(ranking)]
    if ranking.lines:
        page.append(_by_task("AMI on each task", ranking, ranking.boards, AMI, decimal))
    else:
        page.append(Paragraph("There is no ranking yet, for the reasons at the end of this page."))
    accuracy = "Share of steps in the right regime"
    dynamic = [board for board in ranking.labelled if board.task not in REGIMES_LEFT_OUT]
    if dynamic := ranking.boards or sorted(dynamic, key=lambda board: board.resplit):
        page += [_by_task(accuracy, ranking, dynamic, "regime_accuracy", percent)]
        page += [Paragraph(_ACCURACY)]
    return [*page, *bullets(_limits(ranking))]


def standings(ranking: RegimeRanking) -> list[Block]:
    return [_standings(ranking), *bullets(_verdicts(ranking))] if ranking.lines else []


def _standings(ranking: RegimeRanking) -> Table:
    rows: list[dict[str, Cell]] = []
    for line in ranking.lines:
        whole = line.tasks == len(ranking.boards)
        shown = line.rank or (line.oracle and whole)
        fair = line.rank or line.oracle or not line.provisional
        interval = f"{line.ami_low:.3f} to {line.ami_high:.3f}"
        rows.append(
            {
                "Rank": Number(str(line.rank or DASH), line.rank),
                "Method": _name(line, len(ranking.boards)),
                "AMI": decimal(line.ami if shown else math.nan),
                "95% interval": Number(
                    *(
                        (interval, line.ami_low)
                        if shown and line.ami_low < line.ami_high
                        else (DASH, None)
                    )
                ),
                "Group": ranking.groups.get(line.method, ""),
                "AMI on the oracle's tasks": decimal(line.oracle_tasks_ami if fair else math.nan),
            }
        )
    provisional = any(line.rank and line.provisional for line in ranking.lines)
    caption = f"Regimes, on {counted(len(ranking.boards), 'task')}" + " (provisional)" * provisional
    return Table(caption, tables.without_empty_columns(rows))


def _name(line: RegimeStanding, tasks: int) -> str:
    remarks = {
        "oracle": line.oracle and line.method != "oracle",
        f"{line.tasks} of {tasks} tasks": line.tasks < tasks,
        "provisional": line.provisional and line.tasks == tasks and not (line.rank or line.oracle),
    }
    return wording.remarked(line.method, [*filter(remarks.get, remarks)])


def _by_task(
    caption: str,
    ranking: RegimeRanking,
    boards: list[Board],
    column: str,
    shown: Callable[[float], Number],
) -> Table:
    """A line for each task, and a column for each method that has the score on any."""
    entries = [e for b in boards for e in [*b.learned, b.reference] if e and e.offered(column)]
    labels = dict.fromkeys([*(line.method for line in ranking.lines), *(e.label for e in entries)])
    oracles = {entry.label for entry in entries if entry.oracle}
    rows: list[dict[str, Cell]] = []
    for board in boards:
        row: dict[str, Cell] = {"Task": board.task}
        if column != AMI:
            row["The commonest"] = percent(board.commonest_regime)
        for label in sorted(labels, key=oracles.__contains__):
            entry = board.named(label)
            row[label] = shown(entry.average(column) if entry else math.nan)
        rows.append(row)
    return Table(caption, tables.without_empty_columns(rows))


def _verdicts(ranking: RegimeRanking) -> list[str]:
    order = [line.method for line in ranking.lines if line.rank]
    method = next((label for label in order if label not in ALL_BASELINES), None)
    baseline = next((label for label in order if label in ALL_BASELINES), None)
    said = []
    for lead in ranking.leads:
        if {lead.method_a, lead.method_b} == {method, baseline}:
            side = "above" if (lead.difference > 0) == (lead.method_a == method) else "below"
            text = (
                f"{method} is {abs(lead.difference):.3f} {side} the strongest baseline, {baseline}."
            )
            verdict = "significant" if lead.p_holm < ALPHA else "not significant"
            test = (
                f" That is {verdict} (95% interval ± {lead.difference_high - lead.difference:.3f}, "
                f"Holm p = {wording.probability(lead.p_holm)})."
            )
            said.append(text if math.isnan(lead.p_holm) else text + test)
    said += [f"{ties.LEGEND} Every pair is in regimes_pairs.csv."] * bool(ranking.groups)
    if any(line.oracle for line in ranking.lines):
        said.append("The oracle knows the true model, which only a simulated task has.")
    return said + [findings.QUICK_WARNING] * any(board.quick for board in ranking.boards)


def _limits(ranking: RegimeRanking) -> list[str]:
    said = [f"{b.task}: {b.labels.caveat}." for b in ranking.boards if b.labels.caveat]
    if PAPERS_METHOD in ranking.methods:
        said.append(
            f"{PAPERS_METHOD} keeps the paper's eight regimes on markov and polya, which is their "
            "true number."
        )
    lacking: dict[str, None] = {}
    for board in ranking.labelled:
        if board.task in REGIMES_LEFT_OUT:
            said.append(f"{board.task} is left out: {REGIMES_LEFT_OUT[board.task]}.")
            continue
        older = [e for e in board.learned if e.offered("regime_accuracy") and not e.offered(AMI)]
        lacking |= dict.fromkeys(entry.label for entry in older)
        if ranking.boards and board not in ranking.boards and not older:
            why = "it is quick" if board.quick else "it has no published rows"
            said.append(f"{board.task} is left out: {why}.")
    if lacking:
        said.append(
            f"Rows of {listed(sorted(lacking))} were made before suite 3, so they have no AMI to "
            "rank, and no share of the commonest. Running them with --rescore adds both."
        )
    return said
