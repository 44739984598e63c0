"""Sensor logs from `fit` to `filter` and `stream`, against each system's best filter."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import benchbench
from benchbench import DataOptions, DataWarning, Estimate, InputError, Method
from benchbench.cli import main

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
SERIES, STEPS = 40, 50
# Errors are correlated over a few steps, so 2000 fix an MSE to about 6%. Allow 3 times that.
ALLOWED = 1.2


def log(seed, slope=0.9, push=0.0):
    """x_t = slope x_{t-1} + push u_t + noise of 0.3, seen with noise of 1."""
    moves, errors, u = np.random.default_rng(seed).standard_normal((3, SERIES, STEPS))
    x = lfilter([1], [1, -slope], 0.3 * moves + push * u)
    columns = {"observation_1": x + errors, "u": u, "state_1": x}
    labels = {
        "series_id": np.repeat([f"s{n:02}" for n in range(SERIES)], STEPS),
        "time": np.tile(np.arange(STEPS), SERIES),
    }
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})


def best_error(slope=0.9):
    predicted = solve_discrete_are([[slope]], [[1]], [[0.09]], [[1]]).item()
    return predicted / (1 + predicted)


def fit(table, method="kalman", **options):
    return benchbench.fit(table, method, search=False, seed=1, data=DataOptions(**options))


def error(model, table):
    return ((benchbench.filter_file(model, table).state_1 - table.state_1) ** 2).mean()


def reloaded(model, folder):
    model.save(folder / "m.model")
    return benchbench.load_model(folder / "m.model", type(model.method))


class Echo(Method):
    """A plug-in that knows nothing of time, angles or missing values."""

    def fit(self, train, validation, context):
        assert train.states.isfinite().all()
        self.size = train.states.shape[-1]

    def filter(self, observations, context):
        return Estimate(observations[..., : self.size])


@pytest.fixture(scope="module")
def plain():
    return fit(log(1))


def test_rows_in_any_order_give_the_same_estimates(plain):
    new = log(2)
    mixed = benchbench.filter_file(fit(log(1).sample(frac=1, random_state=1)), new[::-1])
    ordered = mixed.sort_values(["series_id", "time"], ignore_index=True)
    pd.testing.assert_frame_equal(ordered, benchbench.filter_file(plain, new))


def test_absent_rows_are_blank_ones_in_filter_and_in_a_stream(plain):
    new = log(2)[:STEPS]
    absent = new.time.between(10, 24)
    expected = benchbench.filter_file(
        plain, new.assign(observation_1=new.observation_1.mask(absent))
    )
    pd.testing.assert_frame_equal(benchbench.filter_file(plain, new[~absent]), expected)
    stream = plain.stream()
    streamed = [stream.step(row).mean.item() for _, row in new[~absent].iterrows()]
    np.testing.assert_allclose(streamed, expected.state_1[~absent], rtol=1e-6)


def test_another_rate_is_refused_and_so_is_time_that_stands_still(plain):
    with pytest.raises(InputError, match="fitted to steps of 1"):
        plain.filter(log(2).assign(time=lambda table: table.time * 0.4))
    stream = plain.stream()
    stream.step([0.0], time=3)
    with pytest.raises(InputError, match="is not after"):
        stream.step([0.0], time=3)


def test_uneven_steps_reach_the_method_and_are_needed_afterwards(tmp_path):
    def moving(seed):
        rng, table = np.random.default_rng(seed), log(seed)
        time = rng.uniform(0.2, 1.8, (SERIES, STEPS)).cumsum(1)
        x = (
            rng.normal(0, 5, (SERIES, 1)) * time + 0.05 * rng.standard_normal(time.shape).cumsum(1)
        ).ravel()
        return table.assign(time=time.ravel(), state_1=x, observation_1=x + table.u)

    model, new = reloaded(fit(moving(1)), tmp_path), moving(2)
    assert error(model, new) < 0.5 < error(fit(moving(1), time_column="none"), new)
    one, stream = new[:STEPS], model.stream()
    streamed = [
        stream.step([y], t).mean.item() for y, t in zip(one.observation_1, one.time, strict=True)
    ]
    whole = model.filter(one.observation_1.to_numpy(), time=one.time).mean.flatten()
    np.testing.assert_allclose(streamed, whole, atol=1e-3)
    for without_time in (lambda: model.filter([1.0, 2.0]), lambda: model.stream().step([1.0])):
        with pytest.raises(InputError, match="uneven steps"):
            without_time()


@pytest.mark.parametrize("method", ["kalman", "rlpf_em"])
def test_a_control_is_conditioned_on_and_not_counted_in_the_likelihood(method, tmp_path):
    model = reloaded(fit(log(1, push=2.0), method, control_columns="u"), tmp_path)
    new = log(2, push=2.0)
    assert error(model, new) < ALLOWED * best_error()
    table = benchbench.filter_file(model, new)
    entropy = np.log(2 * np.pi * np.e / (1 - best_error())) / 2
    assert -table.log_likelihood.mean() == pytest.approx(entropy, abs=0.07)  # 4 standard errors
    below = new.state_1.to_numpy()[:, None] < model.filter(new).quantiles.numpy().reshape(-1, 9)
    np.testing.assert_allclose(below.mean(0), np.arange(1, 10) / 10, atol=0.08)  # 4 standard errors
    stream = model.stream()
    streamed = [stream.step(row).mean.item() for row in new[:10].to_dict("records")]
    np.testing.assert_allclose(streamed, table.state_1[:10], atol=1e-4)


@pytest.mark.parametrize(("turn", "start"), [(360, -180), (360, 0), (2 * np.pi, -np.pi)])
def test_angles_wrap_in_estimates_bands_and_scores(turn, start, tmp_path):
    def headings(seed):
        table, unit = log(seed, slope=1.0), turn / 72
        first = np.repeat(np.random.default_rng(seed).uniform(0, turn, SERIES), STEPS)
        both = ["observation_1", "state_1"]
        return table.assign(**{c: (table[c] * unit + first) % turn + start for c in both}), unit

    (old, unit), (new, _), names = headings(1), headings(2), ["observation_1", "state_1"]
    with pytest.warns(DataWarning, match="_1 jumps by a full turn.*--angle-columns"):
        fit(old)
    assert fit(old, Echo, angle_columns=names).description.validation_mse < ALLOWED * unit**2
    table = benchbench.filter_file(reloaded(fit(old, angle_columns=names), tmp_path), new)
    errors = (table.state_1 - new.state_1 + turn / 2) % turn - turn / 2
    assert (errors**2).mean() < 1.1 * ALLOWED * best_error(1.0) * unit**2  # a tenth for the start
    assert table.state_1.between(start - 1e-4, start + turn + 1e-4).all()
    assert 0.85 < (errors.abs() < table.state_1_upper - table.state_1).mean() < 0.95


@pytest.mark.parametrize("method", ["kalman", Echo])
@pytest.mark.parametrize(("unit", "origin"), [(0.03, 5_400_000), (3e-7, 48.137)])
def test_a_large_offset_costs_no_precision(method, unit, origin, tmp_path):
    def moved(table):
        return table.assign(**{c: origin + unit * table[c] for c in ("observation_1", "state_1")})

    model = reloaded(fit(moved(log(1)), method), tmp_path)
    benchbench.filter_file(model, moved(log(2)), tmp_path / "out.csv")
    errors = (pd.read_csv(tmp_path / "out.csv").state_1 - moved(log(2)).state_1) / unit
    assert (errors**2).mean() == pytest.approx(error(fit(log(1), method), log(2)), rel=1e-3)


def test_quantiles_come_back_with_their_offsets_scales_and_turns():
    def moved(table):
        turning = {
            f"{kind}_2": (175 + 5 * table[f"{kind}_1"]) % 360 for kind in ("observation", "state")
        }
        return table.assign(**turning, **{c: 5e6 + table[c] for c in ("observation_1", "state_1")})

    new, flags = (
        moved(log(2)),
        {"angle_columns": ["observation_2:deg", "state_2:deg"], "scale_states": True},
    )
    with pytest.warns(DataWarning, match="copy"):
        model = fit(moved(log(1)), **flags)
    states = new[["state_1", "state_2"]].to_numpy()[..., None]
    below = (states < model.filter(new).quantiles.numpy().reshape(-1, 2, 9)).mean(0)
    np.testing.assert_allclose(below, np.tile(np.arange(1, 10) / 10, (2, 1)), atol=0.08)


def test_states_known_at_every_fifth_step_are_enough():
    sparse = log(1).assign(state_1=lambda table: table.state_1.where(table.time % 5 == 0))
    assert error(fit(sparse), log(2)) < ALLOWED * best_error()
    model = fit(sparse, Echo)
    series = model.origin[1].series
    measured = (series.observations - series.states)[:, ::5]
    assert model.description.validation_mse == pytest.approx(measured.square().mean().item())


def test_the_command_warns_of_a_code_and_a_copy_and_remembers_its_flags(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    coded = log(1).assign(observation_2=lambda table: (1.8 * table.observation_1 + 32).round(3))
    coded.loc[[5, 70, 700], "state_1"] = -999
    coded.to_csv("old.csv.gz", index=False)
    words = ["fit", "--task", "old.csv.gz", "--method", "kalman", "--no-search", "--out", "m.model"]
    assert main(words) == 0
    said = capsys.readouterr().err
    assert "line 7: the true state_1 is -999" in said and "So are 2 more" in said
    assert "--missing -999" in said
    assert "observation_2 is a copy of observation_1" in said
    assert main([*words, "--missing", "-999,-1e9", "--observation-columns", "observation_1"]) == 0
    log(2).assign(observation_1=-999).to_excel("new.xlsx")
    assert main(["filter", "m.model", "new.xlsx", "--out", "out.csv"]) == 0
    assert capsys.readouterr().err == "" and pd.read_csv("out.csv").state_1.abs().max() < 1


def test_frames_arrays_and_lists_make_the_same_model(plain):
    table = log(1)
    y, x = (table[c].to_numpy().reshape(SERIES, STEPS, 1) for c in ("observation_1", "state_1"))
    new = log(2).observation_1.to_numpy()[:20]
    forms = [pl.from_pandas(table), table.set_index(["series_id", "time"])]
    forms += [
        [part for _, part in table.groupby("series_id")],
        (y, x),
        (list(y), list(torch.tensor(x))),
    ]
    for form in forms:
        assert torch.equal(fit(form).filter(new).mean, plain.filter(new).mean)


def test_labels_count_wherever_they_are(plain):
    new = log(2)[:130]
    expected = benchbench.filter_file(plain, new).state_1
    arrays = [part[["observation_1"]].to_numpy() for _, part in new.groupby("series_id")]
    for form in (new.set_index("series_id"), pl.from_pandas(new), arrays):
        np.testing.assert_array_equal(benchbench.filter_file(plain, form).state_1, expected)
        means = plain.filter(form).mean.flatten()
        np.testing.assert_array_equal(means[:130], expected)
        assert len(means) == 150 and means[130:].isnan().all()
    stream = plain.stream()
    stream.step(new[new.time == 0])
    backwards = stream.step(new[new.time == 1][::-1]).mean.flatten()
    np.testing.assert_allclose(backwards, expected[new.time == 1][::-1], rtol=1e-6)
    with pytest.raises(InputError, match="Start a stream for each series"):
        stream.step(new[new.time == 2].replace("s01", "other"))


@dataclass
class Drawn(Method):
    size: int = 1

    def __post_init__(self):
        self.gain = torch.rand(()) + np.random.rand()

    def filter(self, observations, context):
        return Estimate(self.gain * observations)


def test_numpy_integers_work_and_a_seed_fixes_what_a_constructor_draws():
    def gain(seed):
        options = {"overrides": {"size": np.int32(2)}, "data": DataOptions(window=np.int64(25))}
        return benchbench.fit(log(1), Drawn, seed=seed, **options).method.gain

    assert gain(np.int64(1)) == gain(1) != gain(2)


def test_a_model_of_format_1_still_takes_ordered_rows_for_even_steps():
    model = benchbench.load_model(Path(__file__).with_name("format_1") / "lstm.model")
    values = np.random.default_rng(1).standard_normal((6, len(model.description.observation_names)))
    table = pd.DataFrame(values, columns=model.description.observation_names)
    for time in ([0, 1, 2, 7, 8, 9], [0, 0.3, 1.7, 2, 5, 5.1], [0, 0, 1, 1, 2, 2]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            assert torch.equal(
                model.filter(table.assign(time=time)).mean, model.filter(values).mean
            )
