"""Reading physics, refusing its mistakes, and evaluating it."""

import math
import pickle
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from benchbench import (
    Angle,
    BoundPhysics,
    Estimate,
    InputError,
    Layout,
    Method,
    Physics,
    Protocol,
    Series,
    Task,
)
from benchbench.equations.parser import FUNCTIONS
from benchbench.equations.vectors import VECTOR_FUNCTIONS
from benchbench.trial.calls import apply_method, can_tell, fit_method, make_context

QUICKLY = settings(max_examples=150, derandomize=True, deadline=None, database=None)
CART = """
angles = ["course", "compass"]
[unknowns]
gain = 2
[let]
speed = "gain * `throttle (%)`"
[next]
east = "east + dt * speed * cos(course)"
course = "course"
[sensors]
fix = "east"
compass = "course"
"""
COLUMNS = ("fix", "compass", "throttle (%)")


def of_x(text):
    return BoundPhysics(Physics({"next": {"x": "x", "y": "y"}, "sensors": {"z": text}}), ["z"])


def read(text, x=0.3, y=-1.7):
    return of_x(text).sensors(torch.tensor([x, y], dtype=torch.float64), torch.ones(1)).item()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2", -0.09),
        ("2**-1 * 4", 2),
        ("2**3**2", 512),
        ("1 - x - y", 2.4),
        ("6 / 2 / 3", 1),
        ("y % 1", 0.3),
        ("1 + (x > y) + (x <= y) + (x == x) + (x != x) + (x >= x)", 4),
        ("where(y > 0, sqrt(y), 5)", 5),
        ("max(y, x, .1) + min(x, 1e-1) + clip(y, -1, 1) + sign(y)", -1.6),
        ("hypot(3, 4 + 0*x) + degrees(pi) + log10(100)", 187),
        ("atan(x) + sinh(x) + cosh(y)", math.atan(0.3) + math.sinh(0.3) + math.cosh(1.7)),
    ],
)
def test_an_expression_means_what_it_does_in_python(text, value):
    assert read(text) == pytest.approx(value)


@pytest.mark.parametrize("name", [*FUNCTIONS, "**", "/", "%"])
def test_jacobians_and_autograd_match_finite_differences(name):
    arguments = ["x * y / 3", "x + 0.2", "y"][: FUNCTIONS.get(name, [2])[0] or 3]
    call = f"{name}({', '.join(arguments)})" if name in FUNCTIONS else f"(x + y) {name} (x * y)"
    physics, inputs = of_x(call), torch.ones(1)
    point = torch.tensor([0.4, 1.3], dtype=torch.float64, requires_grad=True)
    steps = 1e-6 * torch.eye(2, dtype=torch.float64)
    slopes = (
        physics.sensors(point + steps, inputs) - physics.sensors(point - steps, inputs)
    ) / 2e-6
    torch.testing.assert_close(physics.sensors_jacobian(point, inputs), slopes.T)
    if slopes.any():
        (automatic,) = torch.autograd.grad(physics.sensors(point, inputs).sum(), point)
        torch.testing.assert_close(automatic, slopes[:, 0])


def test_a_branch_that_is_not_taken_leaves_the_jacobian_finite():
    slopes = of_x("where(y > 0, sqrt(y), 2 * x)").sensors_jacobian(-torch.ones(2), torch.ones(1))
    assert slopes.tolist() == [[2, 0]]


def test_rates_are_integrated_over_each_step():
    rates = {"angle": "rate", "rate": "-9 * sin(angle)"}
    physics = BoundPhysics(Physics({"rates": rates, "sensors": {"y": "angle"}}), ["y"])
    steps = torch.tensor([[0.05], [0.2]], dtype=torch.float64)
    moved = physics.dynamics(torch.tensor([1.0, 0.5], dtype=torch.float64), steps)
    exact = solve_ivp(
        lambda _, x: [x[1], -9 * np.sin(x[0])], (0, 0.2), [1, 0.5], t_eval=[0.05, 0.2], rtol=1e-10
    )
    np.testing.assert_allclose(moved, exact.y.T, atol=2e-5)


def test_columns_get_their_roles():
    physics = BoundPhysics(
        Physics.from_text(CART),
        ["spare", *COLUMNS],
        ["wear", "east"],
        step=0.5,
        offsets={"fix": 5e6},
    )
    assert physics.state_names == ("wear", "east", "course")
    assert physics.hidden_names == ("course",)
    assert physics.sensor_names == ("spare", "fix", "compass")
    assert physics.turns(physics.sensor_names) == (0, 0, math.tau)
    readings, inputs = physics.split(torch.tensor([1, 0.125, 3, 4]))
    assert (readings.tolist(), inputs.tolist()) == ([1, 5e6 + 0.125, 3], [4, 0.5])
    assert physics.dynamics(torch.tensor([7.0, 1, 0]), inputs).tolist() == [7, 5, 0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "cart.toml"
    path.write_bytes(f"# 20 °C{CART}".replace("\n", "\r\n").encode(encoding))
    assert pickle.loads(pickle.dumps(Physics(path))) == Physics.from_text(CART)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("* speed", "* sped", r"\[next\] east: 'sped' is not a state, .* Did you mean 'speed'"),
        ("cos(", "arccos(", r"\[next\] east: 'arccos' is not a function. Did you mean 'acos'"),
        ("* speed", "* speed^2", r"'\^' at character 18 is unexpected. Write a power as \*\*"),
        ("dt * speed", "dt speed", r"Is a \* missing"),
        ("cos(course)", "np.cos(course)", "without its module"),
        ("cos(course)", "cos(course", r"A \) is missing"),
        ("cos(course)", "atan2(course)", "atan2 takes 2 arguments, and is given 1"),
        ("cos(course)", "(0 < east < 1)", "Multiply conditions"),
        ("cos(course)", "log(0)", "no finite number"),
        ("cos(course)", "cos(compass)", "'compass' is a sensor"),
        ("cos(course)", "(" * 99 + "1" + ")" * 99, "nests more than"),
        ("cos(course)", "1" + "+1" * 3000, "characters"),
        ("cos(course)", "__import__('os')", "'__import__' is not a function"),
        ("[sensors]", "[sensor]", "Did you mean 'sensors'"),
        ('fix = "east"', "fix = east", r"not valid TOML.*line 11"),
        ('fix = "east"', 'fixx = "east"', r"\[sensors\] fixx: .* Did you mean 'fix'"),
        ('fix = "east"', 'east = "east"', "already a state"),
        ('"course", ', '"coarse", ', "angles: 'coarse' .* Did you mean 'course'"),
        ("gain = 2", 'gain = "2"', "needs a number"),
        ("gain = 2", "gain = nan", "finite"),
        ("gain = 2", "gains = 2", "no equation uses it. Is it misspelt as 'gain'"),
        ("gain = 2", "gain = 2\n[constants]\ndt = 1", "steps of 0.5"),
        ("gain * ", "gain * speed * ", "not defined yet"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_reported_with_its_place_and_a_suggestion(old, new, message):
    with pytest.raises(InputError, match=f"^cart.toml.*{message}"):
        BoundPhysics(Physics.from_text(CART.replace(old, new), "cart.toml"), COLUMNS, step=0.5)


PIECES = [*FUNCTIONS, *VECTOR_FUNCTIONS, "previous", "z"]
PIECES += [*"xy()(),+-*/%<>.[]'`=:\\ ", "**", "==", "0", "1e308", "2.5", "dt", "lambda"]
_leaves = st.sampled_from(["x", "y", "dt", "0", "1", "2", "1e308", "0.5", "previous(z)"])
WELL_FORMED = st.recursive(
    _leaves,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/%<", "**", "=="]), inner)
        | st.lists(inner, min_size=3, max_size=4).map(lambda parts: f"[{', '.join(parts)}]")
        | st.builds(
            "norm({}({}, {}))".format, st.sampled_from(list(VECTOR_FUNCTIONS)), inner, inner
        )
        | st.builds(
            lambda name, parts: f"{name}({','.join(parts[: FUNCTIONS[name][0]])})",
            st.sampled_from(list(FUNCTIONS)),
            st.tuples(inner, inner, inner),
        )
    ),
    max_leaves=8,
)


@QUICKLY
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | WELL_FORMED)
def test_any_text_is_evaluated_or_refused_with_a_message(text):
    with suppress(InputError):
        physics = of_x(text)
        inputs = torch.ones(len(physics.input_names))
        assert physics.sensors_jacobian(torch.ones(5, 2), inputs).shape == (5, 1, 2)


_names = st.sampled_from(["x", "y", "dt", "a.b", "", "angles"]) | st.text(max_size=3)
_values = _names | st.floats() | st.integers() | st.none() | st.lists(_names, max_size=2)
_keys = (
    st.sampled_from(
        [
            "guess",
            "sd",
            "min",
            "max",
            "value",
            "x",
            "y",
            "then",
            "when",
            "lasts",
            "rates",
            "noise",
            "v",
        ]
    )
    | _names
)
_entries = st.recursive(
    _values | st.lists(st.floats(-2, 2), max_size=3),
    lambda inner: st.dictionaries(_keys, inner, max_size=3),
    max_leaves=5,
)
_parts = st.sampled_from(
    [
        "angles",
        "unit_vectors",
        "constants",
        "unknowns",
        "start",
        "let",
        "next",
        "sensors",
        "noise",
        "tables",
        "vectors",
        "regimes",
    ]
)


@QUICKLY
@given(st.dictionaries(_parts, st.dictionaries(_keys, _entries, max_size=2) | _values, max_size=3))
def test_any_dict_survives_its_text_or_is_refused_with_a_message(parts):
    try:
        physics = Physics({"rates": {"v": "1"}} | parts)
    except InputError:
        return
    assert Physics.from_text(physics.text) == physics


class Cart(Task):
    observation_names, state_names = COLUMNS, ("east", "course")
    data_layout = Layout(state_angles=(Angle(1, math.tau),), state_scales=(10.0, 1.0))

    def physics(self):
        return Physics.from_text(CART)


@dataclass
class Spy(Method):
    def fit(self, train, validation, context):
        self.states, self.physics = train.states, context.physics

    def filter(self, observations, context):
        return Estimate(self.states)


class Physicist(Spy):
    uses_physics = True


def test_only_a_method_that_asks_gets_physics_and_the_data_in_its_own_units():
    series = Series(torch.ones(1, 2, 3), torch.ones(1, 2, 2))
    for method in (plain := Spy(), told := Physicist()):
        context = make_context(method, Cart(), seed=1, protocol=Protocol())
        fit_method(method, series, series, context)
        estimate = apply_method(method, series.observations, context)
        torch.testing.assert_close(estimate.mean, series.states)
    assert plain.physics is None and plain.states.shape[-1] == 3
    assert told.physics.input_names == ("throttle (%)", "dt")
    assert torch.equal(told.states, series.states)


def test_a_physics_method_is_refused_on_a_task_without_physics():
    assert can_tell(Cart(), Physicist) and not can_tell(Task(), Physicist)
    with pytest.raises(InputError, match="Physicist needs physics.*--physics"):
        make_context(Physicist, Task(), seed=1, protocol=Protocol())
