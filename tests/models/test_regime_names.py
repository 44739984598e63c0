"""A method's names for its regimes reach the model file, the columns and the C."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import benchbench
from benchbench.export import check
from benchbench_methods.gaussian.method import IMM

NAMES = ("at rest", 'fast */ "{0}"')


def fitted(names):
    rng = np.random.default_rng(1)
    x = np.repeat(rng.choice([0.0, 5.0], 30), 10) + 0.2 * rng.normal(size=300)
    log = pd.DataFrame({"series_id": np.arange(300) // 50, "state_1": x})
    log["observation_1"] = x + rng.normal(size=300)
    overrides = {"regimes": 2, "iterations": 3}
    with patch.object(IMM, "regime_names", lambda self: names):
        return benchbench.fit(log, "imm", overrides=overrides, search=False, seed=1), log


def test_names_last_through_a_model_file_into_the_columns_and_the_c(tmp_path):
    model, log = fitted(NAMES)
    model.save(tmp_path / "a.model")
    model = benchbench.load_model(tmp_path / "a.model")
    assert model.regime_names == NAMES
    columns = [f"regime_{name}" for name in NAMES]
    for smooth in (True, False):
        table = benchbench.filter_file(model, log[:50], smooth=smooth)
        assert [name for name in table if name.startswith("regime_")] == columns
    model.export(tmp_path / "c", check=False)
    assert '0  "at rest"' in (tmp_path / "c" / "README.md").read_text()
    if compiler := check.find_compiler():
        check.build(compiler, tmp_path / "c", tmp_path / "demo")
        found = check.run_demo(tmp_path / "demo", log[["observation_1"]][:50].to_numpy())
        np.testing.assert_allclose(found[:, 3:5], table[columns], atol=1e-5)


@pytest.mark.parametrize("names", [("one",), ("same", "same")])
def test_names_that_do_not_match_the_regimes_are_refused(names):
    with pytest.raises(benchbench.RunError, match="probabilities of 2 regimes"):
        fitted(names)
