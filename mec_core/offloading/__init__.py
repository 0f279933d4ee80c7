"""The offloading problem, in which users send bits to the server, and the schemes that solve it.

`solve_offloading` turns an `OffloadingProblem` into an `OffloadingSolution`, and `score_offloading`
compares any bits and times with the optimum.

A built-in scheme is one file and one entry in `SCHEMES`. It is a function `(problem, steps)` that
returns an `Allocation`, which `evaluation` checks. It need not handle own-cell interference or
energy slack, because this module wraps those around it. A custom function needs no entry, and
`scoring` grades its answer. The compiled solvers are in `kernels/`, and `coupled/` solves all cells
of a network together. A problem with another device than the paper's, or with access="tdma", goes
to the functions of `general` instead.
"""

import math
from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from functools import partial as bind
from typing import Any

import numpy as np
from numpy import asarray
from numpy.typing import ArrayLike

from mec_core.arrays import Array, unflatten
from mec_core.offloading.answers import as_bits, bits_or_choices, per_user, read_answer
from mec_core.offloading.problem import ACCESS, OffloadingProblem, OffloadingSolution, Solve
from mec_core.offloading.slack import spend_slack
from mec_core.solvers.adapter import Choice, ChosenScheme, CustomScheme, SchemeFamily
from mec_core.solvers.schemes import Scheme, module

__all__ = [
    "ACCESS",
    "FAMILY",
    "SCHEMES",
    "OffloadingProblem",
    "OffloadingSolution",
    "refusal",
    "score_offloading",
    "solve_offloading",
]

SCHEMES = {
    "partial": Scheme(
        "any part of a task",
        {"fast": "partial:solve", "cvxpy": "reference:solve_partial", "paper": "paper:solve"},
    ),
    "binary": Scheme(
        "all of a task or none",
        {"fast": "binary:solve", "cvxpy": "reference:solve_binary", "paper": "binary:solve"},
    ),
    "fixed_power": Scheme(
        "any part of a task, sent at p_max and answered at P/K",
        {
            "fast": "fixed_power:solve",
            "cvxpy": "reference:solve_fixed_power",
            "paper": "fixed_power:solve",
        },
    ),
}

# These replace the entries above for a problem that needs the general program.
_GENERAL_SCHEMES = {
    name: Scheme(
        SCHEMES[name].meaning,
        dict.fromkeys(("fast", "paper"), f"general:solve_{name}")
        | {"cvxpy": f"general:solve_{name}_in_cvxpy"},
    )
    for name in ("partial", "binary", "fixed_power")
}

# Larger problems are refused, because they would take too long.
MOST_USERS_SEARCHED = 20  # K with offloading=binary
MOST_USERS_ENUMERATED = 10  # K with offloading=binary and solver=cvxpy
MOST_USERS_COUPLED = 256  # L * K with interference=network
MOST_USERS_IN_SLSQP = 64  # L * K with interference=network and solver=slsqp


def refusal(
    scheme: Choice,
    solver: str,
    *,
    enforce_limits: bool,
    own_cell: bool,
    energy_slack: float,
    K: int,
    coupled: bool = False,
    users: int = 0,
    general: bool = False,
    tdma: bool = False,
) -> str | None:
    """Say why this combination cannot be solved and what to change, or return None if it can.

    `coupled` stands for interference=network, and `users` is then the number of users in all cells.
    `own_cell` never causes a refusal, because it works with every scheme and solver. `general`
    says that the device is not the paper's, or that `tdma` holds.
    """
    chosen = FAMILY.adapt(scheme)
    if not 0 <= energy_slack < math.inf:
        return f"energy_slack={energy_slack}: must be zero or more."
    if solver == "slsqp" and not (coupled and chosen.built_in == "partial"):
        return (
            "solver=slsqp solves only offloading=partial with interference=network: "
            "set both, or use solver=fast."
        )
    if coupled and tdma:
        return (
            "access=tdma has one user of a cell send at a time, but interference=network has every "
            "link overlap every other: use interference=max_power, or access=parallel."
        )
    if coupled and (reason := _coupled_refusal(chosen, solver, energy_slack, users)):
        return reason
    if reason := chosen.refusal(solver):
        return reason
    if chosen.built_in == "partial" and solver == "paper" and general:
        lacks = "access=tdma" if tdma else "p_send, p_receive, p_idle, amplifier or f_min"
        return f"solver=paper runs Algorithm 1, which has no {lacks}: use solver=fast or cvxpy."
    if chosen.built_in == "partial" and solver == "paper" and enforce_limits:
        return (
            "solver=paper cannot respect power_limits=enforce, as Algorithm 1 has no power limits: "
            "use solver=fast or power_limits=report."
        )
    if chosen.built_in == "binary" and K > MOST_USERS_SEARCHED:
        return (
            f"offloading=binary searches up to 2^K choices and takes K up to {MOST_USERS_SEARCHED},"
            f" not K={K}: lower K or use offloading=partial."
        )
    if chosen.built_in == "binary" and solver == "cvxpy" and K > MOST_USERS_ENUMERATED:
        return (
            "offloading=binary with solver=cvxpy solves up to 2^K programs and takes K up to "
            f"{MOST_USERS_ENUMERATED}, not K={K}: lower K or use solver=fast."
        )
    return None


def _coupled_refusal(
    chosen: ChosenScheme[OffloadingSolution], solver: str, energy_slack: float, users: int
) -> str | None:
    """Give the refusals that apply only with interference=network."""
    otherwise = "or interference=max_power or own_cell."
    if chosen.built_in not in ("partial", "fixed_power"):
        return (
            f"{chosen.setting} decides for one cell at a time, but "
            f"interference=network for all together: use offloading=partial, {otherwise}"
        )
    if users > (most := MOST_USERS_IN_SLSQP if solver == "slsqp" else MOST_USERS_COUPLED):
        return (
            f"interference=network with solver={solver} takes up to {most} users in all cells, not "
            f"L*K={users}, as its work grows with their cube: use a lower L or K, {otherwise}"
        )
    if chosen.built_in == "partial" and solver not in ("fast", "slsqp"):
        return (
            f"solver={solver} solves one cell at a time, but interference=network all together: "
            f"use solver=fast, its reference solver=slsqp, {otherwise}"
        )
    if chosen.built_in == "partial" and energy_slack > 0:
        return (
            f"energy_slack={energy_slack} trades a cell's energy for its charging time, which "
            f"interference=network does not separate: use T_c_min instead, {otherwise}"
        )
    return None


def solve_offloading(
    problem: OffloadingProblem,
    scheme: str | Callable[[OffloadingProblem], Any] = "partial",
    solver: str = "fast",
    *,
    energy_slack: float = 0.0,
    trace: int = 0,
) -> OffloadingSolution:
    """Solve each cell of `problem` separately. The results have the leading axes of `problem.a`.

    `scheme` is "partial", "binary", "fixed_power" or a function, and `solver` is "fast", "cvxpy"
    or "paper". A function gets a copy of the problem with arrays of shape (cells, K). It returns
    `s` or `(s, t_u, t_d)` of that shape, which are graded as by `score_offloading`.

    `energy_slack` asks for the longest T_c within (1 + energy_slack) times the scheme's least
    energy. `trace` is the number of iterations to record. A combination that cannot be solved
    raises ValueError.

    >>> import mec_core
    >>> scenario = mec_core.Scenario()
    >>> problem = mec_core.offloading_problem(scenario, mec_core.draw_network(scenario, 0))
    >>> least = mec_core.solve_offloading(problem)
    >>> mine = mec_core.solve_offloading(problem, lambda cells: 0.8 * cells.u)
    >>> (mine.energy > least.energy).tolist()
    [True, True, True, True]
    """
    cells, own_cell = problem.flattened(), problem.gain is not None
    general = cells.general
    if reason := refusal(
        scheme,
        solver,
        enforce_limits=problem.enforce_limits,
        own_cell=own_cell,
        energy_slack=energy_slack,
        K=cells.a.shape[1],
        general=general,
        tdma=cells.access == "tdma",
    ):
        raise ValueError(reason)
    if trace < 0:
        raise ValueError(f"trace={trace}: must be zero or more.")
    chosen = (_GENERAL_FAMILY if general else FAMILY).adapt(scheme)
    solution = chosen.solve(cells, solver, energy_slack=energy_slack, trace=trace)
    return unflatten(solution, asarray(problem.a).shape[:-1])


def score_offloading(
    problem: OffloadingProblem,
    s: ArrayLike,
    t_u: ArrayLike | None = None,
    t_d: ArrayLike | None = None,
) -> OffloadingSolution:
    """Compare offloaded bits `s`, and optionally times `t_u` and `t_d` (s), with the optimum.

    Each argument has the shape (..., K) of `problem.a`. A number or an array of shape (K,) applies
    to all cells. If only bits are given, they get the best possible times. Booleans in their place
    say who offloads its whole task. The solution's `regret` is energy / optimum - 1.

    An answer that violates the constraints by at most 1e-5 is repaired. If it violates one by more,
    the cell's results are NaN, `cause` names the constraint, and `excess` gives the violation as a
    share of the constraint's limit.

    >>> import mec_core
    >>> scenario = mec_core.Scenario()
    >>> problem = mec_core.offloading_problem(scenario, mec_core.draw_network(scenario, 0), cell=0)
    >>> bits = mec_core.solve_offloading(problem).s.astype("float32")
    >>> bool(mec_core.score_offloading(problem, bits).regret < 1e-5)
    True
    >>> too_few = mec_core.score_offloading(problem, 0.4 * problem.u)
    >>> mec_core.Cause(too_few.cause).name, round(float(too_few.excess), 3)
    ('BROKE_USER_DEADLINE', 0.167)
    """
    if (t_u is None) != (t_d is None):
        raise ValueError("Give t_u and t_d together, or neither to get the best times.")
    cells, shape = problem.flattened(), np.shape(problem.a)
    given = {"s": s} if t_u is None else {"s": s, "t_u": t_u, "t_d": t_d}
    read = bits_or_choices if t_u is None else per_user
    answer = [read(value, name, shape, (), shape[-1:]) for name, value in given.items()]
    return unflatten(_score(cells, answer), shape[:-1])


def _score(
    cells: OffloadingProblem, answer: list[Array], energy_slack: float = 0.0, trace: int = 0
) -> OffloadingSolution:
    from mec_core.offloading.scoring import score  # loads Numba

    answer = [as_bits(answer[0], cells.arrays[2]), *answer[1:]]
    return score(cells, solve_offloading(cells), answer, energy_slack, trace)


def _solve_built_in(
    method: Callable[..., Any], cells: OffloadingProblem, energy_slack: float, trace: int
) -> OffloadingSolution:
    """Run a scheme from `SCHEMES`, with own-cell interference and energy slack around it."""
    evaluate = module("mec_core.offloading.evaluation").evaluate

    def solve_once(part: OffloadingProblem) -> OffloadingSolution:
        return evaluate(part, method(part, trace))

    solve: Solve = solve_once
    if cells.gain is not None:
        from mec_core.offloading.own_cell import settle  # loads Numba

        solve = bind(settle, solve_once)
    return spend_slack(solve, cells, energy_slack) if energy_slack > 0 else solve(cells)


def _solve_custom(
    scheme: CustomScheme[OffloadingSolution],
    cells: OffloadingProblem,
    energy_slack: float,
    trace: int,
) -> OffloadingSolution:
    answer = read_answer(scheme.answer(cells), scheme.setting, cells.a.shape)
    if energy_slack > 0 and len(answer) > 1:
        raise ValueError(
            f"energy_slack={energy_slack} shortens the times, but {scheme.setting} sets them "
            "itself: return the bits alone, or use energy_slack=0."
        )
    return _score(cells, answer, energy_slack, trace)


def _offload_everything(problem: OffloadingProblem) -> Any:
    return problem.u


FAMILY = SchemeFamily(
    key="offloading",
    package=__name__,
    table=SCHEMES,
    optimum="partial",
    solve_built_in=_solve_built_in,
    solve_custom=_solve_custom,
    example_function=_offload_everything,
)
_GENERAL_FAMILY = replace(FAMILY, table=ChainMap(_GENERAL_SCHEMES, SCHEMES))
