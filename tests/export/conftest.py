"""Models of every kind, and their demos. Each is fitted and compiled once."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import benchbench
from benchbench.export import check
from benchbench_methods.auto import physics

STORED = Path(__file__).parents[1] / "models" / "format_2" / "every_method"
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"]
SANITISED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
BOAT = {
    "angles": ["course"],
    "unknowns": {"gain": 1.0},
    "next": {
        "x": "x + dt * gain * speed * cos(course)",
        "y": "y + dt * gain * speed * sin(course)",
        "course": "course + dt * turn",
    },
    "sensors": {"fix_x": "x", "fix_y": "y"},
}


def tank_log(count, steps, seed):
    """A regular clock, a level far from zero that one gauge reads directly, and a copy of it."""
    rng, shape = np.random.default_rng(seed), (count, steps)
    pump = rng.normal(size=shape)
    level = 5e5 + (0.3 * pump + rng.normal(size=shape)).cumsum(1)
    valve = 0.5 + 0.6 * np.sin(np.arange(steps) / 7 + rng.uniform(0, 6, (count, 1)))
    gauge = level + 0.3 * rng.normal(size=shape)
    columns = {
        "series_id": np.arange(count)[:, None],
        "time": 0.5 * np.arange(steps),
        "observation_1": gauge,
        "observation_2": 3 + valve + 0.1 * rng.normal(size=shape),
        "observation_3": 2 * (gauge - 5e5) + 1,
        "pump": pump,
        "state_1": level,
        "state_2": valve.clip(0, 1),
    }
    columns["state_2"][:, ::5] = np.nan  # which keeps the particle member out of `auto`
    return _table(columns, shape)


def boat_log(count, steps, seed):
    """Uneven steps, a course that starts anywhere, a hidden y, and an x far from zero."""
    rng, shape = np.random.default_rng(seed), (count, steps)
    dt, speed = rng.uniform(0.1, 0.7, shape), rng.uniform(2, 4, shape)
    turn = 0.3 * np.sin(np.arange(steps) / 9 + rng.uniform(0, 6, (count, 1)))
    course = (dt * turn + 0.02 * rng.normal(size=shape)).cumsum(1) + rng.uniform(-3, 3, (count, 1))
    place = 4e5 + (1.2 * dt * speed * np.exp(1j * np.roll(course, 1, 1))).cumsum(1)
    columns = {
        "series_id": np.arange(count)[:, None],
        "time": dt.cumsum(1),
        "fix_x": place.real + 0.5 * rng.normal(size=shape),
        "fix_y": place.imag + 0.5 * rng.normal(size=shape),
        "speed": speed,
        "turn": turn,
        "x": np.where(np.arange(steps) % 5, place.real, np.nan),
        "course": np.angle(np.exp(1j * course)),
    }
    return _table(columns, shape)


def arm_log(count, steps, seed):
    """A rotation that is read with either sign, and an angle after it."""
    rng, shape = np.random.default_rng(seed), (count, steps)
    rotation = rng.normal(size=(4, count, 1)) + 0.05 * rng.normal(size=(4, *shape)).cumsum(2)
    rotation /= np.linalg.norm(rotation, axis=0)
    read = (rotation + 0.02 * rng.normal(size=rotation.shape)) * rng.choice([-1, 1], shape)
    elbow = 20 * rng.normal(size=shape).cumsum(1)
    readings, states = [*read, (elbow + rng.normal(size=shape)) % 360], [*rotation, elbow % 360]
    columns = {"series_id": np.arange(count)[:, None], "time": np.arange(steps)}
    for role, values in (("observation", readings), ("state", states)):
        columns |= {f"{role}_{number}": column for number, column in enumerate(values, 1)}
    return _table(columns, shape)


def _table(columns, shape):
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})


LOGS = {"tank": tank_log, "boat": boat_log, "arm": arm_log}
OPTIONS = {
    "tank": {
        "control_columns": "pump",
        "missing": [-999],
        "scale_states": True,
        "bounds": "state_2:0:1",
    },
    "boat": {"physics": BOAT, "bounds": "y:-5:5"},
    "arm": {
        "quaternion_columns": [f"{r}_{n}" for r in ("observation", "state") for n in range(1, 5)],
        "angle_columns": ["observation_5:deg", "state_5:deg"],
        "scale_states": True,
    },
}


def _keep_all(members, *_):
    """Make `auto_physics` blend, where it would keep one member alone."""
    weights = {name: np.array([0.5, 0.5]) for name in ("rlkf", "auto")}
    kept = {name: members[name] for name in weights}
    return physics.PhysicsBlend(kept, weights, np.array([1.2, 0.9]), np.array([True, False]), {})


@cache
def _model(name):
    log, _, method = name.partition("-")
    method, _, encoder = method.partition("-")
    if log in ("driven", "switching"):
        model = benchbench.load_model(STORED / f"{name}.model")
        # More particles leave less room for a fault to pass as chance.
        sizes = replace(model.context.protocol, test_particles=200)
        return replace(model, context=replace(model.context, protocol=sizes))
    brief = {"kalman": {"lags": 1}, "lstm_plus": {"updates": 10, "hidden": 16}}
    brief["rlpf_lambda"] = {"epochs": 1, "hidden": 12, "encoder": encoder or "none"}
    overrides = brief.get(method, {"effort": 0.02})
    overrides |= {"folds": 2} if method.startswith("auto") else {}
    table, data = LOGS[log](4, 70, 1), benchbench.DataOptions(**OPTIONS[log])
    options = {"overrides": overrides, "search": False, "seed": 1, "data": data}
    if method == "rlpf_lambda":
        options["protocol"] = benchbench.Protocol(particles=32, test_particles=200)
    with warnings.catch_warnings(action="ignore"), patch.object(physics, "choose", _keep_all):
        return benchbench.fit(table, method, **options)


@pytest.fixture(scope="session")
def model_of():
    """Takes LOG-METHOD, and for `rlpf_lambda` perhaps -ENCODER after it."""
    return _model


@pytest.fixture(scope="session")
def build_demo(tmp_path_factory):
    compiler = check.find_compiler()
    if compiler is None:
        pytest.skip("needs a C compiler")

    def build(model, sanitised=False):
        folder = tmp_path_factory.mktemp("exported")
        model.export(folder, check=False)
        check.build([*compiler, *STRICT, *SANITISED * sanitised], folder, folder / "demo")
        return folder / "demo"

    return build


@pytest.fixture(scope="session")
def demo_of(build_demo):
    return cache(lambda name, sanitised=False: build_demo(_model(name), sanitised))


@pytest.fixture(scope="session")
def log_of():
    """Gives one new series of a fitted model's own kind, as the demo takes it."""

    def rows(name, steps):
        table = LOGS[name.partition("-")[0]](1, steps, 2)
        return table[["time", *_model(name).description.input_names]].to_numpy(copy=True)

    return rows
