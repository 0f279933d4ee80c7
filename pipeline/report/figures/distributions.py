"""How a quantity is distributed over cells or users: cumulative curves, and histograms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pipeline.archive.samples import Axis, Samples
from pipeline.report.display import Quantity, between, interval, with_units
from pipeline.report.figures import doubt, style
from pipeline.report.figures.description import DoesNotFit
from pipeline.report.figures.drawing import DEADLINE_LOOK, Drawing, share_axis
from pipeline.report.figures.left_out_labels import label_left_out
from pipeline.report.figures.points import Points
from pipeline.report.intervals import Estimate
from pipeline.report.left_out import is_large
from pipeline.report.statistics import distribution, estimate, extent

SamplesAt = Callable[[Points], Samples]
"""Gives the quantity's samples at the first of some points."""

_STEPS = 400  # of a cumulative curve
_MOST_BARS = 60
_FAINT = 0.45  # the opacity of a curve or of bars that leave out many cells
_FAINT_BARS: dict[str, Any] = {"alpha": _FAINT / 2, "linestyle": "--"}
_BAR_COLOUR = style.look(0)["color"]


def cdf(
    drawing: Drawing, panels: Sequence[Axes], quantity: Quantity, samples_at: SamplesAt
) -> None:
    """Draw the share of cells or users at or below each value."""
    member = drawing.member
    scaled, convert, units = drawing.scaled(quantity)
    log, keys, hidden_share = drawing.plot.log or "", drawing.roles.curves, 0.0
    for panel, points in drawing.each_panel(panels):
        for curve in points.groups(keys):
            samples = samples_at(curve)
            low, high = drawing.plot.x_range or extent(samples)
            wide = style.spans_decades(np.array([low, high])) and low > 1e-9 * high
            log_x = wide if log == "auto" else "x" in log
            by_ratios = log_x or convert.in_decibels
            log_x &= not convert.in_decibels
            if by_ratios and low <= 0:
                hidden_share = max(hidden_share, distribution(samples, np.zeros(1))[0])
                low = 1e-6 * high
                drawing.notes.append("Curves with zeros start six decades below their end.")
            if np.isnan(low) or (by_ratios and high <= 0):
                name = curve.label([*keys, *drawing.roles.panels]) or quantity.name
                drawing.notes.append(f"No curve for {name}.")
                continue
            values = (np.geomspace if by_ratios else np.linspace)(low, high, _STEPS)
            shares = 100 * distribution(samples, values)
            # A curve rises from zero at its least value, but not at the edge of a chosen range.
            x = convert(np.r_[low, values])
            y = np.r_[shares[0] if drawing.plot.x_range else 0, shares]
            look = drawing.look(curve, keys, markers=False)
            left_out = curve.left_out(quantity)
            if is_large(left_out[0]):
                look["alpha"] = _FAINT
            panel.step(x, y, where="post", label=curve.label(keys), **look)
            panel.set_xscale("log" if log_x else "linear")
            median = x[np.minimum(np.searchsorted(y, [50]), _STEPS)]
            marks = replace(curve.pick(scaled), mean=np.array([50.0]))
            doubt.shade_troubled(panel, median, marks)
            label_left_out(panel, median, marks.mean, left_out, look["color"])
            if drawing.plot.reference == "mean":
                _show_mean(drawing, panel, curve.pick(scaled), units, look["color"])
            headings = with_units(quantity.name, units), f"{member}s_at_or_below (%)"
            drawing.add_rows(curve, dict(zip(headings, (x[1:], shares), strict=True)))
            along = Axis(quantity.name, (), units)
            drawing.add_curve(curve, along, x[1:], f"{member}s", "%", shares)
        for deadline in points.axis("T_d").values if drawing.needs_deadline(quantity) else ():
            panel.axvline(float(convert(float(deadline))), **DEADLINE_LOOK)
        panel.set_xlabel(drawing.axis_label(quantity, units, drawing.room + 4))
        if drawing.plot.x_range:
            panel.xaxis.set_major_formatter("{x:g}")
        share_axis(panel, panels[0], "x")
    if hidden_share:
        drawing.notes.append(
            f"The log scale leaves out values of 0 or less: up to {100 * hidden_share:.3g}% of "
            f"{member}s, which the heights still count."
        )
    panels[0].autoscale(axis="x")
    if "y" in log:
        panels[0].set_yscale("log", nonpositive="mask")
    else:
        panels[0].set_ylim(-3, 103)
    drawing.label_y(panels, f"{member.capitalize()}s at or below (%)")
    if not any(panel.lines for panel in panels):
        panels[0].set_xticks([])
        style.say_empty(panels[0])


def _show_mean(drawing: Drawing, panel: Axes, found: Estimate, units: str, colour: str) -> None:
    """Draw a dashed line at the mean. If the plot has one curve, its title gives the number."""
    mean, low, high = (float(each[0]) for each in (found.mean, found.low, found.high))
    alone = len(drawing.points.rows) == 1
    line = panel.axvline(mean, color=style.look(1)["color"] if alone else colour, linestyle="--")
    if found.doubtful[0]:
        line.set(linestyle=doubt.DOTTED, gid=doubt.DOUBTFUL)
    if not alone:
        drawing.notes.append("Vertical lines are means.")
        return
    text = between(mean, low, high) if units == "%" else interval(mean, high - mean)
    panel.set_title(f"mean {text}")
    drawing.notes.append("Vertical lines are means, given above them with 95% intervals.")


def histogram(
    drawing: Drawing, panels: Sequence[Axes], quantity: Quantity, samples_at: SamplesAt
) -> None:
    """Draw the share of cells or users that have each value of a count, such as `beams`."""
    member, keys, bars_of = drawing.member, drawing.roles.curves, {}
    every_point = drawing.points.groups([*drawing.roles.panels, *keys])
    counts = _possible_counts([samples_at(point) for point in every_point], quantity.name)
    for panel, points in drawing.each_panel(panels):
        groups = list(points.groups(keys))
        width = 0.8 / len(groups)
        for number, group in enumerate(groups):
            samples = samples_at(group)
            found = [estimate(samples.share(lambda x, n=n: x == n)) * 100 for n in counts]
            share, low, high = np.array([(each.mean, each.low, each.high) for each in found]).T
            index = drawing.index(group, keys[0]) if keys else 0
            fill = "white" if index else (_BAR_COLOUR, 0.4)
            look: dict[str, Any] = {"facecolor": fill, "edgecolor": _BAR_COLOUR}
            look["hatch"] = style.HATCHES[index]
            x, seen = np.array(counts) + width * (number - (len(groups) - 1) / 2), share > 0
            left_out, tallest = group.left_out(quantity), [np.nan_to_num(share).argmax()]
            faint = _FAINT_BARS if is_large(left_out[0]) else {}
            panel.bar(x[seen], share[seen], width, linewidth=0.6, **look | faint)
            label_left_out(panel, x[tallest], share[tallest], left_out, "black")
            panel.vlines(x[seen], low[seen], high[seen], color="black", linewidth=0.8)
            bars_of[drawing.name_of(group, keys)] = look
            columns = {quantity.name: np.array(counts), f"{member}s (%)": share}
            drawing.add_rows(group, columns | {"ci95_low (%)": low, "ci95_high (%)": high})
            along = Axis(quantity.name, ())
            drawing.add_curve(group, along, np.array(counts), f"{member}s", "%", share, low, high)
        panel.set_xlabel(drawing.axis_label(quantity, quantity.units))
        first, last = drawing.plot.x_range or (counts[0], counts[-1])
        panel.set_xlim(first - 0.5, last + 0.5)
        style.whole_ticks(panel)
    panels[0].set_ylim(0, 105)
    drawing.label_y(panels, f"{member.capitalize()}s (%)")
    drawing.extra_entries += [Patch(label=n, lw=0.6, **look) for n, look in bars_of.items() if n]


def _possible_counts(samples: Sequence[Samples], name: str) -> range:
    """The whole numbers from 0 to one past the largest, so that the empty end is seen."""
    ends = np.nan_to_num([extent(each) for each in samples])
    counts = range(int(min(ends.min(), 0)), int(ends.max()) + 2)
    fractions = any(estimate(each.share(lambda x: x % 1 != 0)).mean > 0 for each in samples)
    if fractions or len(counts) > _MOST_BARS:
        raise DoesNotFit(
            f"kind=histogram needs a count below {_MOST_BARS}, such as y=beams, and {name} is not "
            "one. Use kind=cdf.",
            f"smaller counts of {name}",
        )
    return counts
