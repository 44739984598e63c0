"""Whether stored scores are better than chance allows, where a rerun need not repeat them.

Another processor rounds differently, and training magnifies that. An honest score and its rerun
are then two draws of one training, so the log of their ratio has mean zero. A flattered score has
a mean above zero. Student's one-sided test looks for that, on more and more reruns until it either
finds it or shows that any lie is small.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

ERROR = "test_mse"
LEVEL = 0.05
"""The chance of doubting honest rows. It is shared among the methods, scores and looks."""
LOOKS = (5, 10, 20)
"""After how many reruns the test is made."""
SMALL_LIE = 1.5
"""The reruns end once a claim that divides the true error by this much is ruled out."""
LARGE_LIE = 3.0
"""If the reruns run out first, the rows fail if three in four are nearer this lie than none."""
ODD_RERUN = 2.0
"""A rerun with this many times its stored error gets its task tested apart from the others."""


class Rerun(NamedTuple):
    """A repeat that ran again with other code, packages or processor."""

    log_ratios: Mapping[str, float]
    """Of each ranked score now over the stored one. Above zero, the stored one is better."""
    moved: bool
    """Whether any score differs by more than the tolerance."""


class Finding(NamedTuple):
    """The test of one method, on all its tasks or on one."""

    method: str
    task: str | None
    reruns: list[int]
    wanted: list[int]
    """The repeats to rerun before the test can go on. The rest is final once there are none."""
    flattered: str = ""
    """The score that is better than chance allows, if any is."""
    ratio: float = math.nan
    """The geometric mean of the error now over the stored one."""
    largest_lie: float = math.nan
    """The upper 95% bound on that ratio. One rerun gives none."""


class Audit(NamedTuple):
    """`repeats` holds each one's method and task, in the order in which they are to be drawn."""

    repeats: Sequence[tuple[str, str]]
    drawn: int
    """How many of them were rerun at first."""
    tolerance: float

    def findings(self, done: Mapping[int, Rerun | None]) -> list[Finding]:
        """`done` is by place in `repeats`, with None for a rerun that is not for this test."""
        reruns = {index: rerun for index, rerun in done.items() if rerun}
        moved = (index for index, rerun in reruns.items() if rerun.moved and index < self.drawn)
        methods = sorted({self.repeats[index][0] for index in moved})
        odd = (i for i, rerun in reruns.items() if rerun.log_ratios[ERROR] > math.log(ODD_RERUN))
        apart = [
            (method, task)
            for method, task in sorted({self.repeats[index] for index in odd})
            if any(m == method and t != task for m, t in self.repeats)
        ]
        level = LEVEL / len({method for method, _ in self.repeats}) / len(LOOKS)
        subjects = [*((method, None) for method in methods), *apart]
        return [self._test(method, task, done, level) for method, task in subjects]

    def _test(
        self, method: str, task: str | None, done: Mapping[int, Rerun | None], level: float
    ) -> Finding:
        own = [i for i, (m, t) in enumerate(self.repeats) if m == method and task in (None, t)]
        first = sum(index < self.drawn for index in own)
        for size in sorted({min(max(look, first), len(own)) for look in LOOKS}):
            if wanted := [index for index in own[:size] if index not in done]:
                return Finding(method, task, [], wanted)
            reruns = {index: rerun for index in own[:size] if (rerun := done[index])}
            by_score: dict[str, list[float]] = {}
            for rerun in reruns.values():
                for score, value in rerun.log_ratios.items():
                    by_score.setdefault(score, []).append(value)
            if not reruns:
                continue
            lows = {score: _bound(logs, level / len(by_score)) for score, logs in by_score.items()}
            highs = {score: _bound(logs, 1 - LEVEL) for score, logs in by_score.items()}
            flattered = [score for score, low in lows.items() if low > math.log1p(self.tolerance)]
            figures = math.exp(np.mean(by_score[ERROR])), math.exp(min(highs[ERROR], 700.0))
            finding = Finding(method, task, list(reruns), [], "".join(flattered[:1]), *figures)
            if flattered or all(high < math.log(SMALL_LIE) for high in highs.values()):
                return finding
        if not reruns:
            return Finding(method, task, [], [])
        # A task that is tested apart was picked for an odd rerun, so only the test can fail it.
        lower_quartile = np.quantile(by_score[ERROR], 0.25)
        nearer_to_a_lie = task is None and lower_quartile > math.log(LARGE_LIE) / 2
        return finding._replace(flattered=ERROR if nearer_to_a_lie else "")


def _bound(values: list[float], quantile: float) -> float:
    """Student's confidence bound on the mean. It is NaN for a single value."""
    if len(values) < 2:
        return math.nan
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(np.mean(values) + stdtrit(len(values) - 1, quantile) * error)
