"""The problem of a whole block, in which offloading and charging are chosen together."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np

from mec_core.arrays import NOT_NEGATIVE, Array, changed, check, put, real, rows, take, unflatten
from mec_core.charging import ChargingProblem, ChargingSolution
from mec_core.offloading import OffloadingProblem, OffloadingSolution
from mec_core.status import Cause, describe

OBJECTIVES = {
    "net_energy": "the least energy, less the worth of what users receive",
    "self_powered": "the least energy with which each user receives what it spends",
    "throughput": "the most bits that users can compute on what they receive",
}


@dataclass(frozen=True)
class JointProblem:
    """The choice of bits, times and the AP's covariance W together, for one cell or for many.

    User i offloads s_i bits, computes q_i itself, spends E_i, and receives
    r_i = xi_i T_c h_i^H W h_i <= e_i. The AP spends E_m on the tasks, and T_c tr W on charging. All
    constraints of `OffloadingProblem` and `ChargingProblem` hold, with T_c = T_d - T_1 - T_3.

    - "net_energy" minimises (1 - w) sum(E - energy_price r) + w (E_m + T_c tr W).
    - "self_powered" minimises (1 - w) sum(E) + w (E_m + T_c tr W), with each E_i <= r_i.
    - "throughput" maximises sum(priority (s + q)), with each E_i <= r_i and s_i + q_i <= u_i. It
      always keeps the power limits. If all tasks can be finished, it is "self_powered".

    The fields are:

    - `offloading`: the links, tasks and devices, with arrays of shape (..., K).
    - `h`: the complex channels, (..., K, M), and `antennas`, as in `ChargingProblem`.
    - `e` (J), `xi`: each user's request and harvesting efficiency. They broadcast to (..., K).
    - `objective`: one of the three names above.
    - `energy_price`: the worth of a joule received, in joules spent. It broadcasts likewise.
    - `priority`: the worth of each user's bits. It broadcasts likewise.
    - `level` (J): the most that each user may spend, such as its battery holds. Likewise.
    - `joule_price`: None, or the worth of each user's joules, spent or received. Likewise. Then
      E_i <= r_i is not asked, and the AP's energy is free. "throughput" maximises
      sum(priority (s + q) - joule_price (E - r)), and the others minimise sum(joule_price (E - r)).

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, N=8)
    >>> network = mec_core.draw_network(scenario, 0)
    >>> offloading = mec_core.offloading_problem(scenario, network)
    >>> problem = mec_core.JointProblem(offloading, network.h, e=0.5, xi=0.5)
    >>> problem.objective, problem.h.shape
    ('net_energy', (4, 3, 8))
    """

    offloading: OffloadingProblem
    h: Array
    e: Array | float
    xi: Array | float
    objective: str = "net_energy"
    energy_price: Array | float = 1.0
    priority: Array | float = 1.0
    level: Array | float = inf
    antennas: int | None = None
    joule_price: Array | float | None = None

    @property
    def whole_tasks(self) -> bool:
        """Whether every task must be finished."""
        return self.objective != "throughput"

    @property
    def self_powered(self) -> bool:
        """Whether each user must receive what it spends."""
        return self.objective != "net_energy" and self.joule_price is None

    def charging(self, T_c: Array | float) -> ChargingProblem:
        """Return the charging problem for the times `T_c` (s), which broadcast to (...)."""
        return ChargingProblem(self.h, self.e, self.xi, T_c, self.offloading.P, self.antennas)

    def flattened(self) -> "JointProblem":
        """Return a checked copy with one row for each cell in every array.

        Raises ValueError if a value is out of range or has the wrong shape.
        """
        if self.objective not in OBJECTIVES:
            raise ValueError(f"objective={self.objective}: choose one of {', '.join(OBJECTIVES)}.")
        offloading, shape = self.offloading.flattened(), np.shape(self.offloading.a)
        if np.shape(self.h)[:-1] != shape:
            raise ValueError(
                f"h has shape {np.shape(self.h)}: it needs a row of antennas for each of the "
                f"{shape} users of the offloading problem."
            )
        if not self.whole_tasks:
            offloading = changed(offloading, enforce_limits=True)
        charging = self.charging(offloading.T_d).flattened()
        values = {name: real(getattr(self, name)) for name in ("energy_price", "priority", "level")}
        if self.joule_price is not None:
            values["joule_price"] = real(self.joule_price)
        check(values, [(name, NOT_NEGATIVE) for name in values if name != "level"])
        check({"level": np.minimum(values["level"], 1.0)}, [("level", NOT_NEGATIVE)])  # may be inf
        for name, value in values.items():
            try:
                values[name] = rows(value, shape[:-1], shape[-1:], float)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {value.shape}: it must broadcast to {shape}."
                ) from None
        values |= {"h": charging.h, "e": charging.e, "xi": charging.xi}
        return changed(self, offloading=offloading, **values)

    def selected(self, cells: Array) -> "JointProblem":
        """Return some `cells` of a flattened problem."""
        return changed(take(self, cells), offloading=take(self.offloading, cells))


@dataclass(frozen=True)
class JointSolution:
    """What each cell does in the block. Leading axes (...) are the problem's.

    - `offloading`, `charging`: the figures of each part. Both have the block's `gap`, `status`,
      `cause`, `regret`, `iterations` and `trace`.
    - `computed` (bit), (..., K): the bits s + q that are computed for each user.

    Per cell, (...):

    - `value`: the objective, in J, or in weighted bits for "throughput".
    - `scale`: the sum of the magnitudes of the objective's terms. It equals `value`, except for
      "net_energy" and with a `joule_price`, where the terms may cancel.
    - `gap`: the distance of `value` from a bound on the optimum, as a share of `scale`.
    - `regret`: how much worse `value` is than the joint optimum, as a share of that optimum's
      `scale`. It is NaN unless the answer was scored, and where either is late or missing.
    - `status`: a `Status`. `cause`: a `Cause`. A cell in which users cannot pay for their tasks is
      INFEASIBLE. Its figures are NaN, and its W is zero.
    - `power_needed` (W): where the cause is ENERGY, a power P at which the cell is feasible, at
      most 10% above the least. It is NaN elsewhere, under custom constraints, and if the
      solver fails at a higher power.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, N=8)
    >>> network = mec_core.draw_network(scenario, 0, realizations=5)
    >>> offloading = mec_core.offloading_problem(scenario, network)
    >>> solution = mec_core.solve_joint(mec_core.JointProblem(offloading, network.h, 0.5, 0.5))
    >>> solution.value.shape, solution.computed.shape, solution.charging.W.shape
    ((5, 4), (5, 4, 3), (5, 4, 8, 8))
    """

    offloading: OffloadingSolution
    charging: ChargingSolution
    computed: Array
    value: Array
    scale: Array
    power_needed: Any = nan

    @property
    def gap(self) -> Array:
        return self.offloading.gap

    @property
    def status(self) -> Array:
        return self.offloading.status

    @property
    def cause(self) -> Any:
        return self.offloading.cause

    @property
    def regret(self) -> Any:
        return self.offloading.regret

    def mark(self, cells: Array | slice, **figures: Any) -> None:
        """Set figures of the whole block, such as `status`, in both parts of these `cells`."""
        for name, values in figures.items():
            getattr(self.offloading, name)[cells] = getattr(self.charging, name)[cells] = values

    def put(self, cells: Array, part: "JointSolution") -> None:
        """Overwrite the selected `cells` with the cells of `part`, which may have fewer beams."""
        factor = part.charging.factor
        missing = self.charging.factor.shape[-1] - factor.shape[-1]
        factor = np.pad(factor, [(0, 0), (0, 0), (0, missing)])
        put(self, cells, part)
        put(self.offloading, cells, part.offloading)
        put(self.charging, cells, changed(part.charging, factor=factor))

    def selected(self, cells: Array) -> "JointSolution":
        """Return some `cells` of a solution that has one row for each cell."""
        offloading, charging = take(self.offloading, cells), take(self.charging, cells)
        return changed(take(self, cells), offloading=offloading, charging=charging)

    def unflattened(self, cells: tuple[int, ...]) -> "JointSolution":
        """Reshape the first axis of every array to `cells`."""
        parts = unflatten(self.offloading, cells), unflatten(self.charging, cells)
        return changed(unflatten(self, cells), offloading=parts[0], charging=parts[1])

    def __str__(self) -> str:
        text = f"block: {describe(int(np.max(self.status)))}"
        if np.isfinite(self.value).any():
            text += f", objective {np.nanmean(self.value):.4g}"
        if np.isfinite(self.gap).any():
            text += f", gap {np.nanmax(self.gap):.0e}"
        if np.isfinite(self.regret).any():
            text += f", mean regret {np.nanmean(self.regret):.3g}"
        if np.any(self.cause):
            text += f"; {Cause(np.max(self.cause)).meaning}"
        if np.isfinite(self.power_needed).any():
            text += f"; P={np.nanmax(self.power_needed):.4g} W is enough"
        return text
