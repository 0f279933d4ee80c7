"""charging=optimal: the most energy in total, and among such covariances the least power."""

import numpy as np

from mec_core.charging.problem import ChargingProblem, Covariance, Options, Workings
from mec_core.charging.programs import solve_cells


def solve(problem: ChargingProblem, options: Options) -> Covariance:
    out = Workings.empty(problem, options.trace)
    solve_cells(*problem.arrays, False, np.arange(len(problem.h)), out)
    return out.covariance(problem.P)
