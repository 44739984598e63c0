"""The parameters of `c/coding.h`, which runs `trial.coding`."""

import math
from typing import NamedTuple

import numpy as np

from benchbench.contracts.layout import Layout
from benchbench.export.source import Part, Struct, usual_row
from benchbench.export.traced import Traced
from benchbench.trial import coding, products
from benchbench.trial.conversion import conversion

SUMMARY = ("mean", "variance", "lower", "upper")
"""The parts of an estimate that the C has, in the order in which `convert` lays them out."""


class OwnColumns(NamedTuple):
    """The data's own columns. A row holds the inputs, and then always the elapsed time."""

    layout: Layout
    inputs: int
    states: int


def coded(inner: Part, columns: OwnColumns) -> Part:
    """Make a filter of the columns that a method sees into one of the data's own."""
    layout, inputs, states = columns
    turning, encode, usual, width = coding.Turning.of_observations(layout), None, None, inputs + 1
    if any(turning):
        encoding = conversion(coding.encoded, turning, {"row": (width,)})
        encode, usual, width = Traced(encoding), _usual(inner, columns), encoding.outputs.size
    elif not coding.changes_states(layout):
        return inner
    wide = states + len(layout.state_angles) + 6 * len(layout.state_quaternions)
    decoding = conversion(coding.decoded, layout, dict.fromkeys(SUMMARY, (wide,)))
    parameters = Struct(
        "Coded",
        inner=inner,
        wide_columns=width,
        wide_states=wide,
        states=states,
        encode=encode,
        decode=Traced(decoding, " ".join(SUMMARY)),
    )
    return Part("coded_step", parameters, ("coding.h",), usual=usual)


def _usual(inner: Part, columns: OwnColumns) -> tuple[np.ndarray, np.ndarray]:
    """Give a centre and a spread to each of the data's own columns, for the export's check."""
    seen, (centre, spread) = columns.layout.observation_quaternions, map(list, usual_row(inner))
    for at, turn, _ in sorted(products.layout_of_products(columns.layout).observation_angles):
        centre[at : at + 2] = [math.atan2(centre[at + 1], centre[at]) * turn / math.tau]
        spread[at : at + 2] = [turn / 8]
    usual = np.array([centre, spread])[:, [products.place(c, seen) for c in range(columns.inputs)]]
    usual[:, [column for each in seen for column in each]] = [[0.5], [0.2]]
    return usual[0], usual[1]
