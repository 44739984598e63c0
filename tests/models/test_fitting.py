import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import Estimate, InputError, Method
from benchbench.cli import main
from benchbench.errors import RunError


def test_the_commands_search_fit_and_filter(ridge, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    inputs = np.random.default_rng(3).normal(500, 100, (80, 2))
    table = pd.DataFrame({"trip": np.arange(80) // 10, "a": inputs[:, 0], "b": inputs[:, 1]})
    table.assign(height=inputs @ [3.0, -2.0]).to_csv("trips.csv", index=False)
    columns = "--series-column trip --observation-columns a,b --state-columns height"
    fit = f"fit --task trips.csv --out m {columns} --workers 0 --seed 3"
    assert main([*fit.split(), "--method", ridge]) == 0
    assert "penalty=0.1" in capsys.readouterr().out
    rows = pd.read_parquet("results/trials")
    assert list(rows["phase"]) == ["search"] * 2 and rows["test_mse"].isna().all()

    table[["b", "trip", "a"]].rename(columns=str.upper).to_csv("new.csv", index=False)
    assert main(["filter", "m", "new.csv", "--out", "out.csv", "--method", ridge]) == 0
    estimates = pd.read_csv("out.csv")
    assert list(estimates) == ["series_id", "step", "height"]
    assert list(estimates["series_id"]) == list(table["trip"])
    np.testing.assert_allclose(estimates["height"], inputs @ [3.0, -2.0], atol=0.1)


def test_fit_uses_every_series_once(room):
    starts = {}

    class Spy(Method):
        def fit(self, train, validation, context):
            for name, series in {"train": train, "validation": validation}.items():
                starts[name] = {tuple(states[:5, 0].tolist()) for states in series.states}

        def filter(self, observations, context):
            return Estimate(observations[..., :1])

    benchbench.fit(room, Spy, seed=3)
    assert (len(starts["train"]), len(starts["validation"])) == (30, 10)
    assert not starts["train"] & starts["validation"]


def test_oracles_are_refused_with_the_reason(room):
    class Oracle(Method):
        needs = ("switching",)

        def filter(self, observations, context):
            return Estimate(observations)

    with pytest.raises(InputError, match="needs the true switching"):
        benchbench.fit(room, Oracle)
    with pytest.raises(InputError, match="a model file cannot hold"):
        benchbench.fit("markov", Oracle)


def test_file_flags_on_a_simulated_task_are_refused(ridge):
    with pytest.raises(InputError, match="do not apply to a simulated task"):
        benchbench.fit("markov", ridge, data=benchbench.DataOptions(window=10))


class Smoother(Method):
    def filter(self, observations, context):
        return Estimate(observations[..., :1].flip(1).cumsum(1).flip(1))


class Diverging(Method):
    def filter(self, observations, context):
        return Estimate(observations[..., :1] * torch.nan)


@pytest.mark.parametrize(("method", "reason"), [(Smoother, "not a filter"), (Diverging, "NaN")])
def test_a_faulty_method_leaves_the_old_model_in_place(method, reason, room, tmp_path):
    (tmp_path / "m").write_text("old")
    with pytest.raises(RunError, match=reason):
        benchbench.fit(room, method, tmp_path / "m", seed=3)
    assert (tmp_path / "m").read_text() == "old"


def test_fit_never_writes_over_its_data_or_method(room, ridge):
    for out in (room, ridge.removesuffix(":Ridge")):
        with pytest.raises(InputError, match="also read"):
            benchbench.fit(room, ridge, out)


def test_fit_trains_on_one_thread_and_gives_the_callers_back(room, monkeypatch):
    class Counting(Method):
        def fit(self, train, validation, context):
            self.threads = torch.get_num_threads()

        def filter(self, observations, context):
            return Estimate(observations[..., :1])

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        assert (benchbench.fit(room, Counting).method.threads, torch.get_num_threads()) == (1, 2)
    finally:
        torch.set_num_threads(before)


def test_a_saved_particle_filter_with_controls_gives_exactly_the_fitted_estimates(tmp_path):
    push, first, second, noise = np.random.default_rng(1).standard_normal((4, 20, 30))
    x, v = (0.3 * push + first).cumsum(1), push + second
    columns = {"series_id": np.indices(x.shape)[0], "push": push, "observation_1": x + v + noise}
    columns |= {"state_1": x, "state_2": v}
    log = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data, brief = benchbench.DataOptions(control_columns="push"), {"epochs": 1, "regimes": 2}
    model = benchbench.fit(log, "rlpf_lambda", data=data, overrides=brief, search=False, seed=1)
    model.save(tmp_path / "m")
    assert benchbench.load_model(tmp_path / "m").filter(log).mean.equal(model.filter(log).mean)
