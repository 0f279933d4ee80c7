"""`python -m benchmarks startup` times short commands, with a full and an empty compile cache.

The baselines are the start-up times of Ray and Hydra alone.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median

from benchmarks.timing import print_table
from mec_core.solvers.cache import CACHE_VARIABLE
from pipeline.execution.cleanup import make_scratch
from pipeline.execution.cpus import usable_cpus
from pipeline.execution.environment import NO_OUTSIDE_CONTACT, prepare_home

REPEATS = 3
SWEEP = "-m", "T_d=20,40", "K=4,10"
CROWDED = *SWEEP, "N=8"  # fewer antennas than users
JOINT = ("objective=net_energy",)
LONG_RUN = "from benchmarks.late_fallback import print_pauses; print_pauses()"

EMPTY_RAY = """
import ray
ray.init(address="local", include_dashboard=False, resources={{"TPU": 0}}, num_cpus={cpus})
ray.shutdown()
"""

EMPTY_HYDRA = """
import hydra

@hydra.main(version_base=None)
def main(config):
    pass

main()
"""


def _output(*arguments: str, environment: dict[str, str] | None = None) -> str:
    run = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )
    if run.returncode:
        sys.exit(run.stderr)
    return run.stdout


def _seconds(*arguments: str, environment: dict[str, str] | None = None) -> float:
    started = time.perf_counter()
    _output(*arguments, environment=environment)
    return time.perf_counter() - started


def _command(*keys: str, environment: dict[str, str] | None = None) -> float:
    with tempfile.TemporaryDirectory() as out:
        return _seconds("-m", "pipeline", *keys, f"out={out}", environment=environment)


def _as_text(ours: float, baseline: float) -> list[str]:
    return [f"{ours:.2f}", f"{baseline:.2f}", f"{ours / baseline:.2f}"]


def _cold_and_warm(*keys: str) -> list[str]:
    """Time a command once with an empty compile cache, and then with the cache that it filled."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, CACHE_VARIABLE: cache}
        cold, *warm = (_command(*keys, environment=environment) for _ in range(1 + REPEATS))
    return _as_text(cold, median(warm))


def _longest_pause() -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        printed = _output("-c", LONG_RUN, environment={**os.environ, CACHE_VARIABLE: cache})
    return _as_text(*map(float, printed.split()))


def _empty_ray() -> float:
    """Time starting and stopping Ray, confined to loopback but without the product's speed-ups."""
    scratch = make_scratch()
    try:
        environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
            **NO_OUTSIDE_CONTACT,
            **prepare_home(scratch),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        return _seconds("-c", EMPTY_RAY.format(cpus=usable_cpus()), environment=environment)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _help() -> float:
    return _seconds("-m", "pipeline", "--help")


def _empty_hydra() -> float:
    with tempfile.NamedTemporaryFile("w", suffix=".py") as application:
        application.write(EMPTY_HYDRA)
        application.flush()
        return _seconds(application.name, "--help")


def _compare_times(ours: Callable[[], float], baseline: Callable[[], float]) -> list[str]:
    """Return the two median times and their ratio, as text.

    The two alternate, so that load affects both alike. The first round only fills the caches.
    """
    _, *turns = [(ours(), baseline()) for _ in range(1 + REPEATS)]
    return _as_text(*map(median, zip(*turns, strict=True)))


def main() -> None:
    sweep = f"`python -m pipeline {' '.join(SWEEP)}`"
    print_table(
        f"Start-up, in seconds on the clock: the median of {REPEATS} runs, or one that compiles",
        ["Command", "Baseline", "Command's time", "Baseline's time", "Ratio"],
        [
            [
                sweep,
                "an empty embedded Ray, started and stopped",
                *_compare_times(partial(_command, *SWEEP), _empty_ray),
            ],
            [
                "the same, with an empty compile cache",
                "a full one",
                *_cold_and_warm(*SWEEP),
            ],
            [
                f"the same with `{CROWDED[-1]}`, which needs charging's fallback solver",
                "a full cache",
                *_cold_and_warm(*CROWDED),
            ],
            [
                f"`python -m pipeline {JOINT[0]}`, with an empty compile cache",
                "a full one",
                *_cold_and_warm(*JOINT),
            ],
            [
                "the longest pause between results, when a long run first needs a fallback solver",
                "the delay of the unit that needs it",
                *_longest_pause(),
            ],
            ["`--help`", "an empty Hydra application's", *_compare_times(_help, _empty_hydra)],
        ],
    )


if __name__ == "__main__":
    main()
