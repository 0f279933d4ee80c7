"""Define what an executor needs from a job, and what every executor offers to its caller."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self


@dataclass(frozen=True, slots=True)
class Unit:
    """A unit of work: the realizations from `start` up to, but excluding, `stop` of one group.

    A group is a set of grid points that the job solves together. The job numbers its groups.
    """

    group: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Job(Protocol):
    """Work that can be pickled, and whose results do not depend on how it is cut into units.

    A job may also define three optional methods. `smallest(group)` returns the fewest realizations
    that are worth a unit. `preparations()` returns the steps of `prepare` as functions that workers
    may call in any order, so that different workers can compile different solvers.
    `preferred_ends()` returns None, or `(first, step)` if units of about `step` realizations or
    more should end at `first` plus a multiple of `step`.

    The workers of a node share one read-only copy of each contiguous array of 1 MiB or more.
    """

    def prepare(self) -> None:
        """Import and compile. Each worker calls this before it times any unit."""

    def solve(self, unit: Unit) -> Any:
        """Solve the unit and return its result, which must be picklable."""

    def grain(self, group: int) -> int:
        """Return the group's grain size: how many realizations the job handles as one batch.

        Units end at multiples of this number where possible, because a cut elsewhere costs more.
        """

    def largest(self, group: int) -> int:
        """Return the most realizations that one unit may have and still fit in memory."""

    def describe(self, group: int) -> str:
        """Name the group's grid points for an error message, as in "K=4"."""


def _to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class Executor(ABC):
    """Solves jobs, one run after another. Use it in a `with` statement, which stops its workers.

    Notices for the user, such as the loss of a worker, go to the function `announce`. It prints to
    standard error unless you replace it.
    """

    announce: Callable[[str], None] = staticmethod(_to_stderr)

    @property
    @abstractmethod
    def workers(self) -> int:
        """The current number of workers."""

    @abstractmethod
    def run(self, job: Job, todo: Iterable[Unit]) -> Iterator[tuple[Unit, Any]]:
        """Cut `todo` into units, solve them, and yield each unit with its result, in any order.

        Every realization is in exactly one yielded unit. If a realization keeps failing, the
        finished units are yielded first and then `UserError` is raised.
        """

    def release(self) -> None:  # noqa: B027
        """Tell the workers to stop and return at once. Leaving the `with` block waits for them."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.release()
