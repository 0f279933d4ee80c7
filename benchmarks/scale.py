"""`python -m benchmarks.scale [PART ...] [REALIZATIONS]` measures long runs and large pools.

It reads /proc, and so runs only on Linux.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from benchmarks.feeding import SUMMARY, driver_load, sleepers, with_coordinator
from benchmarks.timing import peak_bytes, print_table
from pipeline.archive.disk.folder import JOURNAL
from pipeline.settings.study import read_study

GRID = "-m", "T_d=range(20,70,2)", "u=range(10,110,5)"  # 25 x 20 points
REALIZATIONS = 1_000_000
MINUTE = 60


@dataclass
class ObservedRun:
    """The timing and memory of one run of the command. Times are seconds since it started."""

    first_solved: float = 0.0
    last_solved: float = 0.0
    ended: float = 0.0
    peaks: dict[int, int] = field(default_factory=dict)  # peak bytes, by process id

    @property
    def solving(self) -> float:
        return self.last_solved - self.first_solved

    @property
    def megabytes(self) -> float:
        """The sum of the processes' peak memory: an upper bound, as the peaks need not coincide."""
        return sum(self.peaks.values()) / 1e6


def _observe_run(*arguments: str, to_the_end: bool = True) -> ObservedRun:
    """Run the command, and poll its journal's size and its memory.

    Without `to_the_end`, the run is stopped as soon as its first result is written.
    """
    seen, size = ObservedRun(), 0
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pipeline", *arguments, f"out={out}"]
        log, started = Path(out, "log"), time.perf_counter()
        with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as driver:
            while driver.poll() is None and (to_the_end or not size):
                time.sleep(0.02)
                with suppress(OSError, IndexError):  # A process may end while it is read.
                    for pid in with_coordinator(driver.pid):
                        seen.peaks[pid] = peak_bytes(pid)
                with suppress(FileNotFoundError):
                    if (grown := Path(out, JOURNAL).stat().st_size) > size:
                        size, seen.last_solved = grown, time.perf_counter() - started
                        seen.first_solved = seen.first_solved or seen.last_solved
            seen.ended = time.perf_counter() - started
            if driver.returncode:
                sys.exit(log.read_text())
            driver.terminate()
    return seen


def _long_runs(most: int) -> None:
    """Print how time and memory change with ten times the realizations, or a second worker."""
    sizes = (most // 10, 2), (most, 2), (most, 1)
    runs = [_observe_run("K=4", f"realizations={n}", f"workers={workers}") for n, workers in sizes]
    rows = []
    for (count, workers), run in zip(sizes, runs, strict=True):
        times = run.first_solved, run.solving, run.ended - run.last_solved, run.ended
        peaks = " + ".join(f"{peak / 1e6:.0f}" for peak in run.peaks.values())
        rows.append([f"{count:,}", workers, *(f"{t:.1f}" for t in times), peaks])
    heading = ["Starting", "Solving", "Archive, table and figures", "Whole run"]
    print_table(
        "Long runs at K=4: seconds on the clock, and the peak memory of driver plus coordinator",
        ["Realizations", "Workers", *heading, "MB"],
        rows,
    )
    short, long, alone = runs
    # A larger K has more to compute for each byte that the driver must write.
    one, two = (_observe_run("K=10", f"realizations={most // 4}", f"workers={n}") for n in (1, 2))
    ratios = {
        "Ten times the realizations: peak memory": long.megabytes / short.megabytes,
        "Ten times the realizations: time solving": long.solving / short.solving,
        "Ten times the realizations: time of the whole run": long.ended / short.ended,
        "Two workers against one: throughput while solving": alone.solving / long.solving,
        "Two workers against one: throughput of the whole run": alone.ended / long.ended,
        "Two workers against one: throughput while solving, at K=10": one.solving / two.solving,
    }
    print_table("Their ratios", ["", "Ratio"], [[k, f"{v:.2f}"] for k, v in ratios.items()])


def _storing(count: int) -> None:
    """Compare whole runs that store every realization with those that store a summary."""
    _observe_run(*SUMMARY.split(), "realizations=10", "executor=serial")  # This compiles.
    studies = "K=4", SUMMARY
    turns = [[_observe_run(*s.split(), f"realizations={count}") for s in studies] for _ in range(2)]
    best = [min(runs, key=lambda run: run.ended) for runs in zip(*turns, strict=True)]
    rows = []
    for study, run in zip(studies, best, strict=True):
        after = run.ended - run.last_solved
        times = (f"{t:.1f}" for t in (run.first_solved, run.solving, after, run.ended))
        ratios = run.ended / best[-1].ended, after / run.ended
        rows.append([f"`{study}`", *times, *(f"{ratio:.2f}" for ratio in ratios)])
    heading = ["Starting", "Solving", "After the last result", "Whole run"]
    print_table(
        f"{count:,} realizations: seconds on the clock, the quicker of two runs",
        ["Study", *heading, "Over the summary", "Share after the last result"],
        rows,
    )


def _first_solve() -> None:
    """Print the time until the first result, for one grid point and for a large grid."""
    grids = (), GRID
    turns = [
        [_observe_run(*grid, "realizations=2000", to_the_end=False).first_solved for grid in grids]
        for _ in range(3)
    ]
    print_table(
        "Seconds until the first result is on the disk: the median of 3 runs",
        ["Grid points", "Seconds"],
        [
            [len(read_study(list(grid)).grid.points), f"{median(times):.2f}"]
            for grid, times in zip(grids, zip(*turns, strict=True), strict=True)
        ],
    )


def _two_workers() -> None:
    """Compare one worker with two, on a run that takes two workers about a minute."""

    def whole_run(count: int, workers: int) -> float:
        return _observe_run(*SUMMARY.split(), f"realizations={count}", f"workers={workers}").ended

    short, long = 100_000, 1_000_000
    starting = whole_run(short, 2)
    pace = (long - short) / (whole_run(long, 2) - starting)
    count = int(round(short + pace * (MINUTE - starting), -5))
    one, two = whole_run(count, 1), whole_run(count, 2)
    print_table(
        f"Two workers against one over a whole run of a minute, at `{SUMMARY}`",
        ["Realizations", "One worker, seconds", "Two workers, seconds", "Ratio"],
        [[f"{count:,}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]],
    )


def main(realizations: int = REALIZATIONS, chosen: Sequence[str] = ()) -> None:
    parts: dict[str, Callable[[], None]] = {
        "long_runs": lambda: _long_runs(realizations),
        "storing": lambda: _storing(realizations),
        "two_workers": _two_workers,
        "first_solve": _first_solve,
        "driver_load": driver_load,
        "sleepers": sleepers,
    }
    if not set(chosen) <= set(parts):
        sys.exit(f"usage: python -m benchmarks.scale [{' | '.join(parts)}] ... [REALIZATIONS]")
    _observe_run("realizations=10", "executor=serial")  # This fills the compile cache.
    for name in chosen or parts:
        parts[name]()


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    main(max(numbers, default=REALIZATIONS), [word for word in sys.argv[1:] if not word.isdigit()])
