"""The rankings that have a page of their own. Each function gives a page's blocks, or none."""

from benchbench.report import findings, ranking_tables, ties
from benchbench.report.boards import QUANTILE_LOSS, YARDSTICK
from benchbench.report.disclosures import seen_before
from benchbench.report.document import Block, Paragraph, bullets
from benchbench.report.rankings import Ranking, Rankings
from benchbench.report.wording import listed
from benchbench.results.suite import ALL_BASELINES, OUTSIDE, WITH_PHYSICS

_SKILL = (
    f"Skill is 1 minus the geometric mean, over tasks, of a method's {{}} ÷ that of {YARDSTICK}."
)
_STRESS = (
    "Late start begins half-way through a series. Outliers moves 2% of the readings by 10 standard "
    "deviations. Gap removes a tenth of the readings. Under each of these names is how many times "
    "the error grows, so 1 is no harm. Coverage is the share of true states in the 90% band: where "
    "the error grows and the coverage holds, a filter is wrong but says so. A figure is shown only "
    "if the method has it on every task."
)


def ranked(ranking: Ranking, subject: str, score: str = "error") -> list[Block]:
    """A ranking's table, with each of its claims."""
    said = [claim.sentence(score) for claim in ranking.claims]
    said += [ties.LEGEND] * bool(ranking.groups) + ranking.remarks(score)
    said += [findings.QUICK_WARNING] * any(board.quick for board in ranking.boards)
    return [*ranking_tables.standings(ranking, subject), *bullets(said)]


def baselines(rankings: Rankings) -> list[Block]:
    """Every claim of the first ranking, which the first page has room for only one of."""
    ranking = rankings.every
    names = [line.method for line in ranking.comparable if line.method in ALL_BASELINES]
    about = (
        f"The baselines here are {listed(names)}. The strongest is the one with the highest "
        f"skill on {ranking.where}. Intervals and tests speak for these tasks alone. These "
        "comparisons are in claims.csv, and every pair is in overall_pairs.csv."
    )
    said = [claim.sentence() for claim in ranking.claims]
    return [Paragraph(about), *bullets(said)] if said else []


def recordings(rankings: Rankings) -> list[Block]:
    """The sealed tasks come first, since only they cannot flatter our methods."""
    blocks: list[Block] = []
    shown = [rankings.every.boards]
    for scope in ("sealed", "open", "recorded"):
        if (ranking := rankings.by_scope.get(scope)) and ranking.boards not in shown:
            shown.append(ranking.boards)
            blocks += ranked(ranking, "Overall")
    about = (
        "No design, default or grid was chosen on a sealed task. The open recordings shaped our "
        f"methods, which may flatter them there. {_SKILL.format('test MSE')}"
    )
    said = [about, seen_before(rankings.every.boards)]
    return [*map(Paragraph, filter(None, said)), *blocks] if blocks else []


def uncertainty(rankings: Rankings) -> list[Block]:
    if rankings.uncertainty.boards:
        about = (
            "The quantile loss scores a method's nine deciles of each state. Neither a wide band "
            f"nor a narrow one gains by it. {_SKILL.format('quantile loss')} A method that gives "
            "only a mean is not ranked here."
        )
        subject = "Uncertainty: skill in quantile loss"
        return [Paragraph(about), *ranked(rankings.uncertainty, subject, "quantile loss")]
    lack = (
        f"Uncertainty has no overall ranking, which needs the {QUANTILE_LOSS} of {YARDSTICK} on "
        "every task. Rows of suite 1 do not have that score."
    )
    return [Paragraph(lack)] if rankings.by_scope else []


def stress(rankings: Rankings) -> list[Block]:
    found = [*ranking_tables.stress(rankings.every), *ranking_tables.stress(rankings.physics)]
    return [Paragraph(_STRESS), *found] if found else []


def physics(rankings: Rankings) -> list[Block]:
    ranking = rankings.physics
    tasks = [board.task for board in ranking.boards]
    told = [b for b in rankings.boards if b.leads_physics and b.task not in (*OUTSIDE, *tasks)]
    unmeasured = [board.task for board in told if not board.yardstick]
    lack = f"The ranking with physics needs the scores of {YARDSTICK} on {listed(unmeasured)}."
    lacks: list[Block] = [Paragraph(lack)] if unmeasured else []
    if not tasks:
        return lacks
    about = f"These methods are given the equations of {listed(tasks)}."
    if {*tasks} < {*WITH_PHYSICS}:
        about += f" That is {len(tasks)} of the suite's {len(WITH_PHYSICS)} that offer physics."
    rivals = [line.method for line in ranking.lines if line.method in ranking.without_physics]
    about += "".join(
        f" Of the methods without physics that ran them all, {x} does best." for x in rivals[:1]
    )
    about += "".join(
        f" {x} has no physics either, and is the strongest baseline." for x in rivals[1:]
    )
    about += f" {_SKILL.format('test MSE')}"
    about += " Every pair is in physics_pairs.csv." * bool(ranking.leads)
    table = ranked(ranking, "With physics")
    return [Paragraph(about), *table, ranking_tables.by_task(ranking), *lacks]
