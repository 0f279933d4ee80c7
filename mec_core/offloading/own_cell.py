"""A cell that interferes with itself, for any scheme.

Two numbers carry the interference: sum(gain * p_ul) and sum(p_dl). Each is handled as a `level`,
the logarithm of the largest factor by which it raises a user's a or b.
"""

from dataclasses import replace

import numpy as np

from mec_core.arrays import Array, put, take
from mec_core.offloading.deadline import ROUNDING
from mec_core.offloading.evaluation import withdraw
from mec_core.offloading.problem import OffloadingProblem, OffloadingSolution, Solve
from mec_core.status import CERTIFIED_GAP, Status

MAX_ROUNDS = 60
LONGEST_STEP = 2.0
RUNAWAY = 16.0  # levels above those of full power
# A cell has settled when it causes no more interference than it assumed, and at most twice the
# margin less. The margin widens for solvers whose answers are too rough for the narrowest.
MARGINS = np.clip(1e-6 * 2.0 ** (np.arange(MAX_ROUNDS) - 20), 1e-6, 1.0)
ROUGH = 5e-3  # the widest margin for a link whose energy matters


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


def _widest_margin(trial: OffloadingSolution, w: float) -> Array:
    """For each link. No solver pins down powers that cost less energy than its own gap."""
    uplink, downlink = (trial.p_ul * trial.t_u).sum(1), (trial.p_dl * trial.t_d).sum(1)
    spent = np.stack([(1 - w) * uplink, w * downlink], 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(ROUGH, CERTIFIED_GAP / 4 * trial.energy[:, None] / spent)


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
    """Find, by Broyden's method, powers that are optimal under the interference they cause.

    A cell that misses its deadline may have none: as its stretched deadline reaches the time of
    local computing, its users fall silent at once. It keeps the quickest trial that is safe, in
    that it causes no more interference than it assumed.
    """
    ceiling = _level(problem, problem.p_max, np.full((len(problem.a), 1), problem.P)) + RUNAWAY
    # From full power, a cell that can meet its deadline may settle where it misses it.
    level = np.zeros_like(ceiling)
    solution = trial = solve(_assuming(problem, level))
    cells, part = np.arange(len(level)), problem
    inverse = np.tile(np.eye(2), (len(cells), 1, 1))
    unsettled = solution.status != Status.INFEASIBLE
    quickest = np.full(len(cells), np.inf)
    step = last = np.zeros_like(level)
    for widening in MARGINS:
        margin = np.minimum(widening, _widest_margin(trial, problem.w))
        shortfall = level - _level(part, trial.p_ul, trial.p_dl)
        safe = (shortfall >= -ROUNDING).all(1)
        settled = safe & (shortfall <= 2 * margin).all(1)
        kept = np.flatnonzero(settled | (safe & (trial.latency < quickest[cells])))
        quickest[cells[kept]] = trial.latency[kept]
        put(solution, cells[kept], take(trial, kept))
        unsettled[cells[settled]] = False
        bounded = np.isfinite(shortfall).all(1) & (level < ceiling[cells]).all(1)
        going = np.flatnonzero(bounded & ~settled)
        if not len(going):
            break

        inverse = _broyden_update(inverse, step, shortfall - last)[going]
        cells, level, last, part = cells[going], level[going], shortfall[going], take(part, going)
        step = (inverse * (margin[going] - last)[:, None, :]).sum(2)
        step *= LONGEST_STEP / np.maximum(LONGEST_STEP, np.abs(step).max(1, keepdims=True))
        step = np.maximum(step, -level)
        level = level + step
        trial = solve(_assuming(part, level))
    late = np.isfinite(quickest) & (solution.status == Status.DEADLINE_MISSED)
    withdraw(solution, unsettled & ~late, Status.UNSETTLED, problem.T_d)
    return solution
