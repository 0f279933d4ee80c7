"""The remedies that warnings name. Each is named only for settings in which it works.

A remedy is a function of one grid point's settings, in the units of the command line. It returns
the phrases that can follow "Try" there, such as "more antennas (N)". A remedy that always works is
just the list of its phrases.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mec_core import charging, joint, offloading
from mec_core.arrays import Array
from mec_core.status import Cause, Status
from pipeline.archive.reader import Results
from pipeline.archive.variables.declaration import SEQUENTIAL
from pipeline.report.warning_words import listed
from pipeline.settings.keys import MODEL_KEYS

Settings = Mapping[str, Any]
Remedy = Callable[[Settings], list[str]] | list[str]

_KEYS = (
    *("L", "K", "B", "T_d", "T_c_min", "pilot_reuse", "channel", "channel.gain_db", "access"),
    *("offloading", "charging", "solver", "interference", "power_limits", "energy_slack"),
    *("objective", "constraints", "harvester", "sensitivity", "csi", "battery"),
)
_EASIER_TASKS = ["a longer deadline (T_d)", "smaller tasks (u)"]
_SUGGESTED_SLACK = 0.01
_MOST_PILOTS = 0.1  # Separate pilots are suggested if they take at most this share of a block.


def _is_built_in(settings: Settings) -> bool:
    return settings["offloading"] in offloading.SCHEMES


def _has_constraints(settings: Settings) -> bool:
    return settings["constraints"] not in (None, "none")


def _can_be_joint(settings: Settings) -> bool:
    """Whether a joint objective accepts these settings, with their built-in offloading scheme."""
    is_linear = settings["harvester"] == "linear" and settings["sensitivity"] in (None, "none")
    return is_linear and not joint.refusal(
        settings["offloading"],
        settings["charging"] if settings["charging"] in charging.SCHEMES else "optimal",
        settings["solver"],
        objective=settings["objective"],
        K=int(settings["K"]),
        own_cell=settings["interference"] == "own_cell",
        coupled=settings["interference"] == "network",
        energy_slack=settings["energy_slack"],
    )


def _is_accepted(settings: Settings, **changes: Any) -> bool:
    """Whether a built-in offloading scheme can be solved after these changes."""
    changed = {**settings, **changes}
    if changed["objective"] != SEQUENTIAL:
        return _is_built_in(changed) and _can_be_joint(changed)
    return _is_built_in(changed) and not offloading.refusal(
        changed["offloading"],
        changed["solver"],
        enforce_limits=changed["power_limits"] == "enforce",
        own_cell=changed["interference"] == "own_cell",
        coupled=changed["interference"] == "network",
        energy_slack=changed["energy_slack"],
        K=int(changed["K"]),
        users=int(changed["L"] * changed["K"]),
        tdma=changed["access"] == "tdma",
    )


def _more_antennas(settings: Settings) -> list[str]:
    return ["more antennas (N)"] * (settings["channel"] != "file")


def _for_interference(settings: Settings) -> list[str]:
    """Pilot contamination grows with N just as the signal does, so N alone cannot overcome it."""
    L, symbols = settings["L"], 1e3 * settings["B"] * settings["T_d"]
    bandwidth = ["more bandwidth (B)"]
    if settings["pilot_reuse"] >= L or settings["access"] == "tdma":  # Neither has contamination.
        return bandwidth + _more_antennas(settings)
    if L * settings["K"] > _MOST_PILOTS * symbols:
        return bandwidth
    return [*bandwidth, f"separate pilot signals for each cell (pilot_reuse={L:g})"]


def _for_server(settings: Settings) -> list[str]:
    return ["more cores in the server" + " with a lower T_c_min" * bool(settings["T_c_min"])]


def _for_over_power(settings: Settings) -> list[str]:
    if settings["power_limits"] == "enforce":
        return []
    needs_solver = _is_built_in(settings) and not _is_accepted(settings, power_limits="enforce")
    keys = "power_limits=enforce" + " solver=fast" * needs_solver
    return [f"{keys}, under which a cell that needs more power is late"]


def _for_unsettled(settings: Settings) -> list[str]:
    together = ["solving all cells together (interference=network)"]
    together *= _is_accepted(settings, interference="network")
    return _EASIER_TASKS + _more_antennas(settings) + together


def _for_not_converged(settings: Settings) -> list[str]:
    if _has_constraints(settings):
        return ["correcting the custom constraints"]
    if not _is_built_in(settings):
        return ['correcting the custom scheme (see "A valid offloading scheme" in docs/schemes.md)']
    if settings["charging"] not in charging.SCHEMES:
        return ["correcting the custom scheme"]
    if settings["solver"] == "fast":
        return ["reading offloading_gap and charging_gap, which say how far off the answer is"]
    return ["solver=fast, which is more reliable"]


def for_energy_gain(settings: Settings) -> list[str]:
    """The remedy for cells that receive more energy than is sent."""
    if settings["channel"] == "paper" and settings["channel.gain_db"] <= 0:
        # A joint objective refuses the harvester of `indoor`.
        preset = "indoor" if settings["objective"] == SEQUENTIAL else "sensor"
        return [
            "a realistic channel (channel=indoor_office)",
            f"a whole realistic setting (+scenario={preset})",
        ]
    return ["a lower channel.gain_db"]


def for_energy(settings: Settings) -> list[str]:
    """The remedy, besides more power, for cells whose users cannot harvest what they spend."""
    if settings["charging"] != "optimal":
        return ["better beams (charging=optimal)"]
    return _more_antennas(settings)


def for_deficit(settings: Settings) -> list[str]:
    """The remedy for users who harvest less than their AP planned."""
    margin = "a larger request_margin, which allows for errors in the channel estimates"
    return [margin] * (settings["csi"] == "estimated")


def for_charging_time(settings: Settings) -> list[str]:
    """The remedy for cells that lose their charging time by sending slowly."""
    slack, found = _SUGGESTED_SLACK, []
    if _is_accepted(settings, objective="net_energy"):
        found.append("optimising offloading and charging together (objective=net_energy)")
    found.append("reserving time for charging (T_c_min)")
    if settings["energy_slack"] < slack and _is_accepted(settings, energy_slack=slack):
        found.append(f"sending faster for {slack:.0%} more energy (energy_slack={slack})")
    return found


def for_scaled_beams(settings: Settings) -> list[str]:
    """The remedy for custom beams that the requests scale down. A battery limits a request too."""
    has_battery = settings["battery"] not in (None, "none")
    return ["larger requests (e)" + " with a larger battery" * has_battery]


FOR_STATUS: dict[Status, Remedy] = {
    Status.OVER_POWER: _for_over_power,
    Status.DEADLINE_MISSED: _EASIER_TASKS,
    Status.INFEASIBLE: _EASIER_TASKS,
    Status.UNSETTLED: _for_unsettled,
    Status.NOT_CONVERGED: _for_not_converged,
}
FOR_CAUSE: dict[Cause, Remedy] = {
    Cause.POWER: ["higher power limits (p_max and P)"],
    Cause.INTERFERENCE: _for_interference,
    Cause.SERVER: _for_server,
    Cause.ENERGY: for_energy,
    Cause.REQUEST: ["larger requests (e)"],
    Cause.BATTERY: ["a larger battery", "smaller tasks (u)"],
}


def _phrases(results: Results, affected: Array, remedy: Remedy) -> list[str]:
    """What `remedy` names at these grid points. Lost settings leave only what always works."""
    if isinstance(remedy, list):
        return remedy
    if "offloading" not in results:
        return []
    # An archive of an earlier release lacks the later keys, and behaved as their defaults do.
    defaults = {key: MODEL_KEYS[key].default for key in _KEYS}
    stored = {key: results.at_points(key)[affected] for key in _KEYS if key in results}
    points = dict.fromkeys(zip(*stored.values(), strict=True))
    settings = [defaults | dict(zip(stored, values, strict=True)) for values in points]
    # A join of runs leaves NaN for the settings of a grid point that none of them has.
    found = [remedy(each) for each in settings if np.isfinite(each["L"])]
    return [
        phrase if all(phrase in each for each in found) else f"at some of these points {phrase}"
        for phrase in dict.fromkeys(phrase for each in found for phrase in each)
    ]


def advice(results: Results, *remedies: tuple[Array, Remedy]) -> str:
    """The sentence " Try A, B, or C.", or "" if nothing is known to help.

    Each remedy comes after the counts, for each grid point, of the cells that need it.
    """
    phrases = dict.fromkeys(
        phrase
        for counts, remedy in remedies
        if np.any(counts > 0)
        for phrase in _phrases(results, counts > 0, remedy)
    )
    return f" Try {listed(phrases, 'or')}." if phrases else ""
