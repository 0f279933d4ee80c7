"""Offloading with any device and any access, as a case of the general program in `program/`.

`program_of` states a problem as a `Program`. The `solve_` functions are the built-in schemes for
problems that the kernels of this package cannot solve. Problems here are flattened.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mec_core.arrays import Array, changed
from mec_core.offloading.best_times import quickest_times
from mec_core.offloading.deadline import deadlines
from mec_core.offloading.problem import Allocation, OffloadingProblem
from mec_core.offloading.rounding import move_onto
from mec_core.program.problem import MAX_EFFICIENCY, Ending, Program
from mec_core.solvers.schemes import module

SOLVERS = {"fast": "mec_core.program.fast", "cvxpy": "mec_core.program.reference"}
_COPIED = (
    *("a", "b", "u", "c", "f_u", "kappa_u", "p_send", "p_receive", "p_idle", "amplifier", "T_d"),
    *("T_c_min", "B", "nu", "mu", "d_m", "f_m", "kappa_m", "p_max", "P", "enforce_limits"),
)


def program_of(problem: OffloadingProblem, deadline: Array, **changes: Any) -> Program:
    """State `problem` as a program that minimises (1 - w) E_u + w E_m within `deadline` (cells,).

    `changes` set any other fields of the `Program`, or replace its weights.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(p_send=0.1)
    >>> network = mec_core.draw_network(scenario, 0)
    >>> cells = mec_core.offloading_problem(scenario, network).flattened()
    >>> program = program_of(cells, deadline_of(cells, "binary"), binary=True)
    >>> program.a.shape, program.p_send, program.spend
    ((4, 4), 0.1, 0.999)
    """
    values: dict[str, Any] = {name: getattr(problem, name) for name in _COPIED} | {
        "f_min": problem.f_u if problem.f_min is None else problem.f_min,
        "deadline": deadline,
        "tdma": problem.access == "tdma",
        "spend": 1 - problem.w,
        "server": problem.w,
    }
    return Program(**values | changes)


def deadline_of(problem: OffloadingProblem, scheme: str = "partial") -> Array:
    """The deadline (s) for which each cell's program is solved. `deadlines` explains it."""
    if scheme == "fixed_power":
        return deadlines(changed(problem, enforce_limits=True), equal_shares=True)
    if problem.enforce_limits:
        # Without interference, full power can be faster than the program lets any link be.
        a = np.maximum(problem.a, problem.p_max / 2**MAX_EFFICIENCY)
        problem = changed(problem, a=a, b=np.maximum(problem.b, problem.P / 2**MAX_EFFICIENCY))
    return deadlines(problem, whole=scheme == "binary")


def _allocate(program: Program, solver: str, steps: int) -> Allocation:
    found = module(SOLVERS[solver]).solve(program, steps)
    figures = found.bound, found.iterations, found.trace
    return Allocation(
        found.s, found.t_u, found.t_d, program.deadline, *figures, ending=found.ending
    )


def _solve(scheme: str, solver: str, problem: OffloadingProblem, steps: int) -> Allocation:
    """Solve each cell by the `scheme`, with a trace of `steps` iterations."""
    binary, fixed_power = scheme == "binary", scheme == "fixed_power"
    deadline = deadline_of(problem, scheme)
    program = program_of(problem, deadline, binary=binary, fixed_power=fixed_power)
    found = _allocate(program, solver, steps)
    deadline[found.ending == Ending.INFEASIBLE] = np.nan
    if solver == "fast":
        return found
    # A conic solver keeps the constraints only to its tolerances.
    limited = changed(problem, enforce_limits=problem.enforce_limits or fixed_power)
    with np.errstate(all="ignore"):
        answer = found.s, found.t_u, found.t_d
        s, t_u, t_d = move_onto(limited, *answer, deadline, binary, fixed_power)
        if fixed_power:
            t_u, t_d = quickest_times(limited, s, equal_shares=True)
    return replace(found, s=s, t_u=t_u, t_d=t_d)


solve_partial = partial(_solve, "partial", "fast")
solve_binary = partial(_solve, "binary", "fast")
solve_fixed_power = partial(_solve, "fixed_power", "fast")
solve_partial_in_cvxpy = partial(_solve, "partial", "cvxpy")
solve_binary_in_cvxpy = partial(_solve, "binary", "cvxpy")
solve_fixed_power_in_cvxpy = partial(_solve, "fixed_power", "cvxpy")


def solve_for_bits(problem: OffloadingProblem, s: Array, deadline: Array) -> Allocation:
    """Find the times of least energy for the bits `s`. They are NaN if no times can carry those."""
    return replace(_allocate(program_of(problem, deadline, s=s), "fast", 0), s=s.copy())
