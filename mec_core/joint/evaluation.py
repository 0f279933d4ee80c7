"""Derive a block's figures from the solver's bits, times and beams, and check its constraints.

No reported figure relies on the solver's arithmetic, except the bound from which the gap is
measured. Problems here are flattened.
"""

import numpy as np

from mec_core.arrays import Array, changed, filled, sum_of_rows, without_nan
from mec_core.charging import ChargingSolution, Covariance
from mec_core.charging import evaluation as charging_evaluation
from mec_core.joint.baselines import BeamShape
from mec_core.joint.problem import JointProblem, JointSolution
from mec_core.offloading import OffloadingProblem, OffloadingSolution
from mec_core.offloading import evaluation as offloading_evaluation
from mec_core.offloading.device import slowest_clock, spending
from mec_core.offloading.problem import Allocation
from mec_core.program.problem import Answer, Ending
from mec_core.status import CERTIFIED_GAP, FEASIBILITY, Cause, Status

SHORTFALL = 1e-7
"""A user may receive this share less than it spends.

Beams are accurate to about 1e-8, and are scaled down if they exceed a request by that much.
"""


def spent(problem: OffloadingProblem, q: Array, t_u: Array, t_d: Array, p_ul: Array) -> Array:
    """Return the energy (J) of each user that computes `q` bits itself within T_d, (cells, K)."""
    return spending(problem, q, slowest_clock(problem, q, problem.T_d - t_u), t_u, t_d, p_ul).total


def combine(
    cells: JointProblem, offloading: OffloadingSolution, charging: ChargingSolution, computed: Array
) -> JointSolution:
    """Join the two parts of a block, and compute its objective."""
    w = cells.offloading.w
    if cells.joule_price is not None:
        q = np.maximum(computed - offloading.s, 0)
        energy = spent(cells.offloading, q, offloading.t_u, offloading.t_d, offloading.p_ul)
        cost = sum_of_rows(cells.joule_price * energy)
        bits = 0.0 if cells.whole_tasks else cells.priority * computed
        reward = sum_of_rows(cells.joule_price * charging.received + bits)
        value, scale = cost - reward if cells.whole_tasks else reward - cost, cost + reward
    elif cells.whole_tasks:
        cost, reward = offloading.energy + w * charging.transmitted, np.zeros(len(computed))
        if not cells.self_powered:
            reward = (1 - w) * sum_of_rows(cells.energy_price * charging.received)
        value, scale = cost - reward, cost + reward
    else:
        value = sum_of_rows(cells.priority * computed)
        scale = value.copy()
    computed = np.where(np.isnan(offloading.s), np.nan, computed)
    return JointSolution(offloading, charging, computed, value, scale, filled(len(value), np.nan))


def withdraw(
    cells: JointProblem, solution: JointSolution, which: Array, status: Status, cause: Array | Cause
) -> None:
    """Mark the cells in the mask `which` as having no answer, for the `cause` of each."""
    if not which.any():
        return
    offloading_evaluation.withdraw(solution.offloading, which, status, cells.offloading.T_d)
    charging = solution.charging
    charging.received[which] = charging.transmitted[which] = np.nan
    charging.factor[which] = charging.floor[which] = charging.beams[which] = 0
    solution.computed[which] = solution.value[which] = solution.scale[which] = np.nan
    solution.mark(which, status=status, cause=cause, gap=np.nan, trace=np.nan)


@np.errstate(all="ignore")
def evaluate(
    cells: JointProblem, answer: Answer, shape: BeamShape | None, same_objective: bool = True
) -> JointSolution:
    """Turn the program's `answer` into a solution. A cell without one is NOT_CONVERGED.

    With a `shape`, the answer is that for its single antenna. `same_objective` says that the
    solver's bound is one on the problem's objective, and not on a custom one.
    """
    problem, answered = cells.offloading, answer.ending <= Ending.UNRESOLVED
    count, steps = answer.trace.shape
    u = problem.arrays[2]
    s, q, t_u, t_d = np.where(answered[:, None], (answer.s, answer.q, answer.t_u, answer.t_d), 0.0)
    computed = u if cells.whole_tasks else np.minimum(s + q, u)
    deadline = np.where(answered, problem.T_d, np.nan)
    no_bound, no_trace = filled(count, np.nan), filled((count, steps), np.nan)
    allocation = Allocation(s, t_u, t_d, deadline, no_bound, answer.iterations, no_trace, False)
    offloading = offloading_evaluation.evaluate(changed(problem, u=computed), allocation)

    T_c = offloading.T_c
    per_second = np.where(answered & (T_c > 0), 1 / T_c, 0.0)
    factor = without_nan(answer.factor) * np.sqrt(per_second)[:, None, None]
    covariance = shape.at_power(np.abs(factor[:, 0, 0]) ** 2) if shape else Covariance(factor)
    charging = charging_evaluation.evaluate(cells.charging(T_c), covariance, steps)
    solution = combine(cells, offloading, charging, computed)

    energy = spent(problem, np.maximum(computed - s, 0), t_u, t_d, offloading.p_ul)
    paid = energy <= cells.level * (1 + FEASIBILITY)
    if cells.self_powered:
        paid &= energy * (1 - SHORTFALL) <= charging.received
    invalid = ~paid.all(1) | (offloading.status > Status.OVER_POWER)

    minimised = solution.value if cells.whole_tasks else -solution.value
    scale = np.where(solution.scale > 0, solution.scale, 1.0)
    gap = np.abs(minimised - answer.bound) / scale if same_objective else answer.gap
    status = np.where(answer.ending == Ending.SOLVED, Status.OPTIMAL, Status.APPROXIMATE)
    status[offloading.status == Status.OVER_POWER] = Status.OVER_POWER
    status[~(gap <= CERTIFIED_GAP)] = Status.NOT_CONVERGED
    trace = np.abs(answer.trace - answer.bound[:, None]) / scale[:, None]
    solution.mark(slice(None), gap=gap, status=status, trace=trace, iterations=answer.iterations)
    withdraw(cells, solution, invalid, Status.NOT_CONVERGED, Cause.NONE)
    return solution


@np.errstate(all="ignore")
def add_regret(
    cells: JointProblem, solution: JointSolution, optimum: JointSolution, is_custom: bool
) -> None:
    """Fill in the regret of `solution`.

    As in the two stages, the gap of a custom scheme is its distance from the `optimum`.
    """
    loss = (solution.value - optimum.value) * (1 if cells.whole_tasks else -1)
    loss[np.maximum(solution.status, optimum.status) > Status.OVER_POWER] = np.nan
    solution.mark(slice(None), regret=np.where(loss == 0, 0, loss / optimum.scale))
    if is_custom:
        scale = np.maximum(solution.scale, optimum.scale)
        gap = np.where(loss == 0, 0, np.abs(loss) / scale) + optimum.gap
        on_time = solution.status <= Status.OVER_POWER
        solution.mark(on_time, gap=gap[on_time])
        worse = (solution.status == Status.OPTIMAL) & ~(gap <= CERTIFIED_GAP)
        solution.mark(worse, status=Status.APPROXIMATE)
