"""`python -m benchmarks throughput` measures one worker's time for a whole realization.

It shows how that time divides among the stages, and how it changes with the settings.
"""

import io
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from rich.console import Console

from benchmarks.timing import best_seconds, floor_seconds, microseconds, networks, print_table
from mec_core import Scenario, charge, offload, offloading_problem, solve_offloading
from pipeline.campaign.run import solve_study
from pipeline.campaign.work import Sweep
from pipeline.execution import Unit, open_executor
from pipeline.settings.study import read_study

REALIZATIONS, ROUNDS = 30_000, 5
OTHER_SETTINGS = (
    "N=1000",
    "power_limits=enforce",
    "T_d=40",
    "K=10",
    "u_spread=0.5",
    "charging=max_min",
    "store=summary",
    "battery=50",
    "+scenario=indoor",
)
# For each option of the links, the number of realizations to time. Slow options get fewer.
LINK_OPTIONS = {
    "processing=zf": REALIZATIONS,
    "pilot_reuse=2": REALIZATIONS,
    "pilot_reuse=4": REALIZATIONS,
    "rician_factor=10": 6_000,
    "angular_spread=10": 1_000,
}


def _seconds_per_realization(
    realizations: int, keys: Sequence[str], clock: Callable[[], float]
) -> float:
    """Run a study from its seed to its archive, and return the time per realization."""
    with tempfile.TemporaryDirectory() as out, open_executor("serial") as executor:
        study = read_study([*keys, f"realizations={realizations}", f"out={out}"])
        started = clock()
        solve_study(study, executor, Console(file=io.StringIO()))
        return (clock() - started) / realizations


def _compare_with_defaults(
    title: str, settings: dict[str, int], clock: Callable[[], float]
) -> None:
    """Print each setting's time beside the default's. They alternate, so load affects all alike."""
    cases = {"": REALIZATIONS, **settings}
    turns = [
        [_seconds_per_realization(n, key.split(), clock) for key, n in cases.items()]
        for _ in range(ROUNDS)
    ]
    default, *others = np.min(turns, axis=0)
    rows = [
        [f"`{key}`", microseconds(seconds), f"{seconds / default:,.2f}"]
        for key, seconds in zip(settings, others, strict=True)
    ]
    print_table(title, ["Setting", "µs", "Over the defaults"], rows)


def _time_by_part() -> dict[str, float]:
    """Return the seconds per realization of each stage. "(f)" is the baseline, `floor_seconds`."""
    scenario, job = Scenario(), Sweep(read_study([]).grid.points, "users", 0)
    count = job.grain(0)
    network = networks(scenario, count)
    T_c = offload(scenario, network).T_c
    calls: dict[str, Callable[[], object]] = {
        "drawing": lambda: networks(scenario, count),
        "links and offloading": lambda: offload(scenario, network),
        "charging": lambda: charge(scenario, network, T_c),
    }
    timed = [*calls.values(), lambda: job.solve(Unit(0, 0, count))]
    turns = [
        [
            *(best_seconds(call, 10) / count for call in timed),
            _seconds_per_realization(100_000, (), time.perf_counter),
            floor_seconds(scenario),
        ]
        for _ in range(ROUNDS)
    ]
    *parts, solving, whole, floor = np.min(turns, axis=0)
    return dict(zip(calls, parts, strict=True)) | {
        "packing": solving - sum(parts),
        "journal and archive": whole - solving,
        "**all**": whole,
        "(f)": floor,
    }


def main() -> None:
    times = _time_by_part()
    rows = [[name, microseconds(t), f"{t / times['(f)']:.2f}"] for name, t in times.items()]
    print_table("A realization at the defaults", ["Part", "µs", "Over (f)"], rows)
    others = dict.fromkeys(OTHER_SETTINGS, REALIZATIONS)
    _compare_with_defaults("A realization at other settings", others, time.perf_counter)
    _compare_with_defaults(
        "A realization with other links: CPU time", LINK_OPTIONS, time.process_time
    )

    rows = []
    for K in 4, 8, 16, 32, 64:
        costs = []
        for limits in "report", "enforce":
            scenario = Scenario(K=K, power_limits=limits)
            problem = offloading_problem(scenario, networks(scenario, 512))
            costs.append(best_seconds(partial(solve_offloading, problem)) / (512 * scenario.L))
        shown = map(microseconds, (costs[0], costs[0] / K, costs[1]))
        rows.append([str(K), *shown, f"{costs[1] / costs[0]:.1f}"])
    heading = "K", "µs for a cell", "For a user", "With limits enforced", "Ratio"
    print_table("Offloading alone", heading, rows)
