"""Comparisons in words. Each goes against the strongest baseline, so that none can flatter."""

import math
from typing import NamedTuple

from benchbench.report.boards import Board
from benchbench.report.leads import Lead
from benchbench.report.wording import counted, probability, ratio
from benchbench.results.suite import ALL_BASELINES, PAPERS_METHOD


class Claim(NamedTuple):
    """A line of `claims.csv`. `ratio` is the method's score over the baseline's."""

    method: str
    baseline: str
    tasks: int
    ratio: float
    ratio_low: float
    ratio_high: float
    p_holm: float
    significant: bool
    lower: int
    """On how many of the tasks the method has the lower score."""

    def sentence(self, score: str = "error") -> str:
        return _sentence(
            self, score, f", and is lower on {self.lower} of {counted(self.tasks, 'task')}"
        )


def over_tasks(order: list[str], leads: list[Lead]) -> list[Claim]:
    """Compare each method that is no baseline, and the paper's. `order` has the best first."""
    by_pair = {(lead.method_a, lead.method_b): lead for lead in leads}
    by_pair |= {(lead.method_b, lead.method_a): lead.swapped() for lead in leads}
    found = []
    for method in order:
        baseline = next((o for o in order if o in ALL_BASELINES and o != method), "")
        lead = by_pair.get((method, baseline))
        if lead and (method not in ALL_BASELINES or method == PAPERS_METHOD):
            figures = lead.tasks, lead.ratio, lead.ratio_low, lead.ratio_high, lead.p_holm
            found.append(Claim(method, baseline, *figures, bool(lead.winner), lead.a_lower))
    return found


def on_task(board: Board) -> list[str]:
    """Compare the best method that is no baseline with the best that is."""
    ranked = [entry for entry in board.learned if entry.rank]
    others = (e for e in ranked if not (e.label in ALL_BASELINES or e.beside_physics))
    method = next(others, None)
    baseline = next((entry for entry in ranked if entry.label in ALL_BASELINES), None)
    if not (method and baseline and (pair := board.comparisons.between(method, baseline)).pairs):
        return []
    figures = pair.ratio, *pair.ratio_interval, pair.p_holm, bool(pair.winner), int(pair.ratio < 1)
    return [_sentence(Claim(method.label, baseline.label, 1, *figures), "error")]


def _sentence(claim: Claim, score: str, wins: str = "") -> str:
    text = (
        f"{claim.method} has {ratio(claim.ratio)} times the {score} of the strongest baseline, "
        f"{claim.baseline}{wins}."
    )
    if math.isnan(claim.p_holm):
        return f"{text} There are too few repeats or folds to test that."
    interval = f"95% interval {ratio(claim.ratio_low)} to {ratio(claim.ratio_high)}"
    kind = "lead" if claim.ratio < 1 else "difference"
    verdict = "significant" if claim.significant else "not significant"
    return f"{text} That {kind} is {verdict} ({interval}, Holm p = {probability(claim.p_holm)})."
