"""What a leaderboard says, in order."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from benchbench.report import (
    claims,
    disclosures,
    findings,
    front,
    physics,
    plots,
    regime_page,
    tables,
    topics,
    wording,
)
from benchbench.report.boards import MOST_SHOWN, Board
from benchbench.report.curves import Chart
from benchbench.report.document import (
    Block,
    Bullets,
    Heading,
    Links,
    Paragraph,
    Picture,
    bullets,
)
from benchbench.report.rankings import Rankings
from benchbench.report.replication import beside_the_paper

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


Pages = dict[str, tuple[str, list[Block]]]
"""By title: a path with no suffix, and the blocks."""


@dataclass(frozen=True)
class Report:
    """The first page, a page for each further ranking or topic, and a page for each task."""

    front: list[Block]
    topics: Pages
    tasks: Pages

    @property
    def _pages(self) -> list[tuple[str, list[Block]]]:
        return [*self.topics.values(), *self.tasks.values()]

    def whole(self) -> list[Block]:
        """Everything as one document."""
        return [*self.front, *(block for _, blocks in self._pages for block in blocks)]

    def linked(self) -> dict[str, list[Block]]:
        """Each page by its path, with its links. The first page's path is empty."""
        links = [
            Links(
                lead, {title: (f"{path}.md", f"{path}.html") for title, (path, _) in some.items()}
            )
            for lead, some in (("Topics:", self.topics), ("Tasks:", self.tasks))
            if some
        ]
        only = next(iter(self.tasks.values()))[1] if len(self.tasks) == 1 else []
        more: list[Block] = [Heading(2, "Read more"), *links] if links else []
        linked = {"": [*self.front, *only, *more]}
        back = Links("", {"The leaderboard": ("../README.md", "../leaderboard.html")})
        for path, blocks in self._pages:
            linked[path] = [back, *map(_on_own_page, blocks)]
        return linked


def report(
    boards: list[Board], notes: list[str], rankings: Rankings, charts: Sequence[Chart]
) -> Report:
    """The first page; then the other rankings, the paper and other runs; then each task."""
    main = [board for board in boards if board.main]
    told = [board for board in boards if board.leads_physics]
    others = [board for board in boards if not (board.main or board.leads_physics)]
    if others:
        titles = wording.listed([board.title for board in others])
        notes = [f"Shown apart under Other runs, and never pooled: {titles}.", *notes]
    first = [*front.blocks(main, rankings, notes), *_curves(charts, drawn=True)]
    subjects: dict[tuple[str, str], Sequence[Block]] = {
        ("Against the baselines", "baselines"): topics.baselines(rankings),
        ("Sealed and open recordings", "recordings"): topics.recordings(rankings),
        ("Regimes", "regimes"): regime_page.blocks(rankings.regimes),
        ("With physics", "physics"): topics.physics(rankings),
        ("Uncertainty", "uncertainty"): topics.uncertainty(rankings),
        ("Under stress", "stress"): topics.stress(rankings),
        ("Error against cost", "cost"): plots.tradeoffs(rankings.every),
    }
    advantage = bullets([*filter(None, [disclosures.more_data([*main, *told])])])
    pages: Pages = {
        title: (f"pages/{name}", [Heading(2, title), *blocks, *advantage])
        for (title, name), blocks in subjects.items()
        if blocks
    }
    if comparison := beside_the_paper(boards):
        pages["Beside the paper"] = "pages/paper", comparison
    if others:
        sections = [block for board in others for block in _section(board, 3, drawn=False)]
        pages["Other runs"] = "pages/other-runs", [Heading(2, "Other runs"), *sections]
    tasks: Pages = {}
    for board in main:
        blocks = [*_section(board, 2, drawn=True), Paragraph(_LEGEND)]
        tasks[board.title] = f"tasks/{slug(board)}", blocks
    for board in told:
        path, start = tasks.get(board.heading, (f"tasks/{_safe(board.task)}", []))
        tasks[board.heading] = path, [*start, *_section(board, 2, drawn=True)]
    return Report(first, pages, tasks)


def digest(
    boards: list[Board], notes: list[str], rankings: Rankings, charts: Sequence[Chart]
) -> list[Block]:
    """What fits a terminal. A board that is only a point of a curve is left to that curve."""
    shown = [
        board for board in boards if board.main or board.leads_physics or not board.only_points
    ]
    blocks: list[Block] = []
    if shown and all(board.quick for board in boards):
        # Quick repeats are too few for a test, so only the pages have rankings and tests.
        for board in shown:
            blocks += [tables.short(board), *bullets(findings.troubles(board))]
        blocks += [*_curves(charts, drawn=False), *bullets(notes)]
        return [*blocks, Paragraph(findings.QUICK_WARNING)]
    if rankings.every.boards:
        blocks += topics.ranked(rankings.every, "Overall")
    blocks += [*topics.recordings(rankings), *topics.uncertainty(rankings)]
    blocks += [*topics.physics(rankings), *regime_page.standings(rankings.regimes)]
    for board in shown:
        said = [findings.headline(board), *claims.on_task(board), *findings.meaning(board)]
        said += [*findings.tests(board), *findings.caveats(board)]
        blocks += [
            *tables.results(board),
            Bullets(_warned(board, said)),
            *tables.uncertainty(board),
            *physics.beside_kalmannet(board),
        ]
    blocks += _curves(charts, drawn=False)
    main = [board for board in boards if board.main]
    said = [*disclosures.of_suite(main), *disclosures.of_ranking(main, rankings.every), *notes]
    return [*blocks, *bullets(said)]


def _curves(charts: Sequence[Chart], drawn: bool) -> list[Block]:
    blocks: list[Block] = [Heading(2, "Curves")] if charts else []
    for chart in charts:
        if drawn:
            parts = filter(None, [chart.task, chart.key.replace(".", "_"), chart.setting])
            blocks.append(plots.curve(chart, f"plots/curve-{'-'.join(map(_safe, parts))}"))
        blocks += [chart.table(), *bullets(chart.remarks())]
    return blocks


def _on_own_page(block: Block) -> Block:
    match block:
        case Heading():
            return block._replace(level=block.level - 1)
        case Picture():
            return block._replace(path=f"../{block.path}")
    return block


def _warned(board: Board, sentences: list[str]) -> list[str]:
    return [findings.QUICK_WARNING, *sentences] if board.quick else sentences


def _section(board: Board, level: int, drawn: bool) -> list[Block]:
    blocks: list[Block] = [Heading(level, board.title)]
    blocks += map(
        Paragraph, _warned(board, [" ".join([findings.headline(board), *claims.on_task(board)])])
    )
    blocks += tables.results(board)
    said = [*findings.meaning(board), *findings.tests(board), *findings.caveats(board)]
    blocks += bullets([*said, *disclosures.of_task(board)])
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
