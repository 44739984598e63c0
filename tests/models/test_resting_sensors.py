"""A sensor at rest may have frozen, and the bands allow for that until the others can tell."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import benchbench
from benchbench.export import check

pytestmark = pytest.mark.filterwarnings("ignore::benchbench.DataWarning")
STEPS, STOP = 150, 60


def joint(seed, stops=None, count=12):
    """A fine encoder and a rough sensor. `stops` names what stands still from step `STOP` on."""
    rng = np.random.default_rng(seed)
    angle = lfilter([1], [1, -1.88, 0.882], 0.4 * rng.standard_normal((count, STEPS + 200)))
    angle, held = angle[:, 200:], np.minimum(np.arange(STEPS), STOP)
    angle = angle[:, held] if stops == "joint" else angle
    fine = (angle[:, held] if stops else angle).round(1)
    columns = {"series_id": np.arange(count).repeat(STEPS), "observation_1": fine}
    columns |= {"observation_2": rng.normal(angle, 8), "state_1": angle}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


@pytest.fixture(scope="module")
def model():
    return benchbench.fit(joint(1), "kalman", search=False, quiet=True)


def scores(model, log, smooth=False):
    found = benchbench.filter_file(model, log, smooth=smooth)
    late, truth = found.step >= STOP + 10, log.state_1
    inside = truth.between(found.state_1_lower, found.state_1_upper)
    reach = found.state_1_upper - found.state_1
    return ((found.state_1 - truth)[late] ** 2).mean(), inside[late].mean(), reach[late].median()


@pytest.mark.parametrize("smooth", [False, True])
def test_the_bands_hold_behind_a_frozen_sensor(model, smooth):
    assert scores(model, joint(2, "encoder", 30), smooth)[1] > 0.8


def test_a_brake_is_followed_with_a_band_no_wider_than_the_rough_sensors(model):
    error, coverage, reach = scores(model, joint(3, "joint"))
    assert error < 0.01 and coverage > 0.8 and reach < 1.645 * 8


def test_a_moving_joint_keeps_its_narrow_band(model):
    assert scores(model, joint(4))[2] < 0.1


@pytest.mark.skipif(not check.find_compiler(), reason="It needs a C compiler.")
def test_the_stream_and_the_c_widen_alike(model, tmp_path):
    rows = joint(5, "joint", 1)[["observation_1", "observation_2"]].to_numpy()
    whole, streamed = model.filter(rows), check.run_stream(model, rows)
    assert whole.upper[0, -1] - whole.mean[0, -1] > 1
    np.testing.assert_allclose(streamed[:, 2], whole.upper[0, :, 0], atol=1e-3)
    model.export(tmp_path / "c", check=False)
    check.build(check.find_compiler(), tmp_path / "c", tmp_path / "demo")
    np.testing.assert_allclose(check.run_demo(tmp_path / "demo", rows), streamed, atol=1e-3)
