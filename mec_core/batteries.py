"""Solving a block when users can spend only what their batteries hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from mec_core.arrays import Array, put, take, without_nan
from mec_core.devices import user_energy
from mec_core.joint import JointSolution
from mec_core.network import Network
from mec_core.offloading import OffloadingSolution
from mec_core.scenario import Scenario
from mec_core.solvers.fixed_answer import FixedAnswer
from mec_core.stages import offload
from mec_core.status import Status
from mec_core.whole_block import Goal, offload_and_charge, with_energies


def _next_to_drop(
    scenario: Scenario, tasks: Array, level: Array, solution: OffloadingSolution
) -> Array:
    """Mark the user who overspends by the largest factor in each cell, if anyone overspends.

    With interference="network" the cells are solved together, so one user is marked in a network.
    """
    spent = np.where(tasks > 0, user_energy(scenario, tasks, solution), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        overspending = np.where(
            spent > level, np.minimum(spent / level, np.finfo(float).max / 2), 0
        )
    # No energy is enough in an infeasible cell, so its largest task is dropped first.
    overspending = np.where((solution.status == Status.INFEASIBLE)[..., None], tasks, overspending)
    by_problem = (
        overspending.reshape(len(overspending), 1, -1)
        if scenario.interference == "network"
        else overspending
    )
    worst = np.arange(by_problem.shape[-1]) == by_problem.argmax(-1)[..., None]
    return worst.reshape(overspending.shape) & (overspending > 0)


def _for_realizations(scenario: Scenario, which: Array) -> Scenario:
    """Cut the bits that a policy has fixed, if any, down to some realizations."""
    scheme: Any = scenario.offloading
    if not isinstance(scheme, FixedAnswer):
        return scenario
    part: Any = FixedAnswer(scheme.values[which])
    return replace(scenario, offloading=part)


def offload_on_battery(
    scenario: Scenario,
    network: Network,
    tasks: Array,
    level: Array,
    trace: int = 0,
    regret: bool = False,
) -> tuple[OffloadingSolution, Array, Array]:
    """As `offload`, but tasks that a user cannot afford are dropped, one at a time.

    `network` has a first axis of realizations. `tasks` (bit) and the batteries' `level` (J)
    broadcast to (realizations, L, K). Returns the solution, whether each task was dropped, and the
    levels after spending. A cell without an answer spends nothing. A battery that cannot pay for
    idling is emptied, and its task is dropped.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(L=1, K=2, u=20e3)
    >>> network = mec_core.draw_network(scenario, 0, realizations=1)
    >>> _, dropped, level = mec_core.offload_on_battery(scenario, network, 20e3, [1e-3, 1e-6])
    >>> dropped.tolist(), level.round(7).tolist()
    ([[[False, True]]], [[[0.0009676, 1e-06]]])
    """
    shape = network.own_gain.shape
    if len(shape) != 3:
        raise ValueError("network needs one axis of realizations: draw it with realizations=1.")
    level, remaining = np.broadcast_to(level, shape), np.array(np.broadcast_to(tasks, shape), float)
    unpaid = np.maximum(np.multiply(scenario.T_d, scenario.p_idle) - level, 0)
    dropped, changed = (unpaid > 0) & (remaining > 0), np.arange(len(remaining))
    remaining[dropped] = 0
    solution = latest = offload(scenario, network, trace, regret, remaining)
    while (drop := _next_to_drop(scenario, remaining[changed], level[changed], latest)).any():
        dropped[changed] |= drop
        remaining = np.where(dropped, 0.0, remaining)
        changed = changed[drop.any((1, 2))]
        part = _for_realizations(scenario, changed), take(network, changed)
        latest = offload(*part, trace, regret, remaining[changed])
        put(solution, changed, latest)
    if unpaid.any():
        solution.energy[:] = np.maximum(solution.energy - (1 - scenario.w) * unpaid.sum(-1), 0)
    spent = without_nan(user_energy(scenario, remaining, solution))
    return solution, dropped, np.maximum(level - spent, 0)


def offload_and_charge_on_battery(
    scenario: Scenario,
    network: Network,
    tasks: Array,
    requested: Array,
    level: Array,
    trace: int = 0,
    regret: bool = False,
    goal: Goal | None = None,
) -> tuple[JointSolution, Array, Array, Array]:
    """As `offload_and_charge`, but users spend from their batteries, which then take what fits.

    The arrays are (realizations, L, K). Returns the solution, whether each task was dropped, the
    levels after spending, and the requests (J), lowered to what the batteries could take.
    """
    assert scenario.battery is not None
    idling = np.multiply(scenario.T_d, scenario.p_idle)
    if scenario.objective == "throughput":
        nothing_to_spare = (level == idling) & np.greater(scenario.kappa_u, 0)
        dropped = ((level < idling) | nothing_to_spare) & (tasks > 0)
    else:
        # The offloading of least energy decides which whole tasks users can afford.
        stages = replace(scenario, objective="sequential", constraints=None, solver="fast")
        _, dropped, after_least = offload_on_battery(stages, network, tasks, level)
        if scenario.objective == "net_energy":
            # Energy that does not fit is worth nothing. But a limit that grew with the plan's own
            # spending would not be convex, so the least spending stands in for that.
            requested = np.minimum(requested, scenario.battery - after_least)
    remaining = np.where(dropped, 0.0, tasks)
    limit = np.where(remaining > 0, level, np.inf)  # Idling is no choice, so it has no limit.
    plan = offload_and_charge(scenario, network, remaining, requested, limit, trace, regret, goal)

    bits = plan.computed if scenario.objective == "throughput" else remaining
    after = np.maximum(level - without_nan(user_energy(scenario, bits, plan.offloading)), 0)
    requested = np.minimum(requested, scenario.battery - after)
    received = np.minimum(plan.charging.received, requested)
    unpaid = np.maximum(idling - level, 0).sum(-1)
    return with_energies(scenario, plan, received, unpaid), dropped, after, requested
