"""Find the deadline that each cell can meet, and the range of bits that each user can offload.

A cell is quickest when every user offloads the fewest bits that it must, so only that case is
tested. The symbols are those of `OffloadingProblem`, and `k` holds its `Constants`. `reserve` is
T_c_min, and `whole` means that tasks cannot be split. Circuits and `f_min` change only the energy,
so they do not appear.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import empty

from mec_core.arrays import Array
from mec_core.offloading.access import limits_each_downlink
from mec_core.offloading.kernels.per_user import constants_at
from mec_core.offloading.problem import Constants, OffloadingProblem
from mec_core.solvers.jit import kernel, kernel_in_place

LN2 = math.log(2.0)
MAX_SPECTRAL_EFFICIENCY = 30.0  # bit/s/Hz; beyond it energies pass kilojoules and soon overflow
# A late cell gets this multiple of its shortest deadline. At the shortest itself only one point is
# feasible, which leaves the solvers no interior to work in.
DEADLINE_STRETCH = 1.001
ROUNDING = 1e-12  # relative; lets a task of exactly the local capacity fit despite rounding
# Energies are usually counted from that of computing everything locally. One below this share of
# that would lose most of its digits in the subtraction, so it is summed from its parts.
CANCELLATION = 1e-6

# The values of `sharing`: the downlinks share P, each has P / K, or users take turns with all of P.
ANY_SHARES, EQUAL_SHARES, IN_TURNS = range(3)


@kernel_in_place
def largest(values: Array) -> float:
    """The largest of `values`, or zero if none is positive."""
    most = 0.0
    for i in range(len(values)):
        most = max(most, values[i])
    return most


@kernel_in_place
def fits_locally(u: float, deadline: float, k: Constants) -> bool:
    """Whether a user can compute all `u` bits itself within `deadline`."""
    return u * k.local_time <= deadline * (1 + ROUNDING)


@kernel_in_place
def uplink_time(a: float, k: Constants) -> float:
    """The seconds needed to send one bit at p_max, or zero without power limits."""
    return LN2 / (k.nu * k.B * math.log1p(k.p_max / a)) if k.enforce_limits else 0.0


@kernel_in_place
def downlink_time(b: float, share: float, k: Constants) -> float:
    """The seconds needed to return the results of one offloaded bit, with this share of P."""
    return k.mu * LN2 / (k.B * math.log1p(share * k.P / b))


@kernel_in_place
def least_bits(u: float, per_bit: float, deadline: float, k: Constants, whole: bool) -> float:
    """The fewest bits that a user must offload, if sending one takes `per_bit` seconds.

    The result is infinite if no number of bits meets the deadline.
    """
    if fits_locally(u, deadline, k):
        return 0.0
    if u * per_bit > deadline:
        return math.inf
    return u if whole else (u * k.local_time - deadline) / (k.local_time - per_bit)


@kernel_in_place
def _can_meet(
    deadline: float,
    b: Array,
    u: Array,
    reserve: float,
    per_bit: Array,
    k: Constants,
    whole: bool,
    sharing: int,
) -> bool:
    """Whether one cell can meet `deadline` within its power limits."""
    T_1 = most = 0.0
    for i in range(len(u)):
        s = least_bits(u[i], per_bit[i], deadline, constants_at(k, i), whole)
        T_1 = T_1 + s * per_bit[i] if sharing == IN_TURNS else max(T_1, s * per_bit[i])
        most = max(most, s)
    if most == 0:
        return True
    T_3 = deadline - T_1 - max(most * k.server_time, reserve)
    if not T_3 > 0:
        return False
    if sharing == IN_TURNS:
        for i in range(len(u)):
            s = least_bits(u[i], per_bit[i], deadline, constants_at(k, i), whole)
            T_3 -= s * downlink_time(b[i], 1.0, k)
        return T_3 >= 0
    power = 0.0
    for i in range(len(u)):
        s = least_bits(u[i], per_bit[i], deadline, constants_at(k, i), whole)
        needed = b[i] * (math.exp(LN2 * k.mu * s / (k.B * T_3)) - 1)
        power = max(power, len(u) * needed) if sharing == EQUAL_SHARES else power + needed
    return power <= k.P


@kernel_in_place
def _shortest_deadline(
    too_short: float,
    b: Array,
    u: Array,
    reserve: float,
    per_bit: Array,
    k: Constants,
    whole: bool,
    sharing: int,
) -> float:
    """Bisect between `too_short` and the time in which every user computes its task locally."""
    enough = 0.0
    for i in range(len(u)):
        enough = max(enough, u[i] * constants_at(k, i).local_time)
    while enough - too_short > 1e-10 * enough:
        middle = (too_short + enough) / 2
        if _can_meet(middle, b, u, reserve, per_bit, k, whole, sharing):
            enough = middle
        else:
            too_short = middle
    return enough


@kernel_in_place
def _feasible_without_limits(
    u: Array, reserve: float, k: Constants, whole: bool, sharing: int
) -> bool:
    """Whether the fewest bits can be sent and answered within MAX_SPECTRAL_EFFICIENCY."""
    most = total = 0.0
    for i in range(len(u)):
        s = least_bits(u[i], 0.0, k.T_d, constants_at(k, i), whole)
        most, total = max(most, s), total + s
    window = k.T_d - max(most * k.server_time, reserve)
    s = total if sharing == IN_TURNS else most
    return s == 0 or (1 + k.mu) * s <= MAX_SPECTRAL_EFFICIENCY * k.B * window


@kernel_in_place
def fill_deadlines(
    inputs: tuple,
    constants: tuple,
    whole: bool,
    sharing: int,
    per_bit: Array,
    deadline: Array,
) -> None:
    """Fill in `deadline` for every cell. `per_bit` is a work array of shape (K,)."""
    (a, b, u, reserve), k = inputs, Constants(*constants)
    for n in range(len(a)):
        cell, deadline[n] = constants_at(k, n), k.T_d
        if not k.enforce_limits:
            if not _feasible_without_limits(u[n], reserve[n], cell, whole, sharing):
                deadline[n] = np.nan
            continue
        for i in range(len(per_bit)):
            per_bit[i] = uplink_time(a[n, i], k)
        if not _can_meet(k.T_d, b[n], u[n], reserve[n], per_bit, cell, whole, sharing):
            deadline[n] = DEADLINE_STRETCH * _shortest_deadline(
                k.T_d, b[n], u[n], reserve[n], per_bit, cell, whole, sharing
            )


def deadlines(problem: OffloadingProblem, whole: bool = False, equal_shares: bool = False) -> Array:
    """The deadline (s) for which each cell of a flattened problem is solved, with shape (cells,).

    It is T_d if the cell can meet that. Otherwise it is 0.1% more than the shortest deadline that
    the power limits allow, or NaN (infeasible) if they are not enforced. With `whole`, tasks cannot
    be split. With `equal_shares`, each user gets at most P / K in the downlink, as it does in a
    cell with `p_receive`. With access="tdma" it gets all of P in either case.
    """
    cells, K = problem.a.shape
    deadline = empty(cells)
    sharing = IN_TURNS if problem.access == "tdma" else EQUAL_SHARES if equal_shares else ANY_SHARES
    fill_deadlines(problem.arrays, problem.plain_constants, whole, sharing, empty(K), deadline)
    may_differ = problem.enforce_limits and sharing == ANY_SHARES and problem.general
    if may_differ and (cells_with_shares := limits_each_downlink(problem)).any():
        return np.where(cells_with_shares, deadlines(problem, whole, True), deadline)
    return deadline


@kernel
def _ranges(a: Array, b: Array, u: Array, deadline: Array, k: Constants, whole: bool) -> tuple:
    """The fields of `Ranges`, as a plain tuple."""
    least, most = np.empty(a.shape), np.empty(a.shape)
    up, down = np.empty(a.shape), np.empty(a.shape)
    cells, K = a.shape
    for n in range(cells):
        for i in range(K):
            up[n, i], down[n, i] = uplink_time(a[n, i], k), downlink_time(b[n, i], 1 / K, k)
            user = constants_at(k, (n, i))
            least[n, i] = least_bits(u[n, i], up[n, i], deadline[n], user, whole)
            most[n, i] = u[n, i]
            if up[n, i] > user.local_time:
                spare = max(0.0, deadline[n] - u[n, i] * user.local_time)
                most[n, i] = min(u[n, i], spare / (up[n, i] - user.local_time))
    return least, most, up, down


class Ranges(NamedTuple):
    """The bits and rates that each user's deadline and power allow, with shape (cells, K)."""

    least: Array  # bits
    most: Array  # bits
    up: Array  # s/bit at p_max, or zero if power is unlimited
    down: Array  # s/bit at P / K


def ranges(problem: OffloadingProblem, deadline: Array, whole: bool = False) -> Ranges:
    """The `Ranges` of a flattened problem, given each cell's `deadline` (s)."""
    return Ranges(*_ranges(*problem.arrays[:3], deadline, problem.constants, whole))
