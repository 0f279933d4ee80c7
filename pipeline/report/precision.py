"""Decide whether an archive is precise enough for `precision=` to end its run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mec_core.arrays import Array
from mec_core.status import CERTIFIED_GAP
from pipeline.archive.opening import open_results
from pipeline.archive.over_run import over_run
from pipeline.archive.reader import Results
from pipeline.report.intervals import UPPER, Estimate
from pipeline.report.statistics import estimate, overall_mean, widest
from pipeline.terminal import counted


def _no_event_bound(count: Array | int) -> Array:
    """The upper end of the binomial interval after `count` trials without an event."""
    return np.asarray(1 - (1 - UPPER) ** (1 / count))


def _unseen_share(results: Results, mean: Estimate) -> Array:
    """Where all values are equal and positive, the share of realizations that may still differ.

    Values are equal where every request has been met so far, so a realization that differs
    receives less, by at most the mean itself. The mean can thus be wrong by at most this share.
    Elsewhere the result is 0.
    """
    cells = over_run(results).status_counts.cells
    with_values = np.maximum(results.realizations * mean.members / np.maximum(cells, 1), 1)
    count = np.minimum(with_values, results.independent or np.inf)
    equal = (mean.mean > 0) & (mean.half_width <= CERTIFIED_GAP * mean.mean)
    return np.where(equal, _no_event_bound(count), 0.0)


def _metric_width(results: Results, name: str) -> tuple[float, bool]:
    """The widest relative half-width of a metric's means, and whether any of them is doubtful.

    A mean without any value is not waited for, since the settings may allow none. Where all values
    are equal, the width is the share of realizations that may still differ.
    """
    mean = overall_mean(results, name)
    if results.axes != results.keys and not results.can_change_warm_up:
        mean = estimate(results.samples(name))  # Such a summary has intervals only for each block.
    width = widest(replace(mean, half_width=np.where(mean.members > 0, mean.half_width, 0.0)))
    if np.any(mean.half_width <= CERTIFIED_GAP * np.abs(mean.mean)):
        width = max(width, float(_no_event_bound(results.independent or results.realizations)))
    return width, bool(mean.doubtful.any())


def judge(archive: Path, precision: float, last: bool) -> tuple[bool, str]:
    """Return whether the run ends here, and a line for the user that says why.

    `precision` is the largest allowed half-width of the 95% interval of the mean received energy
    and of each metric's mean, as a share of that mean. `last` is whether the archive has all the
    realizations asked for.
    """
    with open_results(archive) as results:
        mean = overall_mean(results, "received_total")
        count, independent = results.realizations, results.independent
        unseen = float(_unseen_share(results, mean).max())
        metrics = {name: _metric_width(results, name) for name in results.metrics}
    width, after = widest(mean), f"after {counted(count, 'realization')}"
    state = f"{after} the widest interval is ±{width:.2%}"
    if mean.only_zeros.any():
        where = " at some grid points" * (not mean.only_zeros.all())
        state = f"{after} no energy has been received{where}, so the mean has no interval yet"
    elif mean.doubtful.any():
        state += ", and the sample is too skewed to trust it"
    elif unseen > width:
        state = (
            f"{after} some grid point has only equal values, and a rare case could still lower "
            f"its mean by {unseen:.2%}"
        )
    reached = not mean.doubtful.any() and max(width, unseen) <= precision
    for name, (its_width, doubtful) in metrics.items():
        reached &= its_width <= precision and not doubtful
        size = f"±{its_width:.2%}" if its_width < np.inf else "no relative width yet"
        state += f"; {name} has {size}" + ", but is too skewed to trust" * doubtful
    if reached:
        return True, f"precision={precision:g} ended the run: {state}."
    short = f"short of precision={precision:g}: {state}."
    if independent:  # Reusing the channel file's realizations cannot narrow the interval.
        return True, f"The channel file's {independent:,} realizations ended the run, {short}"
    if last:
        return True, f"realizations={count} ended the run, {short}"
    return False, f"Still {short}"
