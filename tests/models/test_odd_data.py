"""Every built-in method, from `fit` to a resumed stream, on data that are odd but legal."""

import warnings
from dataclasses import fields
from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import benchbench
from benchbench import DataOptions, Protocol

pytestmark = pytest.mark.slow
METHODS = {
    point.name: kind
    for point in entry_points(group="benchbench.methods")
    if point.module.startswith("benchbench_methods")
    and not ((kind := point.load()).needs or kind.uses_physics)
}
BRIEF = {"epochs": 1, "rounds": 1, "effort": 0.01, "folds": 2, "updates": 3, "iterations": 2}
BRIEF |= {"regimes": 3, "hidden": 4, "members": 1, "trees": 5}
GAPS = ["none", "one", "scattered", "most", "rows", "in turn", "one series", "start"]

logs = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "lengths": st.lists(st.sampled_from([1, 2, 9, 30, 70]), min_size=1, max_size=5),
        "readings": st.lists(st.sampled_from([*GAPS, "constant", "copy"]), min_size=1, max_size=3),
        "states": st.lists(st.sampled_from([*GAPS, "constant"]), min_size=1, max_size=2),
        "control": st.sampled_from([None, "varied", "constant", "gaps"]),
        "angles": st.booleans(),
        "uneven": st.booleans(),
    }
)


def spoil(values, kind, step, series, rng):
    count, chance = len(values), rng.random(len(values))
    blank = {
        "one": np.arange(count) == rng.integers(count),
        "scattered": chance < 0.2,
        "most": (chance < 0.85) & (step != 6),
        "rows": step % 7 > 4,
        "in turn": step % 2 == rng.integers(2),
        "one series": series == rng.integers(series.max() + 1),
        "start": step < 5,
    }.get(kind, False)
    return np.where(blank, np.nan, 3.0 if kind == "constant" else values)


def make_log(seed, lengths, readings, states, control, angles, uneven):
    rng, lengths = np.random.default_rng(seed), [*lengths, 20, 25, 12, 20]
    series = np.repeat(np.arange(len(lengths)), lengths)
    step = np.concatenate([np.arange(length) for length in lengths])
    x, table = rng.standard_normal(len(step)).cumsum(), {"series_id": series}
    y, flags = x, {}
    for number, kind in enumerate(readings, 1):
        y = 2 * y + 1 if kind == "copy" else x + rng.standard_normal(len(x))
        table[f"observation_{number}"] = spoil(y, kind, step, series, rng)
    for number, kind in enumerate(states, 1):
        table[f"state_{number}"] = spoil(x**number, kind, step, series, rng)
    if control:
        kind = "scattered" if control == "gaps" else control
        table["u"], flags["control_columns"] = (
            spoil(rng.random(len(x)), kind, step, series, rng),
            "u",
        )
    if angles:
        table |= {name: 40 * table[name] % 360 for name in ("observation_1", "state_1")}
        flags["angle_columns"] = ["observation_1:deg", "state_1:deg"]
    table["time"] = rng.uniform(0.3, 1.7, len(x)).cumsum() if uneven else step
    return pd.DataFrame(table), DataOptions(**flags)


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=5, phases=["generate"])
@given(log=logs)
def test_odd_data_are_fitted_saved_filtered_smoothed_and_streamed(name, tmp_path_factory, log):
    folder = tmp_path_factory.mktemp(name)
    table, flags = make_log(**log)
    known = {field.name for field in fields(METHODS[name]) if field.init}
    options = {"overrides": {key: BRIEF[key] for key in known & set(BRIEF)}, "search": False}
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        sizes = Protocol(particles=16, test_particles=32)
        benchbench.fit(table, name, folder / "m", data=flags, protocol=sizes, seed=1, **options)
        model, one = (
            benchbench.load_model(folder / "m"),
            table[table.series_id == table.series_id.max()],
        )
        estimates = benchbench.filter_file(model, table).filter(like="state_")
        if METHODS[name].smooths:
            smoothed = benchbench.filter_file(model, table, smooth=True)
            estimates = pd.concat([estimates, smoothed[estimates.columns]], axis=1)
        stream, rows = model.stream(), one.to_dict("records")
        steps = [stream.step(row).mean for row in rows[:3]]
        stream.save(folder / "s")
        stream = model.stream(resume=folder / "s")
        steps += [stream.step(row).mean for row in rows[3:8]]
        apart = torch.cat(steps, 1) - model.filter(one[:8]).mean
    assert len(estimates) == len(table) and np.isfinite(estimates.to_numpy()).all()
    assert apart.abs().max() <= 1e-3 * (1 + table.filter(like="state_").abs().max().max())
    assert not [each for each in warned if "goes on without" in str(each.message)]
    assert not [str(each) for each in warned if each.category is not benchbench.DataWarning]
