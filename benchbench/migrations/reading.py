"""What older model files did not say of how their training data were read."""

from typing import Any

Document = dict[str, Any]


def add_units(document: Document) -> Document:
    """Format 2 kept no units, words, bounds or quaternions, and did not judge its sensors."""
    if (reading := document["reading"]) is None:
        return document
    layout: Document = {"state_bounds": [], "observation_quaternions": [], "state_quaternions": []}
    clock = reading["clock"] and {"slack": 0.0, "longest": 0.0} | reading["clock"]
    return document | {
        "reading": reading
        | {"clock": clock}
        | {"units": None, "time_unit": "", "time_kind": None, "time_of_day": None}
        | {"words": [], "tolerances": [], "layout": reading["layout"] | layout}
    }


def fill_blanks(document: Document) -> Document:
    """Format 3 wrote null for what a model from an earlier format did not know.

    A model from format 1 has no reading at all. It takes rows for even steps, whatever their time.
    """
    reading = document["reading"] or {
        "options": {"time_column": "none"},
        "clock": None,
        "layout": {
            "observation_angles": [],
            "state_angles": [],
            "state_bounds": [],
            "observation_quaternions": [],
            "state_quaternions": [],
        },
        "observation_offsets": [],
        "state_offsets": [],
        "units": None,
        "time_unit": "",
        "time_kind": None,
        "time_of_day": None,
        "words": [],
        "tolerances": [],
    }
    return document | {"reading": reading | {"units": reading["units"] or []}}


def add_clock_unit(document: Document) -> Document:
    """Format 3 did not settle the unit of numeric stamps, so their size goes on telling it."""
    reading = document["reading"]
    clock = reading["clock"] and reading["clock"] | {"ticks_per_unit": None}
    return document | {"reading": reading | {"clock": clock}}
