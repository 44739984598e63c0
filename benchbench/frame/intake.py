"""From a row as it was logged to the row that a method's coding gets."""

from collections.abc import Sequence

import numpy as np

from benchbench.data import failures, signs
from benchbench.data.numbers import blank_values, codes_for
from benchbench.data.reading import Reading
from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench.trial.conversion import traced_once


@traced_once
def intake(
    reading: Reading, names: Sequence[str], accepts_gaps: bool, accepts_missing_inputs: bool
) -> Recurrence:
    """Trace what `models.inputs` and `trial.calls.present` do to whole series, for one row.

    A row holds the inputs called `names`, and then the elapsed time. The outputs are that `row`
    for the method, which inputs have `failed`, which have `newly_failed`, and the bands' `risk`.
    """
    count, judged = len(names), len(reading.tolerances)
    quaternions = reading.layout.observation_quaternions
    held_controls = 0 if accepts_missing_inputs else reading.layout.controls
    first_held = count - held_controls if accepts_gaps else 0
    offsets = np.array(reading.observation_offsets[:count] or 0.0)

    def step(before: Named, row: Array) -> tuple[Named, Named]:
        values, rotations = row[:count].copy(), before["rotations"].copy()
        for at, name in enumerate(names):
            for code in blank_values(codes_for(name, reading.options)):
                values[at] = s.where(s.equal(values[at], code), np.nan, values[at])
        for at, columns in enumerate(map(list, quaternions)):
            rotations[at], values[columns] = signs.follow(rotations[at], values[columns])
        state, verdicts = failures.watch(reading.tolerances, before, values[:judged])
        values[:judged], risk = verdicts.pop("usable"), verdicts.pop("risk")
        values = values - offsets
        held = s.where(s.present(values), values, before["held"])
        values[first_held:] = held[first_held:]
        flags = {name: np.r_[each, np.zeros(count - judged)] for name, each in verdicts.items()}
        outputs = {"row": [*values, row[-1]], "risk": risk, **flags}
        return state | {"held": held, "rotations": rotations}, outputs

    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(failures.MEMORY, (judged,))
    shapes |= {"held": (count,), "rotations": (len(quaternions), 4)}
    return Recurrence(step, shapes, count + 1)
