"""Solve scenarios at the solvers' tolerances and at 100 times tighter ones, and print the means.

Kernels fix their constants when they are compiled, so run this with NUMBA_DISABLE_JIT=1. It reads
a JSON list of `Scenario` arguments, and prints two lists of means.
"""

import json
import sys
from importlib import import_module

import numpy as np

from mec_core import Scenario, Simulation

TOLERANCES = {
    "offloading.binary": ["TARGET_GAP"],
    "offloading.kernels.active_set": ["TARGET_GAP", "SMALL_STEP"],
    "offloading.kernels.interior_point": ["TARGET_GAP"],
    "offloading.kernels.scaling": ["NEGLIGIBLE_SHARE"],
    "offloading.own_cell": ["MARGINS", "WIDEST_MARGIN", "CERTIFIED_GAP"],
    "offloading.slack": ["TIME_TOLERANCE", "BUDGET_TOLERANCE"],
    "charging.optimal": ["PROGRESS_TOLERANCE", "FINE_TOLERANCE"],
    "charging.max_min": ["PROGRESS_TOLERANCE", "FINE_TOLERANCE"],
    "charging.kernels.ascent": ["MARGIN"],
    "charging.kernels.max_min_descent": ["MARGIN"],
    "charging.kernels.certificate": ["MARGIN", "MAX_WASTED_POWER"],
    "charging.kernels.newton": ["MARGIN", "STEP_TOLERANCE"],
    "charging.kernels.eigenbeam": ["RANK_ONE_TOLERANCE"],
    "charging.kernels.interior_point": ["TOLERANCE"],
    "charging.kernels.programs": ["ACCEPTED_LOSS"],
}


def means(arguments, realizations=1):
    """The mean of each reported figure, and the worst status."""
    outcome = Simulation(Scenario(**arguments), realizations=realizations).step()
    offloading, charging = outcome.offloading, outcome.charging
    figures = {name: getattr(offloading, name) for name in ("energy", "T_c", "s", "p_ul", "p_dl")}
    figures |= {name: getattr(charging, name) for name in ("received", "transmitted", "beams")}
    figures |= {"spent": outcome.user_energy, "latency": offloading.latency}
    worst = max(offloading.status.max(), charging.status.max())
    return {name: float(np.mean(x)) for name, x in figures.items()} | {"status": int(worst)}


def tighten():
    for module, names in TOLERANCES.items():
        constants = vars(import_module(f"mec_core.{module}"))
        for name in names:
            constants[name] = constants[name] / 100


if __name__ == "__main__":
    scenarios = json.load(sys.stdin)
    usual = [means(arguments) for arguments in scenarios]
    tighten()
    json.dump([usual, [means(arguments) for arguments in scenarios]], sys.stdout)
