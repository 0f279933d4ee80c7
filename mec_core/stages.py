"""Solving one block of a scenario on a network, in the paper's two stages.

`offload` finds the bits and times that cost the least energy. `charge` then sends energy in the
time that is left. `offloading_problem` and `charging_problem` return the problems that they solve.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy import asarray

from mec_core import harvester
from mec_core.arrays import Array, assemble, take, unflatten
from mec_core.charging import ChargingProblem, ChargingSolution, solve_charging
from mec_core.links import compute_links, coupling, estimate_channels, links_in_turns
from mec_core.network import Network
from mec_core.offloading import OffloadingProblem, OffloadingSolution, solve_offloading
from mec_core.offloading.coupled import CoupledProblem, solve_coupled
from mec_core.per_scenario import per_scenario
from mec_core.scenario import Scenario
from mec_core.status import Cause, Status

MET = 1e-6
"""A request counts as met when less than this share remains, which is the solvers' accuracy."""

SILENCE = 1e-23  # W; stands for no noise, as it is the least that a Scenario accepts
UNLIMITED_BANDWIDTH = 1e30  # Hz

# Networks are solved in batches whose coupling matrices have about this many entries in all.
MOST_COUPLINGS = 2**18

# An offloading problem copies these fields from the scenario's attributes of the same names.
_FROM_SCENARIO = [f.name for f in fields(OffloadingProblem) if hasattr(Scenario, f.name)]


def offloading_problem(
    scenario: Scenario, network: Network, cell: int | None = None, tasks: Array | None = None
) -> OffloadingProblem:
    """Build the offloading problem of every cell of `network`, or of one `cell`.

    Its arrays have shape (..., L, K), or (..., K) for one cell. `tasks` (bit) replaces the
    scenario's `u`, and must broadcast to (..., L, K). With interference="network" the cells cannot
    be solved separately, so this raises a ValueError.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3)
    >>> network = mec_core.draw_network(scenario, 0, realizations=5)
    >>> mec_core.offloading_problem(scenario, network).a.shape
    (5, 4, 3)
    """
    if scenario.interference == "network":
        raise ValueError(
            "interference=network ties the cells together, so none has a separate problem: "
            "call offload(scenario, network), or use interference=max_power or own_cell."
        )
    network.check_fits(scenario)
    if scenario.access == "tdma":
        links = links_in_turns(scenario, network.gain, network.h)
    else:
        links = compute_links(scenario, network.gain, network.user_xy)
    uplink, downlink = scenario.Gamma1 / links.array_gain, scenario.Gamma2 / links.array_gain
    arrays = {"a": uplink * links.sigma1, "b": downlink * links.sigma2}
    if scenario.interference == "own_cell" and scenario.access == "parallel":
        gain = links.own_coupling
        arrays |= {"a_slope": uplink, "b_slope": downlink * gain, "gain": gain}
    if tasks is not None:
        arrays["u"] = np.broadcast_to(tasks, uplink.shape)
    if cell is not None:
        for name, array in arrays.items():
            arrays[name] = array[..., cell, :]
    return _complete_problem(scenario, arrays)


def _complete_problem(scenario: Scenario, arrays: dict[str, Array]) -> OffloadingProblem:
    """Make a problem from the `arrays` that depend on the network, and the scenario's values."""
    values, per_user = _scenario_values(scenario)
    given = values | arrays
    for name in per_user:
        given[name] = asarray(given[name])  # Arrays are not cached, as callers may alter them.
    return assemble(OffloadingProblem, given)


@per_scenario
def _scenario_values(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Return a value for every field of an offloading problem, and those that must be arrays."""
    values = {field.name: field.default for field in fields(OffloadingProblem)}
    values |= {name: getattr(scenario, name) for name in _FROM_SCENARIO}
    values["enforce_limits"] = scenario.power_limits == "enforce"
    return values, [name for name, x in values.items() if name == "u" or isinstance(x, tuple)]


def _require_two_stages(scenario: Scenario) -> None:
    if scenario.joint:
        raise ValueError(
            f"objective={scenario.objective} solves offloading and charging together: call "
            'offload_and_charge(scenario, network), or use objective="sequential".'
        )


def offload(
    scenario: Scenario,
    network: Network,
    trace: int = 0,
    regret: bool = False,
    tasks: Array | None = None,
) -> OffloadingSolution:
    """Solve the offloading problem of every cell, with the scenario's scheme and solver.

    The solution's arrays have shape (..., L), or (..., L, K) for a value of each user. `tasks`
    (bit) replaces the scenario's `u`, and must broadcast to (..., L, K). `trace` is the number of
    iterations to record.

    `regret=True` also compares each cell's energy with that of optimal partial offloading. A custom
    function is always compared. The regret is NaN where the scheme finishes later than the optimum
    and the deadline. With interference="network" whole networks are compared, and the regret is NaN
    unless both are on time.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(offloading="binary")
    >>> solution = mec_core.offload(scenario, mec_core.draw_network(scenario, 0), regret=True)
    >>> (solution.regret > 0).tolist()
    [True, True, True, True]
    """
    _require_two_stages(scenario)
    if scenario.interference == "network":
        return _offload_together(scenario, network, trace, regret, tasks)
    problem = offloading_problem(scenario, network, tasks=tasks)
    scheme, solver, slack = scenario.offloading_scheme, scenario.solver, scenario.energy_slack
    solution = solve_offloading(
        problem, scenario.offloading, solver, energy_slack=slack, trace=trace
    )
    if regret and not scheme.always_scored:
        from mec_core.offloading import scoring  # loads Numba

        is_optimum = scheme.is_optimum(solver) and slack == 0
        optimum = solution if is_optimum else solve_offloading(problem)
        solution = replace(solution, regret=scoring.regret(problem, solution, optimum))
    explain_lateness(scenario, network, solution, tasks)
    return solution


def _offload_together(
    scenario: Scenario, network: Network, trace: int, regret: bool, tasks: Array | None
) -> OffloadingSolution:
    """Do the work of `offload` for interference="network", where the cells affect each other."""
    if scenario.offloading_scheme.built_in == "fixed_power":
        # Every power is at its limit, which is what interference="max_power" assumes.
        solution = offload(replace(scenario, interference="max_power"), network, trace, tasks=tasks)
    else:
        solution = _solve_networks(scenario, network, trace, tasks)
    if not regret:
        return solution
    best = replace(scenario, offloading="partial", solver="fast", energy_slack=0.0)
    is_optimum = scenario.offloading_scheme.is_optimum(scenario.solver)
    optimum = solution if is_optimum else _solve_networks(best, network, 0, tasks)
    energy, least = (found.energy.sum(-1, keepdims=True) for found in (solution, optimum))
    worst_status = np.maximum(solution.status, optimum.status).max(-1, keepdims=True)
    with np.errstate(all="ignore"):
        of_network = np.where(energy == least, 0, energy / least - 1)
    of_network = np.where(worst_status <= Status.APPROXIMATE, of_network, np.nan)
    return replace(solution, regret=np.repeat(of_network, scenario.L, -1))


def _solve_networks(
    scenario: Scenario, network: Network, trace: int, tasks: Array | None
) -> OffloadingSolution:
    """Solve a few networks at a time, because each needs a matrix over all pairs of its users."""
    network.check_fits(scenario)
    if trace < 0:
        raise ValueError(f"trace={trace}: must be zero or more.")
    gain, xy = (x.reshape(-1, *x.shape[-3:]) for x in (network.gain, network.user_xy))
    u = np.broadcast_to(scenario.u if tasks is None else tasks, network.own_gain.shape)
    u = u.reshape(-1, scenario.L, scenario.K)
    size = max(1, MOST_COUPLINGS // (scenario.L * scenario.K) ** 2)
    parts = (slice(start, start + size) for start in range(0, max(len(gain), 1), size))
    problems = (_coupled_problem(scenario, gain[part], xy[part], u[part]) for part in parts)
    solved = [vars(solve_coupled(problem, scenario.solver, trace)) for problem in problems]
    joined = {name: np.concatenate([part[name] for part in solved]) for name in solved[0]}
    return unflatten(OffloadingSolution(**joined), network.gain.shape[:-2])


def _coupled_problem(scenario: Scenario, gain: Array, user_xy: Array, u: Array) -> CoupledProblem:
    """Build the problem of whole networks, in which `a` and `b` account for the noise alone."""
    array_gain, matrix = coupling(scenario, gain, user_xy)
    uplink, downlink = scenario.Gamma1 / array_gain, scenario.Gamma2 / array_gain
    a, b = uplink * scenario.resolved("noise_ul"), downlink * scenario.resolved("noise_dl")
    rows = (*matrix.shape[:-1], 1)
    links = uplink.reshape(rows) * matrix, downlink.reshape(rows) * matrix.swapaxes(-1, -2)
    cells = _complete_problem(scenario, {"a": a, "b": b, "u": u}).flattened()
    return CoupledProblem(cells, np.ascontiguousarray(np.stack(links, 1)))


def explain_lateness(
    scenario: Scenario, network: Network, solution: OffloadingSolution, tasks: Array | None
) -> None:
    """Set the `cause` of each late cell of `solution`."""
    if (late := solution.status == Status.DEADLINE_MISSED).any():
        solution.cause[late] = _why_late(scenario, network, late, tasks)


def _why_late(scenario: Scenario, network: Network, late: Array, tasks: Array | None) -> Array:
    """Find the `Cause` for each cell in the mask `late`.

    Raising every power without limit has the same effect as removing the noise. So a cell that is
    still late without noise is held back by interference, and one that is not lacks power.
    """
    from mec_core.offloading.deadline import deadlines  # loads Numba

    noiseless = offloading_problem(
        replace(scenario, noise_ul=SILENCE, noise_dl=SILENCE), network, tasks=tasks
    )
    cells = take(noiseless.flattened(), late.ravel())
    scheme = scenario.offloading_scheme.built_in
    scheme_flags = scheme == "binary", scheme == "fixed_power"
    # With any bandwidth that it likes, a cell can be late only for lack of time to transmit.
    unlimited = replace(cells, enforce_limits=False, B=UNLIMITED_BANDWIDTH)
    no_time = np.isnan(deadlines(unlimited, *scheme_flags))
    still_late = deadlines(replace(cells, enforce_limits=True), *scheme_flags) > scenario.T_d
    # Under own_cell, `cells` lacks part of the interference, so being on time proves nothing.
    otherwise = Cause.POWER if cells.gain is None else Cause.NONE
    return np.select([no_time, still_late], [Cause.SERVER, Cause.INTERFERENCE], otherwise)


def known_channels(scenario: Scenario, network: Network) -> Array:
    """Return the channels (..., L, K, M) by which APs steer energy: the true ones, or estimates."""
    if scenario.csi == "perfect":
        return network.h
    if network.z is None:
        raise ValueError("csi=estimated: draw the network from a scenario that has it too.")
    return estimate_channels(scenario, network.gain, network.h, network.z, network.user_xy)


def charging_problem(
    scenario: Scenario, network: Network, T_c: Array, requested: Array | None = None
) -> ChargingProblem:
    """Build the charging problem of every cell, as its AP knows it.

    The charging times `T_c` (s) must broadcast to (..., L). `requested` (J), of shape (..., L, K),
    replaces the scenario's requests. With csi="estimated", the problem's `h` holds the estimates of
    the channels.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, N=8)
    >>> mec_core.charging_problem(scenario, mec_core.draw_network(scenario, 0), 0.01).h.shape
    (4, 3, 8)
    """
    network.check_fits(scenario)
    e = np.asarray(scenario.e) if requested is None else requested
    h = known_channels(scenario, network)
    e, xi = harvester.aim(scenario, np.asarray(e), T_c)
    return ChargingProblem(h, e, xi, T_c, scenario.P, scenario.N)


def charge(
    scenario: Scenario,
    network: Network,
    T_c: Array,
    requested: Array | None = None,
    trace: int = 0,
    regret: bool = False,
) -> ChargingSolution:
    """Charge the users of every cell for `T_c` (s), with the scenario's scheme and solver.

    `T_c` and `requested` are as in `charging_problem`, and `trace` is the number of iterations to
    record. The solution's `received` (J), of shape (..., L, K), is what the harvesters give on the
    true channels.

    `regret=True` also compares the harvested energy with that of charging="optimal". A custom
    function is always compared. With estimated channels or a nonlinear harvester, "optimal" is only
    optimal for what the AP assumes, so the regret can be negative.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(charging="isotropic")
    >>> network = mec_core.draw_network(scenario, 0)
    >>> T_c = mec_core.offload(scenario, network).T_c
    >>> (mec_core.charge(scenario, network, T_c, regret=True).regret > 0.5).tolist()
    [True, True, True, True]
    """
    _require_two_stages(scenario)
    problem = charging_problem(scenario, network, T_c, requested)
    scheme, solver = scenario.charging_scheme, scenario.solver
    options = scenario.csi, scenario.harvester, scenario.sensitivity, scenario.request_margin
    problem_is_exact = options == ("perfect", "linear", None, 0)

    def harvested(solution: ChargingSolution) -> ChargingSolution:
        """Replace the energy that the AP expects to deliver by what the users really harvest."""
        if problem_is_exact:
            return solution
        power = harvester.harvest(scenario, solution.incident_power(network.h))
        limit = scenario.e if requested is None else requested
        return replace(solution, received=np.minimum(np.asarray(T_c)[..., None] * power, limit))

    signs = scenario.printed_signs and solver == "paper"
    solution = harvested(
        solve_charging(problem, scenario.charging, solver, trace=trace, printed_signs=signs)
    )
    # Scoring in `solve_charging` uses what the AP assumes, so it must be redone if that is inexact.
    needs_scoring = not problem_is_exact if scheme.always_scored else regret
    if needs_scoring:
        from mec_core.charging import scoring  # loads Numba

        is_optimum = scheme.is_optimum(solver)
        optimum = solution if is_optimum else harvested(solve_charging(problem))
        solution = replace(solution, regret=scoring.regret(solution, optimum))
    return solution


def carry_over(scenario: Scenario, requested: Array, received: Array) -> Array:
    """Return the energy (J) that each user still requests in the next block, (..., L, K)."""
    left = requested - np.nan_to_num(received)  # A cell without an answer has received nothing.
    return np.where(left > MET * np.asarray(scenario.e), left, 0.0)
