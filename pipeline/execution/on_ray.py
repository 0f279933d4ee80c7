"""Solve a job on Ray. This is the part that runs in the driver, the process that the user started.

Only a child process, the coordinator, imports Ray. The reason is that Ray reads its settings once
for each process, takes over signal handlers, blocks in calls that cannot be interrupted, and exits
without a message when it loses its head node. From the other side of a pipe, each of these failures
is just a timeout or an end of file, which the driver can report.
"""

import math
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pipeline.errors import UserError
from pipeline.execution import slurm
from pipeline.execution.cleanup import clean_up_ray, last_line, make_scratch
from pipeline.execution.cpus import usable_cpus
from pipeline.execution.driver_context import DriverContext, ImportedLibraries
from pipeline.execution.environment import embedded_environment, joining_environment
from pipeline.execution.interface import Executor, Job, Unit
from pipeline.execution.messages import (
    Cancel,
    Ended,
    Heartbeat,
    Notice,
    Report,
    Solve,
    Solved,
    Start,
    Timeouts,
)
from pipeline.execution.pending_units import PendingUnits
from pipeline.execution.slurm.allocation import check_inside_allocation
from pipeline.execution.transport import Connection, Pickled

EXIT_TIMEOUT_SECONDS = 5
# The nodes of a Slurm job get this long to start before the user is told that there is no CPU.
SECONDS_FOR_NODES_TO_START = 60
# The workers of a node share arrays of at least this size. Each has a copy of the smaller ones.
SHARED_FROM_BYTES = 2**20
# A later job may be this much larger than the first before Ray must restart with a larger store.
SPARE_BYTES = 2**25


def _joins_cluster(address: str | None) -> bool:
    """Return whether the address names an existing cluster, not a Ray that the run starts."""
    return address not in (None, slurm.ADDRESS)


class CoordinatorProcess:
    """Starts the coordinator and holds the pipe to it.

    When the pipe closes for any reason, the coordinator stops Ray and exits. `job_bytes` is the
    size of the pickled job, for which Ray's object store must have space.
    """

    def __init__(self, address: str | None, job_bytes: int = 0) -> None:
        self._max_job_bytes = math.inf if _joins_cluster(address) else job_bytes + SPARE_BYTES
        self._variables_at_start = None if _joins_cluster(address) else dict(os.environ)
        self._scratch = make_scratch()
        driver_end, child_end = socket.socketpair()
        # Another library may have set a default timeout for all sockets.
        driver_end.setblocking(True)
        child_end.setblocking(True)
        self.pipe = Connection(driver_end)
        self._log = self._scratch / "coordinator.log"
        try:
            if _joins_cluster(address):
                variables = joining_environment()
            else:
                variables = embedded_environment(self._scratch, address is None, job_bytes)
            with child_end, self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    [
                        sys.executable,
                        "-m",
                        "pipeline.execution.remote.coordinator",
                        str(self._scratch),
                    ],
                    env=variables,
                    cwd=self._scratch,
                    stdin=child_end.fileno(),
                    stdout=log,
                    stderr=log,
                    start_new_session=True,  # Only the driver should receive Ctrl-C.
                )
        except BaseException:
            driver_end.close()
            child_end.close()
            shutil.rmtree(self._scratch, ignore_errors=True)
            raise

    @property
    def usable(self) -> bool:
        """Whether the coordinator can take another run. It may have ended since the last one."""
        return not self.pipe.closed and self._process.poll() is None

    def has_room(self, job_bytes: int) -> bool:
        """Return whether a job of this size fits in Ray's object store.

        The store of a Ray that the run started cannot grow. That of a joined cluster spills to
        disk.
        """
        return job_bytes <= self._max_job_bytes

    def context(self) -> DriverContext:
        """Return what this Ray's workers must take on to run a job as the driver would now."""
        if self._variables_at_start is None:
            return DriverContext.for_joined_cluster()
        return DriverContext.for_private_ray(self._variables_at_start)

    def last_words(self) -> str:
        """Return the likely reason why the coordinator ended, taken from its log."""
        line = last_line(self._log)
        return "its head has stopped" if "GCS may have been killed" in line else line[-300:]

    def wait(self) -> None:
        """Wait for the coordinator to exit, and clean up after Ray even if it hangs."""
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(EXIT_TIMEOUT_SECONDS)
        finally:
            self._process.kill()
            self._process.wait()
            clean_up_ray(self._process.pid, self._scratch)


class RayExecutor(Executor):
    """Solves units on Ray actors: embedded, in a Slurm job, or on the cluster at `address`."""

    def __init__(
        self, address: str | None, workers: int | None, patience: Timeouts | None = None
    ) -> None:
        if os.name != "posix":
            raise UserError("executor=ray needs Linux or macOS. Use WSL, or executor=serial.")
        if not address:
            address, workers = None, workers or usable_cpus()
        if address == slurm.ADDRESS:
            check_inside_allocation()
            patience = patience or Timeouts(notice=SECONDS_FOR_NODES_TO_START)
        self._start = Start(address, workers, patience or Timeouts())
        names = {None: "embedded Ray", slurm.ADDRESS: "Slurm job's Ray"}
        self._name = names.get(address, f"Ray cluster at {address}")
        self._workers = workers or 0
        self._child: CoordinatorProcess | None = None
        self._libraries = ImportedLibraries()
        # This identifies the run whose `Ended` message has not been read yet.
        self._running: PendingUnits | None = None

    @property
    def workers(self) -> int:
        return self._workers

    def run(self, job: Job, todo: Iterable[Unit]) -> Iterator[tuple[Unit, Any]]:
        pending = PendingUnits(job, todo)
        if not pending:
            return
        request = Solve(Pickled.of(job, SHARED_FROM_BYTES), pending)
        try:
            self._submit(request)
            # Free the pickled job, which may be large.
            del request
            while not isinstance(report := self._receive(), Ended):
                if isinstance(report, Solved):
                    yield report.unit, report.result.open()
                elif isinstance(report, Heartbeat):
                    self._workers = report.workers
                elif isinstance(report, Notice):
                    self.announce(report.text)
        except GeneratorExit:
            # The caller stopped reading. Cancel this run, unless a later one replaced it.
            if self._running is pending:
                self._send(Cancel())
            raise
        except BaseException:
            self.release()  # The pipe may be in the middle of a message, so it cannot be reused.
            raise
        self._running = None
        if report.error:
            raise UserError(report.error)

    def _submit(self, request: Solve) -> None:
        """Send a run to the coordinator, after starting one or ending its earlier run if needed."""
        size = request.job.nbytes
        is_outdated = self._libraries.were_reloaded()
        if is_outdated or not (self._child and self._child.usable and self._child.has_room(size)):
            self._launch(size)
        assert self._child
        if self._running is not None:
            self._send(Cancel())
            while not isinstance(self._receive(), Ended):
                pass
        self._send(replace(request, context=self._child.context()))
        self._running = request.pending

    def _launch(self, job_bytes: int) -> None:
        """Replace the coordinator by a new one, and wait until it has connected to Ray."""
        self.__exit__()
        start = self._start
        self._child = CoordinatorProcess(start.address, job_bytes)
        self._running = None
        self._send(start)
        if _joins_cluster(start.address) and not self._child.pipe.poll(start.patience.join):
            raise UserError(
                f"No Ray cluster let this run join at {start.address} within "
                f"{start.patience.join:g} s. Give the head's address and port, and run the "
                "command on one of the cluster's nodes."
            )
        report = self._receive()
        if isinstance(report, Ended) and report.error:
            raise UserError(report.error)

    def _send(self, message: Start | Solve | Cancel) -> None:
        assert self._child
        with suppress(OSError):  # The next `_receive` reports a broken pipe, with its cause.
            self._child.pipe.send(message)

    def _receive(self) -> Report:
        """Return the next report, or raise `UserError` if the coordinator is silent or gone."""
        assert self._child
        seconds = self._start.patience.silence
        try:
            if self._child.pipe.poll(seconds):
                return self._child.pipe.recv()
            reason = f"it has not answered for {seconds:g} s"
        except (EOFError, OSError):
            reason = self._child.last_words() or "the process that spoke to it has ended"
        raise UserError(f"Lost the {self._name}: {reason}")

    def release(self) -> None:
        if self._child:
            self._child.pipe.close()

    def __exit__(self, *_exception: object) -> None:
        self.release()
        if self._child:
            self._child.wait()
