"""The parameters of `c/blend.h` and `c/copies.h`, for `auto` and `auto_physics`."""

from typing import Any

import numpy as np

from benchbench.export.source import Part, Struct, regime_count
from benchbench.export.stored import Stored
from benchbench.export.traced import Traced
from benchbench.tracing.recurrence import Recurrence

_DECISION = (
    "weights stretch fallback fallback_stretch misfit surprise_limit gate details errors notes "
    "coverage state_errors variance_cap forecast_shares usual_gaps gap_terms"
)
"""These are in the traced step, or have no bearing on the estimates."""


def auto(model: Stored, parts: dict[str, Part], running: Any, reader: Recurrence | None) -> Part:
    """`parts` are those of the members' models, by their names in the filter `running`.

    `reader` is the traced step that reads the regimes, unless they are a member's.
    """
    model.pass_over("sensors regimes")
    model["decision"].pass_over(_DECISION)
    kept, step = model["copies"]["kept"], running.decider.recurrence
    decide, itself = Traced(step, "mean variance lost far"), Struct("Part", step=None)
    parameters = Struct(
        "Auto",
        columns=len(kept),
        readings=len(running.rules.gate.low),
        states=len(running.rules.decision.stretch),
        count=len(running.blended),
        **({"monitor": parts[running.monitor]} if running.monitor else {}),
        models=[itself if name == running.monitor else parts[name] for name in running.blended],
        details=-1
        if running.details == running.monitor
        else running.blended.index(running.details),
        decide=decide,
        memory_size=step.state.size,
    )
    regimes = regime_count(parts[running.details]) if running.details else 0
    part = Part(
        "auto_step", parameters, ("blend.h",), step.state.size, decide.work, regimes=regimes
    )
    if reader is not None:
        read, count = Traced(reader), reader.outputs.size
        sizes = {"columns": len(kept), "states": parameters.fields["states"], "count": count}
        parameters = Struct("WithRegimes", inner=part, **sizes, read=read, memory_size=read.size)
        part = Part("regimes_step", parameters, ("blend.h",), read.size, read.work, regimes=count)
    spares = [
        Struct("Spare", copy=copy, original=kept.index(original), gain=gain, offset=offset)
        for copy, original, gain, offset in model["copies"]["spares"]
    ]
    sizes = {"kept_count": len(kept), "spare_count": len(spares)}
    parameters = Struct("Copies", inner=part, **sizes, kept=np.array(kept), spares=spares)
    return Part("copies_step", parameters, ("copies.h",))


def auto_physics(model: Stored, parts: dict[str, Part], running: Any) -> Part:
    """`parts` are those of its members, by name."""
    states = len(model["stretch"])
    model.pass_over("weights refuge errors state_errors")
    if len(parts) == 1:
        return next(iter(parts.values()))
    (equations, learned), decide = parts.values(), Traced(running.decider.recurrence)
    hold = Traced(running.holder.recurrence)
    columns = len(running.parts[running.members[0]].route.inputs)
    parameters = Struct(
        "AutoPhysics",
        states=states,
        columns=columns,
        inputs=hold.size,
        equations=equations,
        learned=learned,
        hold=hold,
        decide=decide,
    )
    return Part("auto_physics_step", parameters, ("blend.h",), state=hold.size, work=decide.work)
