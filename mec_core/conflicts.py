"""Which values of a `Scenario` cannot be combined, each with the reason and a remedy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mec_core import offloading as offloading_schemes
from mec_core import site
from mec_core.grid import grid_shape, reuse_factors
from mec_core.joint import refusal as joint_refusal
from mec_core.path_loss import MODELS, built_in_model
from mec_core.schedule import block_modes
from mec_core.solvers.adapter import name_of

if TYPE_CHECKING:
    from mec_core.scenario import Scenario

# These limit memory. Directional channels are drawn at every antenna, and an angular spread needs
# an N x N covariance matrix for each user.
MOST_ENTRIES = 2**22  # the largest L * K * N with directional channels
MOST_WITH_SPREAD = 1024  # the largest N, and the largest L * K, with an angular spread


_TABLES = "ap_positions", "user_positions", "harvester_table"


def _setting(scenario: Scenario, name: str) -> str:
    """Format a field for a message, such as "T_d=20 ms"."""
    parameter = scenario.__dataclass_fields__[name].metadata["parameter"]
    if callable(value := getattr(scenario, name)):
        return f"{name}={name_of(value)}"
    return f"{name}={parameter.spell(parameter.from_si(value))} {parameter.unit}".rstrip()


def find_conflict(scenario: Scenario) -> str | None:
    """Say why values that are each allowed cannot be combined, or return None if they can."""
    for name, value in vars(scenario).items():
        is_for_users = isinstance(value, tuple) and name not in ("schedule", *_TABLES)
        if is_for_users and len(value) != scenario.K:
            return (
                f"{_setting(scenario, name)}: a list of {len(value)}, but K={scenario.K}. "
                f"Give one value, or a list of {scenario.K}."
            )
    if scenario.f_min is not None and (reason := _clock_conflict(scenario)):
        return reason
    if scenario.T_c_min > scenario.T_d:
        deadline = _setting(scenario, "T_d")
        return f"{_setting(scenario, 'T_c_min')}: must be at most the deadline, {deadline}."
    if scenario.channel == "file" and scenario.layout != "random":
        return (
            f"layout={scenario.layout}: channel=file already places the users. Use layout=random."
        )
    if reason := _table_conflict(scenario) or _site_conflict(scenario) or _link_conflict(scenario):
        return reason
    if scenario.nu <= 0:
        reused = scenario.pilot_reuse > 1
        return (
            f"{_setting(scenario, 'T_d')}: at {_setting(scenario, 'B')}, "
            f"the pilots of K={scenario.K} users "
            + f"in each of pilot_reuse={scenario.pilot_reuse} groups " * reused
            + f"fill the whole block. Raise T_d or B, or lower K{' or pilot_reuse' * reused}."
        )
    has_model = not callable(scenario.channel) and scenario.channel in MODELS
    if has_model and not built_in_model(scenario):
        return (
            f"line_of_sight=false: channel={scenario.channel} has no such model. "
            "Use channel=indoor_office, or line_of_sight=true."
        )
    if reason := _policy_conflict(scenario):
        return reason
    if scenario.joint:
        return _joint_conflict(scenario)
    if scenario.constraints is not None:
        return (
            f"constraints={name_of(scenario.constraints)}: it adds to the one program of a whole "
            "block, but objective=sequential solves two. Choose another objective. "
            "objective=net_energy energy_price=0 minimises the offloading energy alone."
        )
    return scenario.charging_scheme.refusal(scenario.solver) or offloading_schemes.refusal(
        scenario.offloading,
        scenario.solver,
        enforce_limits=scenario.power_limits == "enforce",
        own_cell=scenario.interference == "own_cell",
        coupled=scenario.interference == "network",
        users=scenario.L * scenario.K,
        energy_slack=scenario.energy_slack,
        K=scenario.K,
        general=scenario.access == "tdma" or not scenario.paper_device,
        tdma=scenario.access == "tdma",
    )


def _joint_conflict(scenario: Scenario) -> str | None:
    """Check that the scenario's blocks can each be stated as one convex program."""
    objective, instead = f"objective={scenario.objective}", "or objective=sequential."
    if scenario.harvester != "linear" or scenario.sensitivity is not None:
        key, remedy = (
            ("sensitivity", "none") if scenario.harvester == "linear" else ("harvester", "linear")
        )
        return (
            f"{_setting(scenario, key)}: {objective} is a convex problem only if a harvester's "
            f"output is proportional to its input. Use {key}={remedy}, {instead}"
        )
    if scenario.self_powered and {*block_modes(scenario.schedule, scenario.blocks)} != {"both"}:
        return (
            f"{_setting(scenario, 'schedule')}: with {objective}, users harvest in each block what "
            f"they spend in it. Use schedule=both, objective=net_energy {instead}"
        )
    return joint_refusal(
        scenario.offloading,
        scenario.charging,
        scenario.solver,
        objective=scenario.objective,
        K=scenario.K,
        own_cell=scenario.interference == "own_cell" and scenario.access == "parallel",
        coupled=scenario.interference == "network",
        energy_slack=scenario.energy_slack,
        constraints=scenario.constraints is not None,
    )


def _policy_conflict(scenario: Scenario) -> str | None:
    """Check the keys that count bits over time, which only objective=throughput does."""
    if scenario.objective == "throughput":
        if scenario.policy == "lyapunov" and scenario.battery is None and scenario.queue is None:
            return (
                "policy=lyapunov: its prices follow the batteries and the queues, but there are "
                "none. Give battery, queue or both, or use policy=greedy."
            )
        return None
    objective = f"objective={scenario.objective} computes each task whole or not at all"
    for name, is_set, reason, default in (
        ("queue", scenario.queue is not None, "a queue holds the bits that remain", "none"),
        ("policy", scenario.policy == "lyapunov", "it chooses how many bits to compute", "greedy"),
        ("bound", scenario.bound, "it bounds the bits that a policy can compute", "false"),
    ):
        if is_set:
            return (
                f"{_setting(scenario, name)}: {reason}, but {objective}. "
                f"Use objective=throughput, or {name}={default}."
            )
    return None


def _clock_conflict(scenario: Scenario) -> str | None:
    """Check the lowest clocks, which are given, against the highest."""
    lowest = np.asarray(scenario.f_min, float)
    if np.isnan(lowest).any():
        return f"{_setting(scenario, 'f_min')}: a list cannot hold none. Give that user's f_u."
    if np.any(lowest > np.asarray(scenario.f_u)):
        return (
            f"{_setting(scenario, 'f_min')}: must be at most the highest clock, "
            f"{_setting(scenario, 'f_u')}. Lower f_min, or raise f_u."
        )
    return None


def _table_conflict(scenario: Scenario) -> str | None:
    """Check that every given table is used, and that a harvester's table is valid."""
    for name in _TABLES:
        key, value = scenario.__dataclass_fields__[name].metadata["needs"]
        if getattr(scenario, name) and getattr(scenario, key) != value:
            return f"{name}: acts only with {key}={value}. Set that, or give {name}=()."
    if scenario.harvester != "table":
        return None
    power, efficiency = np.reshape(scenario.harvester_table, (-1, 2)).T
    rising = len(power) > 1 and np.all(np.diff(power, prepend=0) > 0)
    if not (rising and efficiency.min() >= 0 and 0 < efficiency.max() <= 1):
        return (
            "harvester=table: harvester_table needs two or more rows (W, efficiency), with "
            "positive, rising inputs, and efficiencies from 0 to 1 that are not all 0."
        )
    return None


def _site_conflict(scenario: Scenario) -> str | None:
    """Check the positions of layout=file against the other fields."""
    if scenario.layout != "file":
        return None
    if not (aps := scenario.ap_positions):
        return "layout=file: give ap_positions too, as rows (x, y) or (x, y, z) in m."
    if len(aps) != scenario.L:
        return f"L={scenario.L}: the site's APs fix L={len(aps)}. Give that."
    if scenario.pilot_reuse not in (1, scenario.L):
        return (
            f"pilot_reuse={scenario.pilot_reuse}: its patterns need a grid, which layout=file "
            f"lacks. Use 1, or {scenario.L} to give each cell separate pilots."
        )
    return site.refusal(
        aps, scenario.user_positions, scenario.K, scenario.cell_width, scenario.user_height
    )


def _link_conflict(scenario: Scenario) -> str | None:
    """Check that the link model supports the pilots, the processing and the fading."""
    K, L, N = scenario.K, scenario.L, scenario.N
    if scenario.pilot_reuse > 1 and scenario.pilot_reuse not in (factors := reuse_factors(L)):
        rows, columns = grid_shape(L)
        return (
            f"pilot_reuse={scenario.pilot_reuse}: no such pattern tiles the {rows} x {columns} "
            f"grid of L={L}. Use {' or '.join(map(str, factors))}, or change L."
        )
    if scenario.processing == "zf" and N <= K:
        return (
            f"processing=zf with N={N} and K={K}: zero-forcing needs more antennas than users. "
            "Raise N, lower K, or use processing=mr."
        )
    if not scenario.directional:
        return None
    spread = scenario.angular_spread is not None
    given = _setting(scenario, "angular_spread" if spread else "rician_factor")
    if scenario.channel == "file":
        return f"{given}: channel=file already includes fading. Leave one of them out."
    if scenario.processing == "zf":
        return (
            f"{given}: processing=zf has a closed form for uncorrelated Rayleigh fading only. "
            "Use processing=mr."
        )
    if scenario.interference == "own_cell":
        return (
            f"{given}: interference=own_cell needs a user to disturb all of its cell alike, "
            "but here that depends on their directions. Use interference=network or max_power."
        )
    if spread and max(N, L * K) > MOST_WITH_SPREAD:
        return (
            f"{given} with N={N}, L={L} and K={K}: the work grows as the square of each size. "
            f"Keep N, and L times K, at most {MOST_WITH_SPREAD:,}."
        )
    if L * K * N > MOST_ENTRIES:
        return (
            f"{given} with N={N}, L={L} and K={K}: channels are drawn at every antenna. "
            f"Keep the product of the three at most {MOST_ENTRIES:,}."
        )
    return None
