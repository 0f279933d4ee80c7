"""The small quadratic program that gives the multipliers of one step of newton.py.

    minimise    step^T H step / 2 + slope^T step    subject to  start + step >= 0

The method is block principal pivoting: guess which multipliers end at zero, solve for the others,
and change every guess that the solution contradicts.
"""

from typing import NamedTuple

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.kernels.linalg import cholesky
from mec_core.charging.kernels.triangular import solve_lower, solve_upper
from mec_core.solvers.jit import kernel_in_place

# The guesses can cycle, so the last of this many is used as it is. The value is empirical.
MAX_GUESSES = 6
# H is singular if two users have the same channel. Its diagonal is enlarged by this share.
REGULARISATION = 1e-13


class QuadraticProgram(NamedTuple):
    """The program's data, solution and working memory, for up to `size` multipliers."""

    H: Array  # (size, size) of which only the lower triangle is used
    slope: Array  # (size,)
    start: Array  # (size,) the multipliers before the step
    step: Array  # (size,) the solution
    at_zero: Array  # (size,) whether a multiplier is taken to end at zero
    # The last two are real, and are stored as complex to share the kernels for complex matrices.
    L: Array  # (size, size) a Cholesky factor
    solution: Array  # (size,) of the equations for one guess

    @classmethod
    def empty(cls, size: int) -> "QuadraticProgram":
        """Allocate the arrays."""
        slope, start, step = np.empty((3, size))
        H, L = np.empty((size, size)), np.empty((size, size), complex)
        return cls(H, slope, start, step, np.empty(size, bool), L, np.empty(size, complex))


@kernel_in_place
def find_step(program: QuadraticProgram, size: int) -> bool:
    """Set `program.step`, starting from the guess `program.at_zero`. Return False on a failure."""
    H, slope, start, step, at_zero, L, solution = program
    for _ in range(MAX_GUESSES):
        for i in range(size):
            step[i] = -start[i] if at_zero[i] else 0.0
        # A multiplier that ends at zero gets a row of the identity, so its step stays as it is.
        for i in range(size):
            for j in range(i):
                L[i, j] = 0.0 if at_zero[i] or at_zero[j] else H[i, j]
            L[i, i] = 1.0 if at_zero[i] else H[i, i] * (1 + REGULARISATION)
            solution[i] = step[i] if at_zero[i] else -_derivative(H, slope, step, i, size)
        if cholesky(L, size) < size:
            return False
        solve_lower(L, solution[:size], 0)
        solve_upper(L, solution[:size])
        for i in range(size):
            step[i] = solution[i].real
        contradicted = False
        for i in range(size):
            if (_derivative(H, slope, step, i, size) if at_zero[i] else start[i] + step[i]) < 0:
                at_zero[i], contradicted = not at_zero[i], True
        if not contradicted:
            break
    for i in range(size):
        step[i] = max(step[i], -start[i])
    return True


@kernel_in_place
def _derivative(H: Array, slope: Array, step: Array, i: int, size: int) -> float:
    """Return the objective's derivative by the step of multiplier i."""
    derivative = slope[i]
    for j in range(size):
        derivative += H[max(i, j), min(i, j)] * step[j]
    return derivative
