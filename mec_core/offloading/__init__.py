"""The offloading problem and its schemes. A new scheme is one file and one entry in SCHEMES."""

import numpy as np

from mec_core.arrays import unflatten
from mec_core.offloading.problem import OffloadingProblem, OffloadingSolution
from mec_core.schemes import SOLVERS, Scheme, load

__all__ = ["SCHEMES", "OffloadingProblem", "OffloadingSolution", "refusal", "solve_offloading"]

SCHEMES = {
    "partial": Scheme(
        "any part of a task",
        {"fast": "partial:solve"},
    ),
}


def refusal(
    scheme: str, solver: str, *, enforce_limits: bool, own_cell: bool, energy_slack: float, K: int
) -> str | None:
    """Why this combination cannot be solved and what to change, or None if it can."""
    if scheme not in SCHEMES:
        return f"offloading={scheme}: choose one of {', '.join(SCHEMES)}."
    if solver not in SOLVERS:
        return f"solver={solver}: choose one of {', '.join(SOLVERS)}."
    return None


def solve_offloading(
    problem: OffloadingProblem,
    scheme: str = "partial",
    solver: str = "fast",
    *,
    energy_slack: float = 0.0,
    trace: int = 0,
) -> OffloadingSolution:
    """Solve each cell of `problem` on its own. `trace` is the number of iterations to record."""
    from mec_core.offloading.evaluation import evaluate  # loads Numba

    if energy_slack or problem.gain is not None:
        raise NotImplementedError("energy_slack and interference=own_cell")
    allocate = load(__name__, SCHEMES, scheme, solver)
    cells = problem.flattened()
    return unflatten(evaluate(cells, allocate(cells, trace)), np.shape(problem.a)[:-1])
