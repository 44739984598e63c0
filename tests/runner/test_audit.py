"""How often `verify` doubts honest rows, and how often it catches flattered ones.

The noise comes from the published rows. Two repeats of a method on one fold, or on one simulated
task, differ in their seeds and training data. So they differ by more than two processors would.
Run this file to print the table in docs/verify.md.
"""

import math
from functools import cache
from itertools import permutations, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchbench.runner.audit import ERROR, Audit, Rerun

PROCESSORS = math.log(1.5)
"""Beyond the furthest that another processor has been seen to move a score."""


@cache
def noise():
    """By method and task, the log ratios of the errors of two such repeats."""
    rows = pd.read_parquet(Path(__file__).parents[2] / "leaderboard" / "trials")
    rows = rows.query("phase == 'final' and not oracle").fillna({"fold": -1})
    found = {}
    for (method, task, _), errors in rows.groupby(["method", "task", "fold"]).test_mse:
        for a, b in permutations(np.log(errors), 2):
            found.setdefault((method, task), []).append(a - b)
    return found


def audited(repeats, lies, rng, furthest=math.inf):
    """Go through an audit as `verify` does. Return whether it fails, and how many it reran."""
    audit = Audit(repeats, min(len(repeats), max(3, len({m for m, _ in repeats}))), 0.01)
    done, wanted = {}, range(audit.drawn)
    while wanted:
        for index in wanted:
            pool = noise()[repeats[index]]
            # A pool is small, and real moves are never equal, so each draw is stretched a little.
            move = pool[rng.integers(len(pool))] * rng.uniform(0.7, 1.3)
            move = move if abs(move) < furthest else rng.uniform(-furthest, furthest)
            value = move + math.log(lies.get(repeats[index], 1))
            done[index] = Rerun({ERROR: value}, abs(value) > 0.01)
        findings = audit.findings(done)
        wanted = {index for finding in findings for index in finding.wanted}
    return any(finding.flattered for finding in findings), len(done)


def case(scope, repeats, lie, rng, furthest):
    """Draw some rows, in which one method has divided its errors by `lie`."""
    every = list(noise())
    method, task = every[rng.integers(len(every))]
    turns = {}
    for m, t in (every[index] for index in rng.permutation(len(every))):
        if (m == method or "methods" in scope) and (t == task or "tasks" in scope):
            turns.setdefault(m, []).append((m, t))
    liars = [(method, task)] if "lies" in scope else turns[method]
    order = [
        each for turn in zip_longest(*(own * repeats for own in turns.values())) for each in turn
    ]
    return audited([*filter(None, order)], dict.fromkeys(liars, lie), rng, furthest)


def rates(scope, repeats, lie, count, furthest=math.inf):
    rng = np.random.default_rng(1)
    return np.mean([case(scope, repeats, lie, rng, furthest) for _ in range(count)], 0)


@pytest.mark.parametrize(("scope", "repeats"), [("one", 3), ("one", 10), ("tasks", 10)])
def test_honest_rows_seldom_fail_and_a_third_of_the_error_nearly_always_does(scope, repeats):
    assert rates(scope, repeats, 1, 500)[0] <= 0.05
    assert rates(scope, repeats, 3, 300)[0] >= 0.95


def test_many_methods_together_fail_no_more_often():
    assert rates("methods", 10, 1, 200)[0] <= 0.05


def test_three_repeats_clear_many_methods_if_scores_move_as_between_processors():
    assert rates("methods", 3, 1, 200, PROCESSORS)[0] <= 0.05
    assert rates("methods", 3, 3, 100, PROCESSORS)[0] >= 0.95


def test_one_odd_rerun_gets_its_task_tested_apart():
    audit = Audit([("m", task) for _ in range(5) for task in "abcde"], 3, 0.01)
    done = {n: Rerun({ERROR: 1.1 * (n % 5 == 0) + n % 3 / 50}, True) for n in range(25)}
    assert [(f.task, f.flattered) for f in audit.findings(done)] == [(None, ""), ("a", ERROR)]


def test_the_largest_lie_is_students_bound_and_a_score_that_is_worse_than_its_rerun_passes():
    logs = [-0.5, -0.3, -0.4, -0.6, -0.2]
    done = {n: Rerun({ERROR: value}, True) for n, value in enumerate(logs)}
    (finding,) = Audit([("m", "a")] * 9, 3, 0.01).findings(done)
    bound = stats.ttest_1samp(logs, 0, alternative="less").confidence_interval().high
    assert finding.largest_lie == pytest.approx(math.exp(bound))
    assert not (finding.flattered or finding.wanted)


if __name__ == "__main__":
    print("rows, repeats a task: share that fail (mean reruns) when honest, and at 1/2 and 1/3")
    cases = [("one", 1), ("one", 3), ("one", 10), ("tasks", 10), ("tasks, of which one lies", 10)]
    for scope, repeats in [*cases, ("methods", 3), ("methods", 10), ("methods and tasks", 10)]:
        found = (rates(scope, repeats, lie, 1000 if lie == 1 else 400) for lie in (1, 2, 3))
        print(scope, repeats, *(f"{failed:.1%} ({reruns:.0f})" for failed, reruns in found))
    found = (rates("methods", 3, lie, 1000 if lie == 1 else 400, PROCESSORS) for lie in (1, 2, 3))
    print("with bounded moves", *(f"{failed:.1%} ({reruns:.0f})" for failed, reruns in found))
