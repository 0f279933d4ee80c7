"""The pool of actors on an embedded Ray, with jobs that misbehave."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from late_kernel import LateKernel
from processes import descendants, linux_only, living, titled, wait_until
from toy_jobs import Faulty, Logged, Toy, Unprepared, Witness, collect

from mec_core.solvers.cache import compiled_folder
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Unit, open_executor
from pipeline.execution.environment import EMBEDDED_TUNING
from pipeline.execution.messages import Timeouts
from pipeline.execution.on_ray import RayExecutor
from pipeline.execution.pending_units import IN_FLIGHT
from pipeline.settings.study import read_study

pytestmark = linux_only

COORDINATOR = "-m\0pipeline.execution.remote.coordinator"
WORKERS = 2
TODO = [Unit(0, 0, 500), Unit(3, 21, 200)]


@pytest.fixture(scope="module")
def executor(tmp_path_factory):
    """One Ray for many tests, started from an awkward environment."""
    with open_executor("ray", workers=WORKERS) as shared:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TMPDIR", str(tmp_path_factory.mktemp("long é " + "x" * 120)))
            patch.setenv("OMP_NUM_THREADS", "8")
            patch.setenv("OPENBLAS_NUM_THREADS", "8")
            patch.setenv("RAY_ADDRESS", "127.0.0.1:1")
            patch.setenv("RAY_AUTH_MODE", "disabled")
            collect(shared.run(Toy(), TODO), TODO)
        yield shared


def witnesses(executor):
    """A report from each worker, by process id."""
    seen = {}
    for _, report in executor.run(Witness(most=1, seconds=0.01), [Unit(0, 0, 30_000)]):
        seen[report["pid"]] = report
        if len(seen) == executor.workers == WORKERS:
            return seen
    pytest.fail("a worker is missing")


def test_runs_share_their_workers_even_after_one_is_abandoned(executor):
    before = witnesses(executor)
    collect(executor.run(Toy(), TODO), TODO)
    assert witnesses(executor).keys() == before.keys()


def test_workers_solve_other_units_while_one_process_compiles(executor, tmp_path):
    # The first units are slow, so that the run seems long when the kernel is first needed.
    job = LateKernel(folder=tmp_path, needs=range(12, 28, 3), opens=40, slow_seconds=0.6)
    todo = [Unit(0, 0, 1000)]
    order = []
    for unit, _ in executor.run(job.write_kernel(), todo):
        order.append(unit.start)
    shutil.rmtree(compiled_folder(tmp_path))
    assert sorted(order) == list(range(1000))
    assert len(job.compilers()) == 1
    assert not job.was_compiled_by_worker()


POLICY = """
import mec_core

class Hesitant:
    total = 0.0

    def __call__(self, state):
        self.total = self.total + state.uniform
        return mec_core.Decision(work=state.tasks * (self.total % 1))

hesitant = Hesitant()
"""


def test_a_policy_with_memory_gives_the_same_results_on_workers(executor, tmp_path):
    (tmp_path / "mine.py").write_text(POLICY)
    study = read_study([f"policy={tmp_path}/mine.py:hesitant", "blocks=3", "L=1", "K=2", "u=20"])
    (tmp_path / "mine.py").unlink()
    job = Sweep(study.grid.points, "users", 0)
    (layout,), units = job.layouts, [Unit(0, start, start + 2) for start in range(0, 12, 2)]
    expected = layout.views(*job.solve(Unit(0, 0, 12)))["offloading_energy"]
    found = np.full_like(expected, np.nan)
    for unit, (buffer,) in executor.run(job, units):
        found[unit.start : unit.stop] = layout.views(buffer)["offloading_energy"]
    assert len(np.unique(expected)) == expected.size
    assert np.array_equal(found, expected)


def test_workers_have_one_thread_a_token_and_the_users_home_which_ray_has_not(executor):
    for report in witnesses(executor).values():
        variables = report["environment"]
        assert variables["OMP_NUM_THREADS"] == variables["OPENBLAS_NUM_THREADS"] == "1"
        assert variables["RAY_AUTH_MODE"] == "token"
        assert variables["HOME"] == os.environ["HOME"]
    (coordinator,) = titled(descendants(os.getpid()), COORDINATOR)
    at_start = Path(f"/proc/{coordinator}/environ").read_bytes().split(b"\0")
    assert f"HOME={os.readlink(f'/proc/{coordinator}/cwd')}".encode() in at_start


def test_a_machine_that_others_have_filled_kills_no_worker(monkeypatch):
    # By this threshold, any machine is full.
    monkeypatch.setitem(EMBEDDED_TUNING, "RAY_memory_usage_threshold", "0.001")
    with open_executor("ray", workers=1) as crowded:
        job = Witness(most=1, seconds=0.5)  # twice the time between the monitor's looks
        reports = [report for _, report in crowded.run(job, [Unit(0, 0, 3)])]
    assert len(reports) == 3
    assert len({report["pid"] for report in reports}) == 1


def test_workers_wait_for_a_driver_that_does_not_read(executor, tmp_path):
    results = executor.run(Logged(most=1, folder=tmp_path), [Unit(0, 0, 100)])
    next(results)
    time.sleep(1)  # the longer, the stricter
    read, in_the_pipe = 1, 1
    assert len(list(tmp_path.iterdir())) <= read + in_the_pipe + WORKERS * IN_FLIGHT
    results.close()


@pytest.mark.parametrize("how", ["raise", "crash"])
def test_a_unit_that_fails_once_is_redone(executor, tmp_path, how):
    marker = tmp_path / "failed"
    collect(executor.run(Faulty(how=how, realization=300, marker=marker), TODO), TODO)
    survived = int(marker.read_text()) in witnesses(executor)  # which needs a full pool
    assert survived == (how == "raise")


@pytest.mark.parametrize(
    ("how", "cause"),
    [("raise", "ZeroDivisionError: no luck"), ("crash", "its worker crashed or was killed")],
)
def test_a_unit_that_keeps_failing_ends_the_run_and_is_named(executor, how, cause):
    finished = []
    with pytest.raises(UserError) as caught:
        finished.extend(executor.run(Faulty(most=4, how=how, realization=39), [Unit(7, 0, 40)]))
    first, *others = str(caught.value).splitlines()
    assert first == f"Realization 39 of K=7 failed 3 times: {cause}"
    assert any(line.endswith("in misbehave") for line in others) == (how == "raise")
    units = [unit for unit, _ in finished]
    collect(finished, units)
    assert sum(unit.size for unit in units) >= 40 - 4 * WORKERS * IN_FLIGHT
    collect(executor.run(Toy(), TODO), TODO)


def test_a_job_that_cannot_be_prepared_ends_the_run(executor):
    with pytest.raises(UserError, match="could not prepare: ZeroDivisionError: no luck"):
        list(executor.run(Unprepared(), TODO))


def test_a_run_tells_of_its_workers_and_of_one_that_goes_silent(tmp_path):
    said = []
    with RayExecutor(None, 1, Timeouts(unit=7)) as executor:
        executor.announce = said.append
        job = Faulty(how="freeze", realization=300, marker=tmp_path / "frozen")
        collect(executor.run(job, TODO), TODO)
    assert said[:2] == ["Using 1 worker on 1 node.", "An answer is overdue from 1 worker."]
    assert said[2].startswith("Lost 1 worker (no answer within 7 s).")
    assert said[-1].endswith("Gained 1 worker. Now 1 worker on 1 node.")


def test_a_frozen_worker_is_replaced_and_workers_that_never_start_end_the_run(tmp_path):
    marker = tmp_path / "frozen"
    before = descendants(os.getpid())
    with RayExecutor(None, 1, Timeouts(unit=1)) as executor:
        collect(executor.run(Faulty(how="freeze", realization=300, marker=marker), TODO), TODO)
        assert marker.exists()
        with pytest.raises(UserError, match="No worker could start: its worker crashed"):
            list(executor.run(Unprepared(how="crash"), TODO))
        family = descendants(os.getpid()) - before
    assert family
    assert not living(family)


def test_losing_the_coordinator_ends_the_run_and_all_of_ray(executor):
    results = executor.run(Witness(most=1), [Unit(0, 0, 10**9)])
    next(results)
    (coordinator,) = titled(descendants(os.getpid()), COORDINATOR)
    scratch = Path(os.readlink(f"/proc/{coordinator}/cwd"))
    family = descendants(coordinator)
    os.kill(coordinator, signal.SIGKILL)
    with pytest.raises(UserError, match="Lost the embedded Ray"):
        list(results)
    executor.__exit__()
    assert family
    assert not living(family)
    assert not scratch.exists()


def test_ray_ends_with_a_driver_that_is_killed_while_ray_starts():
    program = (
        "from toy_jobs import Toy; from pipeline.execution import Unit, open_executor\n"
        "for _ in open_executor('ray', workers=1).run(Toy(), [Unit(0, 0, 10**12)]): pass"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2] / "helpers"
    ) as driver:
        try:
            wait_until(lambda: titled(descendants(driver.pid), "raylet/raylet"), "Ray starts")
            family = descendants(driver.pid)
            (coordinator,) = titled(family, COORDINATOR)
            scratch = Path(os.readlink(f"/proc/{coordinator}/cwd"))
        finally:
            driver.kill()
    wait_until(lambda: not living(family), "Ray has ended")
    assert not scratch.exists()
