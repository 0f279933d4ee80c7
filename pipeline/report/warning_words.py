"""The phrases from which warnings are built, for a reader who does not know the model's symbols."""

from collections.abc import Iterable, Mapping

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import spell
from mec_core.status import Cause, Status
from pipeline.archive.samples import Axis
from pipeline.report.display import printable

MOST_NAMED = 3  # grid points, or values of one key, that a warning lists

# Each status's words after "5% of cells": in a warning, and in the small print of a figure.
STATUSES = {
    Status.APPROXIMATE: (
        "have a valid answer that is not proved to be the best",
        "are not proved optimal",
    ),
    Status.OVER_POWER: (
        "transmit over the power limits of a user (p_max) or of the access point (P)",
        "are over the power limits",
    ),
    Status.DEADLINE_MISSED: ("are unable to meet the deadline", "are late"),
    Status.INFEASIBLE: (
        "are infeasible: no power would finish their tasks in time, so they only charge, and have "
        "no offloading results",
        "cannot meet the deadline at any power",
    ),
    Status.UNSETTLED: (
        "have no answer, because their powers and the interference that these cause never settle",
        "have powers that never settle",
    ),
    Status.NOT_CONVERGED: (
        "fail (their answer breaks a constraint, or the solver did not converge)",
        "are without a valid answer",
    ),
}
# Each cause's words after "because". They suit a scheme's answer and a policy's decision alike.
_REASONS = {
    Cause.POWER: "the power limits are too low",
    Cause.INTERFERENCE: "interference is too strong",
    Cause.SERVER: "the server's computing or the reserved charging time leaves no time to transmit",
    Cause.BROKE_BITS: "a number of bits is negative or larger than the task",
    Cause.BROKE_TIMES: "a sending time (t_u or t_d) is not positive, or too short for its bits",
    Cause.BROKE_USER_DEADLINE: "a user's sending and computing outlast the deadline",
    Cause.BROKE_DEADLINE: "upload, computing and download together outlast the deadline",
    Cause.BROKE_RESERVE: "sending takes time that is reserved for charging (T_c_min)",
    Cause.BROKE_UPLINK_POWER: "a user exceeds its power limit (p_max)",
    Cause.BROKE_DOWNLINK_POWER: "the access point exceeds its power limit (P)",
    Cause.NOT_FINITE: "the answer holds NaN or infinity",
    Cause.ENERGY: "users cannot harvest what they spend",
    Cause.REQUEST: "the requests or the beams give a user less than it spends at any power",
    Cause.BATTERY: "a user's battery holds less than it must spend",
    Cause.CONSTRAINTS: "the custom constraints cannot be met",
}


def listed(phrases: Iterable[str], conjunction: str) -> str:
    """Join phrases as in "a or b" and "a, b, or c"."""
    *others, last = phrases
    if len(others) > 1:
        return f"{', '.join(others)}, {conjunction} {last}"
    return f" {conjunction} ".join([*others, last])


def because(causes: Mapping[Cause, int], cells: int) -> str:
    """Write ", because A (in 3 cells) or B (in 1 cell)". A cause of all `cells` needs no count."""
    reasons = [
        _REASONS[cause] + f" (in {number:,} cell{'s' * bool(number != 1)})" * bool(number != cells)
        for cause, number in causes.items()
        if number and cause != Cause.NONE
    ]
    return f", because {listed(reasons, 'or')}" if reasons else ""


def percent(number: int, total: int) -> str:
    share = 100 * number / total
    return "over 99.9" if 99.9 < share < 100 else f"{share:.3g}"


def _selected_values(axis: Axis, selected: Array) -> str:
    values = [spell(axis.values[i]) for i in np.flatnonzero(selected)]
    shown = [*values[:MOST_NAMED], "...", values[-1]] if len(values) > MOST_NAMED + 2 else values
    return f"{axis.name}={','.join(shown)}"


def grid_points(axes: tuple[Axis, ...], counts: Array) -> str:
    """Name the grid points where `counts` is not zero, or give "" if there is only one point.

    If those points form a grid themselves, it names that grid, as in "K=4,10 u=40". Otherwise it
    counts them, and names the few with the highest counts. Blocks are not counted as grid points.
    """
    affected = counts > 0
    if affected.all():
        return "every grid point" if affected.size > 1 else ""
    along_axes = [
        np.asarray(np.moveaxis(affected, i, 0).reshape(length, -1).any(1))
        for i, length in enumerate(affected.shape)
    ]
    if affected[np.ix_(*along_axes)].all():
        pairs = zip(axes, along_axes, strict=True)
        keys = (_selected_values(axis, selected) for axis, selected in pairs if not selected.all())
        return printable(" ".join(keys))
    if axes[-1].name == "block":
        points = grid_points(axes[:-1], counts.sum(-1))
        return f"{points}, in some blocks" if points else "some blocks"
    highest = np.argsort(-counts, axis=None, kind="stable")[: min(MOST_NAMED, affected.sum())]
    named = (
        " ".join(
            f"{axis.name}={spell(axis.values[i])}"
            for axis, i in zip(axes, index, strict=True)
            if len(axis.values) > 1
        )
        for index in zip(*np.unravel_index(highest, affected.shape), strict=True)
    )
    among = f"{affected.sum():,} grid points, most of all at " * bool(affected.sum() > MOST_NAMED)
    return printable(among + listed((f"({point})" for point in named), "and"))


def happens_at(axes: tuple[Axis, ...], counts: Array) -> str:
    """Write "; this happens at K=4", to end a warning's sentence."""
    points = grid_points(axes, counts)
    return f"; this happens at {points}" if points else ""
