"""`auto`'s regimes as a user meets them: learned from few labels, described, drawn and exported."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import benchbench
from benchbench.export import check

NAMES = {"cooling": -0.2, "heating <&>": 0.2}


def oven(seed, series=8, steps=150):
    """Each regime lasts 20 steps of 10 s, and moves the temperature by its own amount."""
    rng, step = np.random.default_rng(seed), np.arange(steps)
    heats = (step + rng.integers(40, size=(series, 1))) // 20 % 2
    moves = np.array(list(NAMES.values()))[heats] + 0.03 * rng.normal(size=heats.shape)
    temperature = (50 + moves.cumsum(1)).ravel()
    table = pd.DataFrame({"series_id": np.arange(series).repeat(steps), "state_1": temperature})
    table["time (s)"], table["mode"] = np.tile(10 * step, series), np.array([*NAMES])[heats.ravel()]
    table["observation_1"] = temperature + 0.08 * rng.normal(size=len(table))
    table.loc[::15, "state_1"] = np.nan  # which keeps the slow particle member out
    return table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("oven"), oven(1)
    table.loc[60:, "mode"] = None
    options = {"overrides": {"effort": 0.02, "folds": 2}, "regime_column": "mode", "seed": 1}
    with warnings.catch_warnings(action="ignore"):
        benchbench.fit(table, out=folder / "oven.model", plot=folder / "oven.svg", **options)
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return benchbench.load_model(folder / "oven.model")


@pytest.mark.filterwarnings("ignore::benchbench.DataWarning")
def test_sixty_labelled_rows_name_the_regimes_of_a_new_log(model):
    table, shares = oven(2), []
    for smooth in (False, True):
        found = benchbench.filter_file(model, table.drop(columns="mode"), smooth=smooth)
        shares.append(
            (found.filter(like="regime_").idxmax(axis=1) == "regime_" + table["mode"]).mean()
        )
    assert 0.85 < shares[0] < shares[1]


def test_the_description_gives_the_true_stays_and_moves(model):
    report = model.description.regime_report
    for name, move in NAMES.items():
        pattern = rf"regime_{name} holds (\d+)%.* about (\d+) steps \((\d+) s\).*\n.* by (\S+) ±"
        share, steps, seconds, found = map(float, re.search(pattern, report).groups())
        assert [share, steps, seconds, found] == pytest.approx([50, 20, 200, move], rel=0.15)


def test_the_plot_names_the_regimes(folder):
    assert "heating &lt;&amp;&gt;" in (folder / "oven.svg").read_text("utf-8")


def test_the_filter_the_stream_and_the_c_give_the_same_probabilities(model, tmp_path):
    table = oven(2, series=1, steps=60)
    table.loc[20:26, "observation_1"] = np.nan
    expected, rows = model.filter(table).regime_probabilities[0], table.iloc[:, [2, 4]].to_numpy()
    np.testing.assert_allclose(check.run_stream(model, rows)[:, 3:5], expected, atol=1e-4)
    if compiler := check.find_compiler():
        model.export(tmp_path, check=False)
        check.build(compiler, tmp_path, tmp_path / "demo")
        np.testing.assert_allclose(
            check.run_demo(tmp_path / "demo", rows)[:, 3:5], expected, atol=1e-3
        )


def test_run_scores_the_labelled_rows_and_learns_nothing_from_them(tmp_path):
    table = oven(1, steps=60)
    table.loc[1::2, "mode"] = None
    options = {"regimes": 2, "search": False, "repeats": 1, "workers": 0, "quiet": True, "seed": 1}
    options |= {"overrides": {"iterations": 5}, "results": tmp_path}
    rows = benchbench.run(table, "imm", regime_column="mode", **options)
    assert (
        rows["regime_accuracy"].item() >= 0.5
    )  # Matching gives at least this, unless blanks count.


def test_flags_that_cannot_hold_are_refused():
    for options, message in [
        ({"regimes": 0}, "--regimes"),
        ({"regimes": 1, "regime_column": "mode"}, "has 2 labels"),
        ({"method": "kalman", "regime_column": "mode"}, "cannot learn from the labels"),
    ]:
        with pytest.raises(benchbench.InputError, match=message):
            benchbench.fit(oven(1), **options)
