"""`make test-gpu` itself, with the CPU in the place of a GPU."""

import pandas as pd
import pytest

from tests.gpu import __main__ as command
from tests.gpu.comparisons import compare, methods_for_gpus, side_by_side


def test_with_no_gpu_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr(command, "usable_gpus", lambda: ([], None))
    monkeypatch.setattr("sys.argv", ["gpu"])
    assert command.main() == 0 and "no GPU" in capsys.readouterr().out


def test_it_takes_the_networks_and_the_particle_filters():
    methods = set(methods_for_gpus())
    assert {"lstm", "deep_ensemble", "rlpf_lambda"} <= methods and not {"linear", "ekf"} & methods


def test_a_worse_error_a_failure_or_a_trial_that_stayed_on_the_cpu_fails():
    times = {"train_seconds": 1.0, "test_seconds": 1.0, "error": "no memory"}
    cpu = pd.DataFrame([{"status": "ok", "device": "cpu", "test_mse": 1.0} | times])
    gpu = cpu.assign(device="cuda")
    cases = [gpu, gpu.assign(test_mse=4.0), gpu.assign(status="failed"), cpu]
    assert [side_by_side(cpu, rows, 1)["verdict"] for rows in cases] == (
        ["ok", "the errors differ over 3 times", "failed on cuda: no memory", "it ran on the CPU"]
    )


@pytest.mark.slow
def test_a_rehearsal_passes_and_prints_the_times(tmp_path, capsys):
    assert compare(["linear"], "cpu", tmp_path, workers=0) == []
    assert capsys.readouterr().out.count("GPU train s") == 2
