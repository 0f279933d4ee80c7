"""Edge computing with wireless charging: networks, the two problems and their solvers, in SI."""

from mec_core.charging import ChargingProblem, ChargingSolution, solve_charging
from mec_core.network import Network, draw_network, measured_network
from mec_core.offloading import OffloadingProblem, OffloadingSolution, solve_offloading
from mec_core.scenario import Scenario
from mec_core.stages import charge, charging_problem, offload, offloading_problem
from mec_core.status import Status

__all__ = [
    "ChargingProblem",
    "ChargingSolution",
    "Network",
    "OffloadingProblem",
    "OffloadingSolution",
    "Scenario",
    "Status",
    "charge",
    "charging_problem",
    "draw_network",
    "measured_network",
    "offload",
    "offloading_problem",
    "solve_charging",
    "solve_offloading",
]
