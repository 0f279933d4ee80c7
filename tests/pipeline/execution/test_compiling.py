"""Workers share out the compiling, compile only what a run needs, and the run says so."""

import fcntl
import io
from types import SimpleNamespace

import numba
import pytest
from processes import wait_until
from rich.console import Console

from mec_core.charging.kernels import programs
from pipeline.campaign import progress
from pipeline.campaign.work import Sweep
from pipeline.execution import compile_locks, compiling
from pipeline.execution.compile_locks import being_compiled, open_lock
from pipeline.settings.study import read_study


@pytest.fixture
def taken(tmp_path, monkeypatch):
    """The lock of another worker, which compiles offloading."""
    monkeypatch.setattr(compile_locks, "cache_root", lambda: tmp_path)
    with open_lock("offloading") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock


def compile_in(module):
    def function():
        return "compiled"

    function.__module__ = module
    return numba.njit(function)()


def test_a_worker_waits_for_another_that_compiles_only_if_it_must_compile_the_same(taken):
    assert compiling.compile_once(lambda: "loaded") == "loaded"
    assert compiling.compile_once(lambda: compile_in(__name__)) == "compiled"
    steps = []

    def prepare():
        try:
            steps.append("began")
            steps.append(compile_in("mec_core.offloading"))
        finally:
            fcntl.flock(taken, fcntl.LOCK_UN)

    compiling.compile_once(prepare)
    assert steps == ["began", "began", "compiled"]


def test_a_worker_takes_the_subject_that_is_free_and_comes_back_to_the_other(taken):
    seen = []

    def part(subject):
        compile_in(f"mec_core.{subject}")
        seen.append(being_compiled())
        fcntl.flock(taken, fcntl.LOCK_UN)

    parts = [lambda: part("offloading"), lambda: part("charging")]
    compiling.prepare_job(SimpleNamespace(preparations=lambda: parts))
    assert seen == [["charging", "offloading"], ["offloading"]]
    assert being_compiled() == []


def test_preparing_does_not_compile_the_fallback_solver(monkeypatch):
    monkeypatch.setattr(programs, "solve_cells", None)
    job = Sweep(read_study(["-m", "charging=optimal,max_min", "K=4,10"]).grid.points, "users", 0)
    assert len(job.preparations()) == 3
    job.prepare()


def test_a_run_that_stands_still_says_what_is_compiled(taken, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOOKS", 0.01)
    printed = io.StringIO()
    with progress.progress(Console(file=printed), 0, 10):
        wait_until(lambda: "the code for offloading." in printed.getvalue(), "it is named")
        with open_lock("charging") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            both = "compiling the code for charging and offloading."
            wait_until(lambda: both in printed.getvalue(), "both are named")
