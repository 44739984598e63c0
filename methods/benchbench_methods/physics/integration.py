"""How to integrate the rates: by which method, in how many substeps, and over how long a step."""

from functools import partial

import numpy as np
import torch

from benchbench import BoundPhysics, Program, Series
from benchbench.tracing import symbols as s
from benchbench_methods.physics.thresholds import THRESHOLDS


def longest_step(physics: BoundPhysics, train: Series) -> float:
    """A longer step is a pause, which is crossed in pieces of this length."""
    steps = train.observations[..., 1:, -1][train.mask[:, 1:]].double().numpy()
    if not (physics.elapsed and physics.equations.integrated and (steps > 0).any()):
        return np.inf
    usual, long, longest = np.quantile(steps[steps > 0], [0.5, 0.95, 1.0])
    return float(min(1.5 * longest, max(4 * usual, 1.5 * long)))


def bridged(rows: np.ndarray, sensors: int, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Cut the pauses of `[time, column]` into pieces, as the bank does while it runs.

    Return the rows, whose last column is the step, and the places of the given ones among them.
    """
    steps = np.minimum(rows[:, -1], THRESHOLDS.most_pieces * longest)
    counts = np.nan_to_num(np.ceil(steps / longest)).clip(1).astype(int)
    places, pieces = counts.cumsum() - 1, rows.repeat(counts, 0)
    pieces[:, :sensors], pieces[:, -1], pieces[places] = np.nan, longest, rows
    cut = counts > 1
    pieces[places[cut], -1] = steps[cut] - (counts[cut] - 1) * longest
    return pieces, places


def fastest_rate(
    physics: BoundPhysics, x: np.ndarray, u: np.ndarray, unknowns: np.ndarray
) -> float:
    """Find the largest eigenvalue of the rates' Jacobian. A few extreme rows do not decide it."""
    states, inputs = s.variables(x.shape[1]), s.variables(u.shape[1])
    rates = []
    for regime in range(len(physics.equations.regimes)):
        own = partial(physics.rates, inputs=inputs, unknowns=list(unknowns), regime=regime)
        slopes = s.linearise(own, states)[1]
        found = _evaluated(slopes.ravel(), [*states, *inputs], x, u).reshape(-1, *slopes.shape)
        sizes = np.abs(np.linalg.eigvals(np.nan_to_num(found, posinf=0, neginf=0))).max(1)
        rates.append(float(np.quantile(sizes, 0.9)))
    return max(rates)


def choose(
    physics: BoundPhysics,
    x: np.ndarray,
    u: np.ndarray,
    unknowns: np.ndarray,
    longest: float,
    noise: np.ndarray,
) -> dict[str, np.ndarray]:
    """Choose `stiff` and `substeps` on these states and inputs, with training's longest steps.

    The method must be stable on the `longest` step, also far from these states and inputs. The
    substep is then halved until that hardly moves the result, beside the `noise` of each state.
    """
    count, stiff = 1, False
    if physics.equations.integrated:
        needed = substeps_for_stability(physics, x, u, unknowns, longest)
        far = substeps_far_away(physics, x, u, unknowns, longest)
        stiff = needed > THRESHOLDS.most_substeps / 2 or far > needed
        count = 1 if stiff else needed
        coarse = moved(physics, x, u, unknowns, count, stiff)
        while 2 * count <= THRESHOLDS.most_substeps / (1 + stiff):
            fine = moved(physics, x, u, unknowns, 2 * count, stiff)
            if (np.nanmedian(np.abs(fine - coarse), 1) < THRESHOLDS.max_step_error * noise).all():
                break
            count, coarse = 2 * count, fine
    return {"substeps": np.array(count), "stiff": np.array(stiff)}


def substeps_for_stability(
    physics: BoundPhysics, x: np.ndarray, u: np.ndarray, unknowns: np.ndarray, longest: float
) -> int:
    step = longest if longest < np.inf else u[:, -1].max()
    reach = fastest_rate(physics, x, u, unknowns) * step / THRESHOLDS.max_rate_times_substep
    return int(np.clip(np.ceil(reach), 1, 1e6))


def substeps_far_away(
    physics: BoundPhysics, x: np.ndarray, u: np.ndarray, unknowns: np.ndarray, longest: float
) -> int:
    """Count the Runge-Kutta substeps that stability needs with far larger or smaller values.

    A later log may have many times the flow of training, or a fraction of its volume.
    """
    rng, step = np.random.default_rng(0), u[:, -1:]
    far_x, far_u = (
        v * THRESHOLDS.far_factor ** rng.uniform(-1, 1, v.shape) for v in (x, u[:, :-1])
    )
    return substeps_for_stability(physics, far_x, np.c_[far_u, step], unknowns, longest)


def moved(
    physics: BoundPhysics,
    x: np.ndarray,
    u: np.ndarray,
    unknowns: np.ndarray,
    substeps: int,
    stiff: bool,
    slopes: bool = False,
) -> np.ndarray:
    """Give the next states by the equations alone, or their flat Jacobians, for each regime."""
    states, inputs, found = s.variables(x.shape[-1]), s.variables(u.shape[-1]), []
    for regime in range(len(physics.equations.regimes)):

        def move(at: s.Array, regime: int = regime) -> list[s.Array]:
            return physics.next_states(at, inputs, list(unknowns), substeps, stiff, regime)

        results = s.linearise(move, states)[1].ravel() if slopes else move(states)
        found.append(_evaluated(results, [*states, *inputs], x, u))
    return np.array(found)


def _evaluated(results: s.Array, arguments: list[s.Array], *values: np.ndarray) -> np.ndarray:
    return Program.of(arguments, list(results))(*map(torch.from_numpy, values)).numpy()
