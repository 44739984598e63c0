"""What the built-in methods stored in model files of formats 1 and 2, as format 3 has it."""

import math
import re
from typing import Any

import numpy as np
import torch
from torch import nn

Arrays = dict[str, Any]


class Scaler(nn.Module):
    """`linear` stored its scaling as torch modules, which are found by these two names."""


class Scaling(nn.Module):
    pass


def _linear(state: Arrays, context: Any) -> Arrays:
    y, size = state["scaling"].observations, state["weights"].shape[1]
    scaling = _scaling(y.centre.double(), y.spread.double(), *_identity(size))
    return _stored(scaling, {"weights": state["weights"], "lags": state["lags"]})


def _stored(scaling: Arrays | None, model: Arrays) -> Arrays:
    return {"parameters": {"scaling": scaling, "model": model, "smoother": None}}


def _identity(size: int) -> tuple[Any, Any]:
    return torch.zeros(size), torch.ones(size)


def _scaling(*parts: Any) -> Arrays:
    """From the centre and the spread of the observations, and those of the states."""
    y, x = ({"centre": c, "spread": s, "varies": s == s} for c, s in (parts[:2], parts[2:]))
    return {"observations": y, "states": x}


def _renamed(arrays: Arrays, **names: str) -> Arrays:
    return {names.get(name, name): value for name, value in arrays.items()}


def _gaussian(state: Arrays, context: Any) -> Arrays:
    units = state["units"]
    centre, spread = torch.tensor(units["centre"]), torch.tensor(units["spread"])
    width = units["observed"] + units["controls"] + units["elapsed"]
    columns = {name: units[name] for name in ("observed", "controls")} | {
        "varies": units["varies"][:width],
        "step_variation": float((spread / centre)[width - 1]) if units["elapsed"] else None,
    }
    names = {"homes": "regime_means", "reaches": "regime_variances", "pull": "prior_power"}
    regimes, gate = _renamed(state["model"], **names), _renamed(state["screen"], gates="thresholds")
    scaling = _scaling(centre[:width], spread[:width], centre[width:], spread[width:])
    return _stored(scaling, {"regimes": regimes, "gate": gate, "columns": columns})


def _module(state: Arrays, context: Any) -> Arrays:
    def under(prefix: str) -> Arrays:
        return {key.removeprefix(prefix): v for key, v in state.items() if key.startswith(prefix)}

    names = [f"scaling.{a}.{b}" for a in ("observations", "states") for b in ("centre", "spread")]
    scaling, guards = _scaling(*map(state.get, names)), under("model.safeguards.")
    sizes = len(state[names[0]]), len(state[names[2]])
    weights = {k: v for k, v in under("model.").items() if not k.startswith("safeguards.")}
    if "members.0.offset" in weights:
        weights = _ensemble(weights, *sizes)
    model: Arrays = {"sizes": sizes, "weights": weights}
    if not any(key.startswith("regime_models.") for key in weights):
        return _stored(scaling, model)
    model = {"parts": model}
    if guards:
        recovery = {"pool": guards["pool"], "share": guards["_extra_state"]}
        model["recovery"] = recovery | {"first_share": 0.02, "ceiling": 11.0}
        model["margin"] = guards["margin"]
    if drive := under("drive."):
        inputs = drive.pop("scaler.centre"), drive.pop("scaler.spread")
        model |= {"controls": drive, "residual_scaling": scaling}
        rows = (torch.cat([y.to(u), u]) for y, u in zip(_identity(sizes[0]), inputs, strict=True))
        scaling = _scaling(*rows, *_identity(sizes[1]))
    return _stored(scaling, model)


def _ensemble(weights: Arrays, inputs: int, states: int) -> Arrays:
    """The first files have no carry, and no estimate for the steps before any reading."""
    weights = {
        key.replace(".doubt.", ".variance_layer.").replace(".blind", ".prior_mean"): value
        for key, value in weights.items()
    }
    hidden = weights["members.0.mean.weight"].shape[1]
    absent = {"prior_mean": (states,), "carry.coefficients": (0, states + 1, states)}
    absent |= {"carry.low": (inputs,), "carry.high": (inputs,)}
    absent |= {"carry.keep.weight": (states, hidden), "carry.keep.bias": (states,)}
    members = [key.removesuffix("offset") for key in weights if key.endswith(".offset")]
    return {m + name: torch.zeros(size) for m in members for name, size in absent.items()} | weights


def _auto(state: Arrays, context: Any) -> Arrays:
    def committee(name: str, own: Any) -> list[Arrays]:
        if name == "rlpf_em":
            return [{"kind": "RLPFEM", "config": {"hidden": 16}, "state": own}]
        if name != "deep_ensemble":
            return [{"kind": "IMM", "config": {}, "state": each} for each in own]
        networks: list[Arrays] = [{} for _ in range(own["members"])]
        for key, value in own["state"].items():
            found = re.match(r"model\.members\.(\d+)\.(.*)", key)
            for network in [networks[int(found[1])]] if found else networks:
                network[f"model.members.0.{found[2]}" if found else key] = value
        return [{"kind": "Network", "config": {"hidden": 48}, "state": each} for each in networks]

    decision = _renamed(state["decision"], strain_limit="nis_limit")
    decision |= {name: np.sqrt(decision[name]) for name in ("stretch", "fallback_stretch")}
    errors, members = decision["errors"], state["members"]
    leads = "rlpf_em" in decision["weights"] and errors["rlpf_em"] < errors.get("imm", math.inf)
    decision |= {"state_errors": None, "variance_cap": None}
    decision["gate"] = "imm" if "imm" in members else "kalman"
    decision["details"] = "rlpf_em" if leads else None
    model = {
        "copies": {"kept": state["columns"]},
        "members": {name: committee(name, own) for name, own in members.items()},
        "decision": decision,
        "sensors": [],
    }
    return _stored(None, model)  # Each member has a scaling of its own.


PARAMETERS = {"Linear": _linear, "IMM": _gaussian, "Auto": _auto, "FilterMethod": _module}
