"""Partial offloading, in which a user may offload any part of its task, solved to optimality.

Every cell goes to the active-set method. The few that it cannot certify go to the fallback solver,
an interior-point method, which is compiled only when a cell first needs it.
"""

import math
from functools import lru_cache
from threading import get_ident

from numpy import empty

from mec_core.arrays import Array
from mec_core.offloading.deadline import ANY_SHARES, fill_deadlines
from mec_core.offloading.kernels.active_set import solve_active_set
from mec_core.offloading.kernels.interior_point import minimise
from mec_core.offloading.kernels.scaling import load_cell, store_cell
from mec_core.offloading.kernels.state import (
    CELL,
    CONSTRAINT,
    USER,
    USER_CONSTRAINTS,
)
from mec_core.offloading.problem import Allocation, Constants, OffloadingProblem
from mec_core.solvers.jit import kernel_in_place


def solve(problem: OffloadingProblem, steps: int) -> Allocation:
    """Solve each cell of a flattened problem, with a trace of `steps` iterations."""
    (cells, K), inputs, constants = problem.a.shape, problem.arrays, problem.plain_constants
    allocation = Allocation.empty(problem, empty(cells), steps)
    fill_deadlines(inputs, constants, False, ANY_SHARES, empty(K), allocation.deadline)
    arguments = inputs, constants, allocation.arrays, *_workspace(K, get_ident())
    if _solve_by_active_set(*arguments):
        _solve_by_fallback(*arguments)
    return allocation


@lru_cache(maxsize=8)
def _workspace(K: int, thread: int) -> tuple[Array, Array, Array]:
    """The solvers' records, cached for each thread: allocating them takes longer than a solve."""
    return empty(K, USER), empty(1, CELL), empty((K + 1, USER_CONSTRAINTS), CONSTRAINT)


@kernel_in_place
def _solve_by_active_set(
    inputs: tuple, constants: tuple, allocation: tuple, all_users: Array, cells: Array, table: Array
) -> int:
    """Fill in `allocation`. Return the number of unsolved cells, which get a bound of NaN."""
    bound, iterations, trace = allocation[4:]
    k, cell, unsolved = Constants(*constants), cells[0], 0
    for n in range(len(bound)):
        users = all_users[: load_cell(n, inputs, allocation, k, all_users, cell)]
        bound[n] = cell.local_energy
        if len(users):
            bound[n], iterations[n] = solve_active_set(users, cell, table, trace[n])
            unsolved += math.isnan(bound[n])
            store_cell(n, inputs, allocation, k, users, cell)
    return unsolved


@kernel_in_place
def _solve_by_fallback(
    inputs: tuple, constants: tuple, allocation: tuple, all_users: Array, cells: Array, table: Array
) -> None:
    """Solve the cells whose bound is NaN by the interior-point method."""
    bound, iterations, trace = allocation[4:]
    k, cell = Constants(*constants), cells[0]
    for n in range(len(bound)):
        if math.isnan(bound[n]):
            users = all_users[: load_cell(n, inputs, allocation, k, all_users, cell)]
            if len(users):
                bound[n], more = minimise(users, cell, table, trace[n, iterations[n] :])
                iterations[n] += more
                store_cell(n, inputs, allocation, k, users, cell)
