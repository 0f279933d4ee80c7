"""The offloading problem and its schemes. A new scheme is one file and one entry in SCHEMES."""

from functools import partial as bind

import numpy as np

from mec_core.arrays import require, unflatten
from mec_core.offloading.problem import OffloadingProblem, OffloadingSolution
from mec_core.schemes import Scheme, load

SCHEMES = {
    "partial": Scheme(
        "any part of a task",
        {"fast": "partial:solve", "cvxpy": "reference:solve_partial"},
    ),
}


def solve_offloading(
    problem: OffloadingProblem,
    scheme: str = "partial",
    solver: str = "fast",
    *,
    trace: int = 0,
) -> OffloadingSolution:
    """Solve each cell of `problem` on its own. `trace` is the number of iterations to record."""
    from mec_core.offloading.evaluation import evaluate  # loads Numba

    allocate = load(__name__, SCHEMES, scheme, solver)

    def solve(cells: OffloadingProblem) -> OffloadingSolution:
        return evaluate(cells, allocate(cells, trace))

    return unflatten(solve(problem.flattened()), np.shape(problem.a)[:-1])
