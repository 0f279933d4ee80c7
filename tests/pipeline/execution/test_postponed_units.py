"""A long run goes on while a kernel that it lacks is compiled, and leaves no process behind."""

import os
import signal
import subprocess
import sys

import pytest
from late_kernel import FIRST_NEED, TODO, LateKernel, count_every_run_as_long
from processes import descendants, linux_only, living, titled, wait_until
from toy_jobs import Toy, collect

from mec_core.solvers import cache
from pipeline.execution import Unit, compile_locks, compiler_process, compiling
from pipeline.execution.compile_locks import being_compiled
from pipeline.execution.pending_units import PendingUnits
from pipeline.execution.postponed_units import MOST_IN_A_ROW, PostponedUnits
from pipeline.execution.serial import SerialExecutor

pytestmark = linux_only


@pytest.fixture
def job(tmp_path, monkeypatch):
    (tmp_path / "cache").mkdir(mode=0o700)
    for module in cache, compile_locks, compiler_process:
        monkeypatch.setattr(module, "cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(compiling, "CACHED_PACKAGES", {})
    return LateKernel(folder=tmp_path).write_kernel()


def compilers(parent):
    return titled(descendants(parent), compiler_process.__name__)


def test_other_units_are_solved_while_one_process_compiles(job, monkeypatch):
    count_every_run_as_long(monkeypatch.setattr)
    results = list(SerialExecutor().run(job, TODO))
    collect(results, TODO)
    order = [unit.start for unit, _ in results]
    assert min(map(order.index, job.needs)) >= order.index(job.opens)
    assert len(job.compilers()) == 1
    assert not job.was_compiled_by_worker()


def test_a_worker_compiles_for_itself_if_the_process_fails(job, monkeypatch):
    count_every_run_as_long(monkeypatch.setattr)
    (job.folder / "fail").touch()
    collect(SerialExecutor().run(job, TODO), TODO)
    assert len(job.compilers()) == 1
    assert job.was_compiled_by_worker()


def test_the_process_ends_with_a_run_that_is_abandoned(job, monkeypatch):
    count_every_run_as_long(monkeypatch.setattr)
    results = SerialExecutor().run(job, TODO)
    next(unit for unit, _ in results if unit.start > FIRST_NEED)
    wait_until(lambda: compilers(os.getpid()), "it has started")
    assert being_compiled() == ["late"]
    results.close()
    assert not compilers(os.getpid()) and not being_compiled()


KILLED = """
import pathlib, signal, sys
from late_kernel import *
from pipeline.execution.serial import SerialExecutor

count_every_run_as_long()
for unit, _ in SerialExecutor().run(LateKernel(folder=pathlib.Path(sys.argv[1])), TODO):
    if unit.start > FIRST_NEED:
        signal.pause()
"""


def test_the_process_ends_when_its_parent_is_killed(job):
    variables = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        cache.CACHE_VARIABLE: str(job.folder / "cache"),
    }
    with subprocess.Popen([sys.executable, "-c", KILLED, job.folder], env=variables) as parent:
        try:
            (pid,) = job.compilers()
            (child,) = descendants(parent.pid)
            assert child.pid == pid
        finally:
            parent.send_signal(signal.SIGKILL)
    wait_until(lambda: not living({child}), "the process has ended")
    wait_until(lambda: not being_compiled(), "its lock is free")


def timed(realizations, seconds):
    """A run of single realizations, of which the first has taken this long."""
    pending = PendingUnits(Toy(most=1), [Unit(0, 0, realizations)])
    postponed, first = PostponedUnits(pending), pending.take(1)
    assert not postponed.allows("a", first, 1)
    pending.record(first, seconds)
    postponed.record("a", first, seconds, False)
    return pending, postponed


@pytest.mark.parametrize(
    ("realizations", "seconds", "workers", "allowed"),
    [
        (100, 1.0, 1, True),
        (3, 1.0, 1, False),  # The run is nearly over,
        (100, 1.0, 64, False),  # or will be with this many workers.
        (10**6, 0.01, 1, False),  # It has only just begun.
        (100, 60.0, 1, False),  # Too much of the unit could be lost.
    ],
)
def test_only_a_long_run_of_short_units_postpones(realizations, seconds, workers, allowed):
    pending, postponed = timed(realizations, seconds)
    assert postponed.allows("a", pending.take(workers), workers) == allowed


def test_a_quick_run_postpones_within_its_first_half_second():
    pending, postponed = timed(10**6, 1e-4)
    postponed.record("a", Unit(0, 1, 12_000), 0.3, False)
    assert postponed.allows("a", pending.take(2), 2)


def test_a_worker_waits_if_every_unit_needs_the_solver():
    pending, postponed = timed(100, 1.0)
    for _ in range(MOST_IN_A_ROW):
        unit = pending.take(1)
        assert postponed.allows("a", unit, 1)
        postponed.add("a", unit)
    unit = pending.take(1)
    assert not postponed.allows("a", unit, 1)
    assert postponed.allows("b", unit, 1)


def test_units_return_when_their_workers_solver_is_ready_or_nothing_else_is_left():
    pending, postponed = timed(8, 1.0)
    postponed.add("a", pending.take(1))
    postponed.add("lost", pending.take(1))
    postponed.record("a", pending.take(1), 1.0, awaits_solver=True)
    postponed.record("b", pending.take(1), 1.0, awaits_solver=False)
    postponed.record("a", pending.take(1), 1.0, awaits_solver=False)
    starts = []
    while pending or postponed.put_back_if_last():
        starts.append(pending.take(1).start)
    assert starts == [1, 6, 7, 2]
