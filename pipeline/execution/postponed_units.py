"""Set aside the units that need a solver which is being compiled, so that other units can go on.

A fallback solver is compiled only when a cell first needs it, which may be in the middle of a long
run. `compiling.UnitSolver` is the workers' side of this.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable

from pipeline.execution.interface import Unit
from pipeline.execution.pending_units import PendingUnits

# A compiler's process takes a second or two to start. So nothing is postponed unless the work that
# remains should take this long. That is estimated after so many seconds or realizations of solving.
LEAST_SECONDS_LEFT = 2.0
SECONDS_FOR_ESTIMATE, REALIZATIONS_FOR_ESTIMATE = 0.5, 2_000
# A postponed unit starts again from its beginning, which for a longer one costs more than waiting.
LONGEST_UNIT_SECONDS = 10.0
# If a worker has postponed this many units in a row, nearly all need the solver, and it waits.
MOST_IN_A_ROW = 8


class PostponedUnits:
    """Decides which units of a run may be postponed, and returns them to `pending` in time.

    A `worker` is any value that identifies one. Workers on different nodes have different caches.
    """

    def __init__(self, pending: PendingUnits) -> None:
        self._pending = pending
        self._units: defaultdict[Hashable, list[Unit]] = defaultdict(list)
        self._in_a_row: Counter[Hashable] = Counter()
        self._solved, self._seconds = 0, 0.0
        self._is_ending = False

    def allows(self, worker: Hashable, unit: Unit, workers: int) -> bool:
        """Return whether the worker, one of so many, should postpone the unit rather than wait."""
        early = self._seconds < SECONDS_FOR_ESTIMATE and self._solved < REALIZATIONS_FOR_ESTIMATE
        if self._is_ending or not self._solved or early:
            return False
        seconds_left = self._pending.remaining * self._seconds / (self._solved * workers)
        return (
            seconds_left >= LEAST_SECONDS_LEFT
            and (self._pending.expected_seconds(unit) or 0.0) <= LONGEST_UNIT_SECONDS
            and self._in_a_row[worker] < MOST_IN_A_ROW
        )

    def add(self, worker: Hashable, unit: Unit) -> None:
        """Set aside a unit that the worker has postponed."""
        self._units[worker].append(unit)
        self._in_a_row[worker] += 1

    def record(self, worker: Hashable, unit: Unit, seconds: float, awaits_solver: bool) -> None:
        """Record a solved unit. Unless the worker still `awaits_solver`, return its other units."""
        self._solved, self._seconds = self._solved + unit.size, self._seconds + seconds
        self._in_a_row[worker] = 0
        if not awaits_solver:
            self._put_back(worker)

    def put_back_if_last(self) -> bool:
        """Return all units once no others are pending, and say whether there were any."""
        if self._pending or not self._units:
            return False
        self._is_ending = True
        for worker in list(self._units):
            self._put_back(worker)
        return True

    def _put_back(self, worker: Hashable) -> None:
        for unit in reversed(self._units.pop(worker, [])):
            self._pending.put_back(unit)
