"""Runs on three hosts, by `ray start` and by Slurm. Only `make test-cluster` collects this file.

Whatever befalls a run, it gives the serial run's numbers, tries no outside address, and leaves no
process or folder behind.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
import xarray as xr
from processes import GIVE_UP_SECONDS, wait_until
from real_runs import ending, journal_size

from .hosts import NUMBERS, Hosts

SCHEME = f"{Path(__file__).with_name('drowsy.py')}:drowsy"
STUDY = {"K": 2, "realizations": 20_000, "offloading": SCHEME}
SECONDS_TO_CLEAR_UP = 20  # below the minute after which an abandoned Ray node ends by itself


@pytest.fixture(scope="module")
def machines():
    with tempfile.TemporaryDirectory(prefix="h", dir="/tmp") as folder:
        started = Hosts(Path(folder))
        started.variables["DROWSY"] = f"{folder}/drowsy"
        yield started
        started.shut_down()


@pytest.fixture
def hosts(machines):
    (machines.folder / "drowsy").mkdir(exist_ok=True)
    machines.fence_log.write_text("")
    yield machines
    wake(machines)
    for n in NUMBERS:
        machines.plug(n, "up")
        wait_until(lambda n=n: not machines.kill(n), f"h{n} is empty")
        machines.run(n, "find", "tmp", "-mindepth", "1", "-delete")
    assert machines.fence_log.read_text() == ""


@pytest.fixture(scope="module")
def slurm_daemons(machines):
    machines.start_slurm()


@pytest.fixture
def slurm(slurm_daemons, hosts):
    before = [hosts.unrouted(n) for n in NUMBERS]
    yield hosts
    hosts.run(1, "scancel", "--user=root")
    wait_until(lambda: not hosts.run(1, "squeue", "-h"), "Slurm is idle")
    assert [hosts.unrouted(n) for n in NUMBERS] == before


def command(**keys):
    return ["python", "-m", "pipeline", *(f"{k}={v}" for k, v in (STUDY | keys).items())]


@cache
def serial(store):
    with tempfile.TemporaryDirectory() as out:
        line = command(executor="serial", store=store, out=out)[1:]
        subprocess.run([sys.executable, *line], check=True, capture_output=True)
        return xr.load_dataset(Path(out) / "results.nc")


def assert_serial(out, store="cells"):
    xr.testing.assert_equal(xr.load_dataset(out / "results.nc"), serial(store))


def workers(hosts):
    """How many have been at work on each host."""
    return Counter(path.name.split("-")[0] for path in (hosts.folder / "drowsy").iterdir())


def wake(hosts):
    wait_until(
        lambda: (
            shutil.rmtree(hosts.folder / "drowsy", ignore_errors=True)
            or not (hosts.folder / "drowsy").exists()
        ),
        "the workers are awake",
    )


def assert_gone(find):
    deadline = time.monotonic() + SECONDS_TO_CLEAR_UP
    while (left := find()) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not left


def assert_nothing_left(hosts):
    assert_gone(
        lambda: [x for n in NUMBERS for x in (*hosts.processes(n).values(), *hosts.files(n))]
    )


class Job:
    def __init__(self, hosts, options, line):
        self.hosts = hosts
        line = line if isinstance(line, str) else shlex.join(line)
        self.id = hosts.run(1, "sbatch", "--parsable", "--wrap", line, *options.split())

    @property
    def printed(self):
        return (self.hosts.folder / f"slurm-{self.id}.out").read_text()

    @property
    def over(self):
        time.sleep(0.3)
        return self.id not in self.hosts.run(1, "squeue", "-h", "-o", "%A").split()

    def until(self, condition, what):
        wait_until(lambda: condition() or self.over, what)
        assert condition(), self.printed

    def ending(self, code=None):
        wait_until(lambda: self.over, "the job has ended")
        print(self.printed)
        assert "Traceback" not in self.printed
        if code is not None:
            assert f" ExitCode={code}:0" in self.hosts.run(1, "scontrol", "show", "job", self.id)
        return self.printed


def has_work(out):
    return journal_size(out) > 10_000


def test_the_fence_reports_an_address_off_the_subnet(hosts):
    hosts.run(1, "ip", "address", "add", "10.77.1.1/32", "dev", "lo")
    visit = "import socket as s; a = s.create_server(('10.77.1.1', 0)); s.socket().connect_ex(a.getsockname())"  # noqa: E501
    hosts.run(1, "python", "-c", visit)
    hosts.run(1, "ip", "address", "delete", "10.77.1.1/32", "dev", "lo")
    assert hosts.fence_log.read_text() == "python 10.77.1.1\n"
    hosts.fence_log.write_text("")


def test_ray_start_with_a_partition(hosts):
    token, out = hosts.start_ray(), hosts.folder / "partition"
    driver = hosts.start(1, *command(address="h1:6379", store="summary", out=out), **token)
    wait_until(lambda: len(workers(hosts)) == 2 or driver.poll() is not None, "both nodes work")
    hosts.plug(3, "down")
    wake(hosts)
    printed = ending(driver)
    print(printed)
    assert "lost" in printed.lower()
    assert_serial(out, "summary")
    hosts.plug(3, "up")
    ours = ("ray::Worker", "pipeline")
    lines = lambda: [line for n in NUMBERS for line in hosts.processes(n).values()]  # noqa: E731
    assert_gone(lambda: [line for line in lines() if any(word in line for word in ours)])


def test_slurm_with_unequal_nodes_and_a_lost_one(slurm):
    out = slurm.folder / "lost"
    job = Job(slurm, "--nodes=3 --ntasks=4", command(address="slurm", store="summary", out=out))
    job.until(lambda: workers(slurm).total() == 4, "every CPU works")
    assert workers(slurm) == {"h1": 2, "h2": 1, "h3": 1}

    lines = {pid: line for n in NUMBERS for pid, line in slurm.processes(n).items()}
    raylet = next(pid for pid, line in lines.items() if "raylet/raylet" in line)
    token = Path(f"/proc/{raylet}/environ").read_text().split("RAY_AUTH_TOKEN=")[1].split("\0")[0]
    assert len(token) == 64 and not any(token in line for line in lines.values())

    assert slurm.kill(3, "ray")
    wake(slurm)
    assert "Ray has ended on h3" in job.ending(0)
    assert_serial(out, "summary")
    assert_nothing_left(slurm)


@pytest.mark.parametrize(
    ("options", "address", "expected"),
    [
        ("--nodes=1 --ntasks=2 --cpus-per-task=1", None, [2]),
        ("--ntasks=1 : --nodes=2 --ntasks=3 --cpus-per-task=1", "slurm", [1, 1, 2]),
    ],
    ids=["embedded", "heterogeneous"],
)
def test_slurm_gives_a_worker_for_each_task(slurm, options, address, expected):
    out = slurm.folder / f"tasks-{address}"
    keys = {"address": address} if address else {}
    job = Job(slurm, options, command(store="summary", out=out, **keys))
    job.until(lambda: workers(slurm).total() == sum(expected), "every CPU works")
    assert sorted(workers(slurm).values()) == expected
    wake(slurm)
    job.ending(0)
    assert_serial(out, "summary")
    assert_nothing_left(slurm)


def test_slurm_after_salloc_of_a_heterogeneous_job(slurm):
    """Here Slurm describes only the components, and not the whole job."""
    out = slurm.folder / "salloc"
    line = command(address="slurm", store="summary", out=out)
    driver = slurm.start(1, "salloc", "--nodelist=h2", ":", "--nodelist=h3", *line)
    wait_until(lambda: len(workers(slurm)) == 2 or driver.poll() is not None, "both nodes work")
    seen = workers(slurm)
    wake(slurm)
    print(ending(driver))
    assert seen == {"h2": 1, "h3": 1}
    assert_serial(out, "summary")
    assert_nothing_left(slurm)


def test_slurm_with_a_partition(slurm):
    """The node is still cut off when the run ends, and has to clear up once it is back."""
    out = slurm.folder / "cut"
    job = Job(slurm, "--nodes=2", command(address="slurm", store="cells", out=out))
    job.until(lambda: len(workers(slurm)) == 2, "both nodes work")
    slurm.plug(2, "down")
    wake(slurm)
    job.until(lambda: "Archive" in job.printed, "the run has ended")
    slurm.plug(2, "up")
    assert "lost" in job.ending(0).lower()
    assert_serial(out)
    assert_nothing_left(slurm)


def test_slurm_resumes_after_scancel_a_kill_and_the_time_limit(slurm):
    out = slurm.folder / "resumed"
    line = command(address="slurm", store="cells", out=out)

    def working(options, line):
        size, job = journal_size(out), Job(slurm, options, line)
        job.until(lambda: journal_size(out) > size + 10_000, "work is saved")
        return job

    job = working("--nodes=2", line)
    slurm.run(1, "scancel", job.id)
    job.ending()
    assert_nothing_left(slurm)

    # The job outlasts its driver, so that Slurm clears nothing up.
    job = working("--nodes=2", f"{shlex.join(line)}; exec sleep {GIVE_UP_SECONDS}")
    assert slurm.kill(1, "-m pipeline K=")
    assert_gone(
        lambda: [
            left
            for n in NUMBERS
            for left in (*slurm.processes(n).values(), *slurm.files(n))
            if not str(left).startswith("sleep") and not str(left).endswith(".batch]")
        ]
    )
    slurm.run(1, "scancel", job.id)
    job.ending()

    printed = Job(slurm, "--nodes=2 --time=1", line).ending(2)
    assert "is at its time limit" in printed
    assert_nothing_left(slurm)

    wake(slurm)
    way_on = printed.split("To go on:")[1].strip()
    assert "are already solved" in Job(slurm, "--nodes=1", way_on).ending(0)
    assert_serial(out)
    assert_nothing_left(slurm)


def test_slurm_with_two_jobs_on_one_node(slurm):
    """One is a script that calls `sweep`. It goes on while the other clears up."""
    outs = [slurm.folder / name for name in ("command", "script")]
    keys = STUDY | {"address": "slurm", "store": "cells", "out": str(outs[1])}
    script = ["python", "-c", f"import pipeline; pipeline.sweep(**{keys})"]
    first = Job(
        slurm, "--nodelist=h2", ["env", "-u", "DROWSY", *command(**keys | {"out": outs[0]})]
    )
    second = Job(slurm, "--nodelist=h2", script)
    heads = lambda: sum("gcs/gcs_server" in line for line in slurm.processes(2).values())  # noqa: E731
    first.until(lambda: heads() == 2, "both have a Ray")
    first.ending(0)
    second.until(lambda: has_work(outs[1]), "work is saved")
    assert workers(slurm) == {"h2": 1}
    wake(slurm)
    second.ending(0)
    for out in outs:
        assert_serial(out)
    assert_nothing_left(slurm)
