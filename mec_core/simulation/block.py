"""Solving one block: users offload and spend first, and are then charged in the time left."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from mec_core.arrays import Array, changed, take
from mec_core.batteries import offload_and_charge_on_battery, offload_on_battery
from mec_core.charging import ChargingSolution
from mec_core.joint import JointSolution
from mec_core.network import Network
from mec_core.offloading import OffloadingSolution
from mec_core.policies.decision import Decision, checked
from mec_core.policies.lyapunov import deficit_share
from mec_core.scenario import Scenario
from mec_core.simulation import breaches
from mec_core.simulation.outcome import Outcome, unanswered
from mec_core.simulation.state import State
from mec_core.solvers.fixed_answer import FixedAnswer
from mec_core.stages import carry_over, charge, offload
from mec_core.status import Cause, Status
from mec_core.whole_block import Goal, offload_and_charge

Solution = TypeVar("Solution")


@dataclass(frozen=True)
class _Block:
    """What is solved, once a decision has been applied. The arrays are (realizations, L, K)."""

    scenario: Scenario
    network: Network
    tasks: Array
    requested: Array
    level: Array
    goal: Goal | None = None


@dataclass(frozen=True)
class _Solved:
    """What either way of solving a block gives. The fields are those of `Outcome`."""

    offloading: OffloadingSolution
    charging: ChargingSolution
    offloading_seconds: float
    charging_seconds: float
    dropped: Array
    requested: Array
    battery_level: Array  # after spending, and before charging
    joint: JointSolution | None = None
    work: Array | None = None
    breaches: Array | None = None


def solve_block(
    state: State, trace: int, regret: bool, decision: Decision | None = None
) -> Outcome:
    """Solve the block that follows `state`, around `decision`. `offload` explains the rest."""
    scenario, drawn = state.scenario, state.drawn
    if state.mode == "charging":
        scenario = replace(scenario, u=0.0)
    decision = checked(decision, state) if decision and decision.given else None
    needs_antennas = scenario.needs_antennas or (decision and decision.beams is not None)
    network = drawn.network_at_antennas if needs_antennas else drawn.network
    block = _Block(scenario, network, state.tasks, state.requested, state.battery_level)
    if decision is None:
        solved = _solve(block, trace, regret, state)
    else:
        solved = _follow(decision, block, state, trace, regret)

    offloading, charging, wanted = solved.offloading, solved.charging, state.unmet_requests
    # Without an answer to offloading, nobody knows how much time was left for charging.
    if (failed := unanswered(offloading.status, offloading.energy)).any():
        charging.received[failed] = charging.transmitted[failed] = np.nan
    level = solved.battery_level
    if scenario.battery is not None:
        wanted = np.minimum(wanted, scenario.battery - level)
        level = np.minimum(level + np.fmax(charging.received, 0), scenario.battery)
    has_queue = scenario.queue is not None

    return Outcome(
        scenario=scenario,
        network=network,
        tasks=state.tasks,
        at_antennas=np.asarray if needs_antennas else drawn.at_antennas,
        deferred=wanted if state.mode == "data" else 0.0,
        level_before=None if scenario.battery is None else state.battery_level,
        arrivals=state.arrived if has_queue else None,
        overflow=state.backlog + state.arrived - state.tasks if has_queue else None,
        **vars(changed(solved, battery_level=level)),
    )


def _follow(decision: Decision, block: _Block, state: State, trace: int, regret: bool) -> _Solved:
    """Solve `block` around `decision`. Cells that cannot follow it are solved without tasks."""
    decision, invalid = breaches.with_valid_work(decision, block.tasks)
    solved = _solve(_applied(decision, block, state), trace, regret)
    found = breaches.causes(decision, solved.offloading, solved.charging, solved.dropped)
    cause = np.where(invalid > 0, invalid, found)
    if not cause.any():
        return solved if decision.work is None else changed(solved, work=decision.work)
    if block.scenario.interference == "network":  # The cells of a network are one problem.
        cause = np.where(cause > 0, cause, cause.max(-1, keepdims=True))

    which = np.flatnonzero(cause.any(-1))
    nothing = np.zeros_like(block.tasks)
    # Resting users pay for idling by the same rule as the decision would have made them pay.
    rest = Decision(None if decision.work is None else nothing, joule_price=decision.joule_price)
    resting = take(_applied(rest, changed(block, tasks=nothing), state), which)
    goal = resting.goal and take(resting.goal, which)
    idle = _solve(changed(resting, network=take(block.network, which), goal=goal), trace, regret)
    # A cell that cannot even pay for idling is infeasible whatever was decided.
    hopeless = np.zeros(cause.shape, bool)
    hopeless[which] = idle.offloading.status == Status.INFEASIBLE
    work = np.where(
        cause[..., None] > 0, 0.0, block.tasks if decision.work is None else decision.work
    )
    solved = breaches.merged(solved, idle, cause > 0)
    cause[hopeless & (invalid == 0)] = Cause.NONE
    offloading, charging = (breaches.mark(x, cause) for x in (solved.offloading, solved.charging))
    joint = solved.joint and changed(solved.joint, offloading=offloading, charging=charging)
    return changed(
        solved, offloading=offloading, charging=charging, joint=joint, work=work, breaches=cause > 0
    )


def _applied(decision: Decision, block: _Block, state: State) -> _Block:
    """State `decision` in the terms of the solvers: as tasks, requests, schemes and a goal."""
    scenario, work, joule_price = block.scenario, decision.work, decision.joule_price
    answers = {"offloading": decision.offload, "charging": decision.beams}
    schemes: Any = {key: FixedAnswer(x) for key, x in answers.items() if x is not None}
    goal = None
    if scenario.objective == "throughput":
        if work is not None and joule_price is None and scenario.battery is not None:
            joule_price = deficit_share(state)
        goal = Goal(work is not None, decision.bit_price, joule_price)
    return _Block(
        replace(scenario, **schemes) if schemes else scenario,
        block.network,
        block.tasks if work is None else work,
        block.requested if decision.requests is None else decision.requests,
        block.level,
        goal,
    )


def _solve(block: _Block, trace: int, regret: bool, undecided: State | None = None) -> _Solved:
    """Solve `block`. If it is just that of the state `undecided`, offloading can be shared."""
    if block.scenario.joint:
        return _solve_jointly(block, trace, regret)
    return _solve_in_stages(block, trace, regret, undecided)


def _solve_in_stages(block: _Block, trace: int, regret: bool, undecided: State | None) -> _Solved:
    """Offload, and then charge."""
    scenario, network, requested, level = (
        block.scenario,
        block.network,
        block.requested,
        block.level,
    )
    if scenario.battery is None:
        offloading, offloading_seconds = _offload_once(block, trace, regret, undecided)
        dropped, requested = np.zeros(level.shape, bool), requested.copy()
    else:
        links = undecided.drawn.network if undecided else network
        (offloading, dropped, level), offloading_seconds = _timed(
            block, offload_on_battery, scenario, links, block.tasks, level, trace, regret
        )
        requested = np.minimum(requested, scenario.battery - level)
    charging, charging_seconds = _timed(
        block, charge, scenario, network, offloading.T_c, requested, trace, regret
    )
    seconds = offloading_seconds, charging_seconds
    return _Solved(offloading, charging, *seconds, dropped, requested, level)


def _solve_jointly(block: _Block, trace: int, regret: bool) -> _Solved:
    """As `_solve_in_stages`, for a joint objective. All of the time counts as offloading's."""
    requested, level, options = block.requested.copy(), block.level, (trace, regret, block.goal)
    given = block.scenario, block.network, block.tasks, requested
    if block.scenario.battery is None:
        joint, seconds = _timed(block, offload_and_charge, *given, np.inf, *options)
        dropped = np.zeros(level.shape, bool)
    else:
        (joint, dropped, level, requested), seconds = _timed(
            block, offload_and_charge_on_battery, *given, level, *options
        )
    return _Solved(joint.offloading, joint.charging, seconds, 0.0, dropped, requested, level, joint)


def unmet_requests_after(state: State, outcome: Outcome) -> Array:
    """Return what users ask for next (J): the rest of their requests, or all of them anew.

    Users with batteries, and self-powered users, spend what they harvest and so ask anew.
    """
    if state.scenario.battery is not None or state.scenario.self_powered:
        return state.unmet_requests
    return carry_over(state.scenario, state.unmet_requests, outcome.charging.received)


def _offload_once(
    block: _Block, trace: int, regret: bool, undecided: State | None
) -> tuple[OffloadingSolution, float]:
    """Solve offloading, unless an earlier block or another simulation has solved the same."""
    scenario, tasks = block.scenario, block.tasks
    if undecided is None:
        return _timed(block, offload, scenario, block.network, trace, regret, tasks)
    drawn, key = undecided.drawn, (*scenario.up_to("offloading"), trace, regret)
    varies = scenario.random_tasks or scenario.access == "tdma" or callable(scenario.channel)
    solved = drawn.solved_for_this_block if varies else drawn.solved_for_every_block
    if key not in solved:
        solved[key] = _timed(block, offload, scenario, drawn.network, trace, regret, tasks)
        for values in vars(solved[key][0]).values():
            values.flags.writeable = False  # Other outcomes hold the same arrays.
    return solved[key]


def _timed(
    block: _Block, solve: Callable[..., Solution], *arguments: Any
) -> tuple[Solution, float]:
    """Return what `solve` returns, and the processor time that it took for each cell (s)."""
    cells, started = len(block.tasks) * block.scenario.L, time.process_time()
    return solve(*arguments), (time.process_time() - started) / cells
