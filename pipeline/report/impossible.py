"""The cells for which a joint objective has no answer, and the power that would give them one."""

import math

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.archive.variables.objectives import IMPOSSIBLE
from pipeline.report.statistics import estimate, extent, quantile


def count(results: Results) -> Array:
    """The number of impossible cells at each point of `results.axes`."""
    counts = results.status_counts
    return (counts.causes - counts.broken_by_cause)[..., IMPOSSIBLE].sum(-1)


def _as_key(watts: float) -> str:
    """Write a power as a setting. It is rounded up, so that it is enough."""
    dBm = math.ceil(100 * math.log10(1e3 * watts)) / 10
    rounded = float(f"{10 ** (dBm / 10 - 3):.3g}")
    return f"P={dBm:g} ({rounded:,g} W)"


def power_advice(results: Results) -> str:
    """A sentence, after a space, on the power that the impossible cells need, or "" if unknown."""
    if not results.has("power_needed"):
        return ""
    needed = results.samples("power_needed")
    cells = estimate(needed).members
    if not cells.any():
        return ""
    number = results.total(cells)
    helped = (
        "all these cells"
        if number == results.total(count(results))
        else f"{number:,} of these cells"
    )
    most, median = _as_key(extent(needed)[1]), _as_key(np.nanmax(quantile(needed).mean))
    share = "at least half of them" if np.count_nonzero(cells) > 1 else "about half of them"
    half = f" {median} would do for {share}."
    return f" {most} would make {helped} possible.{half * (median != most)}"
