"""Divide the compiling of Numba kernels among the workers that share a cache.

Without this, every worker would compile every solver. Instead, the first worker that needs a
subject (see `compile_locks.py`) locks and compiles it. The others prepare something else or wait,
and then load the result from the cache. In the middle of a long run nobody waits: a child process
compiles, and the units that need its result are postponed (see `postponed_units.py`).
"""

import fcntl
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any, TypeVar

from numba.core import event

from pipeline.execution.compile_locks import being_compiled, open_lock
from pipeline.execution.compiler_process import CompilerProcess
from pipeline.execution.interface import Job, Unit

Result = TypeVar("Result")
# This gets a kernel, its arguments' types and its lock, and says whether another process took over.
HandOver = Callable[[Any, tuple[Any, ...], IO[str]], bool]

# These are the packages whose kernels are cached, with their subjects. Each part of mec_core is a
# subject of its own. Other code may not be cached, so waiting for it would gain nothing.
CACHED_PACKAGES = {"mec_core": "", "pipeline": "statistics"}


class Postponed(Exception):
    """A unit was abandoned, because it needs a solver that another process is compiling."""


class _CompilingElsewhere(BaseException):
    """Another process is compiling the subject that this call needs.

    It does not derive from `Exception`, because Numba would catch and rewrite such an error.
    """


class _LockOnCacheMiss(event.Listener):
    """Takes a subject's lock when Numba starts to compile, which means that its cache missed."""

    def __init__(self, locks: ExitStack, hand_over: HandOver | None) -> None:
        self._locks, self._hand_over, self._locked = locks, hand_over, False

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        package, *inside = str(kernel.py_func.__module__).split(".")
        if self._locked or package not in CACHED_PACKAGES:
            return
        subject = CACHED_PACKAGES[package] or inside[0]
        try:
            lock = self._locks.enter_context(open_lock(subject))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if self._hand_over and self._hand_over(kernel, started.data["args"], lock):
                raise _CompilingElsewhere(subject)
        except BlockingIOError:
            raise _CompilingElsewhere(subject) from None
        except OSError:
            pass  # Without locks or a new process, every worker compiles for itself.
        self._locked = True

    def on_end(self, _event: object) -> None:
        pass


def _call_with_compile_lock(
    call: Callable[[], Result], hand_over: HandOver | None = None
) -> Result:
    """Return `call()`, or raise `_CompilingElsewhere` if it needs what another process compiles."""
    with (
        ExitStack() as locks,
        event.install_listener("numba:compile", _LockOnCacheMiss(locks, hand_over)),
    ):
        return call()


def compile_once(prepare: Callable[[], Result]) -> Result:
    """Return `prepare()`, without compiling what another worker is already compiling.

    In that case the call is abandoned, and repeated once the other worker has finished. If the
    cache holds everything, no lock is taken and workers load it at the same time.
    """
    try:
        return _call_with_compile_lock(prepare)
    except _CompilingElsewhere as busy:
        with open_lock(*busy.args) as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
    return prepare()


def prepare_job(job: Job) -> None:
    """Run the job's preparation steps, starting with those that no other worker is compiling."""
    postponed = []
    for step in getattr(job, "preparations", lambda: [job.prepare])():
        try:
            _call_with_compile_lock(step)
        except _CompilingElsewhere:
            postponed.append(step)
    for step in postponed:
        compile_once(step)


class UnitSolver:
    """Solves a job's units in this process, and has missing kernels compiled beside that work.

    `close` ends the processes that it has started.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._compilers: dict[tuple[Any, ...], CompilerProcess] = {}
        self._awaited: set[str] = set()

    def solve(self, unit: Unit, may_postpone: bool) -> Any:
        """Return the unit's result. If it lacks a kernel, raise `Postponed` or else wait for it."""
        if not may_postpone:
            return compile_once(lambda: self._job.solve(unit))
        try:
            return _call_with_compile_lock(lambda: self._job.solve(unit), self._start_compiler)
        except _CompilingElsewhere as busy:
            self._awaited.update(busy.args)
            raise Postponed from None

    def awaits_solver(self) -> bool:
        """Return whether a subject for which units were postponed is still being compiled."""
        if self._awaited:
            self._awaited.intersection_update(being_compiled())
        return bool(self._awaited)

    def close(self) -> None:
        for compiler in self._compilers.values():
            compiler.stop()

    def _start_compiler(self, kernel: Any, arguments: tuple[Any, ...], lock: IO[str]) -> bool:
        is_importable = getattr(sys.modules.get(kernel.__module__), kernel.__name__, None) is kernel
        # A kernel that is missing for the second time could not be compiled or stored by a child.
        if not is_importable or (kernel, arguments) in self._compilers:
            return False
        self._compilers[kernel, arguments] = CompilerProcess(kernel, arguments, lock)
        return True
