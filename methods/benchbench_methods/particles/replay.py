"""Many steps of a filter as one step of many series.

No gradient of the squared error crosses resampling. So the filter can run with no tape, and all
its steps be taken again side by side for their gradient. That costs a second forward pass, but far
fewer operations, and a GPU's time goes on launching those.
"""

from collections.abc import Sequence

import torch

from benchbench_methods.particles.columns import Labels
from benchbench_methods.particles.prepared import Prepared
from benchbench_methods.particles.settings import Settings
from benchbench_methods.particles.step import Chance, Particles, Reading, advance


def advance_together(
    model: Prepared, first: Particles, readings: Sequence[Reading], settings: Settings,
    chances: Sequence[Chance],
) -> Particles:  # fmt: skip
    """Take steps of one stage from `first`. The result has each step's series after the last's."""
    parents = [first]
    with torch.no_grad():
        for reading, drawn in zip(readings[:-1], chances, strict=False):
            parents.append(advance(model, parents[-1], reading, settings, drawn))
        states, labels, memories, log_weights = zip(*parents, strict=True)
        numbers, one_hot = zip(*labels, strict=True)
        joined = Particles(
            torch.cat(states, 1),
            Labels(torch.cat(numbers), torch.cat(one_hot, 1)),
            torch.cat(memories, 1),
            torch.cat(log_weights),
        )
    stages, uniforms, noise, picks = zip(*chances, strict=True)
    chance = Chance(
        stages[0],
        {purpose: torch.cat([each[purpose] for each in uniforms]) for purpose in uniforms[0]},
        torch.cat(noise, 1),
        None if picks[0] is None else torch.cat(picks),
    )
    reading = Reading(*(torch.cat(parts, 1) for parts in zip(*readings, strict=True)))
    return advance(model, joined, reading, settings, chance)
