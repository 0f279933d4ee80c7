"""Derive the energies, powers and status of a scheme's allocation, and check its constraints.

Every scheme's answer passes through here, so no reported figure relies on the scheme's arithmetic.
The symbols are those of `OffloadingProblem`, and `k` holds its `Constants`. The kernels here know
only the paper's device and parallel access, and `general_evaluation` measures any other.
"""

import math

import numpy as np
from numpy import empty, int8, zeros

from mec_core.arrays import Array, assemble, filled, rows, take
from mec_core.offloading.access import phase, share_of_limit
from mec_core.offloading.deadline import LN2
from mec_core.offloading.kernels.per_user import constants_at
from mec_core.offloading.problem import (
    Allocation,
    Constants,
    OffloadingProblem,
    OffloadingSolution,
)
from mec_core.solvers.jit import kernel_in_place
from mec_core.solvers.schemes import module
from mec_core.status import CERTIFIED_GAP, FEASIBILITY, Cause, Status

_GENERAL = "mec_core.offloading.general_evaluation"


@kernel_in_place
def powers(a: float, b: float, s: float, t_u: float, t_d: float, k: Constants) -> tuple:
    """The uplink and downlink powers (W) that carry `s` bits in the times `t_u` and `t_d`."""
    if s == 0:
        return 0.0, 0.0
    return a * math.expm1(LN2 * s / (k.nu * k.B * t_u)), b * math.expm1(
        LN2 * k.mu * s / (k.B * t_d)
    )


@kernel_in_place
def weighted_energy(u: float, s: float, uplink: float, downlink: float, k: Constants) -> float:
    """One user's part of the objective, given the energies of its two transmissions."""
    return (1 - k.w) * (uplink + k.local_energy * (u - s)) + k.w * (downlink + k.server_energy * s)


@kernel_in_place
def _measure(inputs: tuple, constants: tuple, allocated: tuple, exact: bool, out: tuple) -> int:
    """Fill the arrays in `out`, and return the number of cells that break a constraint.

    The status of those cells is left for `_withdraw_invalid` to correct.
    """
    (a, b, u, reserve), k = inputs, Constants(*constants)
    deadline, s, t_u, t_d, bound = allocated
    energies, p_ul, p_dl, T_1s, T_2s, T_3s, T_c, latencies, gap, status, valid = out
    margin, invalid = 1 + FEASIBILITY, 0
    for n in range(len(a)):
        energy = latency = T_1 = T_2 = T_3 = total_power = 0.0
        over_power, feasible = False, True
        for i in range(a.shape[1]):
            bits, up, down, user = s[n, i], t_u[n, i], t_d[n, i], constants_at(k, (n, i))
            p_up, p_down = powers(a[n, i], b[n, i], bits, up, down, k)
            p_ul[n, i], p_dl[n, i] = p_up, p_down
            energy += weighted_energy(u[n, i], bits, p_up * up, p_down * down, user)
            T_1, T_2, T_3 = max(T_1, up), max(T_2, bits * k.server_time), max(T_3, down)
            latency = max(latency, up + (u[n, i] - bits) * user.local_time)
            total_power += p_down
            over_power |= (p_up > k.p_max * margin) | (total_power > k.P * margin)
            feasible &= (bits >= 0) & (bits <= u[n, i] * margin) & (up >= 0) & (down >= 0)
        latency = max(latency, T_1 + T_2 + T_3)
        feasible &= max(latency, T_1 + T_3 + reserve[n]) <= deadline[n] * margin
        feasible &= math.isfinite(energy) and not (k.enforce_limits and over_power)
        energies[n], latencies[n], valid[n] = energy, latency, feasible
        T_1s[n], T_2s[n], T_3s[n], T_c[n] = T_1, T_2, T_3, max(0.0, k.T_d - T_1 - T_3)
        invalid += not feasible

        gap[n] = abs(energy - bound[n]) / (energy if energy > 0 else 1.0)
        certified = gap[n] <= CERTIFIED_GAP
        if exact and not certified:
            status[n] = Status.NOT_CONVERGED
        elif deadline[n] > k.T_d:
            status[n] = Status.DEADLINE_MISSED
        elif over_power:
            status[n] = Status.OVER_POWER
        else:
            status[n] = Status.OPTIMAL if certified else Status.APPROXIMATE
    return invalid


def evaluate(problem: OffloadingProblem, allocation: Allocation) -> OffloadingSolution:
    """Turn an allocation for a flattened problem into a solution, with one row for each cell.

    The status says whether the allocation keeps the constraints, and is close to its lower bound.
    """
    shape, cells = problem.a.shape, len(problem.a)
    energy, latency, gap = empty(cells), empty(cells), empty(cells)
    T_1, T_2, T_3, T_c = empty(cells), empty(cells), empty(cells), empty(cells)
    p_ul, p_dl = empty(shape), empty(shape)
    status, valid = empty(cells, int8), empty(cells, bool)
    s, t_u, t_d = allocation.s, allocation.t_u, allocation.t_d
    bound, trace = rows(allocation.bound, (cells,), (), float), allocation.trace
    allocated = allocation.deadline, s, t_u, t_d, bound
    out = energy, p_ul, p_dl, T_1, T_2, T_3, T_c, latency, gap, status, valid
    if problem.general:
        invalid = module(_GENERAL).measure(problem, allocation, out)
    else:
        invalid = _measure(
            problem.arrays, problem.plain_constants, allocated, allocation.exact, out
        )
    if trace.size:
        with np.errstate(invalid="ignore"):
            trace = np.abs(trace - bound[:, None]) / np.where(energy > 0, energy, 1.0)[:, None]
    figures = {
        "energy": energy,
        "s": s,
        "t_u": t_u,
        "t_d": t_d,
        "p_ul": p_ul,
        "p_dl": p_dl,
        "T_1": T_1,
        "T_2": T_2,
        "T_3": T_3,
        "T_c": T_c,
        "latency": latency,
        "gap": gap,
        "status": status,
        "iterations": allocation.iterations,
        "trace": trace,
        "cause": zeros(cells, int8),
        "excess": zeros(cells),
        "regret": filled(cells, math.nan),
    }
    solution = assemble(OffloadingSolution, figures)
    if invalid:
        _withdraw_invalid(problem, solution, allocation.deadline, valid)
    if allocation.ending is not None:
        module(_GENERAL).report_endings(solution, allocation.ending)
    return solution


def _withdraw_invalid(
    problem: OffloadingProblem, solution: OffloadingSolution, deadline: Array, valid: Array
) -> None:
    """Remove the figures of infeasible cells and of those that break a constraint, and say why."""
    infeasible = np.isnan(deadline)
    if (broken := ~valid & ~infeasible).any():
        answer = solution.s, solution.t_u, solution.t_d, solution.p_ul, solution.p_dl, deadline
        excess = excesses(take(problem, broken), *(part[broken] for part in answer))
        withdraw(solution, broken, Status.NOT_CONVERGED, problem.T_d)
        solution.cause[broken], solution.excess[broken] = first_broken(excess, FEASIBILITY)
    withdraw(solution, infeasible, Status.INFEASIBLE, problem.T_d)


def excesses(
    problem: OffloadingProblem,
    s: Array,
    t_u: Array,
    t_d: Array,
    p_ul: Array,
    p_dl: Array,
    deadline: Array,
) -> dict[Cause, Array]:
    """For each constraint, the share of its limit by which each cell exceeds it.

    The constraints on bits and times come first, because breaking those also breaks others.
    """
    _, _, u, reserve = problem.arrays
    k = problem.constants
    with np.errstate(all="ignore"):
        timed = (np.minimum(t_u, t_d) >= 0) & np.isfinite(p_ul * t_u + p_dl * t_d)
        over = np.where(s == 0, 0, s / u - 1)
        sending = phase(problem, t_u) + phase(problem, t_d)
        excess = {
            Cause.BROKE_BITS: np.where(s < 0, np.maximum(-s / u, 2 * FEASIBILITY), over).max(1),
            Cause.BROKE_TIMES: np.where(timed.all(1), 0, np.inf),
            Cause.BROKE_USER_DEADLINE: (t_u + (u - s) * k.local_time).max(1) / deadline - 1,
            Cause.BROKE_DEADLINE: (sending + s.max(1) * k.server_time) / deadline - 1,
            Cause.BROKE_RESERVE: (sending + reserve) / deadline - 1,
        }
        if k.enforce_limits:
            excess[Cause.BROKE_UPLINK_POWER] = p_ul.max(1) / k.p_max - 1
            excess[Cause.BROKE_DOWNLINK_POWER] = share_of_limit(problem, p_dl) - 1
    return excess


def first_broken(excess: dict[Cause, Array], margin: float) -> tuple[Array, Array]:
    """Each cell's first constraint that is exceeded by more than `margin`, and its excess."""
    table = np.nan_to_num(np.stack(list(excess.values())), nan=np.inf, posinf=np.inf)
    first = (table > margin).argmax(0)
    return np.array(list(excess))[first], table[first, np.arange(len(first))]


def withdraw(solution: OffloadingSolution, cells: Array, status: Status, T_d: float) -> None:
    """Mark `cells` as having no valid answer: they get `status`, NaN figures, and T_c = T_d."""
    if cells.any():
        for figure in vars(solution).values():
            if figure.dtype == float:
                figure[cells] = np.nan
        solution.T_c[cells], solution.excess[cells] = T_d, 0
        solution.status[cells] = status
