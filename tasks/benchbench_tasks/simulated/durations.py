"""The task `durations`."""

import numpy as np
import torch

from benchbench import Sample, Task, TrueFilter
from benchbench_tasks.simulated.base import SIZES, rotation
from benchbench_tasks.simulated.mixture import JumpSystem

TURNS = (0.0, np.pi / 8, np.pi / 4)
OFFSETS = ((0.0, 0.0), (0.25, 0.0), (0.0, -0.25))
SENSORS = ((1.0, 0.0), (0.6, 0.8), (-0.5, 1.0))
STAYS = ((6, 8), (10, 12), (15, 17))
SUCCESSORS = ((0.0, 0.3, 0.7), (0.6, 0.0, 0.4), (0.5, 0.5, 0.0))
HYPOTHESES = 500


def system() -> JumpSystem:
    """A mode is a regime together with the number of steps that it has lasted."""
    modes = [(k, age) for k, (_, longest) in enumerate(STAYS) for age in range(1, longest + 1)]
    regimes = np.array([k for k, _ in modes])
    fresh = np.array([age == 1 for _, age in modes])
    transitions = np.zeros((len(modes), len(modes)))
    for mode, (k, age) in enumerate(modes):
        shortest, longest = STAYS[k]
        leaving = 1 / (longest - age + 1) if age >= shortest else 0.0
        transitions[mode, fresh] = leaving * np.array(SUCCESSORS[k])
        if age < longest:
            transitions[mode, mode + 1] = 1 - leaving
    return JumpSystem(
        start=fresh / fresh.sum(),
        transitions=transitions,
        regimes=regimes,
        dynamics=np.array([0.99 * rotation(turn) for turn in TURNS])[regimes],
        offsets=np.array(OFFSETS)[regimes],
        state_noise=0.1**2 * np.eye(2),
        sensors=np.array(SENSORS)[regimes, None],
        sensor_scales=np.full((len(modes), 1), 0.5),
        first_mean=np.array([2.0, 0.0]),
        first_scales=np.array([0.5, 0.5]),
    )


class Durations(Task):
    """Three rotations of the plane, each of which lasts for a nearly fixed time.

    **Columns.** One observation y, and the states x1 and x2. None has a unit.

    **Derivation.** x_0 is (2, 0) plus noise of 0.5, and the first regime is uniform, at the start
    of its stay. Then x_t = 0.99 R(θ) x_{t-1} + b plus noise of 0.1, where R turns anticlockwise,
    and y_t = c · x_t plus noise of 0.5. Noise figures are standard deviations.

    | Regime | θ | b | c | Steps in a stay, uniform | Next regime |
    | --- | --- | --- | --- | --- | --- |
    | 0 | 0 | (0, 0) | (1, 0) | 6 to 8 | 0, 0.3, 0.7 |
    | 1 | π/8 | (0.25, 0) | (0.6, 0.8) | 10 to 12 | 0.6, 0, 0.4 |
    | 2 | π/4 | (0, -0.25) | (-0.5, 1) | 15 to 17 | 0.5, 0.5, 0 |

    **What makes it hard.** A filter must remember how long the present regime has lasted. A
    Markov chain over the three regimes cannot.

    **Oracle.** A mixture Kalman filter over the regime and its age, with 500 hypotheses.

    **Source and citation.** Simulated here, after the three-mode system of Ansari et al., *Deep
    Explicit Duration Switching Models for Time Series* (RED-SDS). **Terms.** MIT, as benchbench.
    """

    default_sizes = SIZES

    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        return system().simulate(count, steps, generator)

    def true_filter(self) -> TrueFilter:
        return lambda y, effort, seed: system().filter(y, max(2, round(effort * HYPOTHESES)), seed)
