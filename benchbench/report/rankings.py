"""The rankings over tasks that open a leaderboard, with their leads in words."""

import math
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

from benchbench.report import findings, overall, physics
from benchbench.report.boards import QUANTILE_LOSS, YARDSTICK, Board
from benchbench.report.document import Block, Bullets, Paragraph, Table
from benchbench.report.entries import grouped
from benchbench.report.leads import Lead, leads
from benchbench.report.overall import Standing
from benchbench.report.wording import counted, listed, ordinal, probability, ratio
from benchbench.results.suite import OUTSIDE, WITH_PHYSICS

_SCOPES = {
    "all": "all {} tasks",
    "recorded": "the {} recorded tasks",
    "sealed": "the {} sealed tasks",
    "physics": "{} of the tasks",
}
_OF_UNCERTAINTY = ("Rank", "Method", "Skill", "95% interval", "Win rate", "90% coverage")


@dataclass(frozen=True)
class Ranking:
    """The learned methods over some boards, by the score that those boards rank."""

    scope: str
    boards: list[Board]

    @cached_property
    def lines(self) -> list[Standing]:
        return overall.standings(self.boards)

    @cached_property
    def leads(self) -> list[Lead]:
        return leads(self.boards, [line.method for line in self.lines])

    def by_uncertainty(self) -> "Ranking":
        judged = [board.uncertainty for board in self.boards]
        return Ranking(self.scope, judged if all(board.yardstick for board in judged) else [])

    def table(self, subject: str) -> Table:
        caption = f"{subject}, on {_SCOPES[self.scope].format(len(self.boards))}"
        caption += "" if any(line.ranked for line in self.lines) else " (provisional)"
        return overall.table(caption, self.lines, len(self.boards), self.without_physics)

    @property
    def without_physics(self) -> set[str]:
        """In the ranking of methods with physics, the one that is there for comparison."""
        return {e.label for board in self.boards for e in board.learned if e.beside_physics}

    def sentences(self, score: str = "error") -> list[str]:
        """Which leads are significant, and where each method without a rank would come."""
        ranked = [line.method for line in self.lines if line.ranked]
        order = ranked or [line.method for line in self.lines if line.provisional]
        among = [lead for lead in self.leads if {lead.method_a, lead.method_b} <= {*order}]
        said = [_first_lead(among[0], score), _other_leads(among[1:])] if among else []
        if not ranked:
            said.append(_all_provisional(self.boards))
        published = {e.label for board in self.boards for e in board.entries if e.published}
        for line in self.lines:
            if ranked and line.provisional:
                said.append(_provisional(line, self.boards))
            if published and line.method not in published:
                said.append(_newcomer(line.method, self.leads, score))
        return [sentence for sentence in said if sentence]


class Rankings:
    """Every ranking that `boards` allow."""

    def __init__(self, boards: list[Board]) -> None:
        self.boards = boards
        self.by_scope = {s: Ranking(s, some) for s, some in overall.scopes(boards).items()}
        self.every = self.by_scope.get("all", Ranking("all", []))
        self.uncertainty = self.every.by_uncertainty()
        self.physics = Ranking("physics", physics.ranked_boards(boards, _best_first))

    @cached_property
    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for ranking in self.by_scope.values():
            if ranking.scope != "recorded" or ranking.boards != self.every.boards:
                blocks += _with_bullets(ranking.table("Overall"), ranking.sentences())
        if self.uncertainty.boards:
            whole = self.uncertainty.table("Uncertainty: skill in quantile loss")
            rows = [{head: row[head] for head in _OF_UNCERTAINTY} for row in whole.rows]
            said = self.uncertainty.sentences("quantile loss")
            blocks += _with_bullets(Table(whole.caption, rows), said)
        elif blocks:
            blocks.append(
                Paragraph(
                    f"Uncertainty has no overall ranking, which needs the {QUANTILE_LOSS} of "
                    f"{YARDSTICK} on every task. Rows of suite 1 do not have that score."
                )
            )
        if blocks:
            blocks += map(Paragraph, self._left_out())
        blocks += self._with_physics()
        if any(board.quick for board in [*self.every.boards, *self.physics.boards]):
            blocks.append(Paragraph(findings.QUICK_WARNING))
        return blocks

    def _with_physics(self) -> list[Block]:
        ranked = [board.task for board in self.physics.boards]
        told = [b for b in self.boards if b.leads_physics and b.task not in (*OUTSIDE, *ranked)]
        said = []
        if unmeasured := [board.task for board in told if not board.yardstick]:
            said.append(
                f"The ranking with physics needs the scores of {YARDSTICK} on {listed(unmeasured)}."
            )
        if not ranked:
            return list(map(Paragraph, said))
        text = f"These methods are given the equations of {listed(ranked)}."
        if {*ranked} < {*WITH_PHYSICS}:
            text += f" That is {len(ranked)} of the suite's {len(WITH_PHYSICS)} that offer physics."
        if self.physics.without_physics:
            (rival,) = self.physics.without_physics
            text += f" Of the methods without physics that ran them all, {rival} does best."
        if self.physics.leads:
            text += " Every pair is in physics_pairs.csv."
        said = [text, *self.physics.sentences(), *said]
        return [self.physics.table("With physics"), Bullets(said)]

    def _left_out(self) -> list[str]:
        def reason(board: Board) -> str:
            if board.task in OUTSIDE:
                return "being outside the suite"
            if not board.yardstick:
                return f"having no scores of {YARDSTICK}"
            return "being quick" if board.quick else "having no published rows"

        left = [board for board in self.boards if board.main and board not in self.every.boards]
        return [
            f"Left out of the first ranking, for {why}: {listed([board.title for board in some])}."
            for why, some in grouped(left, reason).items()
        ]


def _best_first(boards: list[Board]) -> list[str]:
    return [line.method for line in overall.standings(boards) if not math.isnan(line.skill)]


def _with_bullets(table: Table, sentences: list[str]) -> list[Block]:
    return [table, Bullets(sentences)] if sentences else [table]


def _first_lead(lead: Lead, score: str) -> str:
    text = (
        f"{lead.method_a} has {ratio(lead.ratio)} times the {score} of {lead.method_b}, and is "
        f"lower on {lead.a_lower} of {counted(lead.tasks, 'task')}."
    )
    if math.isnan(lead.p_value):
        return f"{text} A test needs two repeats of each task, and on fixed data two folds."
    verdict = "significant" if lead.winner else "not significant"
    interval = f"95% interval {ratio(lead.ratio_low)} to {ratio(lead.ratio_high)}"
    kind = "lead" if lead.ratio < 1 else "difference"
    return f"{text} That {kind} is {verdict} ({interval}, Holm p = {probability(lead.p_holm)})."


def _other_leads(others: list[Lead], most: int = 12) -> str:
    """Name the leads that are not significant, or if they are the most, those that are."""
    tested = [lead for lead in others if not math.isnan(lead.p_value)]
    sure, unsure = ([lead for lead in tested if bool(lead.winner) is won] for won in (True, False))
    if not (sure and unsure):
        return f"{'Every' if sure else 'No'} other lead is significant." if tested else ""
    named = min(unsure, sure, key=len)
    which, subject = ("that", "one is") if len(named) == 1 else ("those", "ones are")
    start = f"Every other lead is significant, except {which} of"
    if named is sure:
        start = f"Of the other leads, the significant {subject} {which} of"
    pairs = [(lead.method_a, lead.method_b)[:: 1 if lead.ratio <= 1 else -1] for lead in named]
    clauses = [
        f"{ahead} over {listed([behind for _, behind in some])}"
        for ahead, some in grouped(pairs, itemgetter(0)).items()
    ]
    return f"{start} {'; '.join(clauses[:most])}{'; and more' * (len(clauses) > most)}."


def _all_provisional(boards: list[Board]) -> str:
    lack = "repeats" if all(board.suite_sizes for board in boards) else "sizes"
    return (
        f"These places are provisional, since no method has the suite's own {lack}. Every two "
        "methods are compared on the repeats that they share."
    )


def _provisional(line: Standing, boards: list[Board]) -> str:
    needed = sum(len(board.needed_repeats) for board in boards)
    text = (
        f"{line.method} is provisional, with {counted(line.repeats, 'repeat')}. A rank needs all "
        f"that it planned, and the suite's own {needed}. Against the same repeats of the others it "
        f"comes {ordinal(line.provisional_rank or 0)}, with a skill of {line.skill:.3f}"
    )
    rival = f", where {line.best_rival} has {line.best_rival_skill:.3f}" if line.best_rival else ""
    return f"{text}{rival}."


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
