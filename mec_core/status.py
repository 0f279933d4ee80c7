"""How far a cell's numbers can be trusted."""

from enum import IntEnum

CERTIFIED_GAP = 1e-6
"""A solver has converged when its relative gap to a dual bound is below this."""

FEASIBILITY = 1e-9
"""The relative margin to which constraints hold."""


class Status(IntEnum):
    """Where several apply, a cell gets the highest. Archives store these numbers."""

    OPTIMAL = 0
    APPROXIMATE = 1
    OVER_POWER = 2
    DEADLINE_MISSED = 3
    INFEASIBLE = 4
    UNSETTLED = 5
    NOT_CONVERGED = 6

    @property
    def meaning(self) -> str:
        """What happened, and what to do about it."""
        return _MEANINGS[self]


_MEANINGS = {
    Status.OPTIMAL: "solved to a certified gap under 1e-6",
    Status.APPROXIMATE: "feasible, from a method that does not reach the optimum; see the gaps",
    Status.OVER_POWER: "over the power limits p_max or P; power_limits=enforce keeps to them",
    Status.DEADLINE_MISSED: "unable to meet the deadline with the powers allowed; "
    "raise T_d or lower u",
    Status.INFEASIBLE: "infeasible at any power, so they have no offloading figures and charge "
    "for the whole block; raise T_d or lower u",
    Status.UNSETTLED: "without a fixed point of their own interference, so they have no "
    "offloading figures and charge for the whole block; raise N or lower K or u",
    Status.NOT_CONVERGED: "without an answer that keeps every constraint and is proved within "
    "1e-6; see the gaps, and check the scheme or try another solver",
}


def describe(status: int) -> str:
    """A status as archives spell it."""
    return Status(status).name.lower()
