"""A leaderboard's figures as data frames."""

import pandas as pd

from benchbench.report.boards import Board

_SCORES = "task method rank oracle quick mean sd low high ratio ok planned config fingerprint"
_SIGNIFICANCE = (
    "task method_a method_b pairs mean_difference p_value p_holm "
    "difference_low difference_high effect_size test quick"
)


def scores(boards: list[Board]) -> pd.DataFrame:
    """One row an entry."""
    rows = [
        (board.task, entry.label, entry.rank, entry.oracle, board.quick, entry.mean, entry.sd)
        + (*board.interval(entry), board.ratio(entry), len(entry.scored), entry.planned)
        + (entry.rows[0]["config"], entry.rows[0]["fingerprint"])
        for board in boards
        for entry in board.entries
    ]
    return pd.DataFrame(rows, columns=_SCORES.split()).astype({"rank": "Int64"})


def significance(boards: list[Board]) -> pd.DataFrame:
    """One row a pair of entries."""
    rows = [
        (board.task, pair.a.label, pair.b.label, pair.pairs, pair.mean_difference)
        + (pair.p_value, pair.p_holm)
        + (pair.mean_difference - pair.half_interval, pair.mean_difference + pair.half_interval)
        + (pair.effect_size, board.test, board.quick)
        for board in boards
        for pair in board.comparisons.all
    ]
    return pd.DataFrame(rows, columns=_SIGNIFICANCE.split())


def as_csv(pairs: pd.DataFrame) -> bytes:
    """Encode a table so that a spreadsheet takes no name for a formula."""
    names = {
        column: pairs[column].astype(str).str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
        for column in ("task", "method", "method_a", "method_b")
        if column in pairs
    }
    text = pairs.assign(**names).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
