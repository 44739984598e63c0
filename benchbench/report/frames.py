"""A leaderboard's figures as data frames."""

import math
from collections.abc import Mapping

import pandas as pd

from benchbench.report import overall
from benchbench.report.boards import Board
from benchbench.report.claims import Claim
from benchbench.report.leads import Lead
from benchbench.report.rankings import Ranking, Rankings
from benchbench.report.regimes import RegimeLead, RegimeRanking, RegimeStanding

_SCORES = (
    "task method rank oracle quick mean sd low high ratio ok planned config fingerprint "
    "plain_mean worst_fold quantile_loss quantile_rank uses_physics"
)
_SIGNIFICANCE = (
    "task method_a method_b pairs mean_difference p_value p_holm "
    "difference_low difference_high effect_size test quick ratio ratio_low ratio_high"
)
_OF_UNCERTAINTY = ["skill", "skill_low", "skill_high", "rank"]


def scores(boards: list[Board]) -> pd.DataFrame:
    """One row an entry. `mean` is the score that ranks it, and `low` and `high` belong to that.

    A method with physics has no rank here.
    """
    rows = [
        (board.task, entry.label, None if board.plain else entry.rank, entry.oracle, board.quick)
        + (entry.mean, entry.sd)
        + (*board.interval(entry), board.ratio(entry), len(entry.scored), entry.planned)
        + (entry.rows[0]["config"], entry.rows[0]["fingerprint"])
        + (entry.plain_mean, entry.worst if entry.resplit else math.nan)
        + (*_quantile_standing(board, entry.label), entry.uses_physics)
        for board in boards
        for entry in board.entries
        if not entry.beside_physics
    ]
    places = {"rank": "Int64", "quantile_rank": "Int64"}
    return pd.DataFrame(rows, columns=_SCORES.split()).astype(places)


def significance(boards: list[Board]) -> pd.DataFrame:
    """One row a pair of entries."""
    rows = [
        (board.task, pair.a.label, pair.b.label, pair.pairs, pair.mean_difference)
        + (pair.p_value, pair.p_holm)
        + (pair.mean_difference - pair.half_interval, pair.mean_difference + pair.half_interval)
        + (pair.effect_size, board.test, board.quick, pair.ratio, *pair.ratio_interval)
        for board in boards
        for pair in board.comparisons.all
    ]
    return pd.DataFrame(rows, columns=_SIGNIFICANCE.split())


def standings(rankings: Rankings) -> pd.DataFrame:
    """One row a learned method, with its skill in quantile loss beside that in squared error."""
    return _standings(rankings.every, rankings.uncertainty)


def physics(rankings: Rankings) -> pd.DataFrame:
    """The same for the methods with physics, and the best without."""
    table = _standings(rankings.physics, rankings.physics.by_uncertainty())
    return table.assign(uses_physics=~table["method"].isin(rankings.physics.without_physics))


def _standings(errors: Ranking, uncertainty: Ranking) -> pd.DataFrame:
    spread = overall.frame(uncertainty.lines).set_index("method")[_OF_UNCERTAINTY]
    return overall.frame(errors.lines).join(spread.add_prefix("quantile_"), on="method")


def leads(by_scope: Mapping[str, Ranking]) -> pd.DataFrame:
    """One row a pair of learned methods in each ranking."""
    rows = [(scope, *lead) for scope, some in by_scope.items() for lead in some.leads]
    return pd.DataFrame(rows, columns=["scope", *Lead._fields])


def claims(rankings: Rankings) -> pd.DataFrame:
    """One row for each method that is compared with the strongest baseline, in each ranking."""
    every = [*rankings.by_scope.values(), rankings.physics]
    rows = [(ranking.scope, *claim) for ranking in every for claim in ranking.claims]
    return pd.DataFrame(rows, columns=["scope", *Claim._fields])


def regimes(ranking: RegimeRanking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row a method, and one row a pair of learned methods."""
    lines = pd.DataFrame(ranking.lines, columns=RegimeStanding._fields).astype({"rank": "Int64"})
    return lines, pd.DataFrame(ranking.leads, columns=RegimeLead._fields)


def as_csv(pairs: pd.DataFrame) -> bytes:
    """Encode a table so that a spreadsheet takes no name for a formula."""
    names = {
        column: pairs[column]
        .fillna("")
        .astype(str)
        .str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
        for column in (
            "task",
            "method",
            "method_a",
            "method_b",
            "best_rival",
            "baseline",
            "key",
            "setting",
        )
        if column in pairs
    }
    if "value" in pairs:
        names["value"] = (
            pairs["value"]
            .astype(str)
            .str.replace(r"^(\s*(?:[=+@]|-(?![\d.e-]+$)))", r"'\1", regex=True)
        )
    text = pairs.assign(**names).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _quantile_standing(board: Board, label: str) -> tuple[float, int | None]:
    entry = board.uncertainty.named(label)
    return (entry.mean, None if board.plain else entry.rank) if entry else (math.nan, None)
