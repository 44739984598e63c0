"""What the parts of a physics file mean, beyond plain equations, and how a mistake is reported."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from benchbench import BoundPhysics, InputError, Physics
from benchbench.equations import document

PROBE = """
unit_vectors = [["qw", "qx", "qy", "qz"]]
[constants]
down = [0, 0, -1]
[unknowns]
gain = { guess = 2, sd = 0.1, min = 0 }
[vectors]
q = ["qw", "qx", "qy", "qz"]
gyro = ["gx", "gy", "gz"]
accel = ["ax", "ay", "az"]
[tables]
volts_at = { x = [0, 0.5, 1], y = [3.0, 3.7, 4.2] }
[start]
charge = { value = "volts / 4", sd = 0.5 }
q = [1, 0, 0, 0]
[next]
q = "turn(q, dt * gyro)"
[rates]
charge = "-gain * previous(load)"
[sensors]
accel = "rotate(inverse(q), -9.81 * down)"
volts = "volts_at(charge)"
[noise]
volts = "0.01 * volts + spread"
charge = 0
[regimes.awake]
then = ["asleep"]
[regimes.asleep]
when = "charge < 0.2"
lasts = 30
next.charge = "charge"
noise.accel = 0.1
"""
COLUMNS = ("ax", "ay", "az", "volts", "gx", "gy", "gz", "load", "spread")


def bound(text=PROBE):
    return BoundPhysics(Physics.from_text(text, "probe.toml"), COLUMNS, step=0.5)


def test_rotations_agree_with_scipy():
    physics, rng = bound(), np.random.default_rng(1)
    turns, rows = Rotation.random(20, 1), rng.normal(size=(20, len(COLUMNS)))
    rows[0] = 0
    states = torch.tensor(np.c_[np.roll(turns.as_quat(), 1, 1), np.zeros(20)])
    inputs = physics.split(torch.tensor(rows)).inputs
    moved = Rotation.from_quat(np.roll(physics.dynamics(states, inputs)[:, :4].numpy(), -1, 1))
    expected = turns * Rotation.from_rotvec(0.5 * rows[:, 4:7])
    np.testing.assert_allclose(moved.as_matrix(), expected.as_matrix(), atol=1e-12)
    gravity = turns.inv().apply([0, 0, 9.81])
    np.testing.assert_allclose(physics.sensors(states, inputs)[:, :3], gravity, atol=1e-12)
    assert physics.dynamics_jacobian(states, inputs).isfinite().all()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("dot(v, [4, 5, 6])", 32),
        ("norm(cross(v, [0, 0, 2]))", 20**0.5),
        ("dot(cross(v, [4, 5, 6]), [1, 0, 0])", -3),
        ("dot(-v**2 + 1, max(v, 2))", -30),
        ("dot(where(v > 1, v, 0), v / v)", 5),
    ],
)
def test_arithmetic_works_on_each_part_of_a_vector(text, value):
    parts = {"vectors": {"v": ["a", "b", "c"]}, "rates": {"v": 0}, "sensors": {"y": text}}
    physics = BoundPhysics(Physics(parts), ["y"])
    assert physics.sensors(torch.tensor([1.0, 2, 3]), torch.ones(1)) == pytest.approx(value)


def test_a_table_is_interpolated_and_its_outer_lines_go_on():
    physics, states = bound(), torch.zeros(31, 5, dtype=torch.float64)
    states[:, 4] = torch.linspace(-0.25, 1.25, 31)
    expected = np.interp(states[:, 4], [-1, 0.5, 2], [1.6, 3.7, 5.2])
    np.testing.assert_allclose(physics.sensors(states, torch.ones(7))[:, 3], expected)


def test_a_plug_in_gets_the_last_row_the_noise_the_start_and_each_regime():
    physics, observations = bound(), torch.arange(27.0).reshape(1, 3, 9)
    rows, states = physics.split(observations), torch.tensor([1, 0, 0, 0, 0.5]).double()
    assert physics.input_names[-2:] == ("previous(load)", "dt")
    assert rows.inputs[0, :, -2].tolist() == [7, 7, 16]
    assert physics.split(observations[:, 2], observations[:, 1]).inputs[0, -2] == 16
    assert physics.noise(states, rows)["volts"][0].tolist() == pytest.approx([8.03, 17.12, 26.21])
    assert "ax" in physics.noise(states, rows, regime=1).keys() - physics.noise(states, rows)
    values, deviations = physics.start(physics.split(observations[0, 0]))
    assert values.tolist() == [1, 0, 0, 0, 0.75] and deviations[4] == 0.5
    assert physics.regime_names == ("awake", "asleep")
    charges = [physics.dynamics(states, rows.inputs[0, 0], regime=k)[4].item() for k in (0, 1)]
    assert charges == pytest.approx([-6.5, 0.5])
    assert physics.possible(states, rows.inputs[0, 0]).tolist() == [True, False]
    assert Physics(tomllib.loads(PROBE)) == physics.equations


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("guess = 2", "gues = 2", r"\[unknowns\] gain: 'gues' .* Did you mean 'guess'"),
        ("guess = 2, ", "", r"\[unknowns\] gain: it needs guess"),
        ("sd = 0.1", "sd = 0", r"\[unknowns\] gain: .*\[constants\]"),
        ("min = 0", "min = 3", r"\[unknowns\] gain: .* the guess between"),
        ("sd = 0.5", "sd = -1", r"\[start\] charge: .* negative"),
        ('"volts / 4"', '"qw"', r"\[start\] charge: it reads the state qw"),
        ('"volts / 4"', '"volt"', r"\[start\] charge: 'volt' .* Did you mean 'volts'"),
        ("q = [1, 0, 0, 0]", "q = [1, 0, 0]", r"\[start\] q: it is given 3 parts, but q has 4"),
        ("q = [1, 0, 0, 0]", "q = 0", r"\[start\]: qw, qx, qy, qz cannot all be 0"),
        ("q = [1, 0, 0, 0]", "qw = 1", r"\[start\] qw: give all of qw, qx"),
        ("charge = 0\n", "charg = 0\n", r"\[noise\] charg: .* Did you mean 'charge'"),
        ("charge = 0\n", "charge = -1\n", r"\[noise\] charge: .* negative"),
        ("0.5, 1]", "0.5, 0.5]", r"\[tables\] volts_at: x has 0.5 beside 0.5"),
        ("3.7, ", "", r"\[tables\] volts_at: .* same length"),
        ('"volts_at(', '"volt_at(', r"\[sensors\] volts: .* Did you mean 'volts_at'"),
        ("previous(load)", "previous(charge)", r"\[rates\] charge: previous takes a column"),
        ("previous(load)", "previous(2 * load)", r"\[rates\] charge: .* one column's name"),
        ("previous(load)", "previous(lode)", r"\[rates\] charge: 'lode' .* Did you mean 'load'"),
        ("previous(load)", "gyro", r"\[rates\] charge: it is given 3 parts, but charge is one"),
        ("dt * gyro", "dt * gyro + q", r"\[next\] q: it joins a vector of 3 parts with one of 4"),
        ("dt * gyro", "dt * gx", r"\[next\] q: turn takes a quaternion .* 4 parts and a number"),
        ("dt * gyro", "dt * gyros", r"\[next\] q: .* 'gyro'"),
        ("dt * gyro", "gyro[0]", r"\[next\] q: .* no index"),
        ('"gy", "gz"', '"gx", "gz"', r"\[vectors\] gyro: it names a part twice"),
        ('["asleep"]', '["aslep"]', r"\[regimes.awake\] then: .* Did you mean 'asleep'"),
        ("then =", "than =", r"\[regimes.awake\]: 'than' .* Did you mean 'then'"),
        ("charge < 0.2", "charge", r"\[regimes.asleep\] when: it needs one condition"),
        ("charge < 0.2", "charg < 0.2", r"\[regimes.asleep\] when: .* Did you mean 'charge'"),
        ("next.charge", "next.chrge", r"\[regimes.*chrge .* none in this one.* 'charge'"),
        ("lasts = 30", "lasts = 0", r"\[regimes.asleep\] lasts: it needs a positive time"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_reported_with_its_place_and_a_suggestion(old, new, message):
    assert PROBE.count(old) == 1
    with pytest.raises(InputError, match=f"^probe.toml, {message}"):
        bound(PROBE.replace(old, new))


def test_a_file_with_words_swapped_or_left_out_is_read_or_refused_with_a_message():
    rng, lines = np.random.default_rng(1), [line.split(" ") for line in PROBE.splitlines()]
    sides = [line[0] for line in lines if len(line) > 2], [own[2:] for own in lines if len(own) > 2]
    for _ in range(600):
        changed = [list(line) for line in lines]
        for at in rng.integers(len(lines), size=2):
            name, value = (side[rng.integers(len(side))] for side in sides)
            own = changed[at]
            changed[at] = [[], [name, *own[1:]], [*own[:2], *value]][
                rng.integers(3) * (len(own) > 2)
            ]
        with suppress(InputError):
            physics = bound("\n".join(map(" ".join, changed)))
            states, rows = torch.ones(len(physics.state_names)), physics.split(torch.ones(9))
            physics.noise(states, rows), physics.start(rows), physics.possible(states, rows.inputs)


def test_each_example_on_the_physics_page_has_the_form_of_a_physics_file():
    page = (Path(__file__).parents[2] / "docs/physics.md").read_text("utf-8")
    blocks = re.findall(r"^```toml\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)
    parts = [document.checked(tomllib.loads(block), "physics.md") for block in blocks]
    assert {name for own in parts for name in own if own[name]} == parts[0].keys()
