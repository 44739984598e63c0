"""What the methods without physics stored in models of format 3, and in streams of format 1."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Arrays = dict[str, Any]
Upgrade = Callable[[Arrays, Any, Any], Arrays]
"""Takes the state of a member's filter to the next format, given the member and the context."""


def _changed(state: Arrays, part: str, values: Any) -> Arrays:
    stored = state["parameters"]
    return state | {"parameters": stored | {"model": stored["model"] | {part: values}}}


def linear(state: Arrays, context: Any) -> Arrays:
    columns = state["parameters"]["model"]["columns"]
    return _changed(
        state, "columns", columns | {"step_variation": columns["step_variation"] or 0.0}
    )


def regression(state: Arrays, context: Any) -> Arrays:
    """The first models of `linear` had no terms for gaps, even once they were saved again."""
    stored = state["parameters"]
    if stored["model"].get("gap_weights") is not None:
        return state
    weights, readings = stored["model"]["weights"], len(stored["scaling"]["observations"]["centre"])
    return _changed(state, "gap_weights", weights.new_zeros(2 * readings, weights.shape[1]))


def particles(state: Arrays, context: Any) -> Arrays:
    """A flag said whether the networks might be read from tables, as they now always may."""
    model = {name: part for name, part in state["parameters"]["model"].items() if name != "tables"}
    return state | {"parameters": state["parameters"] | {"model": model}}


def auto(state: Arrays, context: Any) -> Arrays:
    decision = dict(state["parameters"]["model"]["decision"])
    decision["surprise_limit"] = min(decision.pop("nis_limit"), 30.0)
    decision["variance_cap"] = decision["variance_cap"] or math.inf
    # The forecasts were one member's own, and nothing was learned about gaps.
    decision["forecast_shares"] = np.reshape([1.0, 1.0, 0.0], (3, 1, 1)) + 0 * decision["stretch"]
    decision |= {"usual_gaps": np.zeros(0), "gap_terms": None}
    if (smoother := state["parameters"]["smoother"]) is not None:
        state = {"parameters": state["parameters"] | {"smoother": smoother | {"gap_terms": None}}}
    # The regimes were a member's too.
    return _changed(_changed(state, "decision", decision), "regimes", None)


def _surprises(rejections: np.ndarray) -> np.ndarray:
    """What so many wild readings in a row give. Over 2 came only with the long patience."""
    return 36 * (1 - (2 / 3) ** (rejections / np.where(rejections > 2, 25.5, 2.5)))


def linear_state(state: Arrays, method: Any, context: Any) -> Arrays:
    belief, observed = dict(state["belief"]), state["belief"]["rejections"].shape[1]
    belief["surprises"] = _surprises(belief.pop("rejections"))
    return belief | {"last": state["last"][:, 0, observed:]}


def auto_state(upgrade: Upgrade, state: Arrays, method: Any, context: Any) -> Arrays:
    """The direct sensors wrapped the blend, which held a monitor and the committees."""
    model, committees = method.parameters.model, dict(state["parts"]["inner"]["parts"])
    monitor, trends = committees.pop("monitor"), state["memory"]["trends"].swapaxes(0, 1)
    each = {(name, int(n)): s for name, own in committees.items() for n, s in own["parts"].items()}
    decide = {
        "trend_mean": trends[..., :2],
        "trend_covariance": trends[..., 2:5],
        "trend_readings": trends[..., 5],
        "trend_surprise": _surprises(trends[..., 6]),
        "trend_distance": trends[..., 7],
    }
    if model.decision.gate is not None:
        each[model.decision.gate, 0] = monitor["parts"]["inner"]
        surprise, outside, rejected = monitor["memory"]["averages"].T
        decide |= {"surprise": surprise, "coasting": rejected > 0, "started": rejected >= 0}
        decide["novelty"] = 12 * outside[:, None]
    parts = {
        f"{name}.{n}": upgrade(own, model.members[name][n], context)
        for (name, n), own in each.items()
    }
    return {"parts": parts | {"decide": decide}, "memory": {}}


def auto_physics_state(upgrade: Upgrade, state: Arrays, method: Any, context: Any) -> Arrays:
    members = method.parameters.model.members
    if len(members) == 1:
        return upgrade(state, next(iter(members.values())), context)
    parts = {name: upgrade(state["parts"][name], own, context) for name, own in members.items()}
    return {"parts": parts | {"hold": {}, "decide": {}}, "memory": {}}
