"""Model files of format 3 and streams of format 1 open, and give what they gave when saved."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench.migrations import frame
from benchbench.models.calling import each_part

STORED = Path(__file__).with_name("format_3")
MODELS = sorted(path.stem for path in STORED.glob("*.model"))
STREAMS = sorted(path.stem for path in STORED.glob("*.stream"))
WITHOUT_C = ("dbpf", "linear", "madpf", "mamba", "rlpf_mse", "transformer")
RECORDED = pd.read_parquet(STORED / "estimates.parquet")


@cache
def opened(name):
    return benchbench.load_model(STORED / f"{name}.model")


def log_of(name):
    return pd.read_csv(STORED / f"{name.split('-')[0]}.csv")


def recorded(name, way):
    rows = RECORDED[(RECORDED.model == name) & (RECORDED.way == way)]
    return rows.pivot(index="step", columns="state", values="value").to_numpy()


def assert_near_recorded(name, way, means):
    """Each state's mean squared difference is within 1% of that state's variance in the log."""
    model, log, expected = opened(name), log_of(name), recorded(name, way)
    assert means.shape == expected.shape
    difference = means.double().numpy() - expected
    for angle in model.reading.layout.state_angles:
        difference[:, angle.column] = angle.nearest(torch.tensor(difference[:, angle.column]))
    # A hidden state has no column in the log, so its recorded estimates stand for it.
    states = zip(model.description.state_names, recorded(name, "filter").T, strict=True)
    variance = np.array([np.var(log.get(state, estimates)) for state, estimates in states])
    np.testing.assert_array_less((difference**2).mean(0) / variance, 0.01)


def test_every_stored_model_and_stream_is_there():
    assert set(RECORDED.model) == set(MODELS)
    streamed = RECORDED[RECORDED.way.str.startswith("stream")]
    assert set(streamed.model + streamed.way.str.removeprefix("stream")) == set(STREAMS)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_filters_as_it_did_and_so_does_its_new_file(name, tmp_path):
    estimate = opened(name).filter(log_of(name))
    assert_near_recorded(name, "filter", estimate.mean[0])

    opened(name).save(tmp_path / "again.model")
    again = benchbench.load_model(tmp_path / "again.model").filter(log_of(name))
    torch.testing.assert_close(again.mean, estimate.mean, rtol=0, atol=0)
    torch.testing.assert_close(again.variance, estimate.variance, rtol=0, atol=0)


@pytest.mark.parametrize("name", RECORDED[RECORDED.way == "smooth"].model.unique())
def test_a_model_smooths_as_it_did(name):
    assert_near_recorded(name, "smooth", opened(name).smooth(log_of(name)).mean[0])


@pytest.mark.parametrize("saved", STREAMS)
def test_a_saved_stream_goes_on_as_it_did(saved):
    name, done = saved.rsplit("-", 1)
    stream = opened(name).stream(resume=STORED / f"{saved}.stream")
    rest = [stream.step(row).mean[0] for row in log_of(name).to_dict("records")[int(done) :]]
    assert_near_recorded(name, f"stream-{done}", torch.cat(rest))


@pytest.mark.parametrize("name", [name for name in MODELS if not name.endswith(WITHOUT_C)])
def test_a_model_exports(name, tmp_path):
    export = opened(name).export(tmp_path / "filter", check=False)
    assert (export.folder / "filter.c").exists()


@pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
def test_an_old_model_still_notices_a_noisy_sensor_that_freezes():
    model, log = opened("switching-kalman"), log_of("switching")
    name = model.description.observation_names[0]
    blank = log.assign(**{name: log[name].mask(log.index >= 10)})
    with pytest.warns(benchbench.DataWarning, match=rf"{name} sticks at .* step 1\d"):
        model.filter(blank.ffill())


@pytest.mark.parametrize(
    ("ends", "given", "kept", "soft"),
    [
        ([0.0, 80.0], [], [[0, 0.0, None]], [[0, 0.5]]),
        ([20.0, 80.0], [], [], []),
        ([20.0, None], ["charge:20:"], [[0, 20.0, None]], []),
    ],
)
def test_of_the_bounds_that_an_old_model_guessed_only_zero_is_left(ends, given, kept, soft):
    reading = {"state_offsets": [], "options": {"bounds": given}, "units": ["", ""]}
    reading["layout"] = {"state_bounds": [[0, *ends]]}
    old = {"reading": reading, "state_names": ["charge"], "held_out": [["charge", "", 1.0, 10.0]]}
    assert frame.bounds(old)["reading"]["layout"] == {"state_bounds": kept, "soft_bounds": soft}


@pytest.mark.parametrize("name", ["car-ekf", "swing-rlkf", "driven-kalman", "switching-lstm"])
def test_a_stream_gives_every_part_that_filter_does_with_its_shape_and_type(name):
    log, stream = log_of(name)[:8], opened(name).stream()
    *_, last = (vars(stream.step(row)) for row in log.to_dict("records"))
    whole = each_part(opened(name).filter(log), lambda part: part[:, -1:])
    torch.testing.assert_close(last, vars(whole), rtol=1e-4, atol=1e-4, equal_nan=True)
