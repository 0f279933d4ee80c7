"""Manage the Ray actors that solve units: start them, give them work, and replace dead ones.

A job is all the work of one run, and a unit is a range of its realizations (see
`pipeline.execution.interface`). Each worker is one Ray actor. The driver is the process that the
user started: it sends the job to the pool and receives the results.

A single thread changes the pool's state. Workers' answers, the driver's messages and the cluster's
size all reach it through one queue, so the cost of handling a unit does not depend on the number of
workers.
"""

import math
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from typing import Any

import ray

from pipeline.errors import UserError
from pipeline.execution.compile_locks import being_compiled
from pipeline.execution.driver_context import DriverContext
from pipeline.execution.interface import Unit
from pipeline.execution.messages import (
    Cancel,
    Ended,
    Heartbeat,
    Notice,
    Report,
    Solve,
    Solved,
    Start,
)
from pipeline.execution.pending_units import ATTEMPTS, IN_FLIGHT, PendingUnits
from pipeline.execution.postponed_units import PostponedUnits
from pipeline.execution.remote.worker import Outcome, Worker
from pipeline.execution.remote.worker_notices import Node, WorkerNotices

CHECK_INTERVAL_SECONDS = 0.5
# A worker is killed and replaced when its unit takes this many times longer than expected.
TIMEOUT_FACTOR = 20
# Each retry multiplies the time limit by this factor, in case the unit is merely slow.
RETRY_TIMEOUT_FACTOR = 4
# The user is told about a silent worker once this fraction of its time limit has passed.
LATE_FRACTION = 1 / 6

Actor = ray.remote(num_cpus=1, enable_task_events=False)(Worker)


@dataclass(eq=False)
class WorkerState:
    """What the pool knows about one actor.

    `node` is None until Ray has given the actor a CPU, and `ready` says that it has loaded the
    current job. `units` are those sent to it, oldest first. Its next answer is due at `deadline` on
    the pool's clock, which is `allowed` seconds after the wait began.
    """

    actor: Any
    node: Node | None = None
    ready: bool = False
    units: list[Unit] = field(default_factory=list)
    deadline: float = math.inf
    allowed: float = math.inf

    def is_late(self, now: float) -> bool:
        """Return whether the worker has been silent for long enough to tell the user."""
        return self.deadline - now < (1 - LATE_FRACTION) * self.allowed


@dataclass
class ActiveRun:
    """The state of the run that the pool is working on."""

    job: Any  # a reference to the pickled job in Ray's object store
    pending: PendingUnits
    last_had_worker: float  # the last time at which any worker had a CPU
    # These workers could take another unit, but none was pending when their turn came.
    wanting_work: set[WorkerState] = field(default_factory=set)
    in_flight: int = 0  # how many units were sent to workers and have not been answered
    failed_starts: int = 0  # how many workers in a row were lost while none had loaded the job
    warned: bool = False  # whether the user has been told that Ray has no free CPU
    error: str | None = None
    context: DriverContext | None = None
    postponed: PostponedUnits = field(init=False)

    def __post_init__(self) -> None:
        self.postponed = PostponedUnits(self.pending)


class Pool:
    """Handles the events in `inbox`, and passes results and notices for the driver to `report`."""

    def __init__(
        self, start: Start, inbox: SimpleQueue[Any], report: Callable[[Report], None]
    ) -> None:
        self._requested_size, self._timeouts = start.workers, start.patience
        self._inbox, self._send = inbox, report
        self._workers: set[WorkerState] = set()
        self._target_size = start.workers or 1
        self._run: ActiveRun | None = None
        self._seconds_blocked = 0.0
        self._notices = WorkerNotices()

    def serve(self) -> None:
        """Handle events until the process ends. An event is a message or a function to call."""
        threading.Thread(target=self._watch_cluster, daemon=True).start()
        while True:
            event = self._inbox.get()
            if isinstance(event, Solve):
                self._begin(event)
            elif isinstance(event, Cancel):
                self._end()
            else:
                event()
            del event  # It may hold a large job or result.
            run = self._run
            if run and run.postponed.put_back_if_last():
                self._assign_returned_units(run)
            if run and not run.in_flight and (run.error or not run.pending):
                self._end()

    def _now(self) -> float:
        """Return the pool's clock, in seconds.

        The clock pauses while sending a report blocks, so that a slow driver cannot make a worker
        miss its deadline.
        """
        return time.monotonic() - self._seconds_blocked

    def _report(self, report: Report) -> None:
        started = time.monotonic()
        self._send(report)
        self._seconds_blocked += time.monotonic() - started

    def _begin(self, request: Solve) -> None:
        """Put the job in Ray's object store, and have every started worker load it."""
        self._run = ActiveRun(
            ray.put(request.job), request.pending, self._now(), context=request.context
        )
        for worker in self._workers:
            if worker.node:
                self._load(worker, self._run)
        self._resize()

    def _end(self) -> None:
        """End the current run, if there is one. The workers stay for the next run."""
        run, self._run = self._run, None
        if run:
            run.job = None  # This frees the object stores for the next job.
            for worker in self._workers:
                worker.ready, worker.units, worker.deadline = False, [], math.inf
                if worker.node:
                    worker.actor.unload.remote()
            self._announce_changes(last=True)
            self._report(Ended(run.error))

    def _watch_cluster(self) -> None:
        """Queue a check of the workers at intervals. This runs in a thread, as Ray may block."""
        handled = threading.Event()
        while True:
            cpus = int(ray.cluster_resources().get("CPU", 0))
            self._inbox.put(partial(self._check_workers, cpus))
            # Wait until the pool has run this check, so that checks do not pile up in the queue.
            self._inbox.put(handled.set)
            handled.wait()
            handled.clear()
            time.sleep(CHECK_INTERVAL_SECONDS)

    def _check_workers(self, cpus: int) -> None:
        """Drop workers that timed out, resize the pool to the cluster, and send a heartbeat."""
        # An actor that finds no CPU waits for one, which is what makes an autoscaler add nodes.
        self._target_size = self._requested_size or max(cpus, 1)
        if run := self._run:
            for worker in [worker for worker in self._workers if worker.deadline < self._now()]:
                self._drop_failed_worker(
                    worker, f"no answer from its worker within {worker.allowed:.0f} s"
                )
            self._resize()
            started = sum(worker.node is not None for worker in self._workers)
            self._announce_changes()
            self._check_for_no_workers(run, started)
            self._report(Heartbeat(started))

    def _announce_changes(self, last: bool = False) -> None:
        """Send a notice about the workers if one is due. `last` says that the run is ending."""
        now, waiting = self._now(), sum(worker.node is None for worker in self._workers)
        silent = [worker.node for worker in self._workers if worker.node and worker.is_late(now)]
        # Workers are silent while Numba compiles the solvers, which the driver already reports.
        if silent and being_compiled():
            silent = []
        if line := self._notices.news(now, waiting, silent, last):
            self._report(Notice(line))

    def _check_for_no_workers(self, run: ActiveRun, started: int) -> None:
        """Warn the user, and later end the run, if no worker has had a CPU for too long."""
        if started:
            run.last_had_worker, run.warned = self._now(), False
        waited, limit = self._now() - run.last_had_worker, self._timeouts.no_workers
        if waited > self._timeouts.notice and not run.warned:
            run.warned = True
            self._report(Notice(f"Ray has no free CPU. Waiting up to {limit:g} s for one."))
        elif waited > limit:
            run.error = f"Ray has had no free CPU for {limit:g} s. Add a node, then run again."

    def _resize(self) -> None:
        """Create actors up to the target size, and remove surplus ones that have no CPU yet."""
        for _ in range(self._target_size - len(self._workers)):
            worker = WorkerState(Actor.remote())
            self._workers.add(worker)
            self._when_answered(
                worker, worker.actor.greet.remote(), partial(self._on_started, worker)
            )
        waiting = [worker for worker in self._workers if not worker.node]
        for worker in waiting[: len(self._workers) - self._target_size]:
            self._remove(worker)

    def _when_answered(
        self, worker: WorkerState, reference: Any, then: Callable[[Any], None]
    ) -> None:
        """Have the pool's thread call `then` with the answer, or drop the worker if it failed."""

        def answered(answer: Future[Any]) -> None:
            if worker not in self._workers:
                return  # Its units went to other workers, and must not be delivered twice.
            if error := answer.exception():
                self._drop_failed_worker(worker, _cause_of_death(error))
            else:
                then(answer.result())

        reference.future().add_done_callback(lambda done: self._inbox.put(partial(answered, done)))

    def _set_deadline(self, worker: WorkerState, seconds: float) -> None:
        worker.allowed, worker.deadline = seconds, self._now() + seconds

    def _on_started(self, worker: WorkerState, node: Node) -> None:
        worker.node = node
        self._notices.join(node)
        if self._run:
            self._load(worker, self._run)

    def _load(self, worker: WorkerState, run: ActiveRun) -> None:
        self._set_deadline(worker, self._timeouts.prepare)
        reference = worker.actor.load.remote(run.job, run.context)
        self._when_answered(worker, reference, partial(self._on_loaded, worker, run))

    def _on_loaded(self, worker: WorkerState, run: ActiveRun, outcome: Outcome) -> None:
        if run is not self._run:
            return
        worker.deadline = math.inf
        if outcome.error:
            run.error = f"A worker could not prepare: {outcome.error}"
        else:
            worker.ready, run.failed_starts = True, 0
            self._assign_units(worker, run)

    def _assign_units(
        self, worker: WorkerState, run: ActiveRun, max_units: int = IN_FLIGHT
    ) -> None:
        """Send units to the worker until it holds `max_units` of them, or none are pending."""
        while worker.ready and len(worker.units) < max_units and not run.error:
            if not run.pending:
                return run.wanting_work.add(worker)
            if worker.units and run.pending.failures(worker.units[-1]):
                return  # Run a retry alone, so that another unit's crash is not blamed on it.
            unit = run.pending.take(len(self._workers))
            worker.units.append(unit)
            if len(worker.units) == IN_FLIGHT:
                run.wanting_work.discard(worker)
            run.in_flight += 1
            if len(worker.units) == 1:
                self._set_unit_deadline(worker, run)
            may_postpone = run.postponed.allows(worker, unit, len(self._workers))
            reference = worker.actor.solve.remote(unit.group, unit.start, unit.stop, may_postpone)
            self._when_answered(worker, reference, partial(self._on_solved, worker, run, unit))

    def _assign_returned_units(self, run: ActiveRun) -> None:
        """Hand out units that are pending again, first to the workers that hold none."""
        for max_units in range(1, IN_FLIGHT + 1):
            for worker in [worker for worker in run.wanting_work if len(worker.units) < max_units]:
                if not run.pending:
                    return
                self._assign_units(worker, run, max_units)

    def _set_unit_deadline(self, worker: WorkerState, run: ActiveRun) -> None:
        """Set the time limit for the unit that the worker is solving. An idle worker has none."""
        seconds = math.inf
        if worker.units:
            expected = run.pending.expected_seconds(worker.units[0])
            if expected is None:
                seconds = self._timeouts.untimed_unit
            else:
                seconds = max(self._timeouts.unit, TIMEOUT_FACTOR * expected)
            seconds *= RETRY_TIMEOUT_FACTOR ** run.pending.failures(worker.units[0])
        self._set_deadline(worker, seconds)

    def _on_solved(self, worker: WorkerState, run: ActiveRun, unit: Unit, outcome: Outcome) -> None:
        """Deliver a unit's result or schedule its retry, and give out more work."""
        if run is not self._run:
            return
        worker.units.remove(unit)
        run.in_flight -= 1
        if outcome.result is None:
            if outcome.error is None:
                run.postponed.add(worker, unit)
            else:
                self._record_failure(run, unit, outcome.error)
            self._set_unit_deadline(worker, run)
            run.wanting_work.add(worker)
            self._assign_returned_units(run)
        else:
            run.pending.record(unit, outcome.seconds)
            run.postponed.record(worker, unit, outcome.seconds, outcome.awaits_solver)
            self._set_unit_deadline(worker, run)
            self._assign_units(worker, run)
            self._report(Solved(unit, outcome.result))

    def _record_failure(self, run: ActiveRun, unit: Unit, cause: str) -> None:
        """Schedule a retry of the unit, or mark the run as failed if it has no attempts left."""
        try:
            run.pending.fail(unit, cause)
        except UserError as error:
            run.error = run.error or str(error)

    def _remove(self, worker: WorkerState) -> None:
        self._workers.remove(worker)
        ray.kill(worker.actor)

    def _drop_failed_worker(self, worker: WorkerState, cause: str) -> None:
        """Remove a dead or silent worker, and give its units to others.

        Only the unit that it was solving counts as failed. The next check starts a replacement.
        """
        self._remove(worker)
        if worker.node:
            self._notices.lose(worker.node, re.sub("(from )?its worker ", "", cause))
        if not (run := self._run):
            return
        run.wanting_work.discard(worker)
        run.in_flight -= len(worker.units)
        for waiting in reversed(worker.units[1:]):
            run.pending.put_back(waiting)
        if worker.units:
            self._record_failure(run, worker.units[0], cause)
        elif not worker.ready and not any(other.ready for other in self._workers):
            run.failed_starts += 1
            if run.failed_starts >= ATTEMPTS * self._target_size:
                run.error = f"No worker could start: {cause}"
        self._assign_returned_units(run)


def _cause_of_death(error: BaseException) -> str:
    """Say in a few words why a worker failed. Ray's message has many lines of identifiers."""
    if isinstance(error, ray.exceptions.OutOfMemoryError):
        return "its worker ran out of memory"
    in_python = isinstance(error, ray.exceptions.RayTaskError | ray.exceptions.RuntimeEnvSetupError)
    if in_python or getattr(error, "actor_init_failed", False):
        return str(error).strip().splitlines()[-1]
    if isinstance(error, ray.exceptions.ActorDiedError) and "node has died" in str(error):
        return "its worker was on a node that died"
    return "its worker crashed or was killed"
