"""What a reader needs for pooled shares: their weights, and the shares that old archives lack.

A pooled share is the sum of its numerators over the sum of its denominators. An archive stores
each cell's share, and its denominator as another variable, which the declaration names as `weight`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mec_core.arrays import Array
from mec_core.stages import MET
from pipeline.archive import demand
from pipeline.archive.samples import Samples
from pipeline.archive.variables import VARIABLES

if TYPE_CHECKING:
    from pipeline.archive.reader import Results


def weight_varies(results: Results, weight: str) -> bool:
    """Tell whether the settings let the variable `weight` differ among the cells of a block."""
    if weight in ("tasks", "task_bits"):
        spread = weight == "task_bits" and demand.task_sizes_vary(results)
        return spread or demand.tasks_arrive_at_random(results)
    if weight in ("requests", "requested_total"):
        return demand.requests_vary(results)
    return True


def _count_by_cell(of_users: Array, of_cells: Array) -> Array:
    """Add up values (..., cell * user) into the shape of `of_cells`, (..., cell)."""
    return np.nansum(of_users.reshape(*of_cells.shape, -1), -1)


def weights_of(results: Results, name: str, shares: Samples) -> Callable[[slice], Array] | None:
    """Return the function that reads the denominators of a share, or None if they are unknown."""
    weight = results.declaration(name).weight
    if results.has(weight):
        return results.samples(weight).read
    if not weight_varies(results, weight):
        return lambda _: np.ones(1)
    if weight == "task_bits" and results.has("tasks") and not demand.task_sizes_vary(results):
        return results.samples("tasks").read
    if weight == "requests" and results.has("requested"):
        asks = results.samples("requested").map(lambda requested: requested > 0)
        return asks.map(_count_by_cell, shares).read
    return None


def _for_members(over_axes: Array) -> Array:
    return over_axes[..., None, None]


def _completed(results: Results) -> Samples | None:
    """Format 2 has the share of users who are not late, which includes those without a task."""
    tasks = demand.users_with_tasks(results)
    if not results.has("on_time_share") or np.isnan(tasks).any() or weight_varies(results, "tasks"):
        return None
    on_time, users = results.samples("on_time_share"), results.from_keys(float, "K")
    if on_time.reduction:
        if ((tasks > 0) & (tasks < users)).any():
            return None
        with_tasks = on_time.reduction.only_where(tasks > 0)
        return replace(on_time, reduction=replace(with_tasks, weight=with_tasks.members))
    tasks, users = _for_members(tasks), _for_members(users)
    return on_time.map(lambda share: 1 - np.rint((1 - share) * users) / tasks)


def _dropped(results: Results) -> Samples | None:
    if not (demand.has_batteries(results) and all(map(results.has, ("dropped", "tasks")))):
        return None
    tasks = results.samples("tasks")
    if tasks.reduction:
        return None
    return tasks.map(lambda n, each: _count_by_cell(each, n) / n, results.samples("dropped"))


def _fully_served(results: Results) -> Samples | None:
    """Format 2 has the share of the users who still ask. Blocks of data alone get no value."""
    users = demand.users_with_requests(results)
    if not results.has("served_share") or np.isnan(users).any():
        return None
    served = results.samples("served_share")
    if not demand.requests_vary(results):
        equal_weights = served.reduction and replace(served.reduction, weight=None)
        return replace(served, weights=None, reduction=equal_weights)
    if served.reduction or not all(map(results.has, ("requested", "received"))):
        return None

    def share(of_cells: Array, requested: Array, received: Array) -> Array:
        waiting = (requested > 0) & ~(received >= requested * (1 - MET))
        exists = _count_by_cell(np.isfinite(requested), of_cells) > 0
        return np.where(exists, 1 - _count_by_cell(waiting, of_cells) / _for_members(users), np.nan)

    return served.map(share, results.samples("requested"), results.samples("received"))


_FROM_OLDER_VARIABLES = {
    "completed_share": _completed,
    "dropped_share": _dropped,
    "fully_served_share": _fully_served,
}


def reconstructed(results: Results, name: str) -> Samples | None:
    """Compute a share that format 3 stores from the variables of format 2, if they suffice."""
    reconstruct = _FROM_OLDER_VARIABLES.get(name)
    return reconstruct(results) if reconstruct else None


def share_warnings(results: Results) -> list[str]:
    """Say which shares these results cannot give, or cannot pool."""
    unpooled = [
        v.name
        for v in VARIABLES.values()
        if v.weight and results.has(v.name) and not results.can_pool(v.name)
    ]
    remedy = "Keep all variables when you select, or run the study again into another folder (out)."
    found = []
    if unpooled:
        found.append(
            "These results do not say how many tasks or requests each cell has, so each cell has "
            f"the same weight in {', '.join(unpooled)}. {remedy}"
        )
    for metric in map(results.declaration, results.metrics):
        if metric.weight and results.has(metric.name) and not results.can_pool(metric.name):
            found.append(
                f"These results lack {metric.weight}, so the mean of {metric.name} is a mean of "
                f"the cells' ratios, not a ratio of sums. Select {metric.weight} too."
            )
    expected = {
        "completed_share": results.has("on_time_share"),
        "dropped_share": results.has("completed_share") and demand.has_batteries(results),
        "fully_served_share": results.has("served_share"),
    }
    if lacking := [VARIABLES[n].meaning for n in expected if expected[n] and not results.has(n)]:
        found.append(
            f"These results cannot give the share of {' or of '.join(lacking)}, because they lack "
            f"the variables for it. {remedy}"
        )
    return found
