"""The data of charging: the problem, the covariance that a scheme returns, and the solution."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy import asarray, int64, zeros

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
    rows,
    sum_of_rows,
)
from mec_core.status import Cause, describe

_RULES: list[tuple[str, Rule]] = [
    ("e", NOT_NEGATIVE),
    ("xi", (0.0, 1.0, 1.0, "above 0 and at most 1")),
    ("T_c", NOT_NEGATIVE),
    ("P", POSITIVE),
    ("antennas", (1, inf, 1, "at least 1")),
]


@dataclass(frozen=True)
class ChargingProblem:
    """The choice of an AP's transmit covariance W, for one cell or for many.

    W must be positive semidefinite with tr W <= P. User i harvests the energy xi_i T_c h_i^H W h_i,
    which may not exceed its request e_i.

    - `h`: the complex channels, a row for each user: (K, M) for one cell or (..., K, M) for many.
    - `e` (J), `xi`: each user's request and harvesting efficiency. They broadcast to (..., K).
    - `T_c` (s): the charging time. It broadcasts to (...).
    - `P` (W): the AP's power budget.
    - `antennas`: the size N of the whole array, M by default. The channels may be given in any
      orthonormal basis that spans them, and W is then in that basis too.

    >>> import mec_core
    >>> problem = mec_core.ChargingProblem(h=[[0.1, 0.1j]], e=1.0, xi=0.5, T_c=0.01, P=40.0)
    >>> mec_core.solve_charging(problem).received.round(6)
    array([0.004])
    """

    h: Array
    e: Array | float
    xi: Array | float
    T_c: Array | float
    P: float
    antennas: int | None = None

    @property
    def N(self) -> int:
        """The number of antennas."""
        return asarray(self.h).shape[-1] if self.antennas is None else self.antennas

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The arrays h, e and harvest = xi T_c P (J). A user gets harvest times h^H (W / P) h."""
        harvest = self.xi * (asarray(self.T_c)[..., None] * self.P)
        return self.h, asarray(self.e), harvest

    @property
    def plain_arrays(self) -> tuple[Array, Array, Array, Array]:
        """The arrays h, e, xi and T_c, for kernels that compute xi T_c P themselves."""
        return self.h, asarray(self.e), asarray(self.xi), asarray(self.T_c)

    def flattened(self) -> "ChargingProblem":
        """Check the problem, and return it with a single leading axis of cells in every array.

        Schemes receive this form. Invalid values or shapes raise ValueError.
        """
        shape = asarray(self.h).shape
        if len(shape) < 2 or 0 in shape[-2:]:
            raise ValueError(f"h has shape {shape}: it needs a row of antennas for each user.")
        cells, users = shape[:-2], shape[-2:-1]
        problem, flat = duplicate(self)
        flat["h"] = rows(self.h, cells, shape[-2:], complex)
        given = {"e": real(self.e), "xi": real(self.xi), "T_c": real(self.T_c), "P": self.P}
        given["antennas"] = shape[-1] if self.antennas is None else self.antennas
        check(given, _RULES)
        for name, row in ("e", users), ("xi", users), ("T_c", ()):
            value = given[name]
            try:
                flat[name] = rows(value, cells, row, float)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {value.shape}: with h of shape {shape} it must "
                    f"broadcast to {cells + row}."
                ) from None
        smallest, largest = extremes(flat["h"].view(float))
        if not (smallest > -inf and largest < inf):
            raise ValueError("h: every entry must be finite.")
        flat["P"] = float(self.P)
        return problem


class Options(NamedTuple):
    """The keyword arguments of `solve_charging`. A scheme ignores those that it does not need."""

    trace: int = 0  # the number of iterations to record
    printed_signs: bool = False  # whether solver=paper uses Theorem 2's signs as printed


def least_share(e: Array, counted: Array) -> Callable[[Array], Array]:
    """Return the objective of max_min, as a function of the energies received (cells, K).

    It gives each cell's smallest ratio of energy to request `e`, among the users marked `counted`.
    """
    return lambda received: np.divide(received, e, out=np.ones_like(e), where=counted).min(axis=1)


@dataclass(frozen=True)
class Covariance:
    """What a scheme returns: W = factor factor^H + floor I for each cell.

    Only `factor` is required. An optimising scheme adds `bound`, from which the gap is measured.
    `evaluate` afterwards scales W down, in place, until it exceeds neither P nor any request.
    """

    factor: Array  # (cells, M, R) the R beams as columns, in sqrt(W)
    floor: Array | float = 0.0  # the isotropic power per antenna, in W
    bound: Array | None = None  # (cells,) an upper bound on the objective
    iterations: Array | int = 0
    trace: Array | None = None  # (cells, steps) objective after each iteration
    objective: Callable[[Array], Array] = sum_of_rows  # a function of the energies received
    exact: bool = True  # whether a gap above the tolerance is a failure


class KernelOutput(NamedTuple):
    """The arrays that an iterative kernel fills in, with a row for each cell."""

    factor: Array  # (cells, M, min(K, M)) a factor of W / P
    bound: Array  # (cells,) an upper bound on the objective
    iterations: Array  # (cells,)
    trace: Array  # (cells, steps) the objective after each iteration

    @classmethod
    def empty(cls, problem: ChargingProblem, steps: int) -> "KernelOutput":
        """Allocate the arrays, with the values of cells that transmit nothing."""
        cells, K, M = problem.h.shape
        factor, trace = zeros((cells, M, min(K, M)), complex), filled((cells, steps), nan)
        return cls(factor, zeros(cells), zeros(cells, int64), trace)

    def covariance(self, P: float) -> Covariance:
        """Scale the factor to the power budget P, in place, and return the result."""
        parts = self.factor.view(float)
        parts *= sqrt(P)
        return self.as_covariance()

    def as_covariance(self) -> Covariance:
        """Return the result, for a factor that is already one of W."""
        fields = {
            "factor": self.factor,
            "floor": 0.0,
            "bound": self.bound,
            "iterations": self.iterations,
            "trace": self.trace,
            "objective": sum_of_rows,
            "exact": True,
        }
        return assemble(Covariance, fields)


@dataclass(frozen=True)
class ChargingSolution:
    """What each AP sends, and what its users get. Leading axes (...) are the problem's.

    - `received` (J), (..., K): the energy that each user harvests.
    - `factor` (sqrt(W)), (..., M, R), and `floor` (W): W = factor factor^H + floor I.

    Per cell, (...):

    - `transmitted` (J): T_c tr W.
    - `beams`: how many eigenvalues of W are above 1e-4 tr W.
    - `status`: a `Status`. `cause`: a `Cause`, which is NOT_FINITE if scored beams were not finite.
    - `gap`: the objective's relative distance from an upper bound.
    - `regret`: 1 - received / optimum, of the users' totals. It is NaN unless the solution was
      scored against the optimum, and where either of the two was not solved.
    - `iterations`, and `trace` (..., steps): the gap after each of them, NaN after the last.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, N=8)
    >>> solution = mec_core.charge(scenario, mec_core.draw_network(scenario, 0), T_c=0.01)
    >>> solution.received.shape, solution.W.shape
    ((4, 3), (4, 8, 8))
    """

    received: Array
    transmitted: Array
    beams: Array
    gap: Array
    status: Array
    iterations: Array
    trace: Array
    factor: Array
    floor: Array
    regret: Any = np.nan
    cause: Any = Cause.NONE

    @property
    def W(self) -> Array:
        """The transmit covariance, (..., M, M), in W."""
        identity = np.eye(self.factor.shape[-2])
        beamed = self.factor @ self.factor.conj().swapaxes(-1, -2)
        return beamed + asarray(self.floor)[..., None, None] * identity

    def incident_power(self, h: Array) -> Array:
        """Return the RF power h^H W h (W) that arrives through each channel, (..., K).

        `h` is (..., K, M), in the same basis as the problem's channels.
        """
        beamed = np.sum(np.abs(np.conj(h) @ self.factor) ** 2, axis=-1)
        return beamed + asarray(self.floor)[..., None] * np.sum(np.abs(h) ** 2, axis=-1)

    def eigenbeams(self) -> tuple[Array, Array]:
        """Return the beams' powers (..., R) in W, largest first, and directions (..., R, M).

        They are the eigenvalues and unit eigenvectors of W without its isotropic part, `floor`.
        """
        vectors, amplitudes, _ = np.linalg.svd(self.factor, full_matrices=False)
        return amplitudes**2, vectors.swapaxes(-1, -2)

    def __str__(self) -> str:
        text = (
            f"charging: {describe(int(np.max(self.status)))}, "
            f"{np.mean(np.sum(self.received, axis=-1)):.4g} J received, "
            f"{np.mean(self.transmitted):.4g} J sent, gap {np.max(self.gap):.0e}"
        )
        if np.isfinite(self.regret).any():
            text += f", mean regret {np.nanmean(self.regret):.3g}"
        if np.any(self.cause):
            text += f"; {Cause(np.max(self.cause)).meaning}"
        return text
