"""The share of cells that a mean leaves out, and how tables and figures write it.

The cells that fail are usually the hardest, so a mean of the others flatters the scheme. It can
even lie below the certified optimum, and must not be compared with a mean of all cells.
"""

import numpy as np

from mec_core.arrays import Array
from mec_core.status import Status
from pipeline.archive.reader import Results
from pipeline.archive.status_counts import TROUBLED_SHARE
from pipeline.report.intervals import Estimate
from pipeline.report.objectives import is_defined
from pipeline.report.statistics import estimate


def count_cells(results: Results, name: str) -> Array:
    """At each point of `results.axes`, how many cells have 1 in the yes-or-no variable `name`."""
    if not results.has(name):
        return np.zeros_like(results.status_counts.cells)
    share = estimate(results.samples(name))
    return np.rint(np.nan_to_num(share.mean) * share.members).astype(np.int64)


def users_in_cell(results: Results) -> Array:
    """At each point of `results.axes`, how many users a cell has, of those that are selected."""
    K = results.from_keys(float, "K")
    if "user" not in results or not results.axis("user").numeric:
        return K
    return (np.array(results.axis("user").values) < K[..., None]).sum(-1)


def left_out_share(results: Results, found: Estimate, name: str, member: str) -> Array:
    """The share, from 0 to 1, of cells that each statistic in `found` leaves out.

    `name` is the quantity, and `member` what each of its values belongs to. A share of nothing,
    such as the share offloaded in a cell without a task, has no value but is not left out.
    For a metric of users it is the share of users.
    """
    counts, variable = results.status_counts, results.declaration(name)
    if found.axes != results.axes or member == "realization" or not variable.by_block:
        return np.zeros(np.shape(found.mean))
    failed = counts.unanswered + counts.statuses[..., Status.INFEASIBLE]
    if member == "cell":
        missing = counts.cells - found.members
        if variable.is_metric and variable.weight:  # Other cells without a value have no weight.
            missing = np.minimum(missing, failed)
        elif missing.any() and variable.undefined_where:
            missing = missing - count_cells(results, variable.undefined_where)
    elif variable.is_metric:
        users = users_in_cell(results)
        missing = np.where(users > 0, counts.cells - found.members / np.fmax(users, 1), 0)
    else:
        # Padding and masks remove users too, so only those of failed cells count as left out.
        K = results.at_points("K").astype(float) if "K" in results else np.inf
        missing = np.fmin(counts.cells - found.members / K, failed)
    return is_defined(results, name) * np.maximum(missing, 0) / np.maximum(counts.cells, 1)


def is_large(share: Array | float) -> Array:
    """Whether so many cells are left out that the mean is shown apart from the others."""
    return np.asarray(share) > TROUBLED_SHARE


def percent(share: float) -> str:
    """Write a share in whole percent, but never round it up to all."""
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"
