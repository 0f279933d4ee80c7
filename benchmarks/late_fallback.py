"""A long run of which one realization needs charging's fallback solver, for `startup.py`."""

import math
import time
from contextlib import closing
from itertools import pairwise
from typing import Any

from pipeline.campaign.work import Sweep
from pipeline.execution import Unit, open_executor
from pipeline.settings.study import read_study

LATE = 200_000  # This realization comes after a few seconds.


class LateFallback(Sweep):
    """Solves the defaults, and at one realization also cells with fewer antennas than users."""

    def solve(self, unit: Unit) -> Any:
        if unit.start <= LATE < unit.stop:
            Sweep(read_study(["K=10", "N=8"]).grid.points, "cells", 0).solve(Unit(0, 0, 1))
        super().solve(unit)
        return unit.size


def print_pauses() -> None:
    """Print the longest time between two results, and by how long the late one was overdue."""
    job = LateFallback(read_study([]).grid.points, "cells", 0)
    arrivals, due = [], math.inf
    with open_executor("ray") as executor:
        results: Any = executor.run(job, [Unit(0, 0, 10**9)])
        with closing(results):
            for unit, _ in results:
                arrivals.append(time.perf_counter())
                if unit.start > LATE:
                    due = min(due, arrivals[-1])
                elif unit.stop > LATE:
                    break
    print(
        max(later - earlier for earlier, later in pairwise(arrivals)),
        arrivals[-1] - min(due, arrivals[-2]),
    )
