"""Three hosts, h1 to h3 at 10.77.0.1 to 10.77.0.3, in namespaces that have no way out.

Each has a separate network, processes, name and TMPDIR, and all share one folder. They end with the
test process, which `make test-cluster` makes the first of a namespace.
"""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import matplotlib
from processes import GIVE_UP_SECONDS, descendants, titled, wait_until

from mec_core.solvers.cache import CACHE_VARIABLE, cache_root

NUMBERS = (1, 2, 3)
NEEDED = ("gcc", "ip", "nsenter", "munged", "slurmctld", "slurmd", "sbatch")
STREAMS = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}

SLURM_CONF = """\
ClusterName=test
SlurmctldHost=h1(10.77.0.1)
SlurmUser=root
AuthInfo=socket={0}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool-%n
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd-%n.pid
SlurmctldLogFile={0}/slurmctld.log
SlurmdLogFile={0}/slurmd-%n.log
NodeName=h[1-3] NodeAddr=10.77.0.[1-3] CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def shell(line):
    subprocess.run(line, shell=True, check=True)


class Hosts:
    def __init__(self, folder):
        alone = os.getpid() == 1 and [name for _, name in socket.if_nameindex()] == ["lo"]
        assert alone, "these tests change the network: run them by `make test-cluster`"
        missing = [program for program in NEEDED if not shutil.which(program)]
        assert not missing, f"{missing} not found: see docs/cluster.md"
        self.folder, self.fence_log, self._first = folder, folder / "fence.log", {}
        self._parents = []
        folder.chmod(0o755)
        for name in "tmp", "home", "state":
            (folder / name).mkdir()
        names = "".join(f"10.77.0.{n} h{n}\n" for n in NUMBERS)
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        shell(f"gcc -shared -fPIC -o {folder}/fence.so {Path(__file__).with_name('fence.c')} -ldl")
        shell(f"mount --bind {folder}/hosts /etc/hosts")
        shell("ip link set lo up && ip link add switch type bridge && ip link set switch up")
        self.variables = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PYTHONPATH": str(Path(__file__).parents[2]),
            "HOME": str(folder / "home"),
            "TMPDIR": str(folder / "tmp"),
            "LD_PRELOAD": str(folder / "fence.so"),
            "FENCE_LOG": str(self.fence_log),
            "SLURM_CONF": str(folder / "slurm.conf"),  # or Slurm's commands ask DNS for it
            "MPLCONFIGDIR": matplotlib.get_cachedir(),
            CACHE_VARIABLE: str(cache_root()),
        }
        for n in NUMBERS:
            self._boot(n)

    def _boot(self, n):
        life = f"hostname h{n}; mount -t tmpfs none {self.folder}/tmp; sleep infinity & wait"
        apart = ["unshare", "--net", "--mount", "--pid", "--uts", "--fork", "--mount-proc"]
        parent = subprocess.Popen([*apart, "bash", "-c", life])
        self._parents.append(parent)
        wait_until(lambda: titled(descendants(parent.pid), "sleep\0infinity"), f"h{n} is up")
        first = self._first[n] = titled(descendants(parent.pid), "hostname")[0]
        shell(f"ip link add cable{n} type veth peer name eth0 netns {first}")
        shell(f"ip link set cable{n} master switch up")
        self.run(n, "ip", "address", "add", f"10.77.0.{n}/24", "dev", "eth0")
        for device in "lo", "eth0":
            self.run(n, "ip", "link", "set", device, "up")

    def shut_down(self):
        """A host ends with its first process."""
        for first in self._first.values():
            os.kill(first, signal.SIGKILL)
        for parent in self._parents:
            parent.wait(GIVE_UP_SECONDS)

    def start(self, n, *command, **variables):
        enter = ["nsenter", f"--target={self._first[n]}", "-n", "-m", "-p", "-u"]
        command = [*enter, "env", f"--chdir={self.folder}", *map(str, command)]
        return subprocess.Popen(
            command, env=self.variables | variables, stdin=subprocess.DEVNULL, **STREAMS
        )

    def run(self, n, *command, **variables):
        process = self.start(n, *command, **variables)
        printed, _ = process.communicate()
        assert process.returncode == 0, printed
        return printed.strip()

    def plug(self, n, state):
        shell(f"ip link set cable{n} {state}")

    def processes(self, n):
        """Command lines by id, of all but the host's two idle processes and Slurm's daemons."""
        found, host = {}, os.readlink(f"/proc/{self._first[n]}/ns/pid")
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                line = (path / "cmdline").read_text().replace("\0", " ").strip()
                idle = "sleep infinity" in line or line in ("", "slurmd", "slurmctld")
                daemon = line.endswith("slurmscriptd")
                if os.readlink(path / "ns/pid") == host and not idle and not daemon:
                    found[int(path.name)] = line
        return found

    def kill(self, n, text=""):
        """SIGKILL for the host's processes whose command line holds `text`."""
        chosen = [pid for pid, line in self.processes(n).items() if text in line]
        for pid in chosen:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return chosen

    def files(self, n):
        """In the host's TMPDIR."""
        return list(Path(f"/proc/{self._first[n]}/root{self.folder}/tmp").iterdir())

    def unrouted(self, n):
        """The kernel's count of attempts to leave, with those that pass the fence, such as DNS."""
        names, counts = Path(f"/proc/{self._first[n]}/net/snmp").read_text().splitlines()[:2]
        return int(counts.split()[names.split().index("OutNoRoutes")])

    def start_slurm(self):
        at = self.folder
        (at / "slurm.conf").write_text(SLURM_CONF.format(at))
        shell(f"mungekey --create --keyfile={at}/munge.key")
        files = " ".join(
            f"--{kind}-file={at}/munge.{kind}" for kind in ("key", "pid", "log", "seed")
        )
        shell(f"munged --force --origin=127.0.0.1 --socket={at}/munge.socket {files}")
        self.run(1, "slurmctld")
        for n in NUMBERS:
            self.run(n, "slurmd")
        wait_until(
            lambda: self.run(1, "sinfo", "-h", "-t", "idle", "-o", "%D") == "3", "Slurm is up"
        )

    def start_ray(self):
        """A head without CPUs and two nodes of one each. Returns the variables to join with."""
        home = self.folder / "ray-home"
        home.mkdir(exist_ok=True)
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head probes for a cloud
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        variables = token | {
            "HOME": str(home),
            "FENCE_LOG": os.devnull,  # what a user's cluster tries is not the product's doing
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1",
        }

        def start(n, *options):
            small = ['--resources={"TPU":0}', "--num-gpus=0", "--object-store-memory=200000000"]
            line = ["ray", "start", f"--node-ip-address=10.77.0.{n}", *small, *options]
            # Ray's daemons would hold a pipe open, so they write to a file.
            logged = '"$@" > tmp/ray.log 2>&1 || { cat tmp/ray.log; exit 1; }'
            self.run(n, "sh", "-c", logged, "sh", *line, **variables)

        start(1, "--head", "--include-dashboard=false", "--num-cpus=0")
        for n in 2, 3:
            start(n, "--address=10.77.0.1:6379", "--num-cpus=1")
        return token
