"""Running the real command, and comparing its archive with a serial run's."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import xarray as xr
from processes import GIVE_UP_SECONDS, wait_until

PYTHON = [sys.executable, "-m", "pipeline"]
# K=48 makes a few seconds of work out of little data, so that a run can be caught halfway.
STUDY = ["-m", "K=4,48", "realizations=1500"]


@contextmanager
def running(arguments, **options):
    """The command's process, which is killed if the test leaves early."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*PYTHON, *arguments], **streams, **options) as driver:
        try:
            yield driver
        finally:
            driver.kill()


def ending(driver, code=0):
    """What the command printed, once it has ended with this code."""
    printed, _ = driver.communicate(timeout=GIVE_UP_SECONDS)
    assert driver.returncode == code, printed
    assert "Traceback" not in printed
    return printed


def journal_size(out):
    with suppress(FileNotFoundError):
        return (out / "journal.bin").stat().st_size
    return 0


def wait_for_work(driver, out):
    """Until the journal has grown by more than its heading and a torn record's end."""
    goal = journal_size(out) + 50_000
    wait_until(lambda: driver.poll() is not None or journal_size(out) > goal, "work is saved")
    assert driver.poll() is None, driver.stdout.read()


@cache
def serial_results():
    with tempfile.TemporaryDirectory() as out:
        with running([*STUDY, "executor=serial", f"out={out}"]) as driver:
            ending(driver)
        return xr.load_dataset(Path(out) / "results.nc")


def assert_same_as_serial(out):
    xr.testing.assert_equal(xr.load_dataset(out / "results.nc"), serial_results())
