"""Notes on keys that are set, but cannot change any result of the study."""

from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from mec_core.parameters import FUNCTION, spell
from mec_core.scenario import Scenario
from mec_core.schedule import block_modes
from pipeline.settings.grid import Grid
from pipeline.settings.keys import KEYS, Run

_FOR_TASKS = (
    *("u", "arrival", "u_spread", "offloading", "interference", "processing", "power_limits"),
    *("T_c_min", "energy_slack", "noise_dl", "w", "mu", "Gamma1", "Gamma2", "c", "d_m", "f_u"),
    *(
        "f_core",
        "cores",
        "kappa_u",
        "kappa_m",
        "f_min",
        "p_send",
        "p_receive",
        "amplifier",
        "access",
        "priority",
        "queue",
        "V",
    ),
)
# These can also set the quality of the channel estimates, by which csi=estimated steers the beams.
_FOR_TASKS_AND_PILOTS = ("B", "p_max", "pilot_reuse", "noise_ul", "noise_figure")
_FOR_CHARGING = (
    *("e", "charging", "csi", "harvester", "sensitivity", "request_margin", "printed_signs"),
    *("xi", "harvester_M", "harvester_a", "harvester_b", "energy_price"),
)


def _modes(scenario: Scenario) -> set[str]:
    return set(block_modes(scenario.schedule, scenario.blocks))


def _why_no_tasks(scenario: Scenario) -> str:
    if _modes(scenario) == {"charging"}:
        return "a schedule whose blocks only charge"
    return "u=0" if not np.any(scenario.u) else "arrival=0" if scenario.arrival == 0 else ""


def _why_no_charging(scenario: Scenario) -> str:
    if _modes(scenario) == {"data"}:
        return "a schedule whose blocks only carry data"
    return "" if np.any(scenario.e) else "e=0"


def _steers_beams(key: str, scenario: Scenario) -> bool:
    noise_is_thermal = scenario.channel != "paper" and scenario.noise_ul is None
    return scenario.csi == "estimated" and (noise_is_thermal or key not in ("B", "noise_figure"))


def _uses_solver(scenario: Scenario) -> bool:
    offloads = scenario.offloading_scheme.built_in and not _why_no_tasks(scenario)
    optimises_beams = scenario.charging_scheme.built_in not in (None, "isotropic")
    return bool(scenario.joint or offloads or (optimises_beams and not _why_no_charging(scenario)))


def _is_papers(scenario: Scenario) -> bool:
    return scenario.paper_device and scenario.access == "parallel"


def why_unused(key: str, scenario: Scenario) -> str:
    """Complete "KEY has no effect with ...", or return "" if the key may have an effect.

    A limit that merely is not reached, such as a generous `p_max`, may have one.
    """
    reason = ""
    if key == "w" and scenario.joint:  # It also weighs the energy that the AP sends.
        return ""
    if key in _FOR_TASKS or (key in _FOR_TASKS_AND_PILOTS and not _steers_beams(key, scenario)):
        reason = _why_no_tasks(scenario)
    elif key in _FOR_CHARGING:
        reason = _why_no_charging(scenario)
    if reason and not reason.startswith(f"{key}="):
        return reason
    match key:
        case "schedule" if _modes(scenario) == {"both"}:
            return f"blocks={scenario.blocks}, as every block then carries data and charging"
        case "noise_figure" if None not in (scenario.noise_ul, scenario.noise_dl):
            return "both noise_ul and noise_dl given"
        case "power_limits" if scenario.interference == "network":
            return "interference=network, which always respects the limits"
        case "power_limits" if scenario.objective == "throughput":
            return "objective=throughput, which always respects the limits"
        case "power_limits" if scenario.offloading == "fixed_power":
            return "offloading=fixed_power"
        case "energy_slack" if scenario.offloading == "fixed_power" and _is_papers(scenario):
            return "offloading=fixed_power"
        case "processing" | "interference" if scenario.access == "tdma":
            return "access=tdma, in which a cell's users do not disturb each other"
        case "f_min" if scenario.f_min is not None and np.all(
            np.equal(scenario.f_min, scenario.f_u)
        ):
            return "f_u at the same value"
        case "V" if scenario.policy == "greedy":  # A custom policy may read it.
            return "policy=greedy"
        case "printed_signs" if scenario.charging != "optimal":
            return scenario.charging_scheme.setting
        case "solver" if not _uses_solver(scenario):
            return "these schemes, which call no solver"
    return ""


def _missing_choice(key: str, grid: Grid, run: Run) -> str:
    """The setting that switches off a key which is declared to need another, or ""."""
    site_has_heights = any(len(ap) == 3 for ap in grid.tables.get("ap_positions", ()))
    # Every channel model uses the users' height if the site gives that of the APs.
    if not KEYS[key].needs or (key == "user_height" and site_has_heights):
        return ""
    if key == "f_c" and run.harvester_path:  # It then chooses the band of the harvester's curve.
        return ""
    other, *enabling = KEYS[key].needs
    values: tuple[Any, ...] = grid.values(other)
    chosen = {FUNCTION if callable(value) else value for value in values}
    return "" if chosen & set(enabling) else f"{other}={spell(values[0])}"


def _reason_at_every_point(key: str, grid: Grid) -> str:
    reasons: dict[str, None] = {}
    for point in grid.points:
        if not (reason := why_unused(key, point.scenario)):
            return ""
        reasons[reason] = None
    return " or ".join(reasons)


def notes_on_unused_keys(grid: Grid, run: Run, beyond_presets: Container[str]) -> Iterator[str]:
    """Yield a note for each key that differs from its default, but affects no grid point.

    A preset sets keys for all its uses, so those get a note only if their model is switched off.
    """
    for key in grid.given:
        if key in grid.arguments or grid.values(key) == (KEYS[key].default,):
            continue
        reason = _missing_choice(key, grid, run)
        if not reason and key in beyond_presets:
            reason = _reason_at_every_point(key, grid)
        if reason:
            yield f"{key} has no effect with {reason}."
    if run.warm_up is not None and grid.values("blocks") == (1,):
        yield "warm_up has no effect with blocks=1."
    if run.executor == "serial" and (run.workers or 1) > 1:
        yield "workers has no effect with executor=serial."
