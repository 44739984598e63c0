"""A saturated sensor is missing exactly where a filter errs most, and the bands allow for that."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import benchbench
from benchbench.export import check

pytestmark = pytest.mark.filterwarnings("ignore::benchbench.DataWarning")
STEPS = 200


def gauge(seed, count=12):
    """A level with a deviation of about 1, and its only sensor."""
    rng = np.random.default_rng(seed)
    level = lfilter([1], [1, -1.6, 0.64], 0.17 * rng.standard_normal((count, STEPS + 50)))[:, 50:]
    columns = {"series_id": np.arange(count).repeat(STEPS), "state_1": level}
    columns["observation_1"] = rng.normal(level, 0.2)
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def clipped(log, limit):
    return log.assign(observation_1=log.observation_1.clip(-limit, limit))


@pytest.fixture(scope="module")
def model():
    return benchbench.fit(gauge(1), "kalman", search=False, quiet=True)


@pytest.mark.parametrize(("limit", "least"), [(0.7, 0.8), (1.0, 0.8), (1.3, 0.7)])
def test_the_bands_hold_though_the_only_sensor_saturates(model, limit, least):
    """A run's first readings are still believed, and they are more of a short run."""
    log = clipped(gauge(2, 40), limit)
    found = benchbench.filter_file(model, log)
    inside = log.state_1.between(found.state_1_lower, found.state_1_upper)
    assert inside[log.observation_1.abs() == limit].mean() > least
    assert 0.85 < inside.mean() < 0.96


def test_a_sensor_that_freezes_within_its_range_is_only_missing(model):
    readings = gauge(3, 1)[["observation_1"]].to_numpy(copy=True)
    readings[100:] = np.median(readings[:100])
    frozen = model.filter(readings).variance[0, -1]
    readings[101:] = np.nan
    assert frozen.item() == pytest.approx(model.filter(readings).variance[0, -1].item(), rel=0.01)


@pytest.mark.skipif(not check.find_compiler(), reason="It needs a C compiler.")
def test_the_stream_and_the_c_widen_alike(model, tmp_path):
    rows = clipped(gauge(4, 1), 0.7)[["observation_1"]].to_numpy()
    whole, streamed = model.filter(rows), check.run_stream(model, rows)
    np.testing.assert_allclose(streamed[:, 2], whole.upper[0, :, 0], atol=1e-3)
    model.export(tmp_path / "c", check=False)
    check.build(check.find_compiler(), tmp_path / "c", tmp_path / "demo")
    np.testing.assert_allclose(check.run_demo(tmp_path / "demo", rows), streamed, atol=1e-3)
