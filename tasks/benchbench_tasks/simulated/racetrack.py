"""The task `racetrack`."""

import math

import numpy as np
import torch
from torch import Tensor

from benchbench import Estimate, Sample, Task, TrueFilter
from benchbench_tasks.simulated.base import (
    SIZES,
    as_sample,
    compiled,
    filter_each,
    normal,
    rotation,
)

START = (3.0, 1.5)
STATE_NOISE, SENSOR_NOISE = 0.03, 0.3
CELL, EXTENT, NEGLIGIBLE = 0.04, 8.0, 1e-7
"""The oracle's grid: the side of a cell, half the side of it all, and the least mass kept."""

# The right bend, the left bend, the upper straight and the lower one.
MATRICES = np.array([rotation(-np.pi / 24), rotation(-np.pi / 48), np.eye(2), np.eye(2)])
_CENTRES = np.array([[2.0, 0.0], [-2.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
_SHIFTS = np.array([[0.0, 0.0], [0.0, 0.0], [0.1, 0.0], [-0.25, 0.0]])
OFFSETS = _CENTRES - np.einsum("kij,kj->ki", MATRICES, _CENTRES) + _SHIFTS


def regions(states: Tensor) -> Tensor:
    across, up = states.unbind(-1)
    return torch.where(across > 2, 0, torch.where(across < -2, 1, torch.where(up > 0, 2, 3)))


@compiled
def _region(across: float, up: float) -> int:
    return 0 if across > 2 else 1 if across < -2 else 2 if up > 0 else 3


@compiled
def _move(mass: np.ndarray, cells: np.ndarray, centres: np.ndarray, moved: np.ndarray) -> None:
    """Spread the mass of each cell in `cells` around the place to which it moves."""
    width, count = centres[1] - centres[0], len(centres)
    taps = 2 * math.ceil(3.5 * STATE_NOISE / width)
    shares, first = np.empty((2, taps)), np.empty(2, np.int64)
    for cell in range(len(cells)):
        across, up = centres[cells[cell, 0]], centres[cells[cell, 1]]
        k = _region(across, up)
        for d in range(2):
            goal = MATRICES[k, d, 0] * across + MATRICES[k, d, 1] * up + OFFSETS[k, d]
            goal = min(max(goal, centres[taps]), centres[count - taps])
            first[d] = int((goal - centres[0]) / width) + 1 - taps // 2
            for tap in range(taps):
                shares[d, tap] = math.exp(
                    -(((centres[first[d] + tap] - goal) / STATE_NOISE) ** 2) / 2
                )
        for i in range(taps):
            for j in range(taps):
                moved[first[0] + i, first[1] + j] += mass[cell] * shares[0, i] * shares[1, j]


def _point_masses(y: np.ndarray, width: float) -> tuple[np.ndarray, ...]:
    """Filter one series on a square grid, keeping only the cells that have mass."""
    centres = np.arange(-EXTENT + width / 2, EXTENT, width)
    inside = [np.clip((reach - np.abs(centres)) / width + 0.5, 0, 1) for reach in START]
    return _on_grid(y, centres, np.outer(*inside))


@compiled
def _on_grid(y: np.ndarray, centres: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, ...]:
    steps, count = len(y), len(centres)
    mean, variance = np.zeros((steps, 2)), np.zeros((steps, 2))
    shares, log_likelihood = np.zeros((steps, 4)), np.zeros(steps)
    low, high, margin = np.zeros(2, np.int64), np.full(2, count), int(count / EXTENT)
    for t in range(steps):
        box = grid[low[0] : high[0], low[1] : high[1]]
        cells = np.argwhere(box > 0) + low
        mass = np.array([grid[i, j] for i, j in cells])
        mass /= mass.sum()
        box[:] = 0
        if not math.isnan(y[t, 0]):
            squares = ((centres[cells[:, 0]] - y[t, 0]) / SENSOR_NOISE) ** 2
            mass *= np.exp((squares.min() - squares) / 2)
            peak = -(squares.min() + math.log(math.tau * SENSOR_NOISE**2)) / 2
            log_likelihood[t] = peak + math.log(mass.sum())
        kept = mass > NEGLIGIBLE * mass.max()
        cells, mass = cells[kept], mass[kept] / mass[kept].sum()
        for d in range(2):
            mean[t, d] = mass @ centres[cells[:, d]]
            variance[t, d] = mass @ (centres[cells[:, d]] - mean[t, d]) ** 2
            low[d], high[d] = max(cells[:, d].min() - margin, 0), cells[:, d].max() + margin
        for cell in range(len(cells)):
            shares[t, _region(centres[cells[cell, 0]], centres[cells[cell, 1]])] += mass[cell]
        _move(mass, cells, centres, grid)
    return mean, variance, shares, log_likelihood


def _best_filter(observations: Tensor, effort: float, seed: int) -> Estimate:
    # The regions' borders must be borders of cells, and a cell must stay near the noise's size.
    width = 2 / round(2 / CELL * math.sqrt(max(effort, 0.5)))
    return filter_each(lambda y, _: _point_masses(y, width), observations, seed)


class Racetrack(Task):
    """A car on an oval track, whose place decides how it moves.

    **Columns.** One observation, the first coordinate plus noise of 0.3. The states are the
    coordinates x1 and x2. None has a unit.

    **Derivation.** x_0 is uniform on [-3, 3] × [-1.5, 1.5]. The last state decides the move, and
    noise of 0.03 is added to both coordinates. Noise figures are standard deviations.

    | Where | Move |
    | --- | --- |
    | x1 > 2 | Turn clockwise by π/24 about (2, 0) |
    | x1 < -2 | Turn clockwise by π/48 about (-2, 0) |
    | Otherwise, x2 > 0 | x1 grows by 0.1 |
    | Otherwise | x1 falls by 0.25 |

    **What makes it hard.** The state decides the switch, and x2 is never observed. A step's regime
    is the region that it is in.

    **Oracle.** A point-mass filter on a grid of 0.04, which draws no random numbers.

    **Source and citation.** Simulated here, after the NASCAR example of Linderman et al.'s
    recurrent switching linear dynamical systems. **Terms.** MIT, as benchbench.
    """

    default_sizes = SIZES

    def simulate(self, count: int, steps: int, generator: torch.Generator) -> Sample:
        matrices, offsets = torch.tensor(MATRICES), torch.tensor(OFFSETS)
        unit = torch.rand(count, 2, generator=generator, dtype=torch.float64)
        states = [(2 * unit - 1) * torch.tensor(START)]
        for _ in range(steps - 1):
            k = regions(states[-1])
            moved = (matrices[k] @ states[-1][..., None])[..., 0] + offsets[k]
            states.append(moved + STATE_NOISE * normal(generator, count, 2))
        x = torch.stack(states, 1)
        y = x[..., :1] + SENSOR_NOISE * normal(generator, count, steps, 1)
        return as_sample(y, x, regions(x))

    def true_filter(self) -> TrueFilter:
        return _best_filter
