"""Every reported figure belongs to the optimum, and not to the point where a solver stopped."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import tighter

import mec_core
from mec_core import Scenario, Status
from mec_core.arrays import take

INDOOR = {
    "channel": "indoor_office",
    "f_c": 2.45e9,
    "ap_height": 3,
    "user_height": 1,
    "B": 40e6,
    "noise_figure": 5,
    "P": 1.0,
    "p_max": 0.1,
    "power_limits": "enforce",
    "csi": "estimated",
    "harvester": "logistic",
    "u": 4e4,
    "T_c_min": 0.01,
    "e": 2e-6,
}
# Without interference, the links cost about 1e-12 of what computing does.
FREE_LINKS = {"L": 1, "processing": "zf"}
SCENARIOS = [
    {},
    {"u": 4e4},
    {"kappa_m": 0},
    INDOOR,
    INDOOR | {"rician_factor": 5, "sensitivity": 6e-5, "request_margin": 0.2},
    FREE_LINKS,
    FREE_LINKS | {"kappa_m": 0},
]
OPTIONS = [
    {},
    {"power_limits": "enforce"},
    {"interference": "own_cell", "rician_factor": None},
    {"energy_slack": 0.01},
    {"offloading": "binary", "charging": "max_min"},
    {"offloading": "fixed_power", "charging": "equal_k"},
]


def test_tighter_tolerances_move_no_mean():
    scenarios = [
        {key: value for key, value in (scenario | option).items() if value is not None}
        for scenario in SCENARIOS
        for option in OPTIONS
    ]
    scenarios.append({"K": 20, "N": 16, "L": 1, "u": 2e4, "e": 0.05})  # for Newton's method
    printed = subprocess.run(
        [sys.executable, tighter.__file__],
        input=json.dumps(scenarios),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    usual, tight = json.loads(printed.stdout)
    assert usual != tight
    for scenario, found, expected in zip(scenarios, usual, tight, strict=True):
        assert found["status"] <= Status.DEADLINE_MISSED, scenario
        assert found == pytest.approx(expected, rel=1e-3, abs=0), scenario


@pytest.mark.parametrize("offloading", ["partial", "binary"])
@pytest.mark.parametrize(
    "scenario",
    [{"u": 4e4}, INDOOR, FREE_LINKS, FREE_LINKS | {"kappa_m": 0}, FREE_LINKS | {"w": 0.5}],
)
def test_cvxpy_reports_the_figures_of_the_fast_solvers(scenario, offloading):
    scenario = scenario | {"offloading": offloading, "K": 2}
    expected = pytest.approx(tighter.means(scenario), rel=1e-3, abs=0)
    assert tighter.means(scenario | {"solver": "cvxpy"}) == expected


@pytest.mark.parametrize("offloading", ["partial", "binary"])
@pytest.mark.parametrize("interference", ["max_power", "own_cell"])
def test_free_computing_and_nearly_free_links_are_certified(offloading, interference):
    tasks = tuple(np.random.default_rng(0).uniform(2e4, 7e4, 8))
    options = {"offloading": offloading, "interference": interference}
    scenario = Scenario(**FREE_LINKS, **options, kappa_m=0, K=8, u=tasks)
    solution = mec_core.offload(scenario, mec_core.draw_network(scenario, 0, realizations=20))
    assert (solution.status == Status.OPTIMAL).all()
    assert (solution.s == tasks).all()


# In these cells, a needless beam passes the optimality test with over 1e-4 of the power.
@pytest.mark.parametrize(("scheme", "cells"), [("optimal", [1138]), ("max_min", [6, 802, 859])])
def test_a_fading_beam_is_not_counted(scheme, cells):
    scenario = Scenario(K=10)
    network = mec_core.draw_network(scenario, 0, realizations=300)
    problem = take(mec_core.charging_problem(scenario, network, 0.018).flattened(), np.array(cells))
    found = mec_core.solve_charging(problem, scheme)
    assert (found.status == Status.OPTIMAL).all()
    assert found.beams.tolist() == mec_core.solve_charging(problem, scheme, "cvxpy").beams.tolist()
