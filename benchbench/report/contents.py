"""What a leaderboard says, in order."""

import hashlib
import re

from benchbench.report import findings, tables, wording
from benchbench.report.boards import Board
from benchbench.report.document import Block, Bullets, Cell, Heading, Number, Paragraph, Table
from benchbench.report.replication import beside_the_paper

_MOST_IN_PAIR_TABLE = 16
_LEGEND = (
    "Test MSE is the mean ± standard deviation over repeats; lower is better. Repeats are those "
    "that succeeded out of those planned, and only a method with all of them is ranked. Times are "
    "mean seconds for all of training, one epoch and one pass over the test set."
)


def slug(board: Board) -> str:
    """A part of a file name that is safe everywhere, and that no other board has."""
    name = board.task if board.main else board.title
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40]
    return (
        name
        if plain == name
        else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")
    )


def significance_file(board: Board) -> str:
    return "significance.csv" if board.main else f"significance-{slug(board)}.csv"


def whole_page(boards: list[Board], notes: list[str], plots: bool = True) -> list[Block]:
    """The main boards, the comparison with the paper, then every other board."""
    main = [board for board in boards if board.main]
    others = [board for board in boards if not board.main]
    blocks: list[Block] = [Heading(1, "Leaderboard")]
    blocks += [*_glance(main), Paragraph(_LEGEND)] if main else [Paragraph("No repeat has ended.")]
    if others:
        titles = wording.listed([board.title for board in others])
        notes = [f"Shown apart under Other runs, and never pooled: {titles}.", *notes]
    blocks += [Bullets(notes)] if notes else []
    for board in main:
        blocks += _section(board, level=2, plots=plots)
    blocks += beside_the_paper(boards)
    blocks += [Heading(2, "Other runs")] if others else []
    for board in others:
        blocks += _section(board, level=3, plots=False)
    return blocks


def digest(boards: list[Board], notes: list[str]) -> list[Block]:
    """What fits a terminal."""
    blocks: list[Block] = []
    for board in boards:
        said = [findings.headline(board), *findings.tests(board), *findings.caveats(board)]
        blocks += [*tables.results(board), Bullets(_warned(board, said))]
    return [*blocks, Bullets(notes)] if notes else blocks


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


def _section(board: Board, level: int, plots: bool) -> list[Block]:
    blocks: list[Block] = [Heading(level, board.title)]
    blocks += map(Paragraph, _warned(board, [findings.headline(board)]))
    blocks += tables.results(board)
    if said := [*findings.tests(board), *findings.caveats(board)]:
        blocks.append(Bullets(said))
    if plots:
        from benchbench.report.plots import draw  # Matplotlib takes a second to import.

        blocks += draw(board, f"plots/{slug(board)}")
    blocks += tables.extras(board)
    csv = f" Every pair is in {significance_file(board)}." if board.comparisons.all else ""
    blocks.append(Paragraph(findings.setting(board) + csv))
    blocks += [*tables.pairwise(board, _MOST_IN_PAIR_TABLE), *tables.timings(board)]
    blocks.append(tables.provenance(board))
    return [*blocks, tables.superseded(board)] if board.superseded else blocks
