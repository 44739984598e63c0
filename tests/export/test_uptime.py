"""A clock that counts from boot passes through the sizes that epoch milliseconds have."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import benchbench


@pytest.mark.parametrize("edge", [9.4e11, 4.2e12])
def test_a_stream_and_the_c_keep_the_unit_that_fit_settled(edge, tmp_path):
    steps = np.arange(200)
    state = np.sin(steps / 9)
    noisy = state + np.random.default_rng(1).normal(0, 0.2, 200)
    log = pd.DataFrame({"time": 3e11 + 2e7 * steps, "observation_1": noisy, "state_1": state})
    model = benchbench.fit(log, "kalman", search=False, data=benchbench.DataOptions(window=25))
    expected = model.filter(log[:20]).mean.flatten()
    rows, stream = list(zip(edge + 2e7 * (steps[:20] - 10), noisy, strict=False)), model.stream()
    streamed = [stream.step([value], time).mean.item() for time, value in rows]
    np.testing.assert_allclose(streamed, expected, atol=1e-5)

    model.export(tmp_path / "c", check=False)
    sources = list((tmp_path / "c").glob("*.c"))
    subprocess.run(["cc", *sources, "-lm", "-o", tmp_path / "demo"], check=True)
    text = "".join(f"{time:.0f},{value}\n" for time, value in rows)
    run = subprocess.run([tmp_path / "demo"], input=text, text=True, capture_output=True)
    means = [float(line.split(",")[0]) for line in run.stdout.splitlines()[-20:]]
    np.testing.assert_allclose(means, expected, atol=1e-4)
