import enum
from dataclasses import dataclass
from typing import Literal

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchbench import InputError
from benchbench.trial.hyperparameters import as_json, checked, defaults, grid_points


class Shape(enum.Enum):
    ROUND = 1


@dataclass
class Knobs:
    count: int = 1
    rate: float = 1
    flag: bool = False
    label: str = "a"
    limit: int | None = None
    loss: Literal["l1", "l2"] = "l2"
    widths: tuple[int, ...] = (8,)
    shape: Shape = Shape.ROUND


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("count", "1e3", 1000),
        ("rate", "2", 2.0),
        ("flag", "False", False),
        ("label", "10", "10"),
        ("label", "none", "none"),
        ("limit", "none", None),
        ("limit", "4", 4),
        ("loss", "l1", "l1"),
        ("widths", "8,16", (8, 16)),
        ("widths", "[8, 16]", (8, 16)),
        ("widths", "8", (8,)),
        ("shape", "ROUND", Shape.ROUND),
    ],
)
def test_text_becomes_the_fields_type(key, text, value):
    result = checked(Knobs, "knobs", key, text)
    assert result == value and type(result) is type(value)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("count", True),
        ("count", "inf"),
        ("rate", "0,5"),
        ("rate", "9" * 400),
        ("flag", "maybe"),
        ("loss", "l3"),
        ("widths", "1.5"),
    ],
    ids=lambda value: str(value)[:8],
)
def test_a_value_of_another_type_is_refused(key, value):
    with pytest.raises(InputError, match=f"knobs: {key} is .*It needs"):
        checked(Knobs, "knobs", key, value)


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers())
def test_numbers_survive_being_typed(rate, count):
    assert checked(Knobs, "knobs", "rate", repr(rate)) == rate
    assert checked(Knobs, "knobs", "count", str(count)) == count


def test_setting_a_default_gives_the_same_configuration():
    config = defaults(Knobs)
    assert as_json(config | {"rate": checked(Knobs, "knobs", "rate", "1")}) == as_json(config)


def test_a_grid_drops_repeated_points_and_tells_functions_apart():
    functions = [torch.tanh, torch.tanh, lambda x: x + 1, lambda x: x + 2]
    points = grid_points({}, {"function": functions})
    assert len(points) == 3
    assert not any("0x" in as_json(point) for point in points)
