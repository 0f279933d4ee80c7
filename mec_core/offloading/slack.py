"""The longest charging time within an energy budget, for any scheme."""

import math
from dataclasses import replace

import numpy as np

from mec_core.arrays import Array, put, take
from mec_core.offloading.problem import OffloadingProblem, OffloadingSolution, Solve
from mec_core.status import Status

TIME_TOLERANCE = 1e-6  # of T_d
BUDGET_TOLERANCE = 1e-5  # of the slack
SECANT_ROUNDS = 20  # bisection after these bounds the work when the energy jumps


def _overspend(trial: OffloadingSolution, least: Array, slack: float) -> Array:
    """At most zero within the budget, -1 at the least energy, and NaN without a timely answer."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Energy first rises as a square and then exponentially; this straightens both.
        spent = np.sqrt(np.log(np.maximum(trial.energy / least, 1.0)) / math.log1p(slack))
    return np.where(trial.status == Status.DEADLINE_MISSED, np.nan, spent - 1)


def spend_slack(solve: Solve, problem: OffloadingProblem, slack: float) -> OffloadingSolution:
    """Raise each cell's T_c_min as far as (1 + slack) times its least energy allows.

    The least energy never falls as T_c_min rises, so this is a bracketed root (Illinois method).
    Cells that miss their deadline or have no solution stay as they are.
    """
    best = solve(problem)
    cells = np.flatnonzero((best.status < Status.DEADLINE_MISSED) & (best.T_c < problem.T_d))
    least, low = best.energy[cells], best.T_c[cells]
    high = np.full(len(cells), float(problem.T_d))
    at_low, at_high = np.full(len(cells), -1.0), np.full(len(cells), np.nan)
    was_within = np.zeros(len(cells), bool)
    reserve, rounds = high, 0
    while len(cells):
        trial = solve(replace(take(problem, cells), T_c_min=reserve))
        overspend = _overspend(trial, least, slack)
        within = overspend <= 0
        put(best, cells[within], take(trial, within))

        # Aiming just under the budget lets the search end from either side.
        miss = overspend + BUDGET_TOLERANCE / 4
        stuck = np.where(within == was_within, 0.5, 1.0)
        low = np.where(within, np.maximum(reserve, trial.T_c), low)
        high = np.where(within, high, reserve)
        at_low = np.where(within, miss, at_low * stuck)
        at_high = np.where(within, at_high * stuck, miss)
        spent = within & (overspend >= -BUDGET_TOLERANCE / 2)
        going = ~spent & (high - low > TIME_TOLERANCE * problem.T_d)
        cells, least, low, high, at_low, at_high, was_within = (
            value[going] for value in (cells, least, low, high, at_low, at_high, within)
        )

        rounds += 1
        share = at_low / (at_low - at_high)
        share = np.where((share > 0) & (rounds < SECANT_ROUNDS), share, 0.5)
        reserve = low + share * (high - low)
    return best
