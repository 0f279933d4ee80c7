"""Partial offloading, solved to a certified optimum."""

import math

import numpy as np

from mec_core.arrays import Array
from mec_core.jit import kernel, kernel_in_place
from mec_core.offloading.deadline import LN2, ROUNDING, deadlines, fits_locally, uplink_time
from mec_core.offloading.interior_point import minimise
from mec_core.offloading.newton import CELL, CONSTRAINT, ROWS, USER, Record
from mec_core.offloading.problem import Allocation, Constants, OffloadingProblem

LEFTOVER = 1e-7  # of a task that fits locally: an interior point's way of saying zero


@kernel_in_place
def stays_local(
    a: float, b: float, u: float, deadline: float, reserve: float, k: Constants
) -> bool:
    """Whether the task fits locally and even the first, cheapest offloaded bit does not pay."""
    if not fits_locally(u, deadline, k):
        return False
    if u == 0 or reserve >= deadline:
        return True
    uplink = a * LN2 / (k.nu * k.B)
    if u * k.local_time >= deadline * (1 - ROUNDING):
        # With no time to spare, a bit must be sent as quickly as it would be computed.
        if uplink_time(a, k) >= k.local_time:
            return True
        uplink = a * k.local_time * math.expm1(LN2 / (k.nu * k.B * k.local_time))
    downlink = b * k.mu * LN2 / k.B
    return (1 - k.w) * (uplink - k.local_energy) + k.w * (downlink + k.server_energy) >= 0


@kernel_in_place
def _scale_cell(cell: Record, u: Array, deadline: float, reserve: float, k: Constants) -> None:
    cell.alpha = LN2 / (k.nu * k.B * k.local_time)
    cell.omega = LN2 * k.mu / (k.B * k.local_time)
    cell.g = (k.w * k.server_energy - (1 - k.w) * k.local_energy) * deadline / k.local_time
    cell.delta = k.server_time / k.local_time
    cell.reserve = reserve / deadline
    cell.constant = 0.0
    for i in range(len(u)):
        cell.constant += (1 - k.w) * k.local_energy * u[i]


@kernel_in_place
def _scale_user(user: Record, a: float, b: float, u: float, deadline: float, k: Constants) -> None:
    user.A, user.D = (1 - k.w) * a * deadline, k.w * b * deadline
    user.load = b / k.P if k.enforce_limits else 0.0
    user.airtime = uplink_time(a, k) / k.local_time
    user.task = u * k.local_time / deadline
    user.spare = max(0.0, 1 - user.task) if fits_locally(u, deadline, k) else 1 - user.task


@kernel_in_place
def _tighten(users: Array, cell: Record) -> float:
    """Hand the iterate's leftover slack to the transmissions, and return T_3."""
    longest = most = 0.0
    for i in range(len(users)):
        user = users[i]
        if user.spare >= 0 and user.x < LEFTOVER * min(user.task, 1 - cell.reserve):
            user.x = 0.0
        user.x = min(user.x, user.task)
        user.t = min(cell.T_1, user.spare + user.x) if user.x > 0 else 0.0
        longest, most = max(longest, user.t), max(most, user.x)
    return 1 - longest - max(cell.delta * most, cell.reserve)


@kernel
def _solve(
    a: Array,
    b: Array,
    u: Array,
    reserve: Array,
    deadline: Array,
    k: Constants,
    s: Array,
    t_u: Array,
    t_d: Array,
    bound: Array,
    iterations: Array,
    trace: Array,
) -> None:
    K = a.shape[1]
    users, table = np.empty(K, USER), np.empty((K + 1, ROWS), CONSTRAINT)
    cells = np.empty(1, CELL)
    offloaders = np.empty(K, np.int64)
    for n in range(len(a)):
        T, cell = deadline[n], cells[0]
        if math.isnan(T):
            continue
        _scale_cell(cell, u[n], T, reserve[n], k)
        count = 0
        for i in range(K):
            if not stays_local(a[n, i], b[n, i], u[n, i], T, reserve[n], k):
                _scale_user(users[count], a[n, i], b[n, i], u[n, i], T, k)
                offloaders[count] = i
                count += 1
        if count == 0:
            bound[n] = cell.constant
            continue
        bound[n], iterations[n] = minimise(users[:count], cell, table, trace[n])
        T_3 = _tighten(users[:count], cell)
        for j in range(count):
            i = offloaders[j]
            s[n, i] = min(u[n, i], users[j].x * T / k.local_time)
            t_u[n, i] = users[j].t * T
            t_d[n, i] = T_3 * T if users[j].x > 0 else 0.0


def solve(problem: OffloadingProblem, steps: int) -> Allocation:
    found = Allocation.empty(problem, steps)
    found.deadline[:] = deadlines(problem)
    _solve(
        *problem.arrays,
        found.deadline,
        problem.constants,
        found.s,
        found.t_u,
        found.t_d,
        found.bound,
        found.iterations,
        found.trace,
    )
    return found
