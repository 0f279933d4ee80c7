"""A background process that cleans up after Ray when the process that started Ray is killed.

Slurm follows SIGTERM with SIGKILL as soon as the job's shell or srun has ended, which leaves no
time to clean up. If Slurm tracks a job's processes by their parents, it misses this process, which
has detached itself. If Slurm tracks them by cgroup, it kills this process and Ray's alike, so the
scratch folder is deleted in the moment between the two signals.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

from pipeline.execution.cleanup import clean_up_ray


def start_cleanup_process(leader: int, scratch: Path) -> None:
    """Start a process that calls `clean_up_ray(leader, scratch)` once this process has ended."""
    # The writing end stays open until this process ends. The child then reads an end of file.
    watched, _held_until_exit = os.pipe()
    child = subprocess.Popen(
        [sys.executable, "-m", __name__, str(leader), str(scratch)],
        cwd="/",
        stdin=watched,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    os.close(watched)
    # The child exits once it has forked, and would then remain as a zombie.
    threading.Thread(target=child.wait, daemon=True).start()


def main(leader: int, scratch: Path) -> None:
    """Detach from the parent by forking, wait for standard input to close, and clean up."""
    signal.signal(signal.SIGTERM, lambda *_: shutil.rmtree(scratch, ignore_errors=True))
    if os.fork() == 0:
        sys.stdin.read()
        clean_up_ray(leader, scratch)


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
