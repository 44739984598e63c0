"""The rankings over tasks: who is in each, and what can be said of it."""

import math
from dataclasses import dataclass
from functools import cached_property

from benchbench.report import claims, overall, physics, ties
from benchbench.report.boards import Board
from benchbench.report.claims import Claim
from benchbench.report.entries import grouped
from benchbench.report.leads import Lead, leads
from benchbench.report.overall import Standing
from benchbench.report.regimes import RegimeRanking
from benchbench.report.wording import listed

_SCOPES = {
    "all": "all {} tasks",
    "recorded": "the {} recorded tasks",
    "open": "the {} open recordings",
    "sealed": "the {} sealed tasks",
    "physics": "{} of the tasks",
}


@dataclass(frozen=True)
class Ranking:
    """The learned methods over some boards, by the score that those boards rank."""

    scope: str
    boards: list[Board]

    @property
    def where(self) -> str:
        return _SCOPES[self.scope].format(len(self.boards))

    @cached_property
    def lines(self) -> list[Standing]:
        return overall.standings(self.boards)

    @cached_property
    def comparable(self) -> list[Standing]:
        """The lines whose skills can share a column, since they rest on the same repeats.

        They are the ranked ones. If none is ranked, they are those with the most repeats.
        """
        most = max((line.repeats for line in self.lines if line.provisional), default=0)
        fullest = [line for line in self.lines if line.provisional and line.repeats == most]
        return [line for line in self.lines if line.ranked] or fullest

    @cached_property
    def behind(self) -> list[Standing]:
        """The lines that have every task, but fewer repeats than the comparable ones."""
        return [line for line in self.lines if line.provisional and line not in self.comparable]

    @property
    def provisional(self) -> bool:
        return not any(line.ranked for line in self.lines)

    @cached_property
    def leads(self) -> list[Lead]:
        return leads(self.boards, [line.method for line in self.lines])

    @cached_property
    def groups(self) -> dict[str, str]:
        """The letters of each comparable method. There are none if nothing could be tested."""
        return ties.among([line.method for line in self.comparable], self.leads)

    @cached_property
    def claims(self) -> list[Claim]:
        found = claims.over_tasks([line.method for line in self.comparable], self.leads)
        return [claim for claim in found if claim.method not in self.without_physics]

    def by_uncertainty(self) -> "Ranking":
        judged = [board.uncertainty for board in self.boards]
        return Ranking(self.scope, judged if all(board.yardstick for board in judged) else [])

    @property
    def without_physics(self) -> set[str]:
        """In the ranking of methods with physics, those that are there for comparison."""
        return {e.label for board in self.boards for e in board.learned if e.beside_physics}

    def remarks(self, score: str = "error") -> list[str]:
        """What a reader needs beside the table, and how the reader's own methods did."""
        said = [_all_provisional(self.boards)] if self.provisional else []
        published = {e.label for board in self.boards for e in board.entries if e.published}
        newcomers = [line for line in self.lines if published and line.method not in published]
        said += [_newcomer(line.method, self.leads, score) for line in newcomers]
        if clipped := [f"{method} on {task}" for method, task in overall.clipped(self.boards)]:
            limits = f"{overall.LEAST_RATIO:g} and {overall.MOST_RATIO:g}"
            said.append(
                f"Skill clips each ratio to between {limits}, as it does for {listed(clipped)}."
            )
        return [sentence for sentence in said if sentence]


class Rankings:
    """Every ranking that `boards` allow."""

    def __init__(self, boards: list[Board]) -> None:
        self.boards = boards
        self.by_scope = {s: Ranking(s, some) for s, some in overall.scopes(boards).items()}
        self.every = self.by_scope.get("all", Ranking("all", []))
        self.uncertainty = self.every.by_uncertainty()
        self.physics = Ranking("physics", physics.ranked_boards(boards, _best_first))
        self.regimes = RegimeRanking(boards)


def _best_first(boards: list[Board]) -> list[str]:
    return [line.method for line in overall.standings(boards) if not math.isnan(line.skill)]


def _all_provisional(boards: list[Board]) -> str:
    lack = "repeats" if all(board.suite_sizes for board in boards) else "sizes"
    return (
        f"These places are provisional, since no method has the suite's own {lack}. Every two "
        "methods are compared on the repeats that they share."
    )


def _newcomer(method: str, every: list[Lead], score: str) -> str:
    own = [lead for lead in every if method in (lead.method_a, lead.method_b)]
    tested = [lead for lead in own if not math.isnan(lead.p_value)]
    most = max((lead.tasks for lead in tested), default=0)

    def verdict(lead: Lead) -> str:
        if lead.winner is None:
            return "It cannot be told apart from"
        side = "lower" if lead.winner == method else "higher"
        return f"Its {score} is significantly {side} than that of"

    def rival(lead: Lead) -> str:
        name = lead.method_b if lead.method_a == method else lead.method_a
        return name if lead.tasks == most else f"{name} (on {lead.tasks} tasks)"

    said = [
        f"{start} {listed([*map(rival, some)])}."
        for start, some in grouped(tested, verdict).items()
    ]
    start = f"{method} is tested against each rival on {most} tasks, as a family of its own."
    return " ".join([start, *said]) if said else ""
