"""How these files were made, with the code of 2e0e284. They must never be made again.

`LOG.csv` is a clean new log of one series, and `LOG-METHOD.model` was fitted on others like it.
`LOG-METHOD-ROWS.stream` was saved after that many rows. `estimates.parquet` holds the means that
`filter`, `smooth` and the rest of each saved stream gave.

| Log | What its models carry |
| --- | --- |
| `switching` | One reading and one state, of `markov`. `auto` has an `rlpf_em` member |
| `driven` | A control, uneven steps, an angle and a copied column |
| `tank` | A state that a sensor reads directly, a bounded state, and a large offset |
| `car` | Physics with inputs, unknowns and an angle, and no true states |
| `swing` | Rough physics, true states, regimes and a lasting error. `auto_physics` blends |
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import benchbench
from benchbench_tasks.paper import Markov

HERE = Path(__file__).parent
ROWS, SAVED_AFTER = 60, 30
FEW = {"epochs": 2, "hidden": 4, "regimes": 3}
CONFIGS = {
    "auto": {"effort": 0.1, "folds": 2},
    "dbpf": {"epochs": 2, "hidden": 4},
    "deep_ensemble": {"members": 2, "hidden": 4, "updates": 20},
    "imm": {"regimes": 3, "iterations": 3},
    "kalman": {},
    "linear": {},
    "lstm": {"epochs": 2, "hidden": 4},
    "madpf": FEW,
    "mamba": {"epochs": 2, "width": 4, "layers": 1, "heads": 2, "slots": 2},
    "rlpf_em": FEW | {"rounds": 1},
    "rlpf_lambda": FEW,
    "rlpf_mse": FEW,
    "transformer": {"epochs": 2, "width": 4, "layers": 1},
}
PHYSICS_CONFIGS = {
    "ekf": {"effort": 0.3},
    "ukf": {"effort": 0.3},
    "rlkf": {"effort": 0.3, "regimes": 2},
    "kalmannet": {"effort": 0.1},
    "auto_physics": {"effort": 0.05, "folds": 2},
}
CAR = {
    "angles": ["heading"],
    "unknowns": {"wheel_scale": 1.0, "gyro_bias": 0.0},
    "rates": {
        "east": "wheel_scale * wheel_speed * cos(heading)",
        "north": "wheel_scale * wheel_speed * sin(heading)",
        "heading": "yaw_rate - gyro_bias",
    },
    "sensors": {"gps_east": "east", "gps_north": "north"},
}
SWING = {
    "unknowns": {"stiffness": 3.0},
    "rates": {"place": "speed", "speed": "-stiffness * place"},
    "sensors": {"gauge": "place", "drifting": "place"},
}


def frame(**columns):
    """Make a log from `[series, step]` arrays."""
    count, steps = next(iter(columns.values())).shape
    names = {"series_id": np.repeat(np.arange(count), steps)}
    return pd.DataFrame(names | {name: np.ravel(values) for name, values in columns.items()})


def lasting(rng, memory, shape):
    """Draw a first-order autoregression of unit variance."""
    values = rng.standard_normal(shape)
    for step in range(1, shape[1]):
        values[:, step] = memory * values[:, step - 1] + (1 - memory**2) ** 0.5 * values[:, step]
    return values


def switching(count, steps, seed):
    series = Markov().simulate(count, steps, torch.Generator().manual_seed(seed)).series
    return frame(
        observation_1=series.observations[..., 0].numpy(), state_1=series.states[..., 0].numpy()
    )


def driven(count, steps, seed):
    table, rng = switching(count, steps, seed), np.random.default_rng(seed)
    push = rng.standard_normal(len(table))
    heading = 20 * rng.standard_normal((count, steps)).cumsum(1).ravel() + 170
    return table.assign(
        time=rng.uniform(0.3, 1.7, (count, steps)).cumsum(1).ravel(),
        push=push,
        observation_1=table.observation_1 + push,
        observation_2=(heading + 3 * rng.standard_normal(len(table))) % 360,
        observation_3=2 * (table.observation_1 + push) + 1,
        state_1=table.state_1 + 2 * push,
        state_2=heading % 360,
    )


def tank(count, steps, seed):
    rng, shape = np.random.default_rng(seed), (count, steps)
    level = 5e6 + rng.standard_normal(shape).cumsum(1)
    valve = (50 + 40 * lasting(rng, 0.9, shape)).clip(0, 100)
    return frame(
        time=np.tile(0.5 * np.arange(steps), (count, 1)),
        observation_1=level + 0.3 * rng.standard_normal(shape),
        observation_2=np.sqrt(valve) + 0.5 * rng.standard_normal(shape),
        state_1=level,
        state_2=valve,
    )


def car(count, steps, seed):
    rng, shape = np.random.default_rng(seed), (count, steps)
    speed, turn = 8 + 2 * lasting(rng, 0.95, shape), 0.3 * lasting(rng, 0.9, shape)
    heading = rng.uniform(-np.pi, np.pi, (count, 1)) + 0.2 * turn.cumsum(1)
    place = 0.2 * (speed * np.exp(1j * heading)).cumsum(1) + 30 * rng.standard_normal((count, 1))
    between_fixes = np.where(np.arange(steps) % 5, np.nan, 0)
    return frame(
        time=np.tile(0.2 * np.arange(steps), (count, 1)),
        wheel_speed=speed / 1.05 + 0.2 * rng.standard_normal(shape),
        yaw_rate=turn + 0.02 + 0.02 * rng.standard_normal(shape),
        gps_east=place.real + rng.standard_normal(shape) + between_fixes,
        gps_north=place.imag + rng.standard_normal(shape) + between_fixes,
    )


def swing(count, steps, seed):
    """The equations leave out the friction, the calm and rough spells, and the `tachometer`."""
    rng, shape = np.random.default_rng(seed), (count, steps)
    passed, rough = rng.uniform(0.07, 0.13, shape), lasting(rng, 0.97, shape) > 0.3
    place, speed = rng.standard_normal(shape), rng.standard_normal(shape)
    for step in range(1, steps):
        force = -4 * place[:, step - 1] - 0.5 * speed[:, step - 1]
        shock = np.where(rough[:, step], 1.0, 0.05) * rng.standard_normal(count)
        speed[:, step] = speed[:, step - 1] + passed[:, step] * force + shock
        place[:, step] = place[:, step - 1] + passed[:, step] * speed[:, step]
    return frame(
        time=passed.cumsum(1),
        gauge=place + 0.2 * rng.standard_normal(shape),
        drifting=place + 0.3 * lasting(rng, 0.95, shape) + 0.03 * rng.standard_normal(shape),
        tachometer=np.tanh(speed / 3) + 0.1 * rng.standard_normal(shape),
        place=place,
        speed=speed,
        load=np.abs(place) + 0.3 * np.abs(speed),
    )


LOGS = {
    switching: ((200, 30), list(CONFIGS), {}),
    driven: (
        (200, 30),
        ["auto", "deep_ensemble", "imm", "kalman", "rlpf_em"],
        {"control_columns": "push", "angle_columns": ["observation_2", "state_2"]},
    ),
    tank: ((40, 60), ["auto", "kalman"], {"bounds": {"state_2": (0, 100)}}),
    car: ((12, 100), list(PHYSICS_CONFIGS), {"physics": CAR}),
    swing: (
        (20, 80),
        ["ekf", "rlkf", "kalmannet", "auto_physics"],
        {
            "physics": SWING,
            "observation_columns": ["gauge", "drifting", "tachometer"],
            "state_columns": ["place", "speed", "load"],
        },
    ),
}


def means(estimate):
    parts = [part for part in (estimate.mean, estimate.hidden) if part is not None]
    return torch.cat(parts, -1)[0].double().numpy()


def record(path, log):
    """Yield the name and the means of each way to estimate, saving streams on the way."""
    model = benchbench.load_model(path)
    yield "filter", means(model.filter(log))
    if model.method.smooths:
        yield "smooth", means(model.smooth(log))
    # After three rows, the car's filter still holds a hypothesis for each heading.
    for saved_after in (3, SAVED_AFTER) if path.stem.startswith("car") else (SAVED_AFTER,):
        stream, rows = model.stream(), log.to_dict("records")
        for row in rows[:saved_after]:
            stream.step(row)
        stream.save(path.with_name(f"{path.stem}-{saved_after}.stream"))
        rest = [means(stream.step(row)) for row in rows[saved_after:]]
        yield f"stream-{saved_after}", np.concatenate(rest)


def main():
    sizes, tables = benchbench.Protocol(particles=64, test_particles=500), []
    for make, (size, names, options) in LOGS.items():
        make(1, ROWS, 2).round(4).to_csv(HERE / f"{make.__name__}.csv", index=False)
        log = pd.read_csv(HERE / f"{make.__name__}.csv")
        for name in names:
            path = HERE / f"{make.__name__}-{name}.model"
            benchbench.fit(
                make(*size, 1), name, path, overrides=(CONFIGS | PHYSICS_CONFIGS)[name],
                search=False, seed=1, protocol=sizes, data=benchbench.DataOptions(**options),
            )  # fmt: skip
            for way, values in record(path, log):
                table = pd.DataFrame(values).melt(var_name="state", ignore_index=False)
                tables.append(table.reset_index(names="step").assign(model=path.stem, way=way))
    pd.concat(tables).to_parquet(HERE / "estimates.parquet", index=False)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
