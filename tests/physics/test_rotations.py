"""A rotation's errors, against SciPy's rotations and a multiplicative filter written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import benchbench
from benchbench_methods.physics.chart import Chart

Q, FIELDS = ["qw", "qx", "qy", "qz"], np.array([[0, 0, 9.81], [20, 0, -45]])
COLUMNS = {name: [f"{name}_{axis}" for axis in "xyz"] for name in ("gyro", "accel", "compass")}
ATTITUDE = {
    "vectors": {"q": Q, **COLUMNS},
    "start": {"q": {"value": [1, 0, 0, 0], "sd": 0.05}},
    "next": {"q": "turn(q, dt * gyro)"},
    "sensors": {
        "accel": "rotate(inverse(q), [0, 0, 9.81])",
        "compass": "rotate(inverse(q), [20, 0, -45])",
    },
    "noise": {"q": 0.02, "accel": 0.5, "compass": 2},
}
NOISE = np.repeat([0.5, 2], 3)


def parts(rotation):
    return np.roll(rotation.as_quat(), 1, -1)


def test_an_error_is_a_rotation_vector_in_the_worlds_frame_whatever_the_signs():
    chart, rng = Chart(np.zeros(5), [(1, 2, 3, 4)]), np.random.default_rng(1)
    for rotation, change in zip(Rotation.random(20, 1), rng.normal(0, 0.7, (20, 4)), strict=True):
        x = np.r_[3.0, parts(rotation)]
        moved = chart.plus(x.astype(object), change).astype(float)
        expected = parts(Rotation.from_rotvec(change[1:]) * rotation)
        assert abs(moved[1:] @ expected) == pytest.approx(1) and moved[0] == 3 + change[0]
        np.testing.assert_allclose(chart.minus(moved * [1, -1, -1, -1, -1], x), change, atol=1e-7)
        near = chart.plus(x.astype(object), 1e-6 * change).astype(float)
        np.testing.assert_allclose(1e6 * (near - x), chart.tangent(x) @ change, atol=1e-5)
        turned = np.r_[3.0, parts(Rotation.from_rotvec([0, 0, change[0]]) * rotation)]
        tilt = chart.errors(near, turned, [True])[2:4]
        np.testing.assert_allclose(1e6 * tilt, change[1:3], atol=1e-4)


@pytest.fixture(scope="module")
def log():
    rng, rotation, rows = np.random.default_rng(1), Rotation.identity(), []
    for step in range(90):
        rate = np.float32(rng.normal([2, -1, 0.5], 0.5))
        if step:
            slip = Rotation.from_rotvec(rng.normal(0, 0.02 * 0.125**0.5, 3))
            rotation = slip * rotation * Rotation.from_rotvec(0.125 * rate)
        readings = np.float32(rng.normal(rotation.inv().apply(FIELDS).ravel(), NOISE))
        rows.append([0.125 * step, *rate, *readings])
    return pd.DataFrame(rows, columns=["time", *sum(COLUMNS.values(), [])], dtype=float)


def test_a_stated_orientation_filter_is_the_multiplicative_kalman_filter(log):
    data, options = benchbench.DataOptions(physics=ATTITUDE), {"gate": False, "effort": 0.05}
    model = benchbench.fit(log, "ekf", data=data, overrides=options, search=False, quiet=True)
    ours = benchbench.filter_file(model, log)
    # The first update is iterated, so the comparison starts from its result.
    rotation = Rotation.from_quat(np.roll(ours[Q].to_numpy(float)[0], -1))
    covariance = 0.05**2 * np.eye(3)
    for step, row in enumerate(log.to_numpy()):
        if step:
            rotation = rotation * Rotation.from_rotvec(0.125 * row[1:4])
            covariance = covariance + 0.02**2 * 0.125 * np.eye(3)
        back = rotation.inv().as_matrix()
        slopes = np.vstack([back @ np.cross(np.eye(3), field) for field in FIELDS])
        gain = (
            covariance
            @ slopes.T
            @ np.linalg.inv(slopes @ covariance @ slopes.T + np.diag(NOISE**2))
        )
        covariance = covariance - gain @ slopes @ covariance
        if step:
            rotation = Rotation.from_rotvec(gain @ (row[4:] - (FIELDS @ back.T).ravel())) * rotation
        found = Rotation.from_quat(np.roll(ours[Q].to_numpy(float)[step], -1))
        assert (found * rotation.inv()).magnitude() < 1e-5
        variance = sum(ours[f"{name}_variance"][step] for name in Q)
        assert 4 * variance == pytest.approx(covariance.trace(), rel=1e-3)
