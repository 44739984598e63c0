"""The parameters of `c/physics.h`, for the methods that are given equations.

Their whole step is traced already, with the fitted parameters as its constants.
"""

from typing import Any

import numpy as np

from benchbench.export.source import Part, Struct
from benchbench.export.stored import Stored
from benchbench.export.traced import Traced


def bank(model: Stored, running: Any) -> Part:
    """`running` is the method's own filter, which has traced the stages."""
    model.pass_over("report regime_names parameters")
    p, route, machine = running.p, running.route, running.route.machine
    steps = [Traced(machine.traced(stage.step), in_place=True) for stage in route.stages]
    summary = running.summary(machine.places("summary"))
    regimes = len(p.transitions) if len(p.transitions) > 1 else 0
    parameters = Struct(
        "Bank",
        stages=[
            Struct("Stage", step=step, **machine.control(stage)._asdict())
            for step, stage in zip(steps, route.stages, strict=True)
        ],
        stage_count=len(steps),
        shared_size=machine.shared.size,
        slot_size=machine.slot.size,
        slot_count=machine.slots,
        column_count=len(route.inputs),
        states=len(p.centre),
        regime_count=regimes,
        columns=route.inputs[0],
        **{name: summary[name].flat[0] for name in ("mean", "variance", "regimes", "lost")},
    )
    usual = np.zeros((2, running.sources.max() + 1))
    usual[0, running.sources] = np.r_[p.reading_centre, p.input_centre] - running.offsets
    usual[1, running.sources] = np.r_[p.reading_scale, p.input_scale]
    work = max(step.work for step in steps)
    return Part(
        "bank_step",
        parameters,
        ("physics.h",),
        machine.size,
        work,
        usual=(usual[0], usual[1]),
        regimes=regimes,
    )
