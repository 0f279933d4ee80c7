"""A cheap job of which some realizations need a kernel that is not in the cache."""

import importlib
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from processes import wait_until
from toy_jobs import Toy

from pipeline.execution import Unit, postponed_units

# A compiler's process notes its id, and then stays in this import until the file "go" exists.
SOURCE = """
import os, pathlib, sys, time
from mec_core.solvers.jit import kernel_in_place

folder = pathlib.Path(__file__).parent
if sys.argv[0].endswith("compiler_process.py"):
    with open(folder / "compilers", "a") as log:
        print(os.getpid(), file=log)
    while not (folder / "go").exists():
        time.sleep(0.01)
    if (folder / "fail").exists():
        os._exit(1)

@kernel_in_place
def double(value):
    return 2 * value
"""

FIRST_NEED = 3
TODO = [Unit(0, 0, 40)]


@dataclass
class LateKernel(Toy):
    """The realizations in `needs` call the kernel, and `opens` lets a compiler's process go on."""

    folder: Path = Path()
    needs: range = range(FIRST_NEED, 20, 4)
    opens: int | None = 30
    most: int = 1
    slow_seconds: float = 0.0  # the time of each realization before the first that needs the kernel

    @property
    def module(self):
        return f"late_{self.folder.name}"

    def write_kernel(self):
        (self.folder / f"{self.module}.py").write_text(f"# {self.folder}\n{SOURCE}")
        return self

    def prepare(self):
        from pipeline.execution import compiling

        compiling.CACHED_PACKAGES[self.module] = "late"
        sys.path.append(str(self.folder))

    def solve(self, unit):
        if unit.start < FIRST_NEED:
            time.sleep(self.slow_seconds)
        if unit.start == self.opens:
            (self.folder / "go").touch()
        if unit.start in self.needs:
            double = importlib.import_module(self.module).double
            assert double(unit.start) == 2 * unit.start
            if double.overloads and not double.stats.cache_hits:
                (self.folder / "compiled by a worker").write_text(str(os.getpid()))
        return super().solve(unit)

    def compilers(self):
        """The ids of the compilers' processes, once there is one."""
        log = self.folder / "compilers"
        return [
            int(pid)
            for pid in wait_until(lambda: log.exists() and log.read_text(), "one starts").split()
        ]

    def was_compiled_by_worker(self):
        return (self.folder / "compiled by a worker").exists()


def count_every_run_as_long(set_attribute=setattr):
    set_attribute(postponed_units, "LEAST_SECONDS_LEFT", 0.0)
    set_attribute(postponed_units, "SECONDS_FOR_ESTIMATE", 0.0)
