"""`python -m benchmarks crowded` measures how the time of charging grows with the number of users.

It also compares cells of more users than antennas with an earlier release, which it takes from git.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import best_in_turns, best_seconds, microseconds, networks, print_table
from mec_core import ChargingProblem, Scenario, charging_problem, solve_charging

SEEDS = range(5)
T_C = 0.01  # s
REALIZATIONS = 8  # of four cells each, for each seed
RELEASE = "5ecf8da"
SEEDS_WITH_RELEASE = range(3)  # one realization each, since the release takes seconds for it

# This runs in the release's folder. For each file of cells that is named on its input, it prints
# the CPU time of solving them and the energy received.
_TIME_THE_RELEASE = """
import sys, time
import numpy as np
import mec_core

for line in sys.stdin:
    cells = dict(np.load(line.strip()))
    problem = mec_core.ChargingProblem(**cells | {"P": float(cells["P"])})
    started = time.process_time()
    solution = mec_core.solve_charging(problem)
    print(time.process_time() - started, solution.received.sum(), flush=True)
"""


def _cells(K: int, realizations: int, seed: int) -> ChargingProblem:
    scenario = Scenario(K=K)
    network = networks(scenario, realizations, seed)
    return charging_problem(scenario, network, np.array(T_C)).flattened()


def growth() -> None:
    """Print the time for a cell at K=64 over that at K=32, for each seed."""
    rows = []
    for seed in SEEDS:
        problems = [_cells(K, REALIZATIONS, seed) for K in (32, 64)]
        calls = [partial(solve_charging, problem) for problem in problems]
        seconds = best_in_turns(calls, rounds=5) / len(problems[0].h)
        solutions = [call() for call in calls]
        steps = " and ".join(f"{solution.iterations.mean():.1f}" for solution in solutions)
        gap = f"{max(solution.gap.max() for solution in solutions):.0e}"
        rows.append(
            [seed, *map(microseconds, seconds), f"{seconds[1] / seconds[0]:.1f}", steps, gap]
        )
    heading = "Seed", "K=32", "K=64", "Ratio", "Steps", "Worst gap"
    print_table("Charging at N=100: µs for a cell", heading, rows)


def _unpack_release(folder: str) -> bool:
    """Write the release's `mec_core` to `folder`. Return False if git cannot supply it."""
    command = ["git", "-C", str(Path(__file__).parents[1]), "archive", RELEASE, "mec_core"]
    try:
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            path, source = Path(folder, member.name), archive.extractfile(member)
            assert source is not None
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source.read())
    return True


def _time_release(release: "subprocess.Popen[str]", path: Path) -> tuple[float, float]:
    """Return the release's CPU time for the cells in `path`, and the energy that they receive."""
    assert release.stdin is not None and release.stdout is not None
    print(path, file=release.stdin, flush=True)
    seconds, energy = map(float, release.stdout.readline().split())
    return seconds, energy


def beside_the_release(folder: str) -> None:
    """Print the time for a cell at K=128, here and in the release that `folder` holds."""
    rows, path = [], Path(folder, "cells.npz")
    with subprocess.Popen(
        [sys.executable, "-c", _TIME_THE_RELEASE],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": folder},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as release:
        for seed in SEEDS_WITH_RELEASE:
            problem = _cells(128, 1, seed)
            np.savez(path, h=problem.h, e=problem.e, xi=problem.xi, T_c=problem.T_c, P=problem.P)
            ours, theirs = [], []
            for _ in range(2):  # The release's first turn includes compiling.
                seconds, energy = _time_release(release, path)
                theirs.append(seconds / len(problem.h))
                ours.append(best_seconds(partial(solve_charging, problem), 2) / len(problem.h))
            difference = abs(solve_charging(problem).received.sum() / energy - 1)
            times = map(microseconds, (min(theirs), min(ours)))
            rows.append([seed, *times, f"{min(ours) / min(theirs):.3f}", f"{difference:.0e}"])
    heading = "Seed", RELEASE, "This version", "Ratio", "Difference in energy"
    print_table("Charging at K=128, N=100: µs for a cell", heading, rows)


def main() -> None:
    growth()
    with tempfile.TemporaryDirectory() as folder:
        if _unpack_release(folder):
            beside_the_release(folder)
        else:
            print(f"\nK=128 is not compared: git cannot supply the commit {RELEASE} here.")
