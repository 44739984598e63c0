"""Methods that are given a task's physics. They are ranked apart, beside the best without it."""

import math
from collections.abc import Callable
from dataclasses import replace

from benchbench.report import tables, wording
from benchbench.report.boards import Board
from benchbench.report.document import Block, Cell, Number, Paragraph, Table
from benchbench.report.entries import Entry
from benchbench.results.suite import ALL_BASELINES, OUTSIDE, WITH_PHYSICS

TEXTBOOK = "ekf"
"""What an engineer would write. The heat map shows it beside the methods without physics."""

# Table V of Revach et al., KalmanNet, arXiv 2107.10043: the test MSE in dB, at 1/r² = 0 dB.
_KALMANNET_TASK, _KALMANNET_DB = "lorenz", {"ekf": -10.45, "kalmannet": -9.79}
_KALMANNET_STEPS = 100

Order = Callable[[list[Board]], list[str]]
"""Names the methods of some boards, the best first."""


def separated(board: Board) -> list[Board]:
    """Split a board into one without physics and one with it. Either may be absent."""
    told = [entry for entry in board.entries if entry.uses_physics]
    if not told:
        return [board]
    earlier = [entry for entry in board.superseded if entry.uses_physics]
    rest = [entry for entry in board.entries if entry not in told]
    plain = replace(
        board,
        entries=_unranked(rest),
        superseded=[entry for entry in board.superseded if entry not in earlier],
    )
    apart = replace(board, entries=_unranked(told), superseded=earlier, main=False, plain=plain)
    (apart,) = _with_rivals(
        [apart], lambda some: [e.label for b in some for e in b.learned if e.rank]
    )
    plain.textbook = apart.named(TEXTBOOK)
    return [plain, apart] if rest else [apart]


def ranked_boards(boards: list[Board], order_of: Order) -> list[Board]:
    """The boards of the ranking, each with the same rivals without physics."""
    usable = [b for b in boards if b.leads_physics and b.yardstick and b.task not in OUTSIDE]
    full = [board for board in usable if not board.quick] or usable
    chosen = [board for board in full if board.task in WITH_PHYSICS] or full
    return _with_rivals(chosen, order_of)


def beside_kalmannet(board: Board) -> list[Block]:
    """Set our errors on `lorenz` beside those that the KalmanNet paper prints."""
    same = board.protocol.get("steps") == _KALMANNET_STEPS and not board.task_variant
    if board.task != _KALMANNET_TASK or board.quick or not same:
        return []
    rows: list[dict[str, Cell]] = []
    for entry in (entry for entry in board.entries if entry.scored and entry.mean > 0):
        ours, theirs = _decibels(entry.mean), _KALMANNET_DB.get(entry.label, math.nan)
        low, high = map(_decibels, board.interval(entry))
        span = wording.DASH if math.isnan(low) else f"{low:.2f} to {high:.2f}"
        rows.append(
            {
                "Method": tables.name(entry),
                "Ours, dB": _number(ours),
                "95% interval": Number(span, low),
                "Published, dB": _number(theirs),
                "Ours − published": _number(ours - theirs, "+"),
                "Repeats": tables.repeats(entry),
            }
        )
    source = (
        "A figure in dB is 10 log10 of the test MSE. The published ones are from Table V of Revach "
        "et al., KalmanNet (arXiv 2107.10043). This task is outside the suite."
    )
    return [Table("lorenz: beside the KalmanNet paper", rows), Paragraph(source)] if rows else []


def _with_rivals(boards: list[Board], order_of: Order) -> list[Board]:
    """Add the best method without physics, and any baseline without it that is the strongest."""
    plain = order_of([board.plain for board in boards if board.plain and board.plain.entries])
    baseline = [label for label in plain if label in ALL_BASELINES][:1]
    both = [_beside(board, [*plain[:1], *baseline]) for board in boards]
    if [label for label in order_of(both) if label in ALL_BASELINES][:1] == baseline:
        return both
    return [_beside(board, plain[:1]) for board in boards]


def _beside(board: Board, rivals: list[str]) -> Board:
    """The methods with physics, the `rivals` without, and the oracle."""
    assert board.plain is not None
    others = [*map(board.plain.named, dict.fromkeys(rivals)), board.plain.reference]
    entries = [entry for entry in board.entries if entry.uses_physics]
    entries += [replace(entry, beside_physics=True) for entry in others if entry]
    return replace(board, entries=_unranked(entries), measure=board.plain.yardstick)


def _unranked(entries: list[Entry]) -> list[Entry]:
    return [replace(entry, rank=None) for entry in entries]


def _decibels(error: float) -> float:
    return 10 * math.log10(error)


def _number(value: float, sign: str = "") -> Number:
    return Number(wording.DASH if math.isnan(value) else f"{value:{sign}.2f}", value)
