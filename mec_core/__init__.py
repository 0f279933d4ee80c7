"""Edge computing with wireless charging, as a library of arrays in SI units.

It takes a `Scenario` and a seed, or a custom problem, and returns certified solutions.
It offers the names below, and knows nothing of sweeps, Ray or files. `Simulation` steps through
the blocks of a scenario, and each block goes through these packages:

    network --> links --> offloading --> charging

With another objective than the paper's, `joint` solves the last two as one problem.
"""

from mec_core.batteries import offload_on_battery
from mec_core.charging import ChargingProblem, ChargingSolution, score_charging, solve_charging
from mec_core.devices import draw_tasks
from mec_core.joint import JointProblem, JointSolution, score_joint, solve_joint
from mec_core.moved import MOVED, RENAMED, OldPaths
from mec_core.network import Geometry, Network, draw_network, measured_network
from mec_core.offloading import (
    OffloadingProblem,
    OffloadingSolution,
    score_offloading,
    solve_offloading,
)
from mec_core.policies import Decision
from mec_core.scenario import Scenario
from mec_core.simulation import Outcome, Simulation, State, computed_bound
from mec_core.stages import charge, charging_problem, offload, offloading_problem
from mec_core.status import Cause, Status
from mec_core.whole_block import joint_problem, offload_and_charge

__version__ = "0.2.0"  # The build, `pipeline`, `--version` and the archives all read it here.

__all__ = [
    "Cause",
    "ChargingProblem",
    "ChargingSolution",
    "Decision",
    "Geometry",
    "JointProblem",
    "JointSolution",
    "Network",
    "OffloadingProblem",
    "OffloadingSolution",
    "Outcome",
    "Scenario",
    "Simulation",
    "State",
    "Status",
    "charge",
    "charging_problem",
    "computed_bound",
    "draw_network",
    "draw_tasks",
    "joint_problem",
    "measured_network",
    "offload",
    "offload_and_charge",
    "offload_on_battery",
    "offloading_problem",
    "score_charging",
    "score_joint",
    "score_offloading",
    "solve_charging",
    "solve_joint",
    "solve_offloading",
]

OldPaths(MOVED, RENAMED).install()
