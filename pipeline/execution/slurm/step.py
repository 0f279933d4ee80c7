"""Start and watch the Slurm job steps that run a Ray node on every node of the job."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pipeline.errors import UserError
from pipeline.execution.slurm.allocation import het_groups, job_variable, seconds_left

# The run stops this long before the time limit, at which Slurm may kill it without a message.
SECONDS_TO_SPARE = 15
# The time limit can change, but frequent queries would burden the cluster's Slurm controller.
SECONDS_BETWEEN_TIME_CHECKS = 300
# The wait for srun to exit is short, because a node that is cut off never answers.
EXIT_TIMEOUT_SECONDS = 3
# Only srun's first lines are shown, because many nodes tend to fail with the same message.
MOST_LINES_SHOWN = 5
# srun may print this warning even when it is asked for no CPU binding.
HARMLESS_WARNING = "lacks support for cpu binding"

# srun inherits only these Slurm variables. It would read most others as options for the step.
JOB_VARIABLE_PREFIXES = (
    "SLURM_JOB",
    "SLURM_CONF",
    "SLURM_CLUSTER",
    "SLURM_NODE_ALIASES",
    "SLURM_JWT",
    "SLURM_HET_SIZE",
    "SLURM_WORKING_CLUSTER",  # the controller of a job that was submitted with --clusters
    "SLURM_SACK_SOCKET",  # the socket through which auth/slurm authenticates a command
)


def srun_command(head: str, het_group: int | None = None) -> list[str]:
    """Return the command that starts `node.py` once on every node, to join the Ray at `head`.

    In a heterogeneous job, it reaches only the nodes of the component `het_group`.
    """
    nodes = job_variable("NUM_NODES", het_group)
    return [
        "srun",
        *([] if het_group is None else [f"--het-group={het_group}"]),
        *(f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1"),
        # Each task gets all the CPUs that the job has on its node.
        *("--whole", "--overlap", "--cpu-bind=none"),
        # The other tasks go on when a node is lost.
        *("--no-kill", "--kill-on-bad-exit=0", "--wait=0"),
        *("--export=ALL", "--mpi=none", "--chdir=/", "--job-name=ray", "--quiet"),
        *(sys.executable, "-m", "pipeline.execution.slurm.node", head),
    ]


def srun_environment(scratch: Path) -> dict[str, str]:
    """Return the environment for srun, which carries Ray's token and settings to the nodes."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(JOB_VARIABLE_PREFIXES) or not name.startswith(("SLURM_", "SRUN_"))
    }
    # Slurm creates TMPDIR on every node, so it must not name the head's scratch folder.
    return {**inherited, "TMPDIR": str(scratch.parent)}


class Step:
    """Runs srun, and watches its output and the job's time limit in two background threads.

    A heterogeneous job gets one srun for each component, so that each can fail alone.
    The threads call `tell` with a notice for the user, and `fail` with a reason to end the run.
    """

    def __init__(
        self, head: str, scratch: Path, tell: Callable[[str], None], fail: Callable[[str], None]
    ) -> None:
        self._tell, self._fail = tell, fail
        self._ended = threading.Event()
        # All of them write to one pipe, which ends when the last of them has exited.
        output, shared_end = os.pipe()
        self._output = os.fdopen(output, errors="replace")
        self._sruns = [
            subprocess.Popen(
                srun_command(head, group),
                env=srun_environment(scratch),
                stdin=subprocess.PIPE,
                stdout=shared_end,
                stderr=shared_end,
            )
            for group in het_groups()
        ]
        os.close(shared_end)
        self._clock = threading.Thread(target=self._watch_clock, daemon=True)
        self._clock.start()
        threading.Thread(target=self._watch_nodes, daemon=True).start()

    def end(self) -> None:
        """Close srun's input. srun passes that on to each node, which then cleans up and exits."""
        self._ended.set()
        for srun in self._sruns:
            assert srun.stdin
            srun.stdin.close()
        deadline = time.monotonic() + EXIT_TIMEOUT_SECONDS
        for srun in self._sruns:
            with suppress(subprocess.TimeoutExpired):
                srun.wait(max(0, deadline - time.monotonic()))
        self._clock.join(max(0, deadline - time.monotonic()))

    def _watch_nodes(self) -> None:
        """Pass on srun's first lines of output, and end the run when every srun has exited."""
        with self._output as lines:
            for count, line in enumerate(line for line in lines if HARMLESS_WARNING not in line):
                if count < MOST_LINES_SHOWN:
                    self._tell(line.rstrip())
        self._fail(
            "address=slurm: Ray runs on none of the job's nodes. Unless the job was cancelled, "
            f"check that each of them can run {sys.executable} and import this package."
        )

    def _watch_clock(self) -> None:
        """End the run shortly before the job's time limit."""
        while not self._ended.is_set():
            try:
                spare = seconds_left() - SECONDS_TO_SPARE
            except UserError:
                spare = SECONDS_TO_SPARE  # The controller may only be busy, so ask again soon.
            if spare <= 0:
                return self._fail(
                    f"Slurm job {os.environ['SLURM_JOB_ID']} is at its time limit. "
                    "Submit the same command again."
                )
            self._ended.wait(min(spare, SECONDS_BETWEEN_TIME_CHECKS))
