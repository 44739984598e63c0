"""The tables of a ranking over tasks."""

import math

from benchbench.report import tables, wording
from benchbench.report.boards import YARDSTICK
from benchbench.report.document import Block, Cell, Number, Paragraph, Table
from benchbench.report.overall import Standing
from benchbench.report.pairs import shared_ratio
from benchbench.report.rankings import Ranking
from benchbench.report.wording import DASH, decimal, percent


def standings(ranking: Ranking, subject: str) -> list[Block]:
    """The ranking, and then any methods that have too few repeats to stand in it."""
    caption = f"{subject}, on {ranking.where}" + " (provisional)" * ranking.provisional
    rows = [_standing(ranking, line) for line in ranking.lines]
    return [Table(caption, rows), *_behind(ranking)]


def stress(ranking: Ranking) -> list[Table]:
    """How many times the error grows under each disturbance, and what the band then covers."""
    rows: list[dict[str, Cell]] = []
    for line in ranking.comparable:
        row: dict[str, Cell] = {"Method": _name(ranking, line)}
        for column, head in tables.STRESSES.items():
            growth = getattr(line, column)
            row[head] = Number(wording.ratio(growth), growth)
        row["Usual coverage"] = percent(line.coverage_90)
        row |= {head: percent(getattr(line, key)) for key, head in tables.STRESS_COVERAGES.items()}
        rows.append(row)
    rows = tables.without_empty_columns(rows)
    stressed = rows and rows[0].keys() & tables.STRESSES.values()
    subject = "With physics" if ranking.scope == "physics" else "Under stress"
    return [Table(f"{subject}, on {ranking.where}", rows)] if stressed else []


def by_task(ranking: Ranking) -> Table:
    """Each method's error on each task, which a mean over the tasks can hide."""
    rows: list[dict[str, Cell]] = []
    for board in ranking.boards:
        firsts = [entry.label for entry in board.learned if entry.rank == 1]
        row: dict[str, Cell] = {"Task": board.task, "First": wording.listed(firsts) or DASH}
        for line in ranking.lines:
            entry = board.named(line.method)
            found = shared_ratio(entry, board.yardstick) if entry and board.yardstick else math.nan
            row[_name(ranking, line)] = Number(wording.ratio(found), found)
        rows.append(row)
    return Table(f"Test MSE ÷ that of {YARDSTICK}, on each task", rows)


def _name(ranking: Ranking, line: Standing) -> str:
    lacks = {
        f"{line.tasks} of {len(ranking.boards)} tasks": math.isnan(line.skill),
        "incomplete": line.repeats_to_run,
        "provisional": line in ranking.behind,
    }
    remarks = ["no physics"] * (line.method in ranking.without_physics)
    return wording.remarked(line.method, [*remarks, *[*filter(lacks.get, lacks)][:1]])


def _standing(ranking: Ranking, line: Standing) -> dict[str, Cell]:
    name = _name(ranking, line)
    if line not in ranking.comparable:
        line = Standing(line.method, line.tasks, failures=line.failures)
    place = line.rank or line.provisional_rank
    interval = f"{line.skill_low:.3f} to {line.skill_high:.3f}"
    any_failures = any(each.failures for each in ranking.lines)
    return {
        "Rank": Number(str(line.rank or (f"({place})" if place else DASH)), place),
        "Method": name,
        "Skill": decimal(line.skill),
        "95% interval": Number(
            interval if line.skill_low < line.skill_high else DASH, line.skill_low
        ),
        "Group": ranking.groups.get(line.method, ""),
        "Win rate": percent(line.win_rate),
        "Failures": Number(str(line.failures), line.failures) if any_failures else "",
        "90% coverage": percent(line.coverage_90),
        "Train s": tables.duration(None if math.isnan(line.train_seconds) else line.train_seconds),
    }


def _behind(ranking: Ranking) -> list[Block]:
    rows: list[dict[str, Cell]] = []
    for line in ranking.behind:
        times = (1 - line.skill) / (1 - line.best_rival_skill)
        rows.append(
            {
                "Method": line.method,
                "Repeats": Number(str(line.repeats), line.repeats),
                "Place": Number(wording.ordinal(line.provisional_rank or 0), line.provisional_rank),
                "Best rival": line.best_rival or DASH,
                "Error ÷ the rival's": Number(wording.ratio(times), times),
            }
        )
    needed = sum(len(board.needed_repeats) for board in ranking.boards)
    why = (
        f"A rank needs all the repeats that a method planned, and the suite's own {needed}. Some "
        "repeats are easier than others, so a skill from a few cannot stand beside one from all."
    )
    caption = "Provisional: each against the same repeats of the others"
    return [Table(caption, rows), Paragraph(why)] if rows else []
