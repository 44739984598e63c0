"""What a leaderboard says, in order."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from benchbench.report import disclosures, findings, physics, plots, tables, wording
from benchbench.report.boards import MOST_SHOWN, Board
from benchbench.report.curves import Chart
from benchbench.report.document import (
    Block,
    Bullets,
    Cell,
    Heading,
    Links,
    Number,
    Paragraph,
    Picture,
    Table,
)
from benchbench.report.rankings import Rankings
from benchbench.report.replication import beside_the_paper

_SKILL = (
    "Skill is 1 minus the geometric mean, over tasks, of a method's test MSE ÷ that of linear: "
    "0 is no better than linear, and 1 is perfect. Intervals and tests speak for these tasks "
    "alone, and overall_pairs.csv has every pair. Win "
    "rate is the share of (task, rival) pairs won. A failed repeat takes linear's score. Train s "
    "is the mean for a task. Late start, Outliers and Gap say how many times the error grows."
)
_LEGEND = (
    "Test MSE is the mean ± standard deviation over repeats, or on fixed data the geometric mean "
    "over folds; lower is better. Repeats are those "
    "that succeeded out of those planned, and only a method with all of them is ranked. Times are "
    "mean seconds for all of training, one epoch and one pass over the test set."
)


def slug(board: Board) -> str:
    """A part of a file name that is safe everywhere, and that no other board has."""
    if board.leads_physics:
        return f"{_safe(board.task)}-with-physics"
    return _safe(board.task if board.main else board.title)


def _safe(name: str) -> str:
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40]
    return (
        name
        if plain == name
        else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    )


def significance_file(board: Board) -> str:
    return "significance.csv" if board.main else f"significance-{slug(board)}.csv"


@dataclass(frozen=True)
class Report:
    """The first page, and the others by their titles. Each of those has a path with no suffix."""

    front: list[Block]
    pages: dict[str, tuple[str, list[Block]]]

    def whole(self) -> list[Block]:
        """Everything as one document."""
        return [*self.front, *(block for _, blocks in self.pages.values() for block in blocks)]

    def linked(self) -> dict[str, list[Block]]:
        """Each page by its path, with its links. The first page's path is empty."""
        targets = {title: (f"{path}.md", f"{path}.html") for title, (path, _) in self.pages.items()}
        links = [Links("A page each:", targets)] if targets else []
        only = next(iter(self.pages.values()))[1] if len(self.pages) == 1 else []
        linked = {"": [self.front[0], *links, *self.front[1:], *only]}
        back = Links("", {"The leaderboard": ("../README.md", "../leaderboard.html")})
        for path, blocks in self.pages.values():
            linked[path] = [back, *map(_on_own_page, blocks)]
        return linked


def report(
    boards: list[Board], notes: list[str], rankings: Rankings, charts: Sequence[Chart]
) -> Report:
    """The overall ranking; then each task, the comparison with the paper, and every other board."""
    main = [board for board in boards if board.main]
    told = [board for board in boards if board.leads_physics]
    others = [board for board in boards if not (board.main or board.leads_physics)]
    front: list[Block] = [Heading(1, "Leaderboard"), *_bullets(disclosures.of_suite(main))]
    front += [*([] if rankings.by_scope else _glance(main)), *rankings.blocks]
    if len(scored := [b for b in main if any(e.scored for e in b.entries)]) > 1:
        order = [line.method for line in rankings.every.lines]
        front.append(plots.heat_map(sorted(scored, key=lambda board: board.resplit), order))
        front += plots.tradeoffs(rankings.every)
    ranked = rankings.by_scope or rankings.physics.boards
    front.append(Paragraph(_SKILL if ranked else _LEGEND if boards else "No repeat has ended."))
    front += _curves(charts, drawn=True)
    if others:
        titles = wording.listed([board.title for board in others])
        notes = [f"Shown apart under Other runs, and never pooled: {titles}.", *notes]
    front += _bullets(notes)
    pages = {}
    for board in main:
        legend = [Paragraph(_LEGEND)] if len(main) > 1 else []
        pages[board.title] = f"tasks/{slug(board)}", [*_section(board, 2, drawn=True), *legend]
    for board in told:
        path, start = pages.get(board.heading, (f"tasks/{_safe(board.task)}", []))
        pages[board.heading] = path, [*start, *_section(board, 2, drawn=True)]
    if comparison := beside_the_paper(boards):
        pages["Beside the paper"] = "pages/paper", comparison
    if others:
        sections = [block for board in others for block in _section(board, 3, drawn=False)]
        pages["Other runs"] = "pages/other-runs", [Heading(2, "Other runs"), *sections]
    return Report(front, pages)


def digest(
    boards: list[Board], notes: list[str], rankings: Rankings, charts: Sequence[Chart]
) -> list[Block]:
    """What fits a terminal. A board that is only a point of a curve is left to that curve."""
    blocks: list[Block] = [*rankings.blocks]
    for board in (b for b in boards if b.main or b.leads_physics or not b.only_points):
        said = [findings.headline(board), *findings.meaning(board), *findings.tests(board)]
        said += findings.caveats(board)
        blocks += [
            *tables.results(board),
            Bullets(_warned(board, said)),
            *tables.uncertainty(board),
            *physics.beside_kalmannet(board),
        ]
    blocks += _curves(charts, drawn=False)
    main = [board for board in boards if board.main]
    return [*blocks, *_bullets([*disclosures.of_suite(main), *notes])]


def _curves(charts: Sequence[Chart], drawn: bool) -> list[Block]:
    blocks: list[Block] = [Heading(2, "Curves")] if charts else []
    for chart in charts:
        if drawn:
            parts = filter(None, [chart.task, chart.key.replace(".", "_"), chart.setting])
            blocks.append(plots.curve(chart, f"plots/curve-{'-'.join(map(_safe, parts))}"))
        blocks += [chart.table(), *_bullets(chart.remarks())]
    return blocks


def _bullets(sentences: list[str]) -> list[Block]:
    return [Bullets(sentences)] if sentences else []


def _on_own_page(block: Block) -> Block:
    match block:
        case Heading():
            return block._replace(level=block.level - 1)
        case Picture():
            return block._replace(path=f"../{block.path}")
    return block


def _warned(board: Board, sentences: list[str]) -> list[str]:
    return [findings.QUICK_WARNING, *sentences] if board.quick else sentences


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


def _section(board: Board, level: int, drawn: bool) -> list[Block]:
    blocks: list[Block] = [Heading(level, board.title)]
    blocks += map(Paragraph, _warned(board, [findings.headline(board)]))
    blocks += tables.results(board)
    said = [*findings.meaning(board), *findings.tests(board), *findings.caveats(board)]
    blocks += _bullets([*said, *disclosures.of_task(board)])
    blocks += physics.beside_kalmannet(board)
    if drawn:
        blocks += plots.draw(board, f"plots/{slug(board)}")
    blocks += [*tables.uncertainty(board), *tables.extras(board)]
    blocks += [*tables.stress(board), *tables.by_state(board)]
    csv = f" Every pair is in {significance_file(board)}." if board.comparisons.all else ""
    blocks.append(Paragraph(findings.setting(board) + csv))
    blocks += [*tables.pairwise(board, MOST_SHOWN), *tables.timings(board)]
    blocks.append(tables.provenance(board))
    return [*blocks, tables.superseded(board)] if board.superseded else blocks
