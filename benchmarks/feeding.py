"""Estimate how many workers one driver can keep busy, without having that many.

The driver runs a real campaign. The workers solve nothing, and return copies of one real result, so
the measured time is that of moving and storing results. benchmarks/scale.py runs these parts.
"""

import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from benchmarks.replay import Replay
from benchmarks.timing import print_table
from pipeline.campaign.run import solve_study
from pipeline.execution import Executor, Job, Unit, open_executor
from pipeline.execution.pending_units import IN_FLIGHT, PendingUnits
from pipeline.execution.transport import Pickled
from pipeline.settings.study import read_study

SUMMARY = "K=4 store=summary"
LARGE_POOL = 1000
LONG_RUN = 200_000  # realizations, enough for an archive with stripes
SLEEPING_WORKERS = 64
# This many units are enough for the journal to merge its summaries several times.
SUMMARIES = 6000
# Each entry is a study, the number of workers that its units are sized for, and the units to
# replay.
LOADS = (
    ("K=4", 1, 300),
    ("K=4 store=cells", 1, 300),
    ("K=10", 1, 300),
    ("K=4 solver=cvxpy", 1, 300),
    (SUMMARY, 1, SUMMARIES),
    (SUMMARY, LARGE_POOL, SUMMARIES),
)


def with_coordinator(driver: int) -> list[int]:
    """Return the process ids of the driver and, if it has one, of its coordinator."""
    children = Path(f"/proc/{driver}/task/{driver}/children").read_text().split()
    coordinator = b"pipeline.execution.remote.coordinator"
    found = [int(c) for c in children if coordinator in Path(f"/proc/{c}/cmdline").read_bytes()]
    return [driver, *found]


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _clocks() -> Any:
    """Return the wall-clock time, and the CPU times of the driver and the coordinator, in s."""
    return np.array([time.perf_counter(), *map(_cpu_seconds, with_coordinator(os.getpid()))])


class _Stop(Exception):
    """Raised to end a campaign before it writes its archive."""


class _StubExecutor(Executor):
    """An executor that records the campaign's job, and returns `results` instead of solving it."""

    def __init__(self, results: Iterable[tuple[Unit, Any]] = ()) -> None:
        self._results = results

    @property
    def workers(self) -> int:
        return 1

    def run(self, job: Job, todo: Iterable[Unit]) -> Iterator[tuple[Unit, Any]]:
        self.job = job
        yield from self._results
        raise _Stop

    def drive(self, study: str, realizations: int) -> Job:
        """Run a campaign of `study` on this executor, and return the job that it submitted."""
        with tempfile.TemporaryDirectory() as out, suppress(_Stop):
            arguments = [*study.split(), f"realizations={realizations}", f"out={out}"]
            solve_study(read_study(arguments), self, Console(quiet=True))
        return self.job


@dataclass
class Sample:
    """A typical unit of a long run: its size, a worker's CPU time for it, and its result."""

    study: str
    size: int
    seconds: float
    result: Any

    @classmethod
    def of(cls, study: str, workers: int) -> "Sample":
        """Solve a unit of `study`, of the size that a pool of `workers` would be given."""
        job = _StubExecutor().drive(study, LONG_RUN)
        job.prepare()
        backlog = PendingUnits(job, [Unit(0, 0, 10**12)])
        # Units start small, and have their usual size and ends by the sixth.
        for _ in range(6):
            unit = backlog.take(workers)
            started = time.process_time()
            result = job.solve(unit)
            backlog.record(unit, seconds := time.process_time() - started)
        return cls(study, unit.size, seconds, result)

    def replay(self, executor: Executor, count: int, sleep: float = 0.0) -> Any:
        """Replay the result `count` times, and return the mean increase of `_clocks` per unit.

        The first and last units are not timed, since not all workers are busy then.
        """
        skipped = IN_FLIGHT * executor.workers
        readings: list[Any] = []

        def results() -> Iterator[tuple[Unit, Any]]:
            replayed: Any = executor.run(Replay(self.result, sleep), [Unit(0, 0, total)])
            for number, (unit, result) in enumerate(replayed):
                if number in (skipped, skipped + count):
                    readings.append(_clocks())
                yield Unit(0, unit.start * self.size, unit.stop * self.size), result

        total = count + 2 * skipped
        _StubExecutor(results()).drive(self.study, max(total * self.size, LONG_RUN))
        return (readings[1] - readings[0]) / count

    def columns(self, costs: Any) -> list[str]:
        """Format the two CPU costs in ms, and the number of workers that they would allow."""
        # The driver and the coordinator are separate processes, so the busier one sets the limit.
        fed = self.seconds / costs.max()
        return [*(f"{1e3 * cost:.2f}" for cost in costs), f"{fed:,.0f}"]


def _wait_for_all(executor: Executor, workers: int) -> None:
    """Return once each of the `workers` has answered."""
    seen = set()
    results: Any = executor.run(Replay(None, 0.5), [Unit(0, 0, 10**9)])
    with closing(results):
        for _, pid in results:
            seen.add(pid)
            if len(seen) == executor.workers == workers:
                return


def driver_load() -> None:
    """Print the CPU time that a unit costs the driver and the coordinator, for each of LOADS."""
    rows = []
    with open_executor("ray", workers=2) as executor:
        _wait_for_all(executor, 2)
        for study, workers, count in LOADS:
            sample = Sample.of(study, workers)
            _, *costs = sample.replay(executor, count)
            name = f"`{study}`" + (f", cut for {workers:,} workers" if workers > 1 else "")
            kilobytes = Pickled.of(sample.result).nbytes / 1e3
            unit = f"{kilobytes:,.0f}", f"{1e3 * sample.seconds:,.0f}"
            rows.append([name, *unit, *sample.columns(np.array(costs))])
    print_table(
        "A unit's cost in ms of CPU time, and an estimate of how many workers one driver can feed",
        ["Study", "kB", "Worker", "Driver", "Coordinator", "Workers, estimated"],
        rows,
    )


def sleepers() -> None:
    """Print the throughput when a few workers imitate a large pool.

    Each sleeps for a fraction of a unit's real time, so together they send as much as that pool
    would.
    """
    usual, long = Sample.of(SUMMARY, SLEEPING_WORKERS), Sample.of(SUMMARY, LARGE_POOL)
    trials = (usual, SLEEPING_WORKERS), (long, LARGE_POOL), (long, 2 * LARGE_POOL)
    rows = []
    with open_executor("ray", workers=SLEEPING_WORKERS) as executor:
        _wait_for_all(executor, SLEEPING_WORKERS)
        for sample, imitated in trials:
            sleep = sample.seconds * SLEEPING_WORKERS / imitated
            interval, *costs = sample.replay(executor, SUMMARIES, sleep)
            times = (f"{1e3 * seconds:,.0f}" for seconds in (sample.seconds, sleep))
            fed = f"{1 / interval:.0f}", f"{sample.seconds / interval:,.0f}"
            rows.append([f"{imitated:,}", *times, *fed, *sample.columns(np.array(costs))])
    measured = ["Units a second", "Workers fed", "Driver", "Coordinator", "Workers, estimated"]
    print_table(
        f"{SLEEPING_WORKERS} actors that sleep, at `{SUMMARY}`. Times are in ms",
        ["Workers imitated", "Worker", "Sleep", *measured],
        rows,
    )
