"""Solving one block of a scenario on a network as one problem, for the joint objectives.

`joint_problem` and `offload_and_charge` are to those objectives what `stages.py` is to the paper's.
"""

from dataclasses import dataclass

import numpy as np

from mec_core.arrays import Array, changed, sum_of_rows
from mec_core.joint import JointProblem, JointSolution, solve_joint
from mec_core.network import Network
from mec_core.scenario import Scenario
from mec_core.stages import explain_lateness, known_channels, offloading_problem


@dataclass(frozen=True)
class Goal:
    """How a policy restates a block of objective="throughput". The prices are as in `Decision`."""

    whole_tasks: bool = False  # whether exactly the given tasks are computed
    bit_price: Array | None = None
    joule_price: Array | None = None

    def restated(self, problem: JointProblem) -> JointProblem:
        return changed(
            problem,
            offloading=changed(problem.offloading, enforce_limits=True),
            objective="self_powered" if self.whole_tasks else "throughput",
            priority=problem.priority if self.bit_price is None else self.bit_price,
            joule_price=self.joule_price,
        )


def joint_problem(
    scenario: Scenario,
    network: Network,
    tasks: Array | None = None,
    requested: Array | None = None,
    level: Array | float = np.inf,
) -> JointProblem:
    """Build the joint problem of every cell, as its AP knows it.

    `tasks` (bit) and `requested` (J) replace the scenario's `u` and `e`. No user may spend more
    than its battery's `level` (J). All three broadcast to (..., L, K). With csi="estimated", `h`
    holds the estimates. A `request_margin` divides `xi` by 1 + request_margin, so the AP aims that
    much above each request, and above what a self-powered user spends.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, N=8, objective="net_energy")
    >>> mec_core.joint_problem(scenario, mec_core.draw_network(scenario, 0)).h.shape
    (4, 3, 8)
    """
    if not scenario.joint:
        raise ValueError(
            "objective=sequential has a problem for each stage: call offload and charge, or give "
            "the scenario the objective net_energy, self_powered or throughput."
        )
    return JointProblem(
        offloading_problem(scenario, network, tasks=tasks),
        h=known_channels(scenario, network),
        e=np.asarray(scenario.e if requested is None else requested),
        xi=np.divide(scenario.xi, 1 + scenario.request_margin),
        objective=scenario.objective,
        energy_price=scenario.energy_price,
        priority=np.asarray(scenario.priority),
        level=level,
        antennas=scenario.N,
    )


def offload_and_charge(
    scenario: Scenario,
    network: Network,
    tasks: Array | None = None,
    requested: Array | None = None,
    level: Array | float = np.inf,
    trace: int = 0,
    regret: bool = False,
    goal: Goal | None = None,
) -> JointSolution:
    """Solve the joint problem of every cell, with the scenario's schemes, solver and constraints.

    The arguments are those of `joint_problem`, and `trace` and `regret` those of `solve_joint`.
    The solution's `charging.received` and `value` hold for the true channels. Its `gap` and
    `regret` refer to the problem as the AP knows it. With a policy's `goal` they refer to that
    goal, while `value` is still the scenario's objective.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, u=40e3, objective="net_energy")
    >>> solution = mec_core.offload_and_charge(scenario, mec_core.draw_network(scenario, 0))
    >>> solution.charging.received.shape, solution.value.shape
    ((4, 3), (4,))
    """
    problem = joint_problem(scenario, network, tasks, requested, level)
    solution = solve_joint(
        problem if goal is None else goal.restated(problem),
        scenario.offloading,
        scenario.charging,
        scenario.solver,
        constraints=scenario.constraints,
        trace=trace,
        regret=regret,
    )
    if goal is None:
        explain_lateness(scenario, network, solution.offloading, tasks)
    else:
        value = sum_of_rows(problem.priority * solution.computed)
        solution = changed(solution, value=value, scale=value.copy())
    if scenario.csi == "perfect" and scenario.request_margin == 0:
        return solution
    power = np.multiply(scenario.xi, solution.charging.incident_power(network.h))
    harvested = np.minimum(solution.offloading.T_c[..., None] * power, problem.e)
    planned = solution.charging.received
    return with_energies(scenario, solution, np.where(np.isnan(planned), np.nan, harvested))


def with_energies(
    scenario: Scenario, plan: JointSolution, received: Array, unspent: Array | float = 0.0
) -> JointSolution:
    """Correct a `plan` and its value for what users really got and spent.

    They `received` (..., L, K) joules, and those of each cell left `unspent` (..., L) joules.
    """
    value, saved = plan.value, np.minimum((1 - scenario.w) * unspent, plan.offloading.energy)
    if scenario.objective != "throughput":
        value = value - saved
    if scenario.objective == "net_energy":
        lost = sum_of_rows(plan.charging.received - received)
        value = value + (1 - scenario.w) * scenario.energy_price * lost
    return changed(
        plan,
        offloading=changed(plan.offloading, energy=plan.offloading.energy - saved),
        charging=changed(plan.charging, received=received),
        value=value,
    )
