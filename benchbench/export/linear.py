"""The parameters of `c/linear.h`, for `kalman` and `imm`."""

import numpy as np

from benchbench.export.source import Part, Struct
from benchbench.export.stored import Stored
from benchbench.export.traced import Traced
from benchbench.tracing.recurrence import Recurrence

_ARRAYS = "coefficients noise transitions start first_mean regime_means regime_variances"


def linear(model: Stored, rules: dict[str, Recurrence]) -> Part:
    own, gate, columns = model["regimes"], model["gate"], model["columns"]
    model.pass_over("trends")
    regimes, size, history = len(own["start"]), own["noise"].shape[1], len(own["carry"])
    observed, controls, variation = columns.pick("observed controls step_variation").values()
    uneven = len(columns["varies"]) - observed - controls
    gates = zip(*gate.pick("thresholds low high drifts smooth").values(), strict=True)
    triangle, joint = history * (history + 1) // 2, size + history
    parameters = Struct(
        "Linear",
        regimes=regimes,
        observed=observed,
        states=size - observed,
        controls=controls,
        history=history,
        uneven=uneven,
        step_variation=variation,
        varies=columns["varies"],
        **own.pick("prior_power freedom carry"),
        **{name: np.asarray(values, float) for name, values in own.pick(_ARRAYS).items()},
        first_cov=np.asarray(own["first_cov"], float)[(..., *np.tril_indices(joint))],
        gates=[
            Struct("Gate", threshold=threshold, low=low, high=high, drifts=drifts, smooth=smooth)
            for threshold, low, high, drifts, smooth in gates
        ],
        **{name: Traced(rule) for name, rule in rules.items()},
    )
    return Part(
        "linear_step",
        parameters,
        ("linear.h",),
        state=1 + regimes * (1 + history + triangle) + history + observed + controls + uneven,
        work=regimes * joint * (joint + 3) // 2 + history * (history + size + regimes),
        regimes=regimes,
    )
