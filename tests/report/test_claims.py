"""Claims go against the strongest baseline, and ties are shown as groups."""

import re
from importlib.metadata import distribution
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchbench.report import frames, ties
from benchbench.report.rankings import Rankings
from benchbench.results.suite import ALL_BASELINES, BASELINES, TRAIN_ON_VALIDATION
from benchbench.runner.sweep import read_sweep

ROOT = Path(__file__).parents[2]
OURS = {"auto", "deep_ensemble", "rlpf_em", "auto_physics", "rlkf"}


def test_every_built_in_method_is_ours_a_baseline_or_an_oracle():
    points = distribution("benchbench-filters").entry_points.select(group="benchbench.methods")
    methods = {point.name: point.load() for point in points}
    learned = {name for name, method in methods.items() if not method.needs}
    assert learned == OURS | {*ALL_BASELINES}
    assert {*read_sweep("suite").methods} - OURS - {"oracle"} == {*BASELINES}
    assert {n for n in learned if methods[n].learns_from_validation} == {*TRAIN_ON_VALIDATION}


@pytest.mark.parametrize(("strongest", "level"), [("lstm_plus", 0.25), ("boosting", 0.1)])
def test_a_claim_goes_against_the_best_baseline_whichever_way_it_falls(make, strongest, level):
    levels = {"linear": 1, "lstm": 0.5, "auto": 0.2, "deep_ensemble": 0.22, strongest: level}
    rng = np.random.default_rng(1)
    rows = [
        row
        for method, mean in levels.items()
        for task in "ab"
        for row in make.rows(method, rng.lognormal(np.log(mean), 0.01, 10).tolist(), task=task)
    ]
    claims = frames.claims(Rankings(make.boards(rows))).set_index("method")
    assert claims.baseline.to_dict() == {"auto": strongest, "deep_ensemble": strongest}
    claim = claims.loc["auto"]
    assert claim.ratio_low < claim.ratio < claim.ratio_high and claim.lower == 2 * (level > 0.2)
    assert claim.ratio == pytest.approx(0.2 / level, rel=0.01)
    front, *_, task = make.markdown(rows).split("\n## ")
    said = f"times the error of the strongest baseline, {strongest}"
    assert f"auto has {claim.ratio:.2f} {said}" in front and said in task
    assert "auto also trains on the validation groups" in task


@given(st.lists(st.booleans(), min_size=28, max_size=28))
def test_two_methods_share_a_letter_exactly_when_no_test_tells_them_apart(verdicts):
    pairs = dict(zip(combinations(range(8), 2), verdicts, strict=True))
    letters = ties.letters(range(8), filter(pairs.get, pairs))
    assert letters[0].startswith("a") and all(letters.values())
    for (a, b), differ in pairs.items():
        assert {*letters[a].split()}.isdisjoint(letters[b].split()) == differ


def test_a_chain_of_ties_takes_no_more_letters_than_it_needs():
    letters = ties.letters("wxyz", ["wy", "wz", "xz"])
    assert list(letters.values()) == ["a", "a b", "b c", "c"]
    assert ties.letters(range(28), combinations(range(28), 2))[27] == "b2"


def test_each_ratio_in_the_readme_is_a_published_claim():
    text = " ".join((ROOT / "README.md").read_text("utf-8").split())
    quoted = re.findall(r"([\d.]+) times [^.]*?`(\w+)` \([^)]*?([\d.]+) to ([\d.]+)\)", text)
    published = {
        (f"{c.ratio:.2f}", c.baseline, f"{c.ratio_low:.2f}", f"{c.ratio_high:.2f}")
        for c in pd.read_csv(ROOT / "leaderboard" / "claims.csv").itertuples()
    }
    assert len(quoted) == len(re.findall(r"\d times", text)) > 0 and {*quoted} <= published


def test_the_readme_quotes_the_published_scores_of_regimes():
    text = " ".join((ROOT / "README.md").read_text("utf-8").split())
    ranked = pd.read_csv(ROOT / "leaderboard" / "regimes.csv").dropna(subset="rank")
    first, rival = ranked.iloc[0], ranked[ranked.method.isin(ALL_BASELINES)].iloc[0]
    assert f"regimes.md), use `{first.method}`" in text and f"a score of {first.ami:.2f}," in text
    assert f"The strongest baseline, `{rival.method}`, scores {rival.ami:.2f}." in text
