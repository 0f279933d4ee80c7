"""Cut the remaining work into units of a suitable size, and retry the units that fail.

Short units waste time on messages, while long ones leave workers idle at the end of a run and lose
more work in a crash. The cost of a realization is not known in advance, so each group starts with a
small unit, and the measured times decide the sizes of later ones.
"""

from collections import Counter, deque
from collections.abc import Iterable

from pipeline.errors import UserError
from pipeline.execution.interface import Job, Unit

# The first unit of a group is small, because one realization may take seconds.
FIRST_UNIT_SIZE = 4
# A unit is at most this many times the last timed one (more in a large pool), because the time of
# a few realizations predicts that of many poorly.
MAX_GROWTH = 64
# If a unit exceeds the last timed one by more than this factor, its group waits for its timing.
RETIME_GROWTH = 2
# A unit is made up to this many times longer, so that it ends where its job prefers.
MOST_STRETCH = 4
# Units aim at the first duration in the middle of a run, and shrink to the second at its end.
TARGET_SECONDS = 0.4
SHORTEST_SECONDS = 0.05
# In a large pool, units are lengthened so that the driver receives no more than this many in a
# second. The second limit applies at the end of a run.
UNITS_PER_SECOND = 250
MOST_UNITS_PER_SECOND = 1000
# A failed unit is split into this many pieces. Every crash costs a new worker, so this finds the
# failing realization more cheaply than halving would.
RETRY_PIECES = 8
# The run ends once a single realization has failed this many times.
ATTEMPTS = 3
# A worker holds the unit that it is solving and the next one, so that it never waits for work.
IN_FLIGHT = 2


def target_seconds(workers: int) -> float:
    """Return how long a unit should last in the middle of a run with this many workers."""
    return max(TARGET_SECONDS, workers / UNITS_PER_SECOND)


class PendingUnits:
    """The realizations that no worker holds yet. The object is true while any remain.

    `take` hands out units of about equal duration, and shorter ones towards the end of the run. The
    object holds no reference to the job, so it can be sent to the coordinator, which never imports
    the solvers.
    """

    def __init__(self, job: Job, todo: Iterable[Unit]) -> None:
        self._ranges = deque(unit for unit in todo if unit.size > 0)
        groups = {unit.group for unit in self._ranges}
        preferred_ends = getattr(job, "preferred_ends", lambda: None)
        self._preferred_ends: tuple[int, int] | None = preferred_ends()
        self._grain = {group: job.grain(group) for group in groups}
        self._largest = {group: job.largest(group) for group in groups}
        smallest = getattr(job, "smallest", lambda _: 1)
        self._smallest = {group: smallest(group) for group in groups}
        self._description = {group: job.describe(group) for group in groups}
        self._remaining = sum(unit.size for unit in self._ranges)
        # For each group, this holds the size and the seconds of the unit that sets its speed.
        self._timings: dict[int, tuple[int, float]] = {}
        self._failures: Counter[Unit] = Counter()

    def __bool__(self) -> bool:
        return bool(self._ranges)

    @property
    def remaining(self) -> int:
        """The number of realizations that no worker holds yet, over all groups."""
        return self._remaining

    def take(self, workers: int) -> Unit:
        """Remove and return the next unit, sized for a pool of this many workers."""
        span = self._ranges.popleft()
        unit = Unit(span.group, span.start, self._choose_stop(span, workers))
        self._remaining -= unit.size
        if unit.stop < span.stop:
            rest = Unit(span.group, unit.stop, span.stop)
            timed_size, _ = self._timings.get(span.group, (0, 0.0))
            if unit.size <= RETIME_GROWTH * timed_size:
                self._ranges.appendleft(rest)
            else:
                self._ranges.append(rest)  # Other groups go first while this unit is timed.
        return unit

    def _choose_stop(self, span: Unit, workers: int) -> int:
        """Return the realization at which the next unit taken from `span` should stop."""
        size = FIRST_UNIT_SIZE
        if span.group in self._timings:
            timed_size, seconds = self._timings[span.group]
            rate = timed_size / max(seconds, 1e-6)
            target_size = rate * target_seconds(workers)
            least_size = rate * max(SHORTEST_SECONDS, workers / MOST_UNITS_PER_SECOND)
            # Near the end, units shrink so that all workers finish at about the same time.
            fair_share = self._remaining / (2 * workers) if workers > 1 else target_size
            growth = MAX_GROWTH * target_seconds(workers) / TARGET_SECONDS
            size = int(min(target_size, max(fair_share, least_size), timed_size * growth))
        size = max(size, self._smallest[span.group])
        stop = span.start + max(1, min(size, self._largest[span.group]))
        if self._preferred_ends and MOST_STRETCH * size >= self._preferred_ends[1]:
            first, step = self._preferred_ends
            stop = max(stop, span.start + step)
            return min(stop - (stop - first) % step, span.stop)
        if stop >= span.stop:
            return span.stop
        aligned = stop - stop % self._grain[span.group]
        return aligned if aligned > span.start else stop

    def record(self, unit: Unit, seconds: float) -> None:
        """Record how long a solved unit took, in order to size the later units of its group."""
        timed_size, timed_seconds = self._timings.get(unit.group, (0, 0.0))
        # Ignore a small, quick unit, such as the remainder of a range, unless the earlier timing
        # was long. Its time is mostly overhead, and would make the group seem slow.
        if unit.size >= timed_size or seconds >= timed_seconds or timed_seconds > SHORTEST_SECONDS:
            self._timings[unit.group] = unit.size, seconds

    def expected_seconds(self, unit: Unit) -> float | None:
        """Return how long the unit should take, or None if its group has not been timed."""
        if unit.group not in self._timings:
            return None
        timed_size, seconds = self._timings[unit.group]
        return seconds * unit.size / timed_size

    def put_back(self, unit: Unit) -> None:
        """Return an unsolved unit to the front, so that it is handed out next."""
        self._ranges.appendleft(unit)
        self._remaining += unit.size

    def failures(self, unit: Unit) -> int:
        """Return how often this unit has failed. Only units of one realization are counted."""
        return self._failures[unit]

    def fail(self, unit: Unit, cause: str) -> None:
        """Put a failed unit back in pieces. Raise `UserError` if a realization keeps failing."""
        if unit.size == 1:
            self._failures[unit] += 1
            if self._failures[unit] >= ATTEMPTS:
                raise UserError(
                    f"Realization {unit.start} of {self._description[unit.group]} failed "
                    f"{ATTEMPTS} times: {cause}"
                )
        step = -(-unit.size // RETRY_PIECES)  # This division rounds up.
        for start in reversed(range(unit.start, unit.stop, step)):
            self.put_back(Unit(unit.group, start, min(start + step, unit.stop)))
