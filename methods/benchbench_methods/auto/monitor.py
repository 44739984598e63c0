"""Gates each reading, and notices when the observations are unlike those of training."""

from typing import NamedTuple

import numpy as np

from benchbench import Context
from benchbench.tracing.kernels import Repeated, compiled
from benchbench_methods.auto.members import Members
from benchbench_methods.common.filter import Call, Composite, Filter, State, Summary
from benchbench_methods.common.scaling import standardised
from benchbench_methods.gaussian.model import Gate, Output

FADE = 0.25
"""The weight of the newest step in the running averages."""
LARGEST_INNOVATION = 6.0
"""One reading counts for at most this many deviations, so a lone outlier raises no alarm."""
REJECTED_IN_A_ROW = 3


class Diagnostics(NamedTuple):
    """All are `[series, time]`, but for `rejected`, which has an entry for each reading."""

    rejected: np.ndarray
    nis: np.ndarray
    """The running mean of the normalised innovations squared. It is near 1 if all is well."""
    outside: np.ndarray
    """0 within the range that training saw, and 1 from well outside it."""
    coasting: np.ndarray
    """Whether the readings of several steps in a row were rejected."""
    excess: np.ndarray
    """The share of an accepted reading's distance from the centre that lies outside that range."""

    def accepted(self, rows: np.ndarray) -> np.ndarray:
        """Blank the rejected readings."""
        if self.rejected.any():
            rows = rows.copy()
            rows[..., : self.rejected.shape[2]][self.rejected] = np.nan
        return rows


@compiled
def _follow(y: np.ndarray, seen: Output, gate: Gate, memory: np.ndarray, out: np.ndarray) -> None:
    """Write `nis`, `outside`, the rejections in a row, and `excess`, which starts at 0."""
    low, high = gate.low, gate.high
    for s in range(len(y)):
        for t in range(y.shape[1]):
            squares, count, rejected, drifted, outside, furthest = 0.0, 0, 0, 0.0, 0.0, 0.0
            for o in range(y.shape[2]):
                if np.isnan(y[s, t, o]):
                    continue
                count += 1
                squares += min(seen.innovations[s, t, o], LARGEST_INNOVATION) ** 2
                rejected += seen.rejected[s, t, o]
                # A sixth of the gate's range at each end is the margin beyond the data.
                past = 1 + 6 * max(low[o] - y[s, t, o], y[s, t, o] - high[o]) / (high[o] - low[o])
                furthest = max(furthest, past)
                if not seen.rejected[s, t, o]:
                    drifted = max(drifted, min(past, 1.0) * gate.drifts[o])
                    outside = max(outside, min(past, 1.0))
                    excess = past * (high[o] - low[o]) / 6 / (1 + abs(y[s, t, o]))
                    out[3, s, t] = max(out[3, s, t], excess)
            if count:
                memory[s, 0] += FADE * (squares / count - memory[s, 0])
                memory[s, 1] += FADE * (outside - memory[s, 1])
                if memory[s, 2] < 0:  # if the first reading is wild, there is no past to coast on
                    memory[s, 2] = REJECTED_IN_A_ROW if furthest > 1 else 0
                memory[s, 2] = memory[s, 2] + 1 if 2 * rejected >= count else 0
            # What drifts is believed to be outside at once. Anything else must stay there.
            out[0, s, t], out[2, s, t] = memory[s, 0], memory[s, 2]
            out[1, s, t] = max(drifted, min(max(3 * memory[s, 1] - 1, 0.0), 1.0))


class Monitor(Composite):
    """A linear filter, whose summary has `Diagnostics`."""

    def __init__(self, inner: Filter, gate: Gate) -> None:
        self.parts, self.gate, self.kernel = {"inner": inner}, gate, Repeated(_follow)

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        if not memory:
            memory["averages"] = np.tile([1.0, 0.0, -1.0], (len(rows), 1))
        summary, out = call("inner", rows), np.zeros((4, *rows.shape[:2]))
        y, seen = summary.diagnostics
        self.kernel(y, seen, self.gate, memory["averages"], out)
        found = Diagnostics(seen.rejected, out[0], out[1], out[2] >= REJECTED_IN_A_ROW, out[3])
        return summary._replace(diagnostics=found)


class Unmonitored(Composite):
    """For want of a linear filter, it accepts every reading."""

    def apply(self, rows: np.ndarray, call: Call, memory: State) -> Summary:
        zeros, rejected = np.zeros(rows.shape[:2]), np.zeros(rows.shape, bool)
        return Summary(None, diagnostics=Diagnostics(rejected, zeros, zeros, zeros > 0, zeros))


def monitor(members: Members, gate: str | None, context: Context) -> Filter:
    """Monitor with the first model of the member `gate`."""
    if gate is None:
        return Unmonitored({})
    method = members[gate][0]
    scaling, model, _ = method.parameters
    return standardised(Monitor(method.make_filter(context), model.gate), scaling)
