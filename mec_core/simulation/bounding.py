"""The bound on all policies, for the draws of a simulation."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from mec_core.arrays import Array, take
from mec_core.bound import bound_of_cells
from mec_core.devices import tasks_from
from mec_core.network import Network
from mec_core.network.drawn import joined
from mec_core.scenario import Scenario
from mec_core.simulation.realizations import Realizations

MOST_ENTRIES = 2**21  # Whole runs are drawn in groups with about this many channel entries.

# The bound holds for every value of these keys, so simulations that differ in them share it.
KEYS_IGNORED_BY_BOUND = {"policy", "V", "bound", "offloading", "charging", "constraints", "solver"}


def shared_bound(scenario: Scenario, realizations: Realizations) -> Array:
    """Return the read-only bound (realizations, L), and compute it only the first time."""
    if scenario.objective != "throughput":
        raise ValueError(
            f"objective={scenario.objective}: the bound is on the bits that a policy computes. "
            "Use objective=throughput."
        )
    key: list[Any] = [
        getattr(scenario, f.name) for f in fields(scenario) if f.name not in KEYS_IGNORED_BY_BOUND
    ]
    for known, bound in realizations.bounds:
        if known == key:
            return bound
    bound = np.array([bound_of_cells(scenario, *run) for run in _runs(scenario, realizations)])
    bound.flags.writeable = False
    realizations.bounds.append((key, bound))
    return bound


def _runs(scenario: Scenario, realizations: Realizations) -> Iterator[tuple[Network, Array]]:
    """Yield each realization's networks and arrivals (bit), with a first axis of blocks."""
    is_given = scenario.channel == "file" or callable(scenario.channel)
    width = scenario.N if scenario.directional or is_given else scenario.K
    entries = scenario.blocks * scenario.L * scenario.K * max(width, scenario.L)
    size, numbers = max(1, MOST_ENTRIES // entries), realizations.numbers
    for first in range(0, len(numbers), size):
        group = Realizations(realizations.draws, numbers[first : first + size])
        members, networks, arrivals = np.arange(len(group.numbers)), [], []
        for drawn in map(group.block, range(scenario.blocks)):
            networks.append(take(drawn.network, members))  # A view would hold the whole batch.
            arrivals.append(tasks_from(scenario, drawn.task_lots))
        network, arrived = joined(networks), np.concatenate(arrivals)
        for member in members:
            rows = np.arange(member, len(arrived), len(members))
            yield take(network, rows), arrived[rows]
