"""Each example of the gallery is fitted, and scored on another draw against its simulator."""

import re
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import benchbench
from benchbench import DataWarning
from benchbench.data import gallery

pytestmark = pytest.mark.slow
Q = ["qw", "qx", "qy", "qz"]


@cache
def drawn(name, seed):
    headings, *rows = gallery.rows_of(name, seed)
    table = pd.DataFrame(rows, columns=[heading.split(" (")[0] for heading in headings])
    numbers = table.columns.difference(["series_id", "true regime"])
    return table.assign(**{column: pd.to_numeric(table[column]) for column in numbers})


@cache
def fitted(name, method="ekf", effort=0.4):
    data = benchbench.DataOptions(physics=files(gallery) / f"{name}.toml")
    options = {"overrides": {"effort": effort}, "search": False, "quiet": True}
    return benchbench.fit(drawn(name, 1), method, data=data, **options)


@pytest.mark.parametrize(
    ("name", "unknowns", "state", "most"),
    [
        ("car", {"wheel_scale": 1.05, "gyro_bias": 0.02}, "east", 2.5),
        ("thermal", {"sink_capacity": 150, "sink_to_air": 0.8}, "chip", 0.06),
        (
            "battery",
            {"capacity": 2.3, "resistance": 0.05, "slow_resistance": 0.02},
            "charge",
            0.004,
        ),
        (
            "rocket",
            {"thrust": 70, "drag": 0.0015, "canopy": 0.08},
            "height",
            0.6,
        ),
    ],
)
def test_an_example_gives_its_unknowns_and_its_state(name, unknowns, state, most):
    model, new = fitted(name), drawn(name, 2)
    report = model.method.fit_report()
    for unknown, true in unknowns.items():
        value, error = map(float, re.search(rf" {unknown} = (\S+) ± (\S+)", report).groups())
        assert abs(value - true) < 3.5 * error < 0.3 * true
    assert "contradicts" not in report and "do not fit" not in report
    errors = benchbench.filter_file(model, new)[state] - new[f"true {state}"]
    assert np.sqrt(np.mean(errors**2)) < most


def test_the_rockets_phases_come_in_order_and_the_report_says_what_ends_them():
    model, new = fitted("rocket"), drawn("rocket", 2)
    found = benchbench.filter_file(model, new)
    chances = found[[f"regime_{name}" for name in model.regime_names]]
    assert (chances.idxmax(axis=1) == "regime_" + new["true regime"]).mean() > 0.99
    assert (found.speed[new.time == 0].abs() < 1e-6).all()
    report = model.method.fit_report()
    assert float(re.search(r"boost holds .* a time of (\S+):", report)[1]) == pytest.approx(2, 0.15)
    assert re.search(r"gives way to chute .* speed falls to about -", report)


def tilt_errors(log, **options):
    found = benchbench.filter_file(fitted("orientation", "rlkf"), log, **options)
    ours, true = (
        Rotation.from_quat(np.roll(q.to_numpy(float), -1, 1)).inv().apply([0, 0, 1])
        for q in (found[Q], log[[f"true {name}" for name in Q]])
    )
    np.testing.assert_allclose(np.linalg.norm(found[Q].to_numpy(float), axis=1), 1, atol=1e-6)
    return np.degrees(np.arccos((ours * true).sum(1).clip(-1, 1)))


def test_a_shaken_sensors_tilt_is_found_to_half_a_degree():
    """One reading alone is about 13 degrees off."""
    new = drawn("orientation", 2)
    filtered, smoothed = (tilt_errors(new, smooth=s)[new.time > 15] for s in (False, True))
    assert np.mean(smoothed**2) < np.mean(filtered**2) < 0.5**2


def test_the_tilt_survives_wild_and_blank_values_and_a_start_upside_down():
    new = drawn("orientation", 2).query("series_id == 'take-1'").copy()
    new.loc[900, "ax"], new.loc[1000, "gy"], new.loc[1100:1150, "az"] = 999, 500, np.nan
    assert tilt_errors(new)[800:].max() < 2
    still = {"gx": 0.0, "gy": 0.0, "gz": 0.0, "ax": 0.0, "ay": 0.0, "az": -9.81, "true qx": 1.0}
    new = new[:3].assign(**dict.fromkeys(["true qw", "true qy", "true qz"], 0.0), **still)
    assert tilt_errors(new).max() < 0.1


def test_an_example_writes_its_physics_beside_its_log_and_keeps_an_edited_file(tmp_path):
    physics = benchbench.write_example(tmp_path / "cell.csv", name="battery")
    assert physics == tmp_path / "cell.toml" and "voltage_at" in physics.read_text("utf-8")
    assert "true" not in (tmp_path / "cell.csv").read_text()
    physics.write_text("# mine")
    with pytest.warns(DataWarning, match="left as it is"):
        benchbench.write_example(tmp_path / "cell.csv", name="battery")
    assert physics.read_text() == "# mine"
