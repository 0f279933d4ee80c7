"""Find out about the Slurm job that this process runs in: its CPUs, network and time limit."""

import ipaddress
import math
import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress

from pipeline.errors import UserError
from pipeline.invocation import command_name

SECONDS_TO_ANSWER = 60


def het_groups() -> list[int | None]:
    """Return the numbers of a heterogeneous job's components, or `[None]` for any other job."""
    size = os.environ.get("SLURM_HET_SIZE", "")
    return [*range(int(size) if size.isdecimal() else 0)] or [None]


def job_variable(name: str, het_group: int | None = None) -> str:
    """Return SLURM_JOB_`name` of the job or of one of its components, or "" if it is not set."""
    suffix = "" if het_group is None else f"_HET_GROUP_{het_group}"
    return os.environ.get(f"SLURM_JOB_{name}{suffix}", "")


def check_inside_allocation() -> None:
    """Raise `UserError` unless the command runs once, in a Slurm job, and finds Slurm's tools."""
    # After salloc, a heterogeneous job has these variables only for each of its components.
    nodes = [
        job_variable(name, group) for name in ("NODELIST", "NUM_NODES") for group in het_groups()
    ]
    if not (job_variable("ID") and all(nodes)):
        raise UserError(
            "address=slurm needs a Slurm allocation, and this command is not in one. Submit it, "
            f'as in sbatch --nodes=2 --exclusive --wrap "{command_name()} address=slurm", '
            "or leave out address= to solve on this machine."
        )
    if os.environ.get("SLURM_PROCID", "0") != "0":
        raise UserError(
            "address=slurm reaches every node by itself, but srun has started the command "
            "several times. Leave out srun."
        )
    for program in "srun", "sinfo", "squeue":
        if not shutil.which(program):
            raise UserError(f"address=slurm needs Slurm's {program}. Add its folder to PATH.")


def total_cpus() -> int:
    """Return the job's CPUs on all nodes. Slurm writes nodes of 32, 32 and 8 as `32(x2),8`."""
    written = ",".join(job_variable("CPUS_PER_NODE", group) or "1" for group in het_groups())
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", written)
    return sum(int(cpus) * int(nodes or 1) for cpus, nodes in runs)


def local_ip() -> str:
    """Return this machine's IPv4 address on the network that Slurm uses for the job's nodes."""
    nodes = ",".join(job_variable("NODELIST", group) for group in het_groups())
    names = _run_slurm_command(
        "sinfo", "--noheader", "--all", "--Node", f"--nodes={nodes}", "--format=%o"
    )
    found = None
    for name in names.split():
        with suppress(OSError):
            found = ip_towards(name)
            # A host's name often resolves to loopback on that host, so try the other nodes.
            if not ipaddress.ip_address(found).is_loopback:
                break
    if not found:
        raise UserError(
            f"address=slurm: this machine has no IPv4 route to {nodes}. "
            "Submit the command with sbatch, which runs it on one of them."
        )
    return found


def ip_towards(host: str) -> str:
    """Return the local address from which this machine would reach `host`. No packet is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 1))
        return probe.getsockname()[0]


def seconds_left() -> float:
    """Return the seconds until the job's time limit, or infinity if it has none."""
    job = os.environ["SLURM_JOB_ID"]
    # In a job array, one task has the id of the whole array, so squeue may list other tasks too.
    lines = _run_slurm_command("squeue", "--noheader", f"--jobs={job}", "--format=%A %L")
    left = re.search(rf"^{job} (?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)$", lines, re.MULTILINE)
    if not left:
        # Slurm prints INVALID when the remaining time is negative.
        return 0 if f"{job} INVALID" in lines else math.inf
    days, hours, minutes, seconds = (int(part or 0) for part in left.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _run_slurm_command(*command: str) -> str:
    """Run a Slurm command and return its output, or raise `UserError` if it fails or hangs."""
    # These variables hold a user's filters, which could hide the job or its nodes.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SINFO_", "SQUEUE_"))}
    try:
        answer = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=SECONDS_TO_ANSWER
        )
    except subprocess.TimeoutExpired:
        problem = f"no answer within {SECONDS_TO_ANSWER} s"
    else:
        if not answer.returncode:
            return answer.stdout
        problem = answer.stderr.strip().rpartition("\n")[2]
    raise UserError(f"address=slurm: {command[0]} failed ({problem}). Try again once it works.")
