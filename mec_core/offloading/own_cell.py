"""A cell that interferes with itself, for any scheme.

Two numbers carry the interference: sum(gain * p_ul) and sum(p_dl). Each is handled as a `level`,
the logarithm of the largest factor by which it raises a user's a or b.
"""

from dataclasses import replace

import numpy as np

from mec_core.arrays import Array, put, take
from mec_core.offloading.evaluation import withdraw
from mec_core.offloading.problem import OffloadingProblem, OffloadingSolution, Solve
from mec_core.status import Status

MAX_ROUNDS = 60
LONGEST_STEP = 2.0
RUNAWAY = 16.0  # levels above those of full power, or of none if that is higher
# A cell has settled when it causes no more interference than it assumed, and at most twice the
# margin less. The margin widens for solvers whose answers are too rough for the narrowest.
MARGINS = np.clip(1e-6 * 2.0 ** (np.arange(MAX_ROUNDS) - 20), 1e-6, 5e-3)


def _own(problem: OffloadingProblem) -> tuple[Array, Array, Array]:
    assert problem.a_slope is not None and problem.b_slope is not None
    assert problem.gain is not None
    return problem.a_slope, problem.b_slope, problem.gain


def _sensitivity(problem: OffloadingProblem) -> Array:
    a_slope, b_slope, _ = _own(problem)
    both = np.stack([(a_slope / problem.a).max(1), (b_slope / problem.b).max(1)], 1)
    return np.maximum(both, 1e-200)


def _level(problem: OffloadingProblem, p_ul: Array | float, p_dl: Array) -> Array:
    caused = np.stack([(_own(problem)[2] * p_ul).sum(1), p_dl.sum(1)], 1)
    return np.log1p(caused * _sensitivity(problem))


def _assuming(problem: OffloadingProblem, level: Array) -> OffloadingProblem:
    a_slope, b_slope, _ = _own(problem)
    assumed = np.expm1(level) / _sensitivity(problem)
    a, b = problem.a + a_slope * assumed[:, :1], problem.b + b_slope * assumed[:, 1:]
    return replace(problem, a=a, b=b, a_slope=None, b_slope=None, gain=None)


def _broyden_update(inverse: Array, step: Array, change: Array) -> Array:
    """Correct the inverse Jacobian of the shortfall so that it maps `change` to `step`."""
    predicted = (inverse * change[:, None, :]).sum(2)
    row = (inverse * step[:, :, None]).sum(1)
    with np.errstate(all="ignore"):
        row /= (step * predicted).sum(1, keepdims=True)
        inverse = inverse + (step - predicted)[:, :, None] * row[:, None, :]
        # Near a stable fixed point both are positive. Otherwise plain iteration is the safer guide.
        trace = inverse[:, 0, 0] + inverse[:, 1, 1]
        determinant = inverse[:, 0, 0] * inverse[:, 1, 1] - inverse[:, 0, 1] * inverse[:, 1, 0]
        stable = (trace > 0) & (determinant > 0) & np.isfinite(determinant)
    return np.where(stable[:, None, None], inverse, np.eye(2))


def settle(solve: Solve, problem: OffloadingProblem) -> OffloadingSolution:
    """Find, by Broyden's method, powers that are optimal under the interference they cause."""
    level = _level(problem, problem.p_max, np.full((len(problem.a), 1), problem.P))
    ceiling = level + RUNAWAY
    solution = trial = solve(_assuming(problem, level))
    cells, part = np.arange(len(level)), problem
    inverse = np.tile(np.eye(2), (len(cells), 1, 1))
    unsettled = solution.status != Status.INFEASIBLE
    step = last = np.zeros_like(level)
    for margin in MARGINS:
        shortfall = level - _level(part, trial.p_ul, trial.p_dl)
        settled = ((shortfall >= 0) & (shortfall <= 2 * margin)).all(1)
        put(solution, cells[settled], take(trial, settled))
        unsettled[cells[settled]] = False
        going = ~settled & np.isfinite(shortfall).all(1) & (level < ceiling[cells]).all(1)
        if not going.any():
            break

        inverse = _broyden_update(inverse, step, shortfall - last)[going]
        cells, level, last, part = cells[going], level[going], shortfall[going], take(part, going)
        step = (inverse * (margin - last)[:, None, :]).sum(2)
        step *= LONGEST_STEP / np.maximum(LONGEST_STEP, np.abs(step).max(1, keepdims=True))
        step = np.maximum(step, -level)
        level = level + step
        trial = solve(_assuming(part, level))
    withdraw(solution, unsettled, Status.UNSETTLED, problem.T_d)
    return solution
