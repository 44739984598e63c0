"""Simulated logs to try. Most have a physics file in this folder, for a user to start from.

Each simulator takes a seed and gives the rows, of which the first holds the headings. A heading
that starts with `true ` marks a value that the log leaves out.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

Rows = Iterator[list[Any]]
GRAVITY = 9.81


class Example(NamedTuple):
    simulate: Callable[[np.random.RandomState], Rows]
    about: str
    has_physics: bool = True


def _room(random: np.random.RandomState) -> Rows:
    yield ["series_id", "observation_1 (degC)", "observation_2 (A)", "state_1 (degC)"]
    for day in range(1, 41):
        heating, temperature = random.rand() < 0.5, random.normal(19.0, 2.0)
        for _ in range(random.randint(40, 61)):
            heating ^= random.rand() < 0.08
            target, rate = (26.0, 0.15) if heating else (14.0, 0.08)
            temperature += rate * (target - temperature) + random.normal(0.0, 0.15)
            readings = random.normal(temperature, 1.5), random.normal(5.0 if heating else 2.0, 1.0)
            cells = ["" if random.rand() < 0.02 else f"{reading:.2f}" for reading in readings]
            yield [f"day-{day:02}", *cells, f"{temperature:.2f}"]


def _car(random: np.random.RandomState) -> Rows:
    """The wheel's scale is 1.05, and the gyroscope's bias 0.02."""
    sensors = ["wheel_speed (m/s)", "yaw_rate (rad/s)", "gps_east (m)", "gps_north (m)"]
    yield ["series_id", "time (s)", *sensors, "true east", "true north"]
    dt, tunnel = 0.2, range(100, 140)
    for drive in range(1, 7):
        position, heading = random.normal(0.0, 30.0, 2), random.uniform(-np.pi, np.pi)
        speed, turn = 8.0, 0.0
        for step in range(200):
            speed += 0.02 * (8.0 - speed) + random.normal(0.0, 0.2)
            if random.rand() < 0.05:
                turn = random.choice([-0.3, 0.0, 0.3])
            halfway = heading + turn * dt / 2
            position += speed * dt * np.array([np.cos(halfway), np.sin(halfway)])
            heading += turn * dt
            wheel, gyro = random.normal(speed / 1.05, 0.2), random.normal(turn + 0.02, 0.02)
            has_fix = step % 5 == 0 and step not in tunnel
            fix = [f"{metres:.1f}" if has_fix else "" for metres in random.normal(position, 3.0)]
            cells = [f"{step * dt:.1f}", f"{wheel:.2f}", f"{gyro:.3f}", *fix]
            yield [f"drive-{drive}", *cells, *position]


def _orientation(random: np.random.RandomState) -> Rows:
    """A hand turns the sensor and shakes it. Both motions are damped springs, pushed at random."""
    sensors = [f"g{a} (rad/s)" for a in "xyz"] + [f"a{a} (m/s^2)" for a in "xyz"]
    yield ["series_id", "time (s)", *sensors, *(f"true q{part}" for part in "xyzw")]
    dt = 0.02
    for take in range(1, 4):
        rotation, bias = Rotation.from_rotvec(random.normal(0, 1, 3)), random.normal(0, 0.01, 3)
        rate, place, velocity, push = np.zeros((4, 3))
        for step in range(2000):
            rate += -dt * rate + random.normal(0, 0.15, 3)
            push += -5 * dt * push + random.normal(0, 0.8, 3)
            acceleration = push - 9 * place - 3 * velocity
            place, velocity = place + dt * velocity, velocity + dt * acceleration
            rotation = rotation * Rotation.from_rotvec(dt * rate)
            force = rotation.inv().apply(acceleration + np.array([0, 0, GRAVITY]))
            readings = np.r_[random.normal(rate + bias, 0.003), random.normal(force, 0.03)]
            cells = [f"{step * dt:.2f}", *(f"{reading:.4f}" for reading in readings)]
            yield [f"take-{take}", *cells, *rotation.as_quat()]


def _rocket(random: np.random.RandomState) -> Rows:
    """The thrust is 70, the drag 0.0015 and the canopy's 0.08. A log ends before the landing."""
    yield ["series_id", "time (s)", "baro (m)", "accel (m/s^2)", "true height", "true regime"]
    dt, parts = 0.1, 10
    for flight in range(1, 6):
        ignition, height, speed, phase = random.randint(10, 40), 0.0, 0.0, "pad"
        burnout, opening = ignition + random.randint(18, 23), -random.uniform(5, 15)
        for step in range(300):
            if step in (ignition, burnout) or speed < opening:
                phase = {ignition: "boost", burnout: "coast"}.get(step, "chute")
            thrust = {"pad": GRAVITY, "boost": 70.0}.get(phase, 0.0)
            drag = 0.08 if phase == "chute" else 0.0015
            for _ in range(parts):
                change = dt / parts * (thrust - drag * speed * abs(speed) - GRAVITY)
                height, speed = height + dt / parts * (speed + change / 2), speed + change
            speed += random.normal(0, 0.1) * (phase != "pad")
            baro, accel = random.normal([height, thrust - drag * speed * abs(speed)], [2.0, 0.5])
            cells = [f"{step * dt:.1f}", f"{baro:.1f}", f"{accel:.2f}"]
            yield [f"flight-{flight}", *cells, height, phase]


def _thermal(random: np.random.RandomState) -> Rows:
    """The sink holds 150 J/K, and loses 0.8 W/K."""
    yield ["series_id", "time (s)", "probe (degC)", "power (W)", "true chip"]
    for run in range(1, 5):
        chip = sink = air = random.uniform(18, 26)
        power = 10
        for step in range(300):
            power = random.choice([0, 5, 10, 20]) if random.rand() < 0.05 else power
            yield [f"run-{run}", 5 * step, f"{random.normal(sink, 0.1):.2f}", power, chip]
            for _ in range(50):
                flow = 0.5 * (chip - sink)
                chip += 0.1 * (power - flow) / 20
                sink += 0.1 * (flow - 0.8 * (sink - air)) / 150
            chip, sink = random.normal([chip, sink], 0.02)


def _battery(random: np.random.RandomState) -> Rows:
    """The cell holds 2.3 Ah. Its resistances are 0.05 and 0.02, and the slow one takes 60 s."""
    yield ["series_id", "time (s)", "voltage (V)", "current (A)", "true charge"]
    curve, dt = ([0, 0.1, 0.3, 0.6, 0.9, 1], [3.0, 3.45, 3.65, 3.8, 4.05, 4.2]), 10
    for cycle in range(1, 5):
        charge, sag, current = random.uniform(0.7, 1.0), 0.0, 0.0
        for step in range(300):
            current = random.choice([0, 0.5, 2, 3]) if random.rand() < 0.1 else current
            current *= charge > 0.05
            charge -= dt * current / (3600 * 2.3)
            sag += (0.02 * current - sag) * (1 - np.exp(-dt / 60)) + random.normal(0, 0.0005)
            voltage = random.normal(np.interp(charge, *curve) - 0.05 * current - sag, 0.005)
            cells = [f"{voltage:.4f}", f"{random.normal(current, 0.02):.3f}"]
            yield [f"cycle-{cycle}", dt * step, *cells, charge]


EXAMPLES = {
    "room": Example(
        _room,
        "a room whose heater switches on and off. The state is its temperature;\n"
        "the observations are a poor thermometer and the current drawn, with a few gaps.",
        has_physics=False,
    ),
    "car": Example(
        _car, "a car's wheel sensor, gyroscope and position fix, which a tunnel interrupts."
    ),
    "orientation": Example(
        _orientation, "a gyroscope and an accelerometer that a hand turns and shakes."
    ),
    "rocket": Example(
        _rocket, "a rocket's barometer and accelerometer, from its pad to its parachute."
    ),
    "thermal": Example(_thermal, "a chip's power, and a probe on its heat sink."),
    "battery": Example(_battery, "a cell's voltage and current, under a load that changes."),
}


def rows_of(name: str, seed: int) -> Rows:
    # Unlike a Generator's, this stream never changes with NumPy's version.
    return EXAMPLES[name].simulate(np.random.RandomState(int(seed) % 2**32))
