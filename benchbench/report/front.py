"""The leaderboard's first page: what is measured, who leads, one ranking and the heat map."""

from benchbench.report import disclosures, findings, plots, ranking_tables, tables, ties, wording
from benchbench.report.boards import YARDSTICK, Board
from benchbench.report.claims import Claim
from benchbench.report.document import Block, Cell, Heading, Number, Paragraph, Table, bullets
from benchbench.report.rankings import Ranking, Rankings
from benchbench.results.suite import ALL_BASELINES

_MEASURED = (
    "Each method estimates the hidden state of a system from its readings so far, and is scored by "
    "its mean squared error (MSE) on test data."
)
_SKILL = (
    "Skill is 1 minus the geometric mean, over the tasks, of that error ÷ the error of "
    f"{YARDSTICK}, a ridge regression. So 0 is no better than the regression, 0.75 is a quarter of "
    "its error, and 1 is perfect."
)
_COLUMNS = (
    "Win rate is the share of (task, rival) pairs won. Coverage is the share of true states in a "
    "method's 90% band. Train s is the mean time to train on a task, in seconds. It is only a "
    "rough guide where the methods ran on different machines, which each task's page lists."
)


def blocks(boards: list[Board], rankings: Rankings, notes: list[str]) -> list[Block]:
    """`boards` are the main ones. Without a ranking over tasks, each task's best stands there."""
    # A sweep of the methods with physics leaves the yardstick alone in the other ranking.
    only_physics = rankings.physics.boards and len(rankings.every.lines) < 2
    ranking = rankings.physics if only_physics else rankings.every
    page: list[Block] = [Heading(1, "Leaderboard")]
    if ranking.boards:
        page += [Paragraph(f"{_MEASURED} {_SKILL}"), *bullets(_who_leads(ranking, rankings))]
        page += ranking_tables.standings(ranking, "With physics" if only_physics else "Overall")
        failures = any(line.failures for line in ranking.lines)
        legend = [ties.LEGEND] * bool(ranking.groups) + [_COLUMNS]
        legend += [f"A failed repeat takes the score of {YARDSTICK}."] * failures
        page += [Paragraph(" ".join(legend)), *bullets(ranking.remarks())]
    else:
        page += [Paragraph(_MEASURED if boards else "No repeat has ended."), *_glance(boards)]
    if len(scored := [board for board in boards if any(e.scored for e in board.entries)]) > 1:
        order = [line.method for line in rankings.every.lines]
        page.append(plots.heat_map(sorted(scored, key=lambda board: board.resplit), order))
    said = [*disclosures.of_suite(boards), *disclosures.of_ranking(boards, rankings.every), *notes]
    return [*page, Heading(2, "Before you rely on it"), *bullets(said)] if said else page


def _who_leads(ranking: Ranking, rankings: Rankings) -> list[str]:
    said = [findings.QUICK_WARNING] * any(board.quick for board in ranking.boards)
    if not ranking.comparable:
        return said
    first, *rest = ranking.comparable
    tied = [
        line.method
        for line in rest
        if {*ranking.groups.get(line.method, "").split()}
        & {*ranking.groups.get(first.method, "").split()}
    ]
    text = f"{first.method} leads{' provisionally' * ranking.provisional}, with a skill of "
    text += f"{first.skill:.3f} over {ranking.where}."
    if tied:
        text += f" It cannot be told apart from {wording.listed(tied, 'or')}."
    elif ranking.groups:
        text += " Its lead over each other method with a place is significant."
    said += [text, *(claim.sentence() for claim in _headline(ranking))]
    sealed = rankings.by_scope.get("sealed")
    if sealed and ranking is rankings.every and sealed.boards != ranking.boards:
        start = f"On {sealed.where}, where nothing was designed,"
        said += [f"{start} {claim.sentence()}" for claim in _headline(sealed)]
    return said


def _headline(ranking: Ranking) -> list[Claim]:
    """The claim of the best method that is no baseline, whichever way it falls."""
    return [claim for claim in ranking.claims if claim.method not in ALL_BASELINES][:1]


def _glance(boards: list[Board]) -> list[Table]:
    rows: list[dict[str, Cell]] = []
    for board in boards:
        if best := findings.leader(board):
            ratio = board.ratio(best)
            rows.append(
                {
                    "Task": board.title,
                    "Best method": best.label if best.rank else f"{best.label} (incomplete)",
                    "Test MSE": tables.error(best),
                    "× oracle": Number(wording.ratio(ratio), ratio) if board.reference else "",
                    "Repeats": tables.repeats(best),
                    "Train s": tables.duration(best.timings[0].train),
                    "Test s": tables.duration(best.timings[0].test),
                    "How sure": findings.certainty(board, best),
                }
            )
    return [Table("At a glance", rows, asides=("How sure",))] if rows else []
