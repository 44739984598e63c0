"""One substep of the integration of rates, on expressions."""

from collections.abc import Callable

import numpy as np

from benchbench.tracing import symbols as s
from benchbench.tracing.symbols import Array

Rates = Callable[[Array], Array]


def runge_kutta(rates: Rates, x: Array, width: Array) -> Array:
    """The classical method of order 4. It is stable up to a width of 2.78 time constants."""
    first = rates(x)
    second = rates(x + first * (0.5 * width))
    third = rates(x + second * (0.5 * width))
    fourth = rates(x + third * width)
    return x + (first + 2.0 * (second + third) + fourth) * (width / 6)


def rosenbrock(rates: Rates, x: Array, width: Array) -> Array:
    """Sandu et al.'s Rodas3, of order 3. It is L-stable, so a fast state settles at any width.

    Each stage solves a linear system with the same matrix, in place of an implicit equation.
    """
    here, slopes = s.linearise(rates, x)
    solve = _solver(np.eye(len(x)) - slopes * (0.5 * width))
    first = solve(here * (0.5 * width))
    second = solve(here * (0.5 * width) + 2.0 * first)
    ahead, rest = x + 2.0 * first, 0.5 * (first - second)
    third = solve(rates(ahead) * (0.5 * width) + rest)
    fourth = solve(rates(ahead + third) * (0.5 * width) + rest - 4 / 3 * third)
    return ahead + third + fourth


def _solver(matrix: Array) -> Callable[[Array], Array]:
    """Factor by Gaussian elimination. Decay adds to the diagonal, so no pivots are exchanged."""
    upper, lower = matrix.copy(), s.array(np.eye(len(matrix)))
    for j in range(len(matrix)):
        lower[j + 1 :, j] = upper[j + 1 :, j] / upper[j, j]
        upper[j + 1 :] -= np.outer(lower[j + 1 :, j], upper[j])
    flipped = np.triu(upper)[::-1, ::-1]
    return lambda values: s.solve_lower(flipped, s.solve_lower(lower, values)[::-1])[::-1]
