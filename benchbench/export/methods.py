"""Which methods have C, and the parts that make up each.

A method is known by its exact class, since a subclass may filter in any other way.
"""

from dataclasses import replace
from typing import Any

from benchbench.contracts.context import Context
from benchbench.export.blend import auto, auto_physics
from benchbench.export.coding import OwnColumns, coded
from benchbench.export.linear import linear
from benchbench.export.networks import ensemble, lstm
from benchbench.export.particles import particles
from benchbench.export.physics import bank
from benchbench.export.scaling import scaled
from benchbench.export.source import Part
from benchbench.export.stored import Stored, Unsupported

NAMES = {
    "auto.method.Auto": "auto",
    "auto.physics.AutoPhysics": "auto_physics",
    "gaussian.method.Kalman": "kalman",
    "gaussian.method.IMM": "imm",
    "networks.lstm.LSTM": "lstm",
    "networks.lstm_plus.LSTMPlus": "lstm_plus",
    "networks.ensemble.DeepEnsemble": "deep_ensemble",
    "em.method.RLPFEM": "rlpf_em",
    "paper.RLPFLambda": "rlpf_lambda",
    "physics.methods.EKF": "ekf",
    "physics.methods.UKF": "ukf",
    "physics.methods.RLKF": "rlkf",
    "physics.methods.KalmanNet": "kalmannet",
}
"""By their classes' places in `benchbench_methods`."""
_MEMBERS = {place.rpartition(".")[2]: name for place, name in NAMES.items()}
_MEMBERS["Network"] = "deep_ensemble"


def name_of(method: Any) -> str | None:
    kind = type(method)
    package, _, place = f"{kind.__module__}.{kind.__qualname__}".partition(".")
    return NAMES.get(place) if package == "benchbench_methods" else None


def method_part(
    name: str, state: Stored, method: Any, context: Context, columns: OwnColumns
) -> Part:
    """Make the filter of the data's own columns, from what `method.get_state()` gave."""
    state["parameters"].pass_over("smoother")
    if not method.uses_physics:
        return coded(_learned(name, state, method, context), columns)
    model = state["parameters"]["model"]
    if name != "auto_physics":
        return bank(model, method.make_filter(context))
    members, own = model["members"], columns._replace(states=len(model["stretch"]))
    parts = {
        key: method_part(_kind(members[key]), members[key]["state"], fitted, context, own)
        for key, fitted in method.parameters.model.members.items()
    }
    return auto_physics(model, parts, method.make_filter(context))


def _kind(member: Stored) -> str:
    if member["kind"] not in _MEMBERS:
        raise Unsupported(f"a member of the kind {member['kind']}")
    member.pass_over("config")
    return _MEMBERS[member["kind"]]


def _learned(name: str, state: Stored, method: Any, context: Context) -> Part:
    stored = state["parameters"]
    model = stored["model"]
    match name:
        case "auto":
            parts = {
                f"{member}.{n}": _learned(_kind(own), own["state"], fitted, context)
                for member, models in method.parameters.model.members.items()
                for n, (own, fitted) in enumerate(
                    zip(model["members"][member], models, strict=True)
                )
            }
            part = auto(model, parts, method.blend(replace(context, extras=False)), method.reader())
        case "kalman" | "imm":
            part = linear(model, method.rules())
        case "lstm":
            part = lstm(model)
        case "deep_ensemble" | "lstm_plus":
            part = ensemble(model)
        case "rlpf_em" | "rlpf_lambda":
            part = particles(model, context.particles, method.limits, by_em=name == "rlpf_em")
        case _:
            raise Unsupported(f"{name} as a member")
    return scaled(replace(part, limits=getattr(method, "limits", None)), stored["scaling"])
