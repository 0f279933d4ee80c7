"""What a scheme fixes in advance: the bits, who offloads, or the shape of the beams.

The solver optimises the rest around that. Problems here are flattened.
"""

from dataclasses import dataclass, replace

import numpy as np

from mec_core.arrays import Array, changed, filled, sum_of_rows
from mec_core.charging import ChargingSolution, Covariance
from mec_core.joint.problem import JointProblem
from mec_core.offloading import OffloadingSolution, score_offloading, solve_offloading
from mec_core.offloading.answers import as_bits
from mec_core.offloading.best_times import quickest_times
from mec_core.offloading.evaluation import excesses, first_broken
from mec_core.offloading.general import deadline_of
from mec_core.offloading.rounding import move_onto
from mec_core.status import NEARLY, Cause

# Bits this close to the task count as all of it. A sensor may pay more for the fraction of a bit
# that rounding leaves it to compute than for sending all the others.
SINGLE_PRECISION = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class TaskRule:
    """What may be done with the tasks. `s` and `offloads` are as in `Program`."""

    scheme: str  # the built-in offloading scheme, which is "partial" for a custom one
    on_time: Array  # (cells,): whether the cell can meet T_d, at least with the best bits
    cause: Array  # (cells,): the constraint that custom bits break
    excess: Array  # (cells,): by what share of its limit they break it
    s: Array | float = np.nan
    offloads: Array | float = np.nan

    def offload_alone(self, cells: JointProblem, solver: str, trace: int) -> OffloadingSolution:
        """Solve the first of the paper's two stages under this rule."""
        if isinstance(self.s, float):
            return solve_offloading(cells.offloading, self.scheme, solver, trace=trace)
        untraced = np.full((len(self.s), trace), np.nan)
        return replace(score_offloading(cells.offloading, self.s), trace=untraced)


def built_in_rule(cells: JointProblem, scheme: str) -> TaskRule:
    """Return the rule of a built-in offloading scheme."""
    count, on_time = len(cells.h), filled(len(cells.h), True, bool)
    if cells.whole_tasks:
        on_time = deadline_of(cells.offloading, scheme) <= cells.offloading.T_d
    return TaskRule(scheme, on_time, np.zeros(count, np.int8), np.zeros(count))


@np.errstate(all="ignore")
def custom_rule(cells: JointProblem, answer: Array) -> TaskRule:
    """Return the rule for the bits in `answer` (cells, K), or for its booleans of who offloads.

    Bits that break a constraint only by rounding are repaired.
    """
    rule, problem = built_in_rule(cells, "partial"), cells.offloading
    u, T_d = problem.arrays[2], filled(len(answer), problem.T_d)
    if answer.dtype == bool and not cells.whole_tasks:
        return changed(rule, offloads=answer.astype(float))
    given = as_bits(answer, u)
    finite = np.isfinite(sum_of_rows(given))
    s = np.where(~finite[:, None] | (given < 0) & (given >= -NEARLY * u), 0.0, given)
    s = np.where(np.abs(s - u) <= SINGLE_PRECISION * u, u, s)

    t_u, t_d = quickest_times(problem, s)
    table = excesses(problem, s, t_u, t_d, np.zeros_like(s), np.zeros_like(s), T_d)
    if cells.whole_tasks:
        s = move_onto(problem, s, t_u, t_d, T_d)[0]
    else:  # A user need not compute the rest of its task.
        del table[Cause.BROKE_USER_DEADLINE]
        s = np.minimum(s, u)
    cause, excess = first_broken(table, NEARLY)
    broken = rule.on_time & (excess > NEARLY)
    rule.cause[broken], rule.excess[broken] = cause[broken], excess[broken]
    rule.cause[~finite], rule.excess[~finite] = Cause.NOT_FINITE, 0
    return changed(rule, s=np.where(rule.on_time[:, None], s, given))


@dataclass(frozen=True)
class BeamShape:
    """A covariance W0 of unit trace, of which the AP may send any multiple.

    It is zero where any multiple would give energy to a user that asks for none.
    """

    factor: Array  # (cells, M, R), and
    floor: Array  # (cells,), with W0 = factor factor^H + floor I
    gain: Array  # (cells, K): h^H W0 h
    cause: Array  # (cells,): NOT_FINITE if custom beams were not finite

    @classmethod
    def of(cls, cells: JointProblem, sent: ChargingSolution) -> "BeamShape":
        """Take the shape of what a scheme sends if it has the whole block for charging."""
        energy = np.where(sent.transmitted > 0, sent.transmitted, np.inf)
        per_watt = cells.offloading.T_d / energy
        factor = sent.factor * np.sqrt(per_watt)[:, None, None]
        gain = sent.received / (cells.xi * energy[:, None])
        return cls(factor, sent.floor * per_watt, gain, sent.cause)

    @property
    def channels(self) -> Array:
        """The channels (cells, K, 1) of one antenna through which users receive the same."""
        return np.sqrt(self.gain).astype(complex)[..., None]

    def at_power(self, power: Array) -> Covariance:
        """Return the covariance with this shape and the trace `power` (W), (cells,)."""
        return Covariance(self.factor * np.sqrt(power)[:, None, None], self.floor * power)
