"""Solve a job in the calling process, without Ray."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from pipeline.errors import describe_error
from pipeline.execution.interface import Executor, Job, Unit
from pipeline.execution.pending_units import PendingUnits
from pipeline.execution.postponed_units import PostponedUnits


class SerialExecutor(Executor):
    """Solves one unit after another in this process, where a debugger or profiler can see them."""

    # This default serves subclasses that do not call `__init__`.
    _note: str | None = None

    def __init__(self, note: str | None = None) -> None:
        """If `note` is given, it is announced once, before the first unit is solved."""
        self._note = note

    @property
    def workers(self) -> int:
        return 1

    def run(self, job: Job, todo: Iterable[Unit]) -> Iterator[tuple[Unit, Any]]:
        pending = PendingUnits(job, todo)
        if not pending:
            return
        if self._note:
            self.announce(self._note)
            self._note = None
        # This import loads Numba, which is slow, so it waits until there is work.
        from pipeline.execution.compiling import Postponed, UnitSolver, prepare_job

        prepare_job(job)
        postponed = PostponedUnits(pending)
        with closing(UnitSolver(job)) as solver:
            while pending or postponed.put_back_if_last():
                unit = pending.take(self.workers)
                started = time.perf_counter()
                try:
                    result = solver.solve(unit, postponed.allows(solver, unit, self.workers))
                except Postponed:
                    postponed.add(solver, unit)
                except Exception as error:
                    pending.fail(unit, describe_error(error))
                else:
                    seconds = time.perf_counter() - started
                    pending.record(unit, seconds)
                    postponed.record(solver, unit, seconds, solver.awaits_solver())
                    yield unit, result
