"""The paper's figures and claims, from `paper.toml`, and how stored results measure up to them."""

import math
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from benchbench.report.boards import Board
from benchbench.report.entries import Entry
from benchbench.report.pairs import Pair
from benchbench.report.statistics import standard_error

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"


@dataclass(frozen=True)
class Printed:
    """What the paper reports of one method."""

    mse: dict[str, list[float]]
    seconds: list[float] | None = None
    learns: bool = True
    remark: str = ""


@dataclass(frozen=True)
class Claim:
    text: str
    pairs: list[list[str]]
    margin: float | None = None

    def verdict(self, pair: Pair | None) -> str:
        """Judge one of the claim's comparisons. Failed repeats leave it undecided."""
        if pair is None or pair.a.failures or pair.b.failures:
            return UNDECIDED
        if self.margin is None:
            return {pair.a: HOLDS, pair.b: FAILS, None: UNDECIDED}[pair.winner]
        excess = pair.mean_difference - self.margin * pair.mean_b
        if excess + pair.half_interval <= 0:
            return HOLDS
        return FAILS if excess - pair.half_interval > 0 else UNDECIDED


def overall(verdicts: list[str]) -> str:
    """A claim holds if every comparison does, and fails if any does."""
    if FAILS in verdicts:
        return FAILS
    return UNDECIDED if UNDECIDED in verdicts else HOLDS


@dataclass(frozen=True)
class Paper:
    credit: str
    repeats: int
    timed_task: str
    timed_on: str
    protocol: dict[str, Any]
    methods: dict[str, Printed]
    claims: list[Claim]

    def covers(self, board: Board) -> bool:
        """Whether `board` ran one of the paper's tasks at the paper's sizes."""
        return (
            not (board.quick or board.resplit or board.task_variant or board.plain)
            and any(board.task in printed.mse for printed in self.methods.values())
            and all(board.protocol.get(key) == size for key, size in self.protocol.items())
        )

    def is_new(self, task: str, method: str) -> bool:
        """Whether `task` is one of the paper's, and `method` is not."""
        return method not in self.methods and any(task in p.mse for p in self.methods.values())

    def figure(self, task: str, method: str) -> tuple[float, float]:
        """The paper's mean and standard deviation, or NaN."""
        printed = self.methods.get(method, Printed({}))
        mean, sd = printed.mse.get(task, (math.nan, math.nan))
        return mean, sd

    def target(self, task: str, entry: Entry) -> tuple[float, float]:
        """The range in which our mean error should lie. NaN bounds cannot be computed yet."""
        mean, sd = self.figure(task, entry.method)
        error = sd / math.sqrt(self.repeats)
        if self.methods[entry.method].learns:
            return -math.inf, mean + 2 * error
        allowed = 2 * math.hypot(error, float(standard_error(entry.scores)))
        return mean - allowed, mean + allowed


def _load() -> Paper:
    data = tomllib.loads(files(__package__).joinpath("paper.toml").read_text(encoding="utf-8"))
    methods = {name: Printed(**printed) for name, printed in data.pop("methods").items()}
    claims = [Claim(**claim) for claim in data.pop("claims")]
    return Paper(**data, methods=methods, claims=claims)


PAPER = _load()
