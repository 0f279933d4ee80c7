"""The codes that say how well a cell was solved, and the tolerances that decide them."""

from enum import IntEnum

CERTIFIED_GAP = 1e-6
"""An answer counts as optimal when its relative gap to a dual bound is below this."""

FEASIBILITY = 1e-9
"""A constraint counts as satisfied when it is violated by less than this share of its limit."""

NEARLY = 1e-5
"""A custom scheme's answer is repaired if it violates the constraints by less than this share.

Rounding causes such violations, for example when a neural network computes in float32.
"""


class Status(IntEnum):
    """How far a cell's numbers can be trusted: the values of a solution's `status`.

    If several statuses apply to a cell, it gets the highest. Archives store these numbers. An
    INFEASIBLE cell whose `Cause` is not NONE cannot pay for its tasks or meet custom constraints.
    It sends nothing, and the cause gives the remedy.

    >>> from mec_core import Status
    >>> Status(3).name, Status(3).meaning
    ('DEADLINE_MISSED', 'unable to meet the deadline; raise T_d or lower u')
    """

    OPTIMAL = 0
    APPROXIMATE = 1
    OVER_POWER = 2
    DEADLINE_MISSED = 3
    INFEASIBLE = 4
    UNSETTLED = 5
    NOT_CONVERGED = 6

    @property
    def meaning(self) -> str:
        """What happened and what to do about it, in words that complete "These cells are ...".

        It names only remedies that work in every study. A run's warnings add those that suit it.
        """
        return _MEANINGS[self]


_MEANINGS = {
    Status.OPTIMAL: "solved to a certified gap under 1e-6",
    Status.APPROXIMATE: "feasible, but not proved to be optimal; under interference=network they "
    "are a local optimum, and otherwise the gaps say how far off they can be",
    Status.OVER_POWER: "over the power limits p_max or P",
    Status.DEADLINE_MISSED: "unable to meet the deadline; raise T_d or lower u",
    Status.INFEASIBLE: "infeasible at any power, or for the reason that `cause` gives, so they "
    "have no offloading figures; raise T_d or lower u, or see `cause`",
    Status.UNSETTLED: "without an answer, because their powers and the interference that these "
    "cause reach no fixed point; raise T_d or lower u",
    Status.NOT_CONVERGED: "without an answer that satisfies every constraint and is proved optimal "
    "to 1e-6; see the gaps",
}


class Cause(IntEnum):
    """Why a cell is late or infeasible, or which constraint its scheme broke.

    These are the values of `cause`. Archives store these numbers.

    >>> from mec_core import Cause
    >>> Cause(4).name, Cause(4).meaning
    ('BROKE_BITS', 'the answer broke 0 <= s <= u')
    """

    NONE = 0
    POWER = 1
    INTERFERENCE = 2
    SERVER = 3
    BROKE_BITS = 4
    BROKE_TIMES = 5
    BROKE_USER_DEADLINE = 6
    BROKE_DEADLINE = 7
    BROKE_RESERVE = 8
    BROKE_UPLINK_POWER = 9
    BROKE_DOWNLINK_POWER = 10
    NOT_FINITE = 11
    ENERGY = 12
    REQUEST = 13
    BATTERY = 14
    CONSTRAINTS = 15

    @property
    def meaning(self) -> str:
        """The cause in words, with a remedy if one is known."""
        return _CAUSES[self]


_CAUSES = {
    Cause.NONE: "no cause is known",
    Cause.POWER: "they lack power, so raising p_max and P helps",
    Cause.INTERFERENCE: "interference makes them late, not power, so raising B helps",
    Cause.SERVER: "the server's computing or T_c_min leaves no time to transmit",
    Cause.BROKE_BITS: "the answer broke 0 <= s <= u",
    Cause.BROKE_TIMES: "the answer broke t_u > 0 and t_d > 0, or gave bits too little time to send",
    Cause.BROKE_USER_DEADLINE: "the answer broke t_u + c (u - s) / f_u <= T_d",
    Cause.BROKE_DEADLINE: "the answer broke T_1 + T_2 + T_3 <= T_d",
    Cause.BROKE_RESERVE: "the answer broke T_1 + T_3 <= T_d - T_c_min",
    Cause.BROKE_UPLINK_POWER: "the answer broke p_ul <= p_max",
    Cause.BROKE_DOWNLINK_POWER: "the answer broke sum(p_dl) <= P, or a limit on each p_dl",
    Cause.NOT_FINITE: "the answer holds NaN or infinity",
    Cause.ENERGY: "users cannot harvest what they spend, so raising P helps",
    Cause.REQUEST: "at any power, the requests e or the beams let some user receive less than it "
    "spends, so raise e",
    Cause.BATTERY: "some user's battery holds less than it must spend",
    Cause.CONSTRAINTS: "the custom constraints cannot be met",
}


def describe(status: int) -> str:
    """Return the name that archives use for a status, such as "deadline_missed"."""
    return Status(status).name.lower()
