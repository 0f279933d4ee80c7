"""Choose the scales, limits and ticks of a panel's axes."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Side

from mec_core.arrays import Array
from pipeline.archive.samples import Axis
from pipeline.report.figures import style, words
from pipeline.report.intervals import Estimate

Labels = Mapping[str, str] | None
"""Other words for keys and values, as in `Plot`."""

_MOST_NAMES = 12
_MOST_TICKS = 7


def geometric(axis: Axis) -> bool:
    """Whether the values are spread by ratios rather than by steps, as 1, 2, 5, 10 are."""
    if not axis.numeric or len(axis.values) < 3 or axis.units.startswith("dB"):
        return False
    values = np.array(axis.ordered)
    if values[0] <= 0:
        return False
    # Either the ratios are even and the steps are not, or the values crowd the low end.
    steps, ratios = np.diff(values), np.diff(np.log(values))
    even = steps.max() > 1.9 * steps.min() and ratios.max() < 1.5 * ratios.min()
    return bool(even or (style.spans_decades(values) and np.median(values) < values[-1] / 5))


def name_ticks(side: Side, axis: Axis, room: int = 30, labels: Labels = None) -> None:
    """Write the values at 0, 1, 2 and so on. They slant if more than `room` letters are needed."""
    ticks = range(0, len(axis.values), math.ceil(len(axis.values) / _MOST_NAMES))
    names = [words.tick_name(axis, axis.ordered[i], labels) for i in ticks]
    side.set_ticks(ticks, names)
    if max(map(len, names)) * len(names) > room:
        for label in side.get_ticklabels():
            label.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def scale_x(panel: Axes, x: Axis, log: bool, room: int, labels: Labels = None) -> None:
    """Label an x axis that shows a key. A few values get a tick each."""
    panel.set_xlabel(words.key_label(x, room, labels))
    panel.set_xmargin(0.07)
    if not x.numeric:
        name_ticks(panel.xaxis, x, room, labels)
        panel.set_xlim(-0.5, len(x.values) - 0.5)
        return
    values = np.array([value for value in x.ordered if value > 0 or not log])
    positions = np.log(values) if log else values
    names = [f"{value:g}" for value in values]
    if log:
        style.log_x(panel)
    apart = len(values) == 1 or np.diff(positions).min() > np.ptp(positions) / 9
    if len(values) <= _MOST_TICKS and apart and len(" ".join(names)) <= room:
        panel.set_xticks(values, names)
        panel.set_xticks([], minor=True)
    elif not log and (values % 1 == 0).all():
        style.whole_ticks(panel)


def positive(panel: Axes, x: Array, found: Estimate, colour: str) -> Estimate:
    """Drop what a log axis cannot show, and draw a zero share as an arrow from its upper bound."""
    zero = (found.mean == 0) & (found.high > 0)
    if zero.any():
        arrow = [(0, 0), (-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.3, -0.6), (0, -1), (0.3, -0.6)]
        panel.plot(x[zero], found.high[zero], ls="", marker=arrow, ms=14, mfc="none", c=colour)
    left = {n: np.where(found.mean > 0, getattr(found, n), np.nan) for n in ("mean", "low", "high")}
    return replace(found, **left)  # type: ignore[arg-type]


def scale_quantity_x(panel: Axes, means: Array, log: str) -> None:
    """Scale an x axis that shows a quantity. `log` is as in `Plot`."""
    above_zero = means[means > 0]
    wide = log == "auto" and style.spans_decades(above_zero, 1)
    if wide and np.any(means <= 0):
        # The axis is linear near zero, so that a rise from nothing can show its start.
        linear_up_to = 10 ** np.floor(np.log10(above_zero.max()) - 4)
        panel.set_xscale("symlog", linthresh=linear_up_to, linscale=0.6)
        panel.set_xlim(2 * np.nanmin(means) - 0.3 * linear_up_to, 5 * above_zero.max())
        panel.xaxis.set_major_formatter("{x:g}")
    elif above_zero.size and (wide or "x" in log):
        panel.set_xlim(above_zero.min() / 1.3, above_zero.max() * 1.8)
        style.log_x(panel)
    else:
        panel.margins(x=0.15)


def scale_y(panel: Axes, means: Array, top: float, log: bool) -> None:
    """Set the limits of y, which include zero if it is linear. `top` is the highest value drawn."""
    means = means[means > 0 if log else np.isfinite(means)]
    if not means.size:
        panel.set_yscale("linear")
        style.say_empty(panel)
    elif log:
        # An interval that reaches zero would otherwise stretch the axis without end.
        panel.set_ylim(means.min() / 2, max(2 * means.max(), 1.1 * top))
    else:
        bottom, top = min(1.1 * means.min(), 0), max(top, 0)
        span = top - bottom or 1
        panel.set_ylim(bottom - 0.03 * span, bottom + 1.1 * span)
