"""The offloading problem, a scheme's raw answer (`Allocation`), and the checked solution."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from operator import itemgetter, lt
from typing import Any, NamedTuple

import numpy as np
from numpy import asarray, int64, ndarray, zeros

from mec_core.arrays import (
    NOT_NEGATIVE,
    POSITIVE,
    Array,
    Rule,
    assemble,
    check,
    duplicate,
    extremes,
    filled,
    real,
    require,
    rows,
)
from mec_core.offloading.device import PAPER_DEVICE, is_paper_device
from mec_core.status import Cause, describe

ACCESS = "parallel", "tdma"

_DEVICE = "c", "f_u", "kappa_u"
_PER_USER = "a", "b", "u"
_OWN_CELL = "a_slope", "b_slope", "gain"
_POSITIVE = "a", "b", "T_d", "B", "nu", "mu", "c", "d_m", "f_u", "f_m", "p_max", "P"
_RULES: list[tuple[str, Rule]] = [
    *((name, POSITIVE) for name in _POSITIVE),
    *((name, NOT_NEGATIVE) for name in ("u", "kappa_u", "kappa_m", "T_c_min")),
    ("w", (0.0, 1.0, nan, "between 0 and 1")),
]
_OWN_CELL_RULES = [(name, NOT_NEGATIVE) for name in _OWN_CELL]
# Only these fields are usually arrays. `_numbers_in_range` tests the others all at once.
_ARRAY_RULES = [(name, rule) for name, rule in _RULES if name in (*_PER_USER, "T_c_min")]
_NUMBERS = {name: rule for name, rule in _RULES if (name, rule) not in _ARRAY_RULES}
_read_numbers = itemgetter(*_NUMBERS)
_LOWS, _HIGHS, *_ = zip(*_NUMBERS.values(), strict=True)
_DEVICE_RULES: dict[str, Rule] = dict.fromkeys(PAPER_DEVICE, NOT_NEGATIVE)
_DEVICE_RULES["amplifier"] = 0.0, 1.0, 1.0, "above 0 and at most 1"


class Constants(NamedTuple):
    """The parameters of an `OffloadingProblem` in the form that kernels take, where it is `k`.

    `local_time` and `local_energy` are numbers for equal devices, and otherwise both shaped as `a`.
    """

    T_d: float
    B: float
    nu: float
    mu: float
    w: float
    p_max: float
    P: float
    local_time: Any  # s/bit on the user's processor
    server_time: float  # s/bit on the server
    local_energy: Any  # J/bit, unweighted
    server_energy: float  # J/bit, unweighted
    enforce_limits: bool


@dataclass(frozen=True)
class OffloadingProblem:
    """Minimise (1 - w) E_u + w E_m over the offloaded bits 0 <= s <= u and the times.

        E_u = sum  t_u a (2^(s / (nu B t_u)) - 1) + kappa_u c f_u^2 (u - s)
        E_m = sum  t_d b (2^(mu s / (B t_d)) - 1) + kappa_m d_m f_m^2 s

    subject to t_u <= T_1, d_m s / f_m <= T_2, t_d <= T_3, T_1 + T_2 + T_3 <= T_d,
    t_u + c (u - s) / f_u <= T_d and T_1 + T_3 <= T_d - T_c_min. `enforce_limits` also keeps each
    uplink power within p_max and the sum of downlink powers within P.

    That is the paper's device. In general a user that radiates p_ul and computes q = u - s spends

        t_u (p_ul / amplifier + p_send) + t_d p_receive + T_d p_idle + kappa_u c q f^2

    at the clock f = max(f_min, c q / (T_d - t_u)). If a user of the cell has a `p_receive`, the
    enforced limit is P / K for each downlink. With access="tdma" users take turns, so T_1 and T_3
    are the sums of t_u and t_d, and each downlink may use all of P.

    Per user, with shape (K,) for one cell or (..., K) for many:

    - `a`, `b` (W): the powers at which its uplink and downlink carry 1 bit/s/Hz.
    - `u` (bit): its task. It broadcasts against `a`.
    - `c` (cycle/bit), `f_u` (Hz), `kappa_u` (J s^2): its computing cost, clock and switched
      capacitance. They broadcast likewise. A scheme gets one number if all users are equal.
    - `p_send`, `p_receive`, `p_idle` (W), `amplifier`, `f_min` (Hz): its circuits' powers, its
      amplifier's efficiency and its lowest clock, likewise. An `f_min` of None stands for `f_u`.
    - `a_slope`, `b_slope`, `gain`: if given, a cell's users interfere. Then a grows by
      a_slope * sum(gain * p_ul) and b by b_slope * sum(p_dl).

    For all cells:

    - `T_d` (s): the deadline. `T_c_min` (s): the time reserved for charging, or one for each cell.
    - `B` (Hz): the bandwidth. `nu`: the share of the uplink that pilots leave.
    - `mu`: result bits for each offloaded bit. `w`: the weight of the server's energy.
    - `d_m` (cycle/bit), `f_m` (Hz), `kappa_m` (J s^2): the server's computing cost, clock and
      switched capacitance, for each user.
    - `p_max`, `P` (W): the power budgets of a user and of the AP.

    >>> import dataclasses, mec_core
    >>> scenario = mec_core.Scenario()
    >>> problem = mec_core.offloading_problem(scenario, mec_core.draw_network(scenario, 0))
    >>> relaxed = dataclasses.replace(problem, T_d=0.03)
    >>> relaxed.a.shape, float(relaxed.u)
    ((4, 4), 70000.0)
    """

    a: Array
    b: Array
    u: Array | float
    T_d: float
    B: float
    nu: float
    mu: float
    w: float
    c: Array | float
    d_m: float
    f_u: Array | float
    f_m: float
    kappa_u: Array | float
    kappa_m: float
    p_max: float
    P: float
    T_c_min: Array | float = 0.0
    enforce_limits: bool = False
    a_slope: Array | None = None
    b_slope: Array | None = None
    gain: Array | None = None
    p_send: Array | float = 0.0
    p_receive: Array | float = 0.0
    p_idle: Array | float = 0.0
    amplifier: Array | float = 1.0
    f_min: Array | float | None = None
    access: str = "parallel"

    @property
    def general(self) -> bool:
        """Whether it needs the general program: the device or the access is not the paper's."""
        return self.access != "parallel" or not is_paper_device(self)

    @property
    def constants(self) -> Constants:
        """The parameters in the form that kernels take."""
        return Constants._make(self.plain_constants)

    @property
    def plain_constants(self) -> tuple:
        """The values of `constants` as a plain tuple, which is quicker to pass to a kernel."""
        time: Any = self.c / self.f_u
        energy: Any = self.kappa_u * self.c * self.f_u**2
        if isinstance(energy, ndarray):
            time, energy = (np.full(np.shape(self.a), value, float) for value in (time, energy))
        else:
            energy = float(energy)
        return (
            float(self.T_d),
            float(self.B),
            float(self.nu),
            float(self.mu),
            float(self.w),
            float(self.p_max),
            float(self.P),
            time,
            self.d_m / self.f_m,
            energy,
            float(self.kappa_m * self.d_m * self.f_m**2),
            bool(self.enforce_limits),
        )

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """The arrays that kernels take: a, b, u and T_c_min."""
        return self.a, self.b, asarray(self.u), asarray(self.T_c_min)

    def flattened(self) -> "OffloadingProblem":
        """Return a checked copy with one row for each cell in every array. Schemes get this.

        Raises ValueError if a value is out of range or has the wrong shape.
        """
        shape = asarray(self.a).shape
        cells, users = shape[:-1], shape[-1:]
        if users in ((), (0,)):
            raise ValueError("a must have a last axis with one value for each user.")
        if not (self.a_slope is None) == (self.b_slope is None) == (self.gain is None):
            raise ValueError("Give a_slope, b_slope and gain together, or none of them.")
        problem, flat = duplicate(self)
        per_user = _PER_USER if self.gain is None else _PER_USER + _OWN_CELL
        device = [name for name in _DEVICE if not isinstance(flat[name], float)]
        if general := self.general:
            device += [name for name in PAPER_DEVICE if flat[name] is not None]
        for name in *per_user, *device:
            values = flat[name] = real(flat[name])
            if type(values) is not float and values.shape[-1:] not in (users, (1,)):
                raise ValueError(f"{name} must have one value for each of the {users[0]} users.")
        reserve = flat["T_c_min"] = real(self.T_c_min)
        check(flat, _ARRAY_RULES if _numbers_in_range(flat) else _RULES)
        if self.gain is not None:
            check(flat, _OWN_CELL_RULES)
        if type(reserve) is not float or reserve > self.T_d:
            check(flat, [("T_c_min", (-inf, self.T_d, self.T_d, "at most T_d"))])
        for name in per_user:
            flat[name] = rows(flat[name], cells, users, float)
        for name in device:
            least, most = extremes(asarray(flat[name]))
            flat[name] = least if least == most else rows(flat[name], cells, users, float)
        flat["T_c_min"] = rows(reserve, cells, (), float)
        if general:
            _check_general(flat)
        return problem


def _numbers_in_range(flat: dict[str, Any]) -> bool:
    """Whether the fields in `_NUMBERS` are single numbers, strictly inside their ranges."""
    numbers = _read_numbers(flat)
    try:
        return all(map(lt, _LOWS, numbers)) and all(map(lt, numbers, _HIGHS))
    except ValueError:  # One of them is an array.
        return False


def _check_general(flat: dict[str, Any]) -> None:
    """Check the access and the device in a flattened problem's fields, and simplify `f_min`."""
    if flat["access"] not in ACCESS:
        raise ValueError(f"access={flat['access']}: must be one of {', '.join(ACCESS)}.")
    if flat["access"] == "tdma" and flat["gain"] is not None:
        raise ValueError(
            "access=tdma: users who take turns do not interfere. Leave out a_slope, b_slope and "
            "gain, or use access=parallel."
        )
    check(flat, [rule for rule in _DEVICE_RULES.items() if flat[rule[0]] is not None])
    if flat["f_min"] is not None:
        require("f_min", flat["f_min"], flat["f_min"] <= flat["f_u"], "at most f_u")
        if np.all(flat["f_min"] == flat["f_u"]):
            flat["f_min"] = None


@dataclass(frozen=True)
class Allocation:
    """A scheme's answer, one row for each cell. Everything else is derived from it."""

    s: Array  # (cells, K) offloaded bits
    t_u: Array  # (cells, K) uplink times
    t_d: Array  # (cells, K) downlink times
    deadline: Array  # (cells,) T_d, or a longer one if the cell cannot meet it; NaN if infeasible
    bound: Array  # (cells,) a lower bound on this scheme's energy, or NaN if there is none
    iterations: Array  # (cells,)
    trace: Array  # (cells, steps) energy after each iteration
    exact: bool = True  # whether a gap above the tolerance is a failure
    ending: Array | None = None  # (cells,) an `Ending`, if the general program was solved

    @classmethod
    def empty(
        cls, problem: OffloadingProblem, deadline: Array, steps: int, exact: bool = True
    ) -> "Allocation":
        """An allocation in which nobody offloads, with a trace for `steps` iterations."""
        shape, cells = problem.a.shape, len(problem.a)
        values = {
            "s": zeros(shape),
            "t_u": zeros(shape),
            "t_d": zeros(shape),
            "deadline": deadline,
            "bound": filled(cells, nan),
            "iterations": zeros(cells, int64),
            "trace": filled((cells, steps), nan),
            "exact": exact,
            "ending": None,
        }
        return assemble(cls, values)

    @property
    def arrays(self) -> tuple[Array, ...]:
        """For a kernel to fill: deadline, s, t_u, t_d, bound, iterations and trace."""
        return self.deadline, self.s, self.t_u, self.t_d, self.bound, self.iterations, self.trace


@dataclass(frozen=True)
class OffloadingSolution:
    """What each cell offloads, and what that costs. Leading axes (...) are the problem's.

    Per user, (..., K):

    - `s` (bit): the bits offloaded.
    - `t_u`, `t_d` (s) and `p_ul`, `p_dl` (W): the times and powers of the uplink and downlink.

    Per cell, (...):

    - `energy` (J): the weighted objective.
    - `T_1`, `T_2`, `T_3` (s): the uplink, server and downlink phases. `T_c` (s) is left to charge.
    - `latency` (s): when the last task is done.
    - `status`: a `Status`. A cell without a valid answer has NaN figures, and T_c = T_d.
    - `cause`: a `Cause`. If that is a broken constraint, `excess` is by what share of its limit.
    - `gap`: the energy's relative distance from a lower bound.
    - `regret`: energy / optimum - 1. NaN unless the answer was scored, or if either is missing.
    - `iterations`, and `trace` (..., steps): the gap after each of them, NaN after the last.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3)
    >>> solution = mec_core.offload(scenario, mec_core.draw_network(scenario, 0, realizations=5))
    >>> solution.energy.shape, solution.s.shape
    ((5, 4), (5, 4, 3))
    """

    energy: Array
    s: Array
    t_u: Array
    t_d: Array
    p_ul: Array
    p_dl: Array
    T_1: Array
    T_2: Array
    T_3: Array
    T_c: Array
    latency: Array
    gap: Array
    status: Array
    iterations: Array
    trace: Array
    cause: Any = Cause.NONE
    excess: Any = 0.0
    regret: Any = np.nan

    def __str__(self) -> str:
        text = (
            f"offloading: {describe(int(np.max(self.status)))}, {np.mean(self.energy):.4g} J, "
            f"T_c {np.mean(self.T_c):.4g} s, gap {np.max(self.gap):.0e}"
        )
        if np.isfinite(self.regret).any():
            text += f", mean regret {np.nanmean(self.regret):.3g}"
        if np.any(np.equal(self.cause, Cause.NOT_FINITE)):
            text += f"; {Cause.NOT_FINITE.meaning}"
        if np.any(self.excess):
            worst = np.argmax(self.excess)
            cause = Cause(np.ravel(self.cause)[worst])
            text += f"; {cause.meaning} by {np.ravel(self.excess)[worst]:.3g} of its limit"
        return text


# A scheme together with its evaluation, which `own_cell` and `slack` call repeatedly.
Solve = Callable[[OffloadingProblem], OffloadingSolution]
