"""Partial offloading, solved to a certified optimum."""

import math

import numpy as np

from mec_core.jit import kernel
from mec_core.offloading.active_set import shortcut
from mec_core.offloading.deadline import deadlines
from mec_core.offloading.interior_point import minimise
from mec_core.offloading.newton import CELL, CONSTRAINT, ROWS, USER
from mec_core.offloading.problem import Allocation, Constants, OffloadingProblem
from mec_core.offloading.scaling import scale, unscale


@kernel
def _solve(given: tuple, k: Constants, found: tuple) -> None:
    a, b, u, reserve = given
    deadline, s, t_u, t_d, bound, iterations, trace = found
    K = a.shape[1]
    everyone, table = np.empty(K, USER), np.empty((K + 1, ROWS), CONSTRAINT)
    cells = np.empty(1, CELL)
    for n in range(len(a)):
        if math.isnan(deadline[n]):
            continue
        cell = cells[0]
        users = everyone[: scale(everyone, cell, a[n], b[n], u[n], deadline[n], reserve[n], k)]
        bound[n] = cell.constant
        if len(users):
            bound[n], iterations[n] = shortcut(users, cell, table, trace[n])
            if math.isnan(bound[n]):
                bound[n], more = minimise(users, cell, table, trace[n, iterations[n] :])
                iterations[n] += more
            unscale(users, cell, u[n], deadline[n], k, s[n], t_u[n], t_d[n])


def solve(problem: OffloadingProblem, steps: int) -> Allocation:
    found = Allocation.empty(problem, deadlines(problem), steps)
    _solve(problem.arrays, problem.constants, found.arrays)
    return found
