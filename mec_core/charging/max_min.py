"""charging=max_min: the largest share of its request that every user can get."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.problem import ChargingProblem, Covariance, Options, Workings
from mec_core.charging.programs import solve_cells
from mec_core.charging.span import reduce
from mec_core.jit import kernel


def solve(problem: ChargingProblem, options: Options) -> Covariance:
    """A user that no beam can reach is left out, so that it does not hold the others at zero."""
    out = Workings.empty(problem, options.trace)
    solve_cells(*problem.arrays, True, np.arange(len(problem.h)), out)
    return replace(out.covariance(problem.P), objective=least_share(problem))


def least_share(problem: ChargingProblem) -> Callable[[Array], Array]:
    """This scheme's objective, as a function of the energies received."""
    h, e, harvest = problem.arrays
    counted = _reachable(h, e, harvest)

    def objective(received: Array) -> Array:
        return np.divide(received, e, out=np.ones_like(e), where=counted).min(axis=1)

    return objective


@kernel
def _reachable(h: Array, e: Array, harvest: Array) -> Array:
    reachable = np.zeros(e.shape, np.bool_)
    for cell in range(len(h)):
        for user in reduce(h[cell], e[cell], harvest[cell])[0]:
            reachable[cell, user] = True
    return reachable
