"""Cheap jobs with known answers, which can be made to misbehave."""

import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np


def answer(group, start, stop):
    return np.sin(1000.0 * group + np.arange(start, stop))


def collect(results, todo):
    """Check that `results` hold each realization of `todo` once, with the right number."""
    seen = []
    for unit, values in results:
        np.testing.assert_array_equal(values, answer(unit.group, unit.start, unit.stop))
        seen += [(unit.group, index) for index in range(unit.start, unit.stop)]
    assert sorted(seen) == sorted((u.group, i) for u in todo for i in range(u.start, u.stop))


@dataclass
class Toy:
    most: int = 50
    multiple: int = 16

    def prepare(self):
        pass

    def solve(self, unit):
        return answer(unit.group, unit.start, unit.stop)

    def grain(self, group):
        return self.multiple

    def largest(self, group):
        return self.most

    def describe(self, group):
        return f"K={group}"


@dataclass
class Calling(Toy):
    """Returns what `function` answers to the unit."""

    function: Callable | None = None

    def solve(self, unit):
        return self.function(unit)


def misbehave(how):
    if how == "raise":
        raise ZeroDivisionError("no\nluck")
    os.kill(os.getpid(), {"crash": signal.SIGKILL, "freeze": signal.SIGSTOP}[how])


@dataclass
class Faulty(Toy):
    """Fails at one realization: always, or only until `marker` exists, which it then creates."""

    how: str = "raise"
    realization: int = 0
    marker: Path | None = None

    def solve(self, unit):
        if unit.start <= self.realization < unit.stop and not (
            self.marker and self.marker.exists()
        ):
            if self.marker:
                self.marker.write_text(str(os.getpid()))
            misbehave(self.how)
        return super().solve(unit)


@dataclass
class Unprepared(Toy):
    how: str = "raise"

    def prepare(self):
        misbehave(self.how)


@dataclass
class Witness(Toy):
    """Reports on the worker instead of solving."""

    seconds: float = 0.0

    def solve(self, unit):
        import ray

        import mec_core
        import pipeline

        time.sleep(self.seconds)
        return {
            "pid": os.getpid(),
            "node": ray.get_runtime_context().get_node_id(),
            "environment": dict(os.environ),
            "code": [mec_core.__file__, pipeline.__file__],
        }


@dataclass
class Logged(Toy):
    """Leaves a file for each unit it starts. A result is too large to wait in a pipe's buffer."""

    folder: Path = Path()

    def solve(self, unit):
        (self.folder / str(unit.start)).touch()
        return bytes(10_000_000)  # Linux doubles the 4 MiB that the transport asks for.


@dataclass
class Laden(Toy):
    """Reports where in the worker's memory its large array lies."""

    load: np.ndarray | None = None
    small: np.ndarray | None = None

    def solve(self, unit):
        address = self.load.ctypes.data
        for line in Path("/proc/self/maps").read_text().splitlines():
            span, _, offset, _, *file = line.split()
            start, stop = (int(end, 16) for end in span.split("-"))
            if start <= address < stop:
                return {
                    "pid": os.getpid(),
                    "file": " ".join(file),
                    "offset": int(offset, 16) + address - start,
                    "sum": self.load.sum(),
                    "writeable": (self.load.flags.writeable, self.small.flags.writeable),
                }
