"""charging=isotropic: no beamforming."""

import numpy as np

from mec_core.charging.problem import ChargingProblem, Covariance, Options


def solve(problem: ChargingProblem, options: Options) -> Covariance:
    """W = (P / N) I."""
    cells, K, M = problem.h.shape
    return Covariance(np.zeros((cells, M, min(K, M)), complex), floor=problem.P / problem.N)
