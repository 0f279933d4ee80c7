"""What happened in a block, and the figures that follow from it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mec_core import devices
from mec_core.arrays import Array, sum_of_rows
from mec_core.charging import ChargingSolution
from mec_core.joint import JointSolution
from mec_core.network import Network
from mec_core.offloading import OffloadingSolution
from mec_core.offloading.device import Spending
from mec_core.scenario import Scenario
from mec_core.stages import MET
from mec_core.status import Status


def unanswered(status: Array, offloading_energy: Array) -> Array:
    """Return whether each cell's offloading scheme failed to give a valid answer."""
    return (status >= Status.UNSETTLED) & np.isnan(offloading_energy)


def _with_copied_arrays(value: Any) -> Any:
    """Copy the arrays in nested dataclasses, tuples and lists. A scenario holds none."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))(map(_with_copied_arrays, value))
    if not is_dataclass(value) or isinstance(value, Scenario):
        return value
    twin = copy(value)
    vars(twin).update({name: _with_copied_arrays(item) for name, item in vars(value).items()})
    return twin


@dataclass(frozen=True)
class Outcome:
    """One solved block of a `Simulation`, in SI units.

    - `offloading`, `charging`: the block's `OffloadingSolution` and `ChargingSolution`. `joint`
      is the `JointSolution` that holds both, or None if the objective is "sequential".
    - `scenario`, `network`: what they were solved for. The channels and beams are in a basis of M
      dimensions. `at_antennas(vectors)` converts rows (realizations, L, rows, M) to the antennas.

    For each user, (realizations, L, K):

    - `tasks` (bit) and `requested` (J): what it had to compute, and the energy that it asked for.
    - `user_energy` (J): what it spent. That is the sum of `sending_energy`, `receiving_energy`,
      `computing_energy` and `idle_energy`.
    - `clock` (Hz): the clock at which it computed, or 0 if it computed nothing.
    - `computed` (bit): how much of its task was done by the deadline. That is all or nothing,
      unless the objective is "throughput" or a policy chose the work. It is NaN if the cell's
      scheme gave no valid answer.
    - `arrived`, `backlog`, `lost` (bit): what came in this block, what waits in the queue after it,
      and what overflowed the queue. Without a queue, all that was not computed is lost.
    - `deficit` (J): by how much it spent more than it harvested, or 0.
    - `late`: whether the bits that it worked on were finished after the deadline.
    - `dropped`: whether its task was dropped because the battery could not pay for it.
    - `battery_level` (J): what its battery holds after the block, or NaN without a battery.

    For each cell, (realizations, L):

    - `received_total`, `requested_total` (J), `computed_total` (bit): the sums over its users.
    - `task_count`, `completed`: how many tasks arrived, and how many were wholly done on time.
    - `objective_value`: weighted bits for "throughput", and otherwise a weighted energy (J). For
      "sequential" it is the offloading energy.
    - `reward`: the objective, signed so that more is better. For "throughput" it is the weighted
      bits that were computed. Otherwise it is NaN for a broken cell, which saved its energy only by
      doing nothing. It is NaN for a cell without an answer.
    - `broken`: whether the decision broke a constraint or a battery. `offloading.cause` says which.
    - `computed_bound`: the most weighted bits that any policy could compute in the whole run, as
      from `mec_core.computed_bound`. It is NaN unless the scenario has bound=True.
    - `power_needed` (W): as in `JointSolution`. It is NaN for "sequential".
    - `jain`: Jain's index of the energy received by the users who asked for some. It is NaN if
      nobody asked, or if nobody received anything.
    - `bits_per_joule`: `computed_total` over the sum of `user_energy`, or NaN if that is 0.

    >>> import mec_core
    >>> outcome = mec_core.Simulation(mec_core.Scenario(K=3), realizations=5).step()
    >>> outcome.offloading.s.shape, outcome.received_total.shape
    ((5, 4, 3), (5, 4))
    """

    scenario: Scenario
    network: Network
    tasks: Array
    requested: Array
    offloading: OffloadingSolution
    charging: ChargingSolution
    offloading_seconds: float  # The processor time of solving, as a mean over the cells.
    charging_seconds: float
    at_antennas: Callable[[Array], Array]
    dropped: Array | bool = False
    battery_level: Array | float = np.nan
    deferred: Array | float = 0.0  # Requests (J) that wait, because the block carries only data.
    level_before: Array | None = None  # What the batteries held (J), which may not pay for idling.
    joint: JointSolution | None = None
    work: Array | None = None  # The bits that a decision chose to compute, in place of the tasks.
    arrivals: Array | None = None  # With a queue, the bits that arrived,
    overflow: Array | None = None  # and those that did not fit.
    breaches: Array | None = None  # `broken`, if any cell is.
    find_bound: Callable[[], Array] | None = None  # `computed_bound`, which is slow to find.

    def copy(self) -> "Outcome":
        """Return an outcome whose arrays can be altered without any effect on this one."""
        twin: Outcome = _with_copied_arrays(self)
        return twin

    @property
    def computed_bound(self) -> Array:
        if self.find_bound is None:
            return np.full(self.offloading.T_c.shape, np.nan)
        return self.find_bound().copy()  # Other outcomes share the original.

    @property
    def arrived(self) -> Array:
        return self.tasks if self.arrivals is None else self.arrivals

    @cached_property
    def _left_over(self) -> Array:
        return self.tasks - np.fmax(self.computed, 0)  # A cell without an answer computes nothing.

    @property
    def backlog(self) -> Array:
        return np.zeros(self.tasks.shape) if self.overflow is None else self._left_over

    @property
    def lost(self) -> Array:
        return self._left_over if self.overflow is None else self.overflow

    @property
    def broken(self) -> Array:
        return np.zeros(self.offloading.T_c.shape, bool) if self.breaches is None else self.breaches

    @property
    def reward(self) -> Array:
        if self.scenario.objective == "throughput":
            return sum_of_rows(np.asarray(self.scenario.priority) * self.computed)
        return np.where(self.broken, np.nan, -self.objective_value)

    @property
    def objective_value(self) -> Array:
        return self.offloading.energy if self.joint is None else self.joint.value

    @property
    def power_needed(self) -> Array:
        if self.joint is None:
            return np.full(self.offloading.T_c.shape, np.nan)
        return self.joint.power_needed

    @cached_property
    def received_total(self) -> Array:
        return sum_of_rows(self.charging.received)

    @cached_property
    def requested_total(self) -> Array:
        return sum_of_rows(self.requested)

    @cached_property
    def _bits_worked_on(self) -> Array:
        work = self.tasks if self.work is None else self.work
        if self.joint is not None and self.scenario.objective == "throughput":
            answered = ~np.isnan(self.offloading.s)
            return np.where(answered, self.joint.computed, np.where(self.dropped, 0.0, work))
        return np.where(self.dropped, 0.0, work) if np.any(self.dropped) else work

    @cached_property
    def late(self) -> Array:
        return devices.late_users(self.scenario, self._bits_worked_on, self.offloading)

    @cached_property
    def user_energy(self) -> Array:
        if not self.scenario.paper_device:
            return self._spending.total
        return devices.user_energy(self.scenario, self._bits_worked_on, self.offloading)

    @cached_property
    def clock(self) -> Array:
        return devices.clocks(self.scenario, self._bits_worked_on, self.offloading)

    @cached_property
    def _spending(self) -> Spending:
        parts = devices.user_spending(self.scenario, self._bits_worked_on, self.offloading)
        if self.level_before is None:
            return parts
        return parts._replace(idle=np.minimum(parts.idle, self.level_before))

    @property
    def sending_energy(self) -> Array:
        return self._spending.sending

    @property
    def receiving_energy(self) -> Array:
        return self._spending.receiving

    @property
    def computing_energy(self) -> Array:
        return self._spending.computing

    @property
    def idle_energy(self) -> Array:
        return self._spending.idle

    @cached_property
    def task_count(self) -> Array:
        return np.broadcast_to(sum_of_rows(self.tasks > 0), self.offloading.T_c.shape)

    @cached_property
    def completed(self) -> Array:
        whole = (self.tasks > 0) & (self._bits_worked_on >= self.tasks * (1 - MET))
        return sum_of_rows(whole & ~self.late)

    @cached_property
    def computed(self) -> Array:
        failed = unanswered(self.offloading.status, self.offloading.energy)[..., None]
        bits = np.where(self.late, 0.0, self._bits_worked_on)
        if self.scenario.queue is not None:
            # Rounding would leave a tiny part of a bit in the queue, too small to solve for.
            rounding = MET * sum_of_rows(bits)[..., None]
            bits = np.where((bits > 0) & (self.tasks - bits <= rounding), self.tasks, bits)
        return np.where(failed, np.nan, bits)

    @cached_property
    def computed_total(self) -> Array:
        return sum_of_rows(self.computed)

    @cached_property
    def deficit(self) -> Array:
        lacking = self.user_energy - self.charging.received
        return np.where(lacking <= MET * self.user_energy, 0.0, lacking)

    @cached_property
    def request_count(self) -> Array:
        return sum_of_rows(self.requested > 0)

    @cached_property
    def _requests_met(self) -> Array:
        return (self.requested > 0) & (self.charging.received >= self.requested * (1 - MET))

    @property
    def served_share(self) -> Array:
        """Of each cell's users who asked for energy, the share who received all of it."""
        return sum_of_rows(self._requests_met) / self.request_count

    @property
    def fully_served_share(self) -> Array:
        """Of each cell's users with e > 0, the share who lack no energy when the block ends.

        Unlike `served_share`, it includes the users whom an earlier block has served. A cell
        without an answer serves nobody in this block.
        """
        failed = unanswered(self.offloading.status, self.offloading.energy)[..., None]
        waiting = (self.requested + self.deferred > 0) & (failed | ~self._requests_met)
        users = np.count_nonzero(np.broadcast_to(self.scenario.e, self.scenario.K))
        return (users - sum_of_rows(waiting)) / np.float64(users)

    @property
    def offloaded_share(self) -> Array:
        """The share of each cell's bits that is offloaded."""
        return sum_of_rows(self.offloading.s) / self.tasks.sum(-1)

    @property
    def least_share(self) -> Array:
        """In each cell, the smallest share of its request that a user received."""
        shares = self.charging.received / np.where(self.requested > 0, self.requested, np.nan)
        # NumPy reduces a short axis far more quickly when that axis comes first in memory.
        return np.fmin.reduce(np.moveaxis(shares, -1, 0).copy())

    @property
    def jain(self) -> Array:
        received = np.where(self.requested > 0, self.charging.received, 0.0)
        with np.errstate(invalid="ignore"):
            shares = received / sum_of_rows(received)[..., None]
            return 1 / (self.request_count * sum_of_rows(shares**2))

    @property
    def bits_per_joule(self) -> Array:
        spent = sum_of_rows(self.user_energy)
        return self.computed_total / np.where(spent > 0, spent, np.nan)

    @cached_property
    def beams(self) -> tuple[Array, Array]:
        """The beams' powers (W) and unit vectors, filled up with zeros to min(K, N) beams."""
        powers, vectors = self.charging.eigenbeams()
        count = min(self.scenario.K, self.scenario.N)
        padding = (0, 0), (0, 0), (0, max(0, count - powers.shape[-1]))
        vectors = np.pad(np.where(powers[..., None] > 0, vectors, 0), (*padding, (0, 0)))
        return np.pad(powers, padding)[..., :count], vectors[:, :, :count]

    @cached_property
    def channels_and_beams(self) -> list[Array]:
        """The channels and the unit beams at the antennas, each (realizations, L, rows, N)."""
        both = self.at_antennas(np.concatenate([self.network.h, self.beams[1]], axis=-2))
        return np.split(both, [self.scenario.K], axis=-2)
