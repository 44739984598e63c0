"""Failed sensors and bounds in model format 3, and a stream's progress in stream format 1."""

import math
from typing import Any

import numpy as np

Document = dict[str, Any]

_NEVER = 1e30
_EVIDENCE = -math.log(1e-8)
"""In nats: what it takes to outweigh the prior of a fault."""


def tolerances(document: Document) -> Document:
    """Format 3 counted a sensor's repeats up to a limit, and had no regression on the others."""
    reading = document["reading"]
    changed = [_tolerance(*old) for old in reading["tolerances"]]
    return document | {"reading": reading | {"tolerances": changed}}


def _tolerance(
    limit: float, decay: float, small: float, settles: float, leap: float, zero_rests: float,
    rest: float, holds: float, first: float,
) -> list[Any] | None:  # fmt: skip
    """Choose the chance of a repeat with which a run fails at the length that it did."""
    if limit == _NEVER and leap == _NEVER:
        return None
    repeat = math.exp(-_EVIDENCE / limit) * (1.0 if holds else 0.4)
    noisy = not (settles or holds or limit == _NEVER)
    # `first` was the reading nearest to 0 in training.
    zeros_fail = first > leap or (noisy and not zero_rests)
    rests_at = 0.0 if rest == _NEVER else rest
    return [repeat, first, first, leap, noisy, rests_at, zeros_fail, bool(holds), None]


def bounds(document: Document) -> Document:
    """Format 3 held a state to any value on which training piled up, as if it had been given."""
    reading, kept, soft = document["reading"], [], []
    offsets = dict(enumerate(reading["state_offsets"]))
    specs = (
        spec.replace("\u2212", "-").rsplit(":", 2) for spec in reading["options"].get("bounds", ())
    )
    given = [[float(end) if end.strip() else math.nan for end in ends] for _, *ends in specs]
    spreads = {state: of_mean for state, _, _, of_mean, *_ in document["held_out"]}
    for column, *ends in reading["layout"]["state_bounds"]:
        own = np.array(ends, float) + offsets.get(column, 0.0)
        stated = any(
            np.allclose(own, np.where(np.isinf(g), np.nan, g), equal_nan=True) for g in given
        )
        # Only a model that was fitted to a file has units. A task's bounds are declared.
        if stated or not reading["units"]:
            kept.append([column, *ends])
        elif 0 in own:
            kept.append(
                [column, *(end if at == 0 else None for end, at in zip(ends, own, strict=True))]
            )
            soft.append([column, 0.05 * spreads.get(document["state_names"][column], 0.0)])
    layout = reading["layout"] | {"state_bounds": kept, "soft_bounds": soft}
    return document | {"reading": reading | {"layout": layout}}


def progress(old: Document, description: Any) -> Document:
    """Format 1 kept each sensor's last reading, its count of repeats and the verdict on it."""
    new = {name: old[name] for name in ("steps", "series", "times", "lost", "generator")}
    new |= {"earlier": None, "window": None, "clock": None, "intake": None}
    if old["held"] is None:
        return new
    reading, held = description.reading, old["held"][:, 0].double().cpu().numpy()
    new["clock"] = {"lateness": np.full(len(held), old["lateness"])}
    quaternions = np.array(reading.layout.observation_quaternions, int).reshape(-1, 4)
    intake = {"held": held[:, : len(description.input_names)], "rotations": held[:, quaternions]}
    if old["sensors"] is not None:
        last, count, verdict = np.moveaxis(old["sensors"], 2, 0)
        chances = [each.repeat / (1 - each.relapse) if each else 1 for each in reading.tolerances]
        odds = np.exp((-_EVIDENCE - count * np.log(np.minimum(chances, 1))).clip(max=0))
        intake |= dict.fromkeys(("last", "fresh"), np.nan_to_num(last))
        intake |= {"seen": ~np.isnan(last), "doubt": np.where(verdict == 3, 0.9999, odds / 2)}
        intake["told"] = np.isin(np.arange(last.shape[1]), old["failed"])
    return new | {"intake": intake}
