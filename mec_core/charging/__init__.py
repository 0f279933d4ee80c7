"""The charging problem, in which an AP beams energy to its users, and the schemes that solve it.

`solve_charging` turns a `ChargingProblem` into a `ChargingSolution`, and `score_charging` compares
any beams with the optimum.

A built-in scheme is one file and one entry in `SCHEMES`. It returns a `Covariance`, which
`evaluation` makes feasible and grades. A custom function needs no entry. It returns beams, which
`scoring` grades. The compiled solvers are in `kernels/`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import asarray
from numpy.typing import ArrayLike

from mec_core.arrays import Array, unflatten
from mec_core.charging.problem import ChargingProblem, ChargingSolution, Covariance, Options
from mec_core.solvers.adapter import Choice, CustomScheme, SchemeFamily
from mec_core.solvers.answers import as_array
from mec_core.solvers.schemes import Scheme, module

__all__ = [
    "FAMILY",
    "SCHEMES",
    "ChargingProblem",
    "ChargingSolution",
    "Covariance",
    "Options",
    "refusal",
    "score_charging",
    "solve_charging",
]

SCHEMES = {
    "optimal": Scheme(
        "the most energy in total",
        {"fast": "optimal:solve", "cvxpy": "reference:solve_optimal", "paper": "paper:solve"},
    ),
    "equal_k": Scheme("equal power on the directions that the channels span", "equal_k:solve"),
    "isotropic": Scheme("equal power in all directions", "isotropic:solve"),
    "max_min": Scheme(
        "the largest share of its request that every user can get",
        {"fast": "max_min:solve", "cvxpy": "reference:solve_max_min"},
    ),
}


def refusal(scheme: Choice, solver: str) -> str | None:
    """Say why `solver` cannot run `scheme` and what to change, or return None if it can."""
    return FAMILY.adapt(scheme).refusal(solver)


def solve_charging(
    problem: ChargingProblem,
    scheme: str | Callable[[ChargingProblem], Any] = "optimal",
    solver: str = "fast",
    *,
    trace: int = 0,
    printed_signs: bool = False,
) -> ChargingSolution:
    """Solve each cell of `problem` separately. The results have the leading axes of `problem.h`.

    `scheme` is "optimal", "max_min", "equal_k", "isotropic" or a function, and `solver` is "fast",
    "cvxpy" or "paper". A function gets a copy of the problem with `h` of shape (cells, K, N). It
    returns beams, (cells, N) or (cells, N, beams), which are graded as by `score_charging`.

    `trace` is the number of iterations to record. `printed_signs` makes solver="paper" use the
    signs of Theorem 2 as the paper prints them.

    >>> import mec_core
    >>> problem = mec_core.ChargingProblem(h=[[0.2, 0], [0, 0.1]], e=1.0, xi=0.5, T_c=0.01, P=40.0)
    >>> mec_core.solve_charging(problem).received.round(4)
    array([0.008, 0.   ])
    >>> mec_core.solve_charging(problem, lambda cells: cells.h.sum(axis=1)).received.round(4)
    array([0.0064, 0.0004])
    """
    chosen = FAMILY.adapt(scheme)
    if reason := chosen.refusal(solver):
        raise ValueError(reason)
    if trace < 0:
        raise ValueError(f"trace={trace}: must be zero or more.")
    cells = _at_antennas(problem) if chosen.needs_antennas else problem.flattened()
    solution = chosen.solve(cells, solver, options=Options(trace, printed_signs))
    return unflatten(solution, asarray(problem.h).shape[:-2])


def score_charging(problem: ChargingProblem, beams: ArrayLike) -> ChargingSolution:
    """Compare complex `beams`, given at the antennas, with the optimum.

    If `problem.h` has shape (..., K, N), then `beams` has shape (..., N), or (..., N, beams) for
    several beams in each cell. User i receives energy in proportion to |h_i^H beam|^2, so the beam
    `h_i` points at user i.

    A cell's beams are scaled together, up or down, to the largest power that stays within P and
    gives no user more than it requested. `regret` is 1 - received / optimum, where both energies
    are summed over the users.

    >>> import mec_core
    >>> problem = mec_core.ChargingProblem(h=[[0.1, 0.1j]], e=1.0, xi=0.5, T_c=0.01, P=40.0)
    >>> first_antenna = mec_core.score_charging(problem, [1, 0])
    >>> first_antenna.received.round(6), round(float(first_antenna.regret), 6)
    (array([0.002]), 0.5)
    """
    leading = np.shape(problem.h)[:-2]
    return unflatten(_score(_at_antennas(problem), beams, "beams", leading), leading)


def _at_antennas(problem: ChargingProblem) -> ChargingProblem:
    """Flatten a problem to one row for each cell, and require its channels at the antennas."""
    cells = problem.flattened()
    if cells.h.shape[-1] != cells.N:
        raise ValueError(
            f"h has a last axis of {cells.h.shape[-1]}, in a reduced basis: custom beams need "
            f"the channels at the N={cells.N} antennas, as draw_network gives them."
        )
    return cells


def _score(
    cells: ChargingProblem, answer: Any, label: str, leading: tuple[int, ...], trace: int = 0
) -> ChargingSolution:
    """Check that `answer` holds beams for cells of shape `leading`, and grade them.

    `label` names the answer in error messages.
    """
    from mec_core.charging.scoring import score  # loads Numba

    beams = read_beams(answer, label, leading, cells.N)
    return score(cells, solve_charging(cells), beams, trace)


def read_beams(answer: Any, label: str, leading: tuple[int, ...], N: int) -> Array:
    """Copy the beams of cells of shape `leading` to (cells, N, beams), or raise a ValueError."""
    one_beam = (*leading, int(N))
    lengths = ", ".join(map(str, one_beam))
    wanted = f"numbers of shape {one_beam} for one beam in each cell, or ({lengths}, beams)"
    beams = as_array(answer, complex, label, wanted)
    count = beams.shape[-1] if beams.ndim > len(one_beam) else 1
    if beams.shape not in (one_beam, (*one_beam, count)) or count == 0:
        raise ValueError(f"{label} has shape {beams.shape}: it must be {wanted}.")
    return beams.reshape(-1, N, count)


def _solve_built_in(
    method: Callable[..., Covariance], cells: ChargingProblem, options: Options
) -> ChargingSolution:
    evaluate = module("mec_core.charging.evaluation").evaluate
    solution: ChargingSolution = evaluate(cells, method(cells, options), options.trace)
    return solution


def _solve_custom(
    scheme: CustomScheme[ChargingSolution], cells: ChargingProblem, options: Options
) -> ChargingSolution:
    label = f"{scheme.setting}: its answer"
    return _score(cells, scheme.answer(cells), label, cells.h.shape[:1], options.trace)


def _aim_at_first_user(problem: ChargingProblem) -> Any:
    return problem.h[:, 0]


FAMILY = SchemeFamily(
    key="charging",
    package=__name__,
    table=SCHEMES,
    optimum="optimal",
    solve_built_in=_solve_built_in,
    solve_custom=_solve_custom,
    example_function=_aim_at_first_user,
    custom_needs_antennas=True,
)
