"""What the methods with equations stored in a model of format 3, and in a stream of format 1."""

from typing import Any

import numpy as np

from benchbench.tracing.recurrence import Fields

Arrays = dict[str, Any]


def parameters(state: Arrays, context: Any) -> Arrays:
    """Add the gate, with cautious guesses at what training did not measure of the inputs.

    The patience was a limit halfway between two counts of readings, and is now the count.
    """
    stored = state["parameters"]
    p = stored["model"]["parameters"]
    scales, physics = np.r_[p["reading_scale"], p["input_scale"]], context.physics
    pauses = physics.elapsed and physics.equations.integrated
    p = p | {
        "patience": np.array(p["patience"] + 0.5),
        "resolution": np.zeros(len(p["reading_scale"])),
        "input_wander": np.array([(0.1 * scales) ** 2, 0 * scales]),
        "input_jumps": np.r_[20 * scales[:-1], np.inf],
        "input_blanks": np.zeros(len(scales)),
        "input_volatility": np.full((4, len(scales)), np.inf),
        "restated": np.zeros(len(p["centre"]) + len(scales) - 1),
        "rotations": np.zeros((0, 4), int),
        "swaying": np.zeros(0, int),
        "sway": np.zeros(0),
        "stiff": np.array(False),
        "longest_step": np.array(10 * p["input_centre"][-1] if pauses else np.inf),
        "gate": np.array(True),
        "starts_alike": np.array(False),
    }
    return {
        "parameters": stored | {"model": stored["model"] | {"parameters": p, "regime_names": []}}
    }


def filter_state(state: Arrays, method: Any, context: Any) -> Arrays:
    """Name the parts of each slot, and turn each run of surprising readings into a surprise."""
    p, count = method.parameters.model.parameters, state["slots"].shape[1]
    # The bank now has one more hypothesis, whose slot stays empty.
    log_weights = np.pad(state["log_weights"], ((0, 0), (0, 1)), constant_values=-np.inf)
    slots = np.pad(state["slots"], ((0, 0), (0, 1), (0, 0)))
    filters = Fields(_slot_shapes(p, context.physics))(slots)
    if not len(p.wide_modes):
        filters.pop("wide", None)
    streaks, live = filters.pop("streaks"), log_weights > -np.inf
    surprises = 36.0 * (1 - (2 / 3) ** ((streaks - 1).clip(0) / (p.patience - 0.5)))
    # The hypotheses of a restart stood in the same slots as the first ones.
    number = np.arange(live.shape[1])
    far = (number >= (16 if count > 30 else 1)) & (number < count - 1)
    return {
        "bank": {
            "rows": state["rows"],
            "seeded": 1.0,
            "waiting": 2 * (live & (filters["located"] == 0)).any(1),
            "several": live.sum(1) > 1,
        },
        "slots": {
            "live": live,
            "number": number + 1,
            "far": far,
            "log_weight": np.where(live, log_weights, 0.0),
        },
        "filters": filters | {"heard": streaks > 0, "surprises": surprises},
    }


def _slot_shapes(p: Any, physics: Any) -> dict[str, tuple[int, ...]]:
    n, m, k, regimes = map(len, (p.centre, p.reading_centre, p.input_centre, p.transitions))
    learned = any(name not in physics.equations.sensors for name in physics.sensor_names)
    shapes: dict[str, tuple[int, ...]] = {"age": (), "located": ()}
    shapes |= {"start_mean": (n,), "start_spread": (n,), "anchor": (n,)}
    shapes |= {"held": (k + len(p.covariates),), "memory": (2, (k - 1) * learned), "streaks": (m,)}
    if len(p.gates):
        shapes |= {"mean": (n,), "change": (n,), "correction": (n,), "readings": (m,)}
        return shapes | {"units": (p.gates.shape[1],)}
    size = n + len(p.drifting)
    shapes |= {"regimes": (regimes,), "means": (regimes, size)}
    shapes |= {"covariances": (regimes, size * (size + 1) // 2)}
    return shapes | {"wide": (m if len(p.wide_modes) else 0,)}
