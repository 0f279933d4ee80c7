"""Solving a flattened `JointProblem`, and answering the cells that its program does not settle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_core.arrays import Array, changed, filled, put, sum_of_rows, take
from mec_core.charging import evaluation as charging_evaluation
from mec_core.charging import solve_charging
from mec_core.joint.baselines import BeamShape, TaskRule, built_in_rule, custom_rule
from mec_core.joint.evaluation import combine, evaluate, withdraw
from mec_core.joint.impossible import explain
from mec_core.joint.problem import JointProblem, JointSolution
from mec_core.joint.statement import program_of
from mec_core.offloading.general import SOLVERS
from mec_core.program.problem import Answer, Ending, Program
from mec_core.solvers.schemes import module
from mec_core.status import NEARLY, Cause, Status


@dataclass(frozen=True)
class Method:
    """The arguments of `solve_joint` that say how a program is solved."""

    solver: str = "fast"
    constraints: Callable[..., Any] | None = None
    trace: int = 0

    def run(self, program: Program) -> Answer:
        options = {} if self.constraints is None else {"constraints": self.constraints}
        answer: Answer = module(SOLVERS[self.solver]).solve(program, self.trace, **options)
        return answer


def solve(
    cells: JointProblem, rule: TaskRule, shape: BeamShape | None, method: Method
) -> JointSolution:
    """Optimise all that the `rule` for the tasks and the `shape` of the beams leave open."""
    program = program_of(cells, rule, shape)
    answer = method.run(program)
    if not cells.whole_tasks and np.ndim(rule.s):
        _retry_with_fewer_bits(program, answer, method)
    solution = evaluate(cells, answer, shape, same_objective=method.constraints is None)

    def part(which: Array) -> tuple[JointProblem, TaskRule, BeamShape | None]:
        return cells.selected(which), take(rule, which), shape and take(shape, which)

    attempted = np.isfinite(program.deadline)
    impossible = attempted & (answer.ending == Ending.INFEASIBLE)
    which = np.flatnonzero(attempted & ~impossible & _may_finish(cells, solution))
    if len(which):
        finished, frugal = _finish_tasks(*part(which), method)
        solution.put(which[finished], frugal.selected(finished))
    if (late := ~rule.on_time).any():
        solution.put(late, _in_two_stages(*part(late), method))
    if impossible.any():
        cause, power = _explain(cells.selected(impossible), take(program, impossible), method)
        withdraw(cells, solution, impossible, Status.INFEASIBLE, cause)
        solution.power_needed[impossible] = power

    cause = np.maximum(rule.cause, shape.cause) if shape else rule.cause
    broken = cause != Cause.NONE
    withdraw(cells, solution, broken, Status.NOT_CONVERGED, cause[broken])
    solution.offloading.excess[broken] = np.where(cause == rule.cause, rule.excess, 0)[broken]
    return solution


def _retry_with_fewer_bits(program: Program, answer: Answer, method: Method) -> None:
    """Repair, in `answer`, custom bits that only rounding puts beyond the time or the energy."""
    if (again := np.isfinite(program.deadline) & (answer.ending > Ending.UNRESOLVED)).any():
        part = take(program, again)
        put(answer, again, method.run(changed(part, s=part.s * (1 - NEARLY))))


def _may_finish(cells: JointProblem, solution: JointSolution) -> Array:
    """Return which cells need not finish their tasks, and are not known to be unable to."""
    if cells.whole_tasks or cells.joule_price is not None:
        return filled(len(cells.h), False, bool)
    everything = sum_of_rows(cells.priority * cells.offloading.arrays[2])
    return ~(solution.value < everything * (1 - 2 * NEARLY))


def _finish_tasks(
    cells: JointProblem, rule: TaskRule, shape: BeamShape | None, method: Method
) -> tuple[Array, JointSolution]:
    """Solve a throughput problem as self_powered, and say in which cells that succeeds."""
    whole = changed(cells, objective="self_powered")
    if np.ndim(rule.s) or np.ndim(rule.offloads):
        rule = custom_rule(whole, np.asarray(rule.s if np.ndim(rule.s) else rule.offloads == 1))
    else:
        rule = built_in_rule(whole, rule.scheme)
    answer = method.run(program_of(whole, rule, shape))
    found = evaluate(whole, answer, shape, same_objective=method.constraints is None)
    solution = combine(cells, found.offloading, found.charging, found.computed)
    return found.status <= Status.APPROXIMATE, solution


def _in_two_stages(
    cells: JointProblem, rule: TaskRule, shape: BeamShape | None, method: Method
) -> JointSolution:
    """Offload first, and charge in the time left."""
    offloading = rule.offload_alone(cells, method.solver, method.trace)
    problem = cells.charging(offloading.T_c)
    if shape:
        full_power = shape.at_power(filled(len(cells.h), problem.P))
        charging = charging_evaluation.evaluate(problem, full_power, method.trace)
    else:
        charging = solve_charging(problem, solver=method.solver, trace=method.trace)
    solution = combine(cells, offloading, charging, cells.offloading.arrays[2])

    unanswered = (offloading.status == Status.NOT_CONVERGED) & np.isnan(offloading.energy)
    excess = offloading.excess.copy()
    solution.mark(
        slice(None),
        status=np.maximum(offloading.status, charging.status),
        gap=np.maximum(offloading.gap, charging.gap),
        iterations=offloading.iterations + charging.iterations,
        cause=offloading.cause,
        trace=np.nan,
        regret=np.nan,
    )
    withdraw(cells, solution, unanswered, Status.NOT_CONVERGED, offloading.cause[unanswered])
    offloading.excess[:] = excess
    return solution


def _explain(cells: JointProblem, program: Program, method: Method) -> tuple[Array, Array]:
    """Return the cause and the power needed (W) for each cell of an infeasible `program`."""
    if method.constraints is None:
        return explain(cells, program)
    # The compiled solver knows no custom constraints, so it cannot say which power meets them.
    cause = filled(len(cells.h), Cause.CONSTRAINTS, int)
    if (anyway := Method().run(program).ending == Ending.INFEASIBLE).any():
        cause[anyway] = explain(cells.selected(anyway), take(program, anyway))[0]
    return cause, filled(len(cause), np.nan)
