"""Saving, resuming, copying and pickling a stream."""

import copy
import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import benchbench
from benchbench import Estimate, InputError, Method, Stream

pytestmark = pytest.mark.filterwarnings("ignore::benchbench.errors.DataWarning")
MODELS = Path(__file__).with_name("format_2") / "every_method"
NAMES = sorted(path.stem for path in MODELS.glob("*.model"))
CASES = [(name, "auto") for name in NAMES] + [(n, "torch") for n in NAMES if "rlpf_em" in n]


def steps_of(name):
    """Both series at once, with gaps, a wild reading, and a stretch that is lost."""
    table = pd.read_csv(MODELS / f"{name.partition('-')[0]}.csv")
    return [step for _, step in table.groupby(table.groupby("series_id").cumcount())]


def outputs(stream, steps):
    estimates = [vars(stream.step(step)) for step in steps]
    parts = [part for each in estimates for part in (each | (each["forecasts"] or {})).values()]
    return torch.cat([part.double().flatten() for part in parts if torch.is_tensor(part)])


def test_a_steps_estimate_is_an_ordinary_one_however_late_it_is_read():
    model, steps = benchbench.load_model(MODELS / "driven-auto.model"), steps_of("driven")[:3]
    prompt, stream = model.stream(), model.stream()
    expected, (first, *_) = vars(prompt.step(steps[0])), [stream.step(step) for step in steps]
    for same in (pickle.loads(pickle.dumps(first)), copy.copy(first), replace(first), first):
        assert isinstance(same, Estimate)
        torch.testing.assert_close(asdict(same), expected, rtol=0, atol=0)
    assert first.mean is first.mean and replace(first, variance=None).variance is None
    with pytest.raises(FrozenInstanceError):
        first.mean = None


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_a_resumed_copied_or_pickled_stream_goes_on_exactly_and_on_its_own(name, backend, tmp_path):
    model, steps = benchbench.load_model(MODELS / f"{name}.model", backend=backend), steps_of(name)
    expected, stream = model.stream(), model.stream()
    for each in (expected, stream):
        outputs(each, steps[:6])
    stream.save(tmp_path / "state")
    others = [copy.copy(stream), copy.deepcopy(stream), pickle.loads(pickle.dumps(stream))]
    others.append(benchbench.load_model(MODELS / f"{name}.model").stream(resume=tmp_path / "state"))
    rest = outputs(expected, steps[6:])
    for other in (*others, stream):
        assert torch.equal(outputs(other, steps[6:]), rest)


RESUME = """
import sys, benchbench, pandas as pd
stream = benchbench.load_model(sys.argv[1]).stream(resume=sys.argv[2])
print(stream.step(pd.read_csv(sys.argv[3])).mean.flatten().tolist())
"""


@pytest.mark.slow
def test_a_stream_goes_on_in_a_new_process(tmp_path):
    path, steps = MODELS / "switching-auto.model", steps_of("switching")
    stream = benchbench.load_model(path).stream()
    outputs(stream, steps[:3])
    stream.save(tmp_path / "state")
    steps[3].to_csv(tmp_path / "step.csv", index=False)
    words = [sys.executable, "-c", RESUME, path, tmp_path / "state", tmp_path / "step.csv"]
    printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(stream.step(steps[3]).mean.flatten().tolist())


def test_a_stream_of_a_fresh_model_resumes_under_its_file_and_under_no_other_model(room, tmp_path):
    fresh, other = (benchbench.fit(room, "kalman", search=False, seed=seed) for seed in (1, 2))
    stream = fresh.stream()
    stream.save(tmp_path / "unstarted")
    first = stream.step([19.2, 4.8]).mean
    stream.save(tmp_path / "state")
    fresh.save(tmp_path / "once.model")
    benchbench.load_model(tmp_path / "once.model").save(tmp_path / "twice.model")
    loaded = benchbench.load_model(tmp_path / "twice.model")
    assert torch.equal(loaded.stream(resume=tmp_path / "unstarted").step([19.2, 4.8]).mean, first)
    resumed = loaded.stream(resume=tmp_path / "state")
    assert torch.equal(resumed.step([19.0, 5.0]).mean, stream.step([19.0, 5.0]).mean)
    with pytest.raises(InputError, match="another model"):
        other.stream(resume=tmp_path / "state")


def test_a_resumed_stream_remembers_its_time_and_its_series(tmp_path):
    model, steps = benchbench.load_model(MODELS / "driven-kalman.model"), steps_of("driven")
    stream = model.stream()
    outputs(stream, steps[:3])
    stream.save(tmp_path / "state")
    with pytest.raises(InputError, match="is not after"):
        model.stream(resume=tmp_path / "state").step(steps[2])
    with pytest.raises(InputError, match="follows the series 0, 1"):
        model.stream(resume=tmp_path / "state").step(steps[3].assign(series_id=[0, 7]))


def test_files_of_the_wrong_kind_are_told_apart_and_a_model_is_not_written_over(tmp_path):
    model = benchbench.load_model(MODELS / "switching-linear.model")
    model.stream().save(tmp_path / "state")
    model.save(tmp_path / "m.model")
    (tmp_path / "cut").write_bytes((tmp_path / "state").read_bytes()[:-5])
    for name, cause in [
        ("m.model", "not a benchbench saved"),
        ("cut", "cut short"),
        ("x", "No such"),
    ]:
        with pytest.raises(InputError, match=cause):
            model.stream(resume=tmp_path / name)
    with pytest.raises(InputError, match="not a benchbench model"):
        benchbench.load_model(tmp_path / "state")
    with pytest.raises(InputError, match="is a model"):
        model.stream().save(tmp_path / "m.model")


class Summing(Stream):
    def __init__(self, method, context):
        self.method, self.context, self.total = method, context, np.zeros(1)
        self.own = torch.Generator().manual_seed(1)

    def step(self, observation):
        draws = (torch.rand((), generator=each) for each in (self.own, self.context.generator))
        self.total += float(observation[0, 0] + sum(draws))
        return Estimate(torch.tensor(self.total)[None, None])


class Sum(Method):
    def filter(self, observations, context):
        return Estimate(observations[..., :1].cumsum(1))

    def stream(self, context):
        return Summing(self, context)


def test_a_plug_ins_stream_is_saved_with_no_extra_code_or_told_what_it_lacks(room, tmp_path):
    model = benchbench.fit(room, Sum, seed=3)
    stream = model.stream()
    stream.step([1.0, 0.0])
    stream.save(tmp_path / "state")
    resumed = model.stream(resume=tmp_path / "state")
    assert resumed.step([None, 0.0]).mean == stream.step([None, 0.0]).mean > 2
    stream._stream.hook = lambda: None
    with pytest.raises(InputError, match="Summing cannot be saved: its 'hook'.*get_state"):
        stream.save(tmp_path / "state")


def test_a_stream_warns_of_each_series_as_it_becomes_lost():
    stream = benchbench.load_model(MODELS / "switching-auto.model").stream()
    with pytest.warns(benchbench.DataWarning) as warned:
        for step in range(12):
            stream.step([[900.0], [0.0], [900.0], [900.0 if step >= 5 else 0.0]])
    first, second = (str(each.message).partition(":")[0] for each in warned)
    assert first == "series 0, step 0; series 2, step 0" and second.startswith("series 3, step")


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("driven")])
def test_a_control_at_the_end_of_float32_leaves_the_estimates_finite(name):
    steps = steps_of(name)[:4]
    steps[1] = steps[1].assign(push=3.3e38)
    stream = benchbench.load_model(MODELS / f"{name}.model").stream()
    assert all(stream.step(step).mean.isfinite().all() for step in steps)
