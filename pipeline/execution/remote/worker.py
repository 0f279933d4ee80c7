"""The code that runs in each Ray actor.

Jobs and results travel pickled, so the coordinator passes them on without importing the solvers.
"""

import gc
import socket
import time
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, NamedTuple

import ray

from pipeline.errors import describe_error
from pipeline.execution.driver_context import DriverContext
from pipeline.execution.interface import Unit
from pipeline.execution.remote.worker_notices import Node
from pipeline.execution.transport import Pickled

if TYPE_CHECKING:
    from pipeline.execution.compiling import UnitSolver


class Outcome(NamedTuple):
    """A worker's answer: an error's description, or a result and the time that it took.

    A unit with neither was postponed. `awaits_solver` is that of `compiling.UnitSolver`.
    """

    error: str | None = None
    result: Pickled | None = None
    seconds: float = 0.0
    awaits_solver: bool = False


class Worker:
    """Holds one job at a time and solves its units. It returns errors instead of raising them."""

    _solver: "UnitSolver"
    _shares_arrays = False

    def __init__(self) -> None:
        self._context = ExitStack()  # Closing it undoes the context of the loaded job.

    def greet(self) -> Node:
        """Return the actor's node. The answer tells the pool that the actor has a CPU."""
        return Node(ray.get_runtime_context().get_node_id(), socket.gethostname())

    def load(self, job: Pickled, context: DriverContext | None = None) -> Outcome:
        """Unpickle the job, and compile its solvers or load them from the cache."""
        try:
            from pipeline.execution.compiling import UnitSolver, prepare_job  # This loads Numba.

            self._context.enter_context((context or DriverContext()).applied())
            self._shares_arrays = bool(job.buffers)
            opened = job.open()  # Its large arrays stay in the node's object store.
            prepare_job(opened)
            self._solver = self._context.enter_context(closing(UnitSolver(opened)))
        except Exception as error:
            return Outcome(describe_error(error))
        return Outcome()

    def unload(self) -> None:
        """Drop the job. Ray frees its shared arrays only when no worker refers to them."""
        vars(self).pop("_solver", None)
        self._context.close()
        if self._shares_arrays:
            gc.collect()

    def solve(self, group: int, start: int, stop: int, may_postpone: bool = False) -> Outcome:
        """Solve one unit of the loaded job, and measure how long that takes."""
        from pipeline.execution.compiling import Postponed

        started = time.perf_counter()
        try:
            result = Pickled.of(self._solver.solve(Unit(group, start, stop), may_postpone))
        except Postponed:
            return Outcome()
        except Exception as error:
            return Outcome(describe_error(error))
        return Outcome(None, result, time.perf_counter() - started, self._solver.awaits_solver())
