"""GPUs that are only pretended, since none is at hand."""

from unittest.mock import MagicMock

import pytest
import torch

import benchbench
from benchbench import Context, Estimate, Method
from benchbench.cluster import Execution, Session
from benchbench.cluster.sandbox import only_gpus
from benchbench.models.calling import guarded
from benchbench.registry import resolve_method
from benchbench.trial import devices
from benchbench.trial.calls import fastest_device, seed_globals
from benchbench_methods.networks import base


def test_only_a_gpu_that_runs_a_kernel_counts(monkeypatch):
    def kernel(index):
        if index == 0:
            raise RuntimeError("no kernel image is available\nCompile with more")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(devices, "_try_kernel", kernel)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6,7")
    with pytest.warns(UserWarning, match="GPU 0 is not used.*no kernel image is available$"):
        session = Session(Execution())
    assert session._node["GPU"] == 2 and only_gpus(session._gpus) == {"CUDA_VISIBLE_DEVICES": "6,7"}


@pytest.mark.parametrize(
    ("name", "backend", "wish"),
    [
        ("rlpf_em", "auto", "cpu"),
        ("rlpf_lambda", "torch", None),
        ("imm", "auto", "cpu"),
        ("mamba", "auto", "gpu"),
    ],
)
def test_a_built_in_says_where_it_is_fastest(name, backend, wish):
    assert fastest_device(resolve_method(name).load(), {}, Context(backend=backend)) == wish


def test_a_gpu_runs_deterministically_and_the_settings_come_back(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    with devices.repeatable(torch.device("cuda")):
        assert torch.are_deterministic_algorithms_enabled() and not torch.backends.cudnn.allow_tf32
    assert torch.backends.cudnn.allow_tf32 and not torch.are_deterministic_algorithms_enabled()


def test_fit_and_filter_have_tf32_off_and_leave_the_gpus_generators_alone(monkeypatch):
    class Witness(Method):
        def filter(self, observations, context):
            assert not torch.backends.cudnn.allow_tf32
            return Estimate(observations)

    for name in ("manual_seed", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, lambda seed: pytest.fail("a GPU was seeded"))
    assert benchbench.fit("polya", Witness, quick=True, seed=1).filter([1.0]).mean.item() == 1


def test_the_generator_of_the_gpu_in_use_is_put_back(monkeypatch):
    state, device = {"rng": "the user's"}, torch.device("cuda", 1)
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    monkeypatch.setattr(torch.cuda, "device", MagicMock())
    monkeypatch.setattr(torch.cuda, "manual_seed", lambda seed: state.update(rng=seed))
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: state["rng"])
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda rng, device: state.update(rng=rng))
    with guarded("filtering", device):
        seed_globals(5, device)
        assert state == {"rng": 5}
    assert state == {"rng": "the user's"}


@pytest.mark.parametrize(
    ("convert", "passes"),
    [
        (lambda y: y.numpy(), False),
        (lambda y: (2 * y).detach().__array__(), False),
        (lambda y: y.cpu().numpy(), True),
    ],
)
def test_check_finds_a_tensor_that_numpy_could_not_get_from_a_gpu(convert, passes):
    class Converts(Method):
        def fit(self, train, validation, context):
            self.size = train.states.shape[-1]

        def filter(self, observations, context):
            return Estimate(torch.tensor(convert(observations))[..., :1].expand(-1, -1, self.size))

    report = benchbench.check(Converts)
    assert report.ok == passes and ("call .cpu()" in str(report)) != passes


def test_a_long_series_reaches_the_lstm_in_parts_with_the_same_result(monkeypatch):
    layer, inputs = torch.nn.LSTM(2, 3, batch_first=True), torch.rand(1, 25, 2)
    whole, lengths = layer(inputs)[0], []
    assert base.MOST_RECURRENT_STEPS <= 65_535
    monkeypatch.setattr(base, "MOST_RECURRENT_STEPS", 10)
    layer.register_forward_pre_hook(lambda _, given: lengths.append(given[0].shape[1]))
    torch.testing.assert_close(base.recur(layer, inputs, None)[0], whole)
    assert lengths == [10, 10, 5]
