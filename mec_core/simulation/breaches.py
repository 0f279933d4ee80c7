"""Finding the cells whose decision broke a constraint or a battery, and marking them."""

from dataclasses import is_dataclass
from typing import Any

import numpy as np

from mec_core.arrays import Array, changed
from mec_core.offloading import OffloadingSolution
from mec_core.policies import Decision
from mec_core.status import NEARLY, Cause, Status


def with_valid_work(decision: Decision, tasks: Array) -> tuple[Decision, Array]:
    """Return a decision that a solver accepts, and the `Cause` of each cell whose work is invalid.

    Work that only rounding puts outside its range is repaired, as a custom scheme's bits are.
    """
    cause, work = np.zeros(tasks.shape[:-1], np.int8), decision.work
    if work is None or ((work >= 0) & (work <= tasks)).all():
        return decision, cause
    cause[((work < -NEARLY * tasks) | (work > tasks * (1 + NEARLY))).any(-1)] = Cause.BROKE_BITS
    cause[~np.isfinite(work).all(-1)] = Cause.NOT_FINITE
    work = np.where(cause[..., None] > 0, 0.0, np.clip(work, 0, tasks))
    return changed(decision, work=work), cause


def causes(
    decision: Decision, offloading: OffloadingSolution, charging: Any, dropped: Array
) -> Array:
    """Return the `Cause` for which each cell could not follow `decision`, or NONE if it could."""
    status = offloading.status
    named = np.maximum(offloading.cause, charging.cause)
    cause = np.where(np.maximum(status, charging.status) >= Status.INFEASIBLE, named, 0)
    if decision.work is not None:
        late = (status >= Status.DEADLINE_MISSED) & (status <= Status.UNSETTLED)
        cause[late & (cause == Cause.NONE)] = Cause.BROKE_DEADLINE
        cause[dropped.any(-1)] = Cause.BATTERY
    elif decision.offload is not None and decision.offload.dtype != bool:
        cause[(dropped & (decision.offload > 0)).any(-1)] = Cause.BATTERY
    return cause


def merged(whole: Any, part: Any, cells: Array) -> Any:
    """Return a copy of the record `whole` in which the `cells` (realizations, L) are from `part`.

    `part` holds only the realizations that have such a cell.
    """
    if is_dataclass(whole) and not isinstance(whole, type):
        values = vars(whole).items()
        return changed(whole, **{k: merged(v, getattr(part, k), cells) for k, v in values})
    if not isinstance(whole, np.ndarray):
        return whole
    if np.ndim(part) == 4 and part.shape[-1] != whole.shape[-1]:  # Their numbers of beams differ.
        beams = max(part.shape[-1], whole.shape[-1])
        whole, part = (np.pad(x, [(0, 0)] * 3 + [(0, beams - x.shape[-1])]) for x in (whole, part))
    result = whole.copy()
    result[cells] = part[cells[cells.any(-1)]] if np.ndim(part) else part
    return result


def mark(solution: Any, cause: Array) -> Any:
    """Return a stage's `solution` in which the cells with a `cause` are INFEASIBLE."""
    broken = cause != Cause.NONE
    marks: dict[str, Any] = {
        "status": Status.INFEASIBLE,
        "cause": cause,
        "gap": np.nan,
        "regret": np.nan,
    }
    figures = {name: getattr(solution, name) for name in marks}
    return changed(
        solution,
        **{
            name: np.where(broken, marks[name], figure).astype(np.asarray(figure).dtype)
            for name, figure in figures.items()
        },
    )
